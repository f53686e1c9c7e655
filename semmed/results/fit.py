"""Fit: the public face of a fitted model. It only hands questions on."""

import networkx as nx
import pandas as pd

from semmed.inference.blocks import stacked
from semmed.inference.fit_tests import warn_of_plain_indices
from semmed.model.writer import write
from semmed.present.text.escaping import printable
from semmed.results.base import of_the_whole
from semmed.results.effects import Effects
from semmed.results.misfit import Misfit
from semmed.results.tests_and_sizes import TestsAndSizes
from semmed.results.views import Views


class Fit(Effects, TestsAndSizes, Misfit, Views):
    """A fitted model, made by `mediate`, `fit`, `modmed` or `process`.

    A pickled Fit is for passing between processes of one version of semmed, not for storage.

    Effect tables have the columns `path`, one `at_<moderator>` each, `estimate`, `se`, `statistic`, `p`,
    `lower` and `upper`. The questions share these parameters.

    Parameters
    ----------
    x, y : str or list, optional
        Causes and outcomes. By default the roles of a numbered model; for syntax, all causes and final
        outcomes, without the variables that follow the first factor of a product.
    through : str or list, optional
        All the mediators of one path, in order.
    at : dict, "percentiles", "process" or "range", optional
        Values of moderators, in the data's own units. By default the mean and ±1 SD, both values of a
        two-valued moderator, and each level of a categorical one.
    method : str, optional
        ``"delta1"``, ``"delta2"``, ``"goodman"``, ``"product"``, ``"prodclin"``, ``"montecarlo"``,
        ``"percentile"``, ``"bc"`` or ``"bca"``. By default the percentile bootstrap, or Monte Carlo where
        there are no resamples.
    level : float
        The confidence level.
    standardize : {"y", "xy"}, optional
        In SDs of the outcome, or also of the cause.
    x0, x1 : optional
        With a `family`: the cause moves from one to the other. By default its two values, the reference and
        each level, or its mean and the mean + 1. Several causes take a dict.
    scale : {"difference", "ratio", "odds_ratio", "link"}, optional
        With a `family`: how the outcome's two means are compared. ``"link"`` is the product of slopes.

    Examples
    --------
    >>> import semmed
    >>> fit = semmed.mediate(semmed.datasets.anes96(), x="selfLR", m="PID", y="ClinLR", w="educ", model=2)
    >>> fit.n, fit.r_squared.round(2).to_dict()
    (944, {'PID': 0.42, 'ClinLR': 0.19})
    """

    def __reduce__(self) -> tuple:
        return Fit, (self._analysis, self._origin)

    def __repr__(self) -> str:
        roles = self._analysis.model.roles
        return printable(
            f"<semmed.Fit: {roles.title if roles else 'path model'}, N = {self.n}. See summary().>"
        )

    @property
    def n(self) -> int:
        """The number of rows used."""
        return self._analysis.sample.n

    @property
    def engine(self) -> str:
        """What gave the sample's estimates: ``"semopy"``, or ``"semmed"`` for its own estimators."""
        return self._analysis.estimator.engine

    @property
    def syntax(self) -> str:
        """The model as text, which `semmed.fit` accepts."""
        return write(self._analysis.model)

    @property
    def graph(self) -> nx.DiGraph:
        """The model as a graph. Nodes have the attribute `latent`, and edges `kind`."""
        return self._analysis.model.graph.copy()

    @property
    def r_squared(self) -> pd.Series:
        """R² of each equation; McFadden's pseudo-R² of one with a family."""
        return self._analysis.r_squared.copy()

    @property
    @of_the_whole
    def vcov(self) -> pd.DataFrame:
        """The covariance of the estimates, in the order of `coefficients`. Groups add an index level."""
        own = [
            pd.Series(
                [view.estimates.index[p.key] for p in view.partable.reported],
                [p.name for p in view.partable.reported],
            )
            for view in self._blocks.views
        ]
        columns = stacked(self._blocks.blocks, own) if self._blocks else own[0]
        root = self._analysis.estimates.root[columns.to_numpy()]
        return pd.DataFrame(root @ root.T, index=columns.index, columns=columns.index)

    def coefficients(
        self, *, method: str | None = None, level: float = 0.95, standardize: str | None = None
    ) -> pd.DataFrame:
        """Every parameter, in the data's units, with normal-theory tests by default.

        With ``standardize="xy"``, an equation with a product has the coefficients that z-scores would give.

        Examples
        --------
        >>> import semmed
        >>> voters = semmed.datasets.anes96()
        >>> fit = semmed.mediate(voters, x="selfLR", m="PID", y="ClinLR", w="educ", model=2)
        >>> fit.coefficients().loc["PID ~ selfLR:educ", "label"]
        'a3'
        """
        return self._analysis.coefficients(method, level, standardize)

    @of_the_whole
    def fit_indices(self) -> pd.Series:
        """`chisq`, `df`, `p`, `cfi`, `tli`, `rmsea` with its 90% limits, `srmr`, `aic`, `bic` and more.

        They are lavaan's plain maximum-likelihood ones, whatever `se` is. ``estimator="mlr"``, clusters and
        survey designs add `chisq_scaled`, `p_scaled`, `cfi_robust`, `tli_robust` and `rmsea_robust`.

        Examples
        --------
        >>> import semmed
        >>> fit = semmed.fit("visual =~ x1 + x2 + x3; verbal =~ x4 + x5 + x6", semmed.datasets.holzinger39())
        >>> fit.fit_indices()[["chisq", "df"]].round(2).to_dict()
        {'chisq': 24.36, 'df': 8.0}
        """
        self._analysis.estimator.require("fit_indices")
        indices = self._analysis.fit_indices()
        warn_of_plain_indices(self._analysis.estimator, indices)
        return indices

    def reliability(self) -> pd.Series:
        """McDonald's omega of each latent variable's summed indicators, with reverse-keyed ones reversed.

        Examples
        --------
        >>> import semmed
        >>> fit = semmed.fit("visual =~ x1 + x2 + x3; verbal =~ x4 + x5 + x6", semmed.datasets.holzinger39())
        >>> fit.reliability().round(2).to_dict()
        {'visual': 0.63, 'verbal': 0.89}
        """
        return self._analysis.reliability()
