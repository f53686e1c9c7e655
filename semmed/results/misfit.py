"""The part of Fit that shows where a model does not fit."""

import pandas as pd

from semmed.errors import warn
from semmed.inference.invariance import invariance
from semmed.results.base import Base, of_the_whole


class Misfit(Base):
    def modification_indices(self) -> pd.DataFrame:
        """For each fixed parameter, largest first: the fall in χ² (`mi`) and its value (`epc`) if freed.

        Products are no candidates. Arrows into observed causes are listed under `fixed_x=False`.

        Examples
        --------
        >>> import semmed
        >>> fit = semmed.fit("visual =~ x1 + x2 + x3; speed =~ x7 + x8 + x9", semmed.datasets.holzinger39())
        >>> sorted(fit.modification_indices().index[:2])
        ['visual =~ x9', 'x7 ~~ x8']
        """
        estimator = self._analysis.estimator
        estimator.require("modification_indices")
        if estimator.sample.design.needs_sandwich:
            warn("Modification indices take the cases as independent, so here they tend to be too large.")
        return estimator.modification_indices()

    def residuals(self) -> pd.DataFrame:
        """The observed correlations less those that the model implies.

        Examples
        --------
        >>> import semmed
        >>> fit = semmed.fit("PID ~ selfLR; ClinLR ~ PID", semmed.datasets.anes96())
        >>> fit.residuals().round(2).loc["ClinLR", "selfLR"].item()
        0.09
        """
        self._analysis.estimator.require("residuals")
        return self._analysis.estimator.residuals()

    @of_the_whole
    def invariance(self) -> pd.DataFrame:
        """Whether the groups share loadings (`metric`), intercepts too (`scalar`), and residuals (`strict`).

        Each row is tested against the one above, as in `compare`. `group_partial` and the model's other
        equalities hold throughout.

        Examples
        --------
        >>> import semmed
        >>> pupils = semmed.datasets.holzinger39()
        >>> fit = semmed.fit("visual =~ x1 + x2 + x3; verbal =~ x4 + x5 + x6", pupils, group="school")
        >>> fit.invariance()["df"].to_dict()
        {'configural': 16.0, 'metric': 20.0, 'scalar': 24.0, 'strict': 30.0}
        """
        return invariance(self._analysis.estimator)
