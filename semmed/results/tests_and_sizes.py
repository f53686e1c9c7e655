"""The part of Fit that tests effects, and says how large and how firm they are."""

from typing import Any

import pandas as pd

from semmed.arguments import names
from semmed.effects.integration.change import Change
from semmed.inference import effect_size, interactions, significance
from semmed.inference.e_values import e_values
from semmed.results.base import Base, Names


class TestsAndSizes(Base):
    def mediation_tests(
        self, x: Names = None, y: Names = None, *, through: Names = None, at: Any = None, level: float = 0.95
    ) -> pd.DataFrame:
        """The six tests of Fritz and MacKinnon (2007): whether each is `significant`, and its `evidence`.

        Examples
        --------
        >>> import semmed
        >>> voters = semmed.datasets.anes96()
        >>> fit = semmed.mediate(voters, x="selfLR", m="PID", y="ClinLR")
        >>> fit.mediation_tests()["significant"].to_dict()
        {'causal_steps': True, 'joint': True, 'delta1': True,
         'prodclin': True, 'percentile': True, 'bc': True}
        """
        return significance.six_tests(
            self._analysis, self._tracer.indirect(names(x), names(y), names(through)), at, level
        )

    def causal_steps(
        self, x: Names = None, y: Names = None, *, through: Names = None, at: Any = None, level: float = 0.95
    ) -> pd.DataFrame:
        """Baron and Kenny's steps one by one: what each coefficient `must_be`, and whether that is `met`.

        Examples
        --------
        >>> import semmed
        >>> voters = semmed.datasets.anes96()
        >>> fit = semmed.mediate(voters, x="selfLR", m="PID", y="ClinLR")
        >>> fit.causal_steps()["met"].to_dict()
        {'total': True, 'selfLR -> PID': True, 'PID -> ClinLR': True, 'direct': True}
        """
        return significance.steps_table(
            self._analysis, self._tracer.indirect(names(x), names(y), names(through)), at, level
        )

    def omnibus(self, x: Names = None, y: Names = None, *, at: Any = None) -> pd.DataFrame:
        """Wald tests of each categorical term, and of a categorical cause's relative effects, all at once.

        The statistic is F where `df_residual` is given, and chi-square otherwise. Groups that interact are
        tested at each probe point. A singular covariance gives no test, and a warning.

        Examples
        --------
        >>> import semmed
        >>> voters = semmed.datasets.anes96()
        >>> groups = semmed.mediate(voters, x="educ", m="PID", y="ClinLR", categorical=["educ"], se="ols")
        >>> groups.omnibus()[["path", "df"]]
                             path  df
        0              PID ~ educ   6
        1           ClinLR ~ educ   6
        2   educ -> PID -> ClinLR   6
        3  educ -> ClinLR (total)   6
        """
        return significance.omnibus(self._analysis, names(x), names(y), at)

    def interaction_tests(self) -> pd.DataFrame:
        """A Wald test of each highest-order product, and `r2_change`: what it adds to its equation's R².

        The statistic follows `se`: F where `df_residual` is given, and chi-square otherwise. A product with
        groups is tested as a whole. `r2_change` is empty unless the equations are plain regressions.

        Examples
        --------
        >>> import semmed
        >>> voters = semmed.datasets.anes96()
        >>> fit = semmed.process(voters, model=7, x="selfLR", m="PID", y="ClinLR", w="educ")
        >>> fit.interaction_tests()[["df", "df_residual"]]
                           df  df_residual
        PID ~ selfLR:educ   1        940.0
        """
        return interactions.interaction_tests(self._analysis)

    def effect_sizes(
        self,
        x: Names = None,
        y: Names = None,
        *,
        through: Names = None,
        at: Any = None,
        method: str | None = None,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """Ten effect sizes for each path and probe point. `note` has cautions, or why one is undefined.

        Examples
        --------
        >>> import semmed
        >>> voters = semmed.datasets.anes96()
        >>> fit = semmed.mediate(voters, x="selfLR", m="PID", y="ClinLR")
        >>> fit.effect_sizes()["estimate"].round(3)[["standardized", "kappa2_maxie"]].tolist()
        [-0.303, 0.264]
        """
        paths = self._tracer.indirect(names(x), names(y), names(through))
        return effect_size.effect_sizes(self._analysis, paths, at, method, level)

    def decomposition(
        self,
        x0: Any,
        x1: Any,
        *,
        m: Any = None,
        scale: str | None = None,
        x: Names = None,
        y: Names = None,
        at: Any = None,
        method: str | None = None,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """The effect of moving the cause from `x0` to `x1`, in parts, with covariates at their means.

        `pure_direct`, `pure_indirect` and `mediated_interaction` add up to `total`, as do `natural_direct`
        and `natural_indirect`. With a `family` the parts are averages over the rows, and ratios multiply.
        `m` adds the `controlled_direct` effect, with the mediator held at that value; several take a dict.

        Examples
        --------
        >>> import semmed
        >>> voters = semmed.datasets.anes96()
        >>> fit = semmed.mediate(voters, x="selfLR", m="PID", y="ClinLR")
        >>> fit.decomposition(3, 5)["estimate"].round(3).to_dict()
        {'pure_direct': 0.281, 'pure_indirect': -0.583, 'mediated_interaction': 0.0,
         'total': -0.302, 'natural_direct': 0.281, 'natural_indirect': -0.583}
        """
        change = Change(x0, x1, scale)
        return effect_size.decomposition(self._analysis, (names(x), names(y)), change, m, at, method, level)

    def e_values(
        self,
        x: Names = None,
        y: Names = None,
        *,
        at: Any = None,
        x0: Any = None,
        x1: Any = None,
        method: str | None = None,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """How strong a confounder must be to explain away the direct and the total indirect effect.

        Each effect is a ratio of risks or rates. `e_value` is the ratio by which a confounder would have to
        go with both mediator and outcome to bring it to 1, and `e_limit` to bring its nearer limit there.

        Examples
        --------
        >>> import semmed
        >>> voters = semmed.datasets.anes96()
        >>> fit = semmed.mediate(voters, x="selfLR", m="PID", y="vote", family={"vote": "logit"})
        >>> fit.e_values(method="delta1")[["estimate", "e_value", "e_limit"]].round(2)
                  estimate  e_value  e_limit
        direct        1.24     1.79     1.55
        indirect      1.35     2.04     1.91
        """
        return e_values(self._analysis, names(x), names(y), (x0, x1), at, method, level)

    def sensitivity(
        self,
        rho: Any = None,
        *,
        x: Names = None,
        y: Names = None,
        at: Any = None,
        method: str | None = None,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """The indirect effect if the residuals of M and Y correlate by `rho`. It vanishes at `rho_zero`.

        Examples
        --------
        >>> import semmed
        >>> voters = semmed.datasets.anes96()
        >>> fit = semmed.mediate(voters, x="selfLR", m="PID", y="ClinLR")
        >>> fit.sensitivity([-0.2, 0, 0.2])[["rho", "estimate", "rho_zero"]].round(3)
           rho  estimate  rho_zero
        0 -0.2    -0.151     -0.39
        1  0.0    -0.291     -0.39
        2  0.2    -0.432     -0.39
        """
        return effect_size.sensitivity(
            self._analysis, self._tracer.indirect(names(x), names(y)), rho, at, method, level
        )
