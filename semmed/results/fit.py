"""Fit: the public face of a fitted model. It only hands questions on.

Each question says how it treats a fit in groups or levels. `_of_each_block` asks every block and stacks the
answers, `_picked` lets the user choose one, and `_analysis` is the fit as a whole.
"""

import os
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

import networkx as nx
import pandas as pd

from semmed.arguments import names
from semmed.effects.estimand import EffectKind, Estimand, Scale, Standardize
from semmed.effects.integration.change import Change
from semmed.effects.integration.tracer import of_category
from semmed.effects.probes import At
from semmed.estimate.model_tests.invariance import invariance
from semmed.estimate.model_tests.scaled import warn_of_plain_indices
from semmed.inference import effect_size, interactions, significance
from semmed.inference.analysis import Analysis, EffectCurve
from semmed.inference.blocks import Blocks, Table
from semmed.inference.differences import differences
from semmed.inference.e_values import e_values
from semmed.inference.methods import MethodName, NormalMethodName
from semmed.inference.omnibus import omnibus
from semmed.inference.rows import labelled_table, table_of
from semmed.model.writer import write
from semmed.present.origin import Origin
from semmed.present.text.escaping import printable
from semmed.results.johnson_neyman import JohnsonNeyman

if TYPE_CHECKING:
    from semmed.present.figures import Axes
    from semmed.present.summary.request import Request
    from semmed.present.text.document import Document

Names = str | Sequence[str] | None


class Fit:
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

    def __init__(self, analysis: Analysis, origin: Origin) -> None:
        self._analysis = analysis
        self._origin = origin
        self._blocks = Blocks(analysis)

    def _of_each_block(self, question: Callable[[Analysis], Table]) -> Table:
        """The answers of all groups or levels in one table, which says whose each row is."""
        blocks, answers = self._blocks.answering(question)
        return blocks.joined(answers)

    def _picked(self, group: object) -> Blocks:
        return self._blocks if group is None else self._blocks.only(group)

    def _effect_to_ask(self, effect: str, through: Names) -> str:
        """A model without mediators is asked for its direct effect in place of the default."""
        if effect == "indirect" and not (through or self._analysis.has_indirect_paths()):
            return "direct"
        return effect

    def __reduce__(self) -> tuple:
        return Fit, (self._analysis, self._origin)

    def __repr__(self) -> str:
        roles = self._analysis.model.roles
        title = roles.title if roles else "path model"
        return printable(f"<semmed.Fit: {title}, N = {self.n}. See summary().>")

    # The model and its parameters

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
        """R² of each equation; for one with a family, the pseudo-R² that the summary names."""
        return self._of_each_block(lambda view: view.r_squared.copy())

    @property
    def vcov(self) -> pd.DataFrame:
        """The covariance of the estimates, in the order of `coefficients`. Groups add an index level."""
        columns = self._of_each_block(Analysis.reported_columns)
        root = self._analysis.estimates.root[columns.to_numpy()]
        return pd.DataFrame(root @ root.T, index=columns.index, columns=columns.index)

    def coefficients(
        self, *, method: MethodName | None = None, level: float = 0.95, standardize: Standardize | None = None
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
        return self._of_each_block(lambda view: view.coefficients(method, level, standardize))

    def defined(self, *, method: MethodName | None = None, level: float = 0.95) -> pd.DataFrame:
        """The `:=` parameters, indexed by label.

        Examples
        --------
        >>> import semmed
        >>> voters = semmed.datasets.anes96()
        >>> fit = semmed.fit("PID ~ a*selfLR; ClinLR ~ selfLR + b*PID; ab := a*b", voters)
        >>> fit.defined()["estimate"].round(3).to_dict()
        {'ab': -0.291}
        """
        return labelled_table(self._analysis.defined_rows(method, level))

    def reliability(self) -> pd.Series:
        """McDonald's omega of each latent variable's summed indicators, with reverse-keyed ones reversed.

        Examples
        --------
        >>> import semmed
        >>> fit = semmed.fit("visual =~ x1 + x2 + x3; verbal =~ x4 + x5 + x6", semmed.datasets.holzinger39())
        >>> fit.reliability().round(2).to_dict()
        {'visual': 0.63, 'verbal': 0.89}
        """
        return self._of_each_block(Analysis.reliability)

    # Effects

    def indirect(
        self,
        x: Names = None,
        y: Names = None,
        *,
        through: Names = None,
        at: At = None,
        x0: object = None,
        x1: object = None,
        scale: Scale | None = None,
        standardize: Standardize | None = None,
        method: MethodName | None = None,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """The effect along each indirect path, at each probe point: the product of its simple slopes.

        With a `family` it is what the outcome loses when that path alone sees `x0`, and the rest `x1`.

        Examples
        --------
        >>> import semmed
        >>> voters = semmed.datasets.anes96()
        >>> fit = semmed.mediate(voters, x="selfLR", m="PID", y="ClinLR", w="educ", model=2)
        >>> fit.indirect(at={"educ": [3, 6]})[["at_educ", "estimate"]].round(3)
           at_educ  estimate
        0      3.0    -0.236
        1      6.0    -0.298
        """

        def question(view: Analysis) -> pd.DataFrame:
            view = view.on(x0, x1, scale)
            paths = view.tracer.indirect(names(x), names(y), names(through))
            return view.table(view.tracer.standardized(paths, standardize), at, method, level)

        return self._of_each_block(question)

    def direct(
        self,
        x: Names = None,
        y: Names = None,
        *,
        at: At = None,
        x0: object = None,
        x1: object = None,
        scale: Scale | None = None,
        standardize: Standardize | None = None,
        method: MethodName | None = None,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """The simple slope of any one arrow, with a normal-theory test by default.

        With a `family` it is the natural direct effect: the mediators stay as they would be at `x0`.

        Examples
        --------
        >>> import semmed
        >>> voters = semmed.datasets.anes96()
        >>> fit = semmed.mediate(voters, x="selfLR", m="PID", y="ClinLR", w="educ", model=2)
        >>> fit.direct("selfLR", "PID")["estimate"].round(2).tolist()
        [0.87, 0.99, 1.11]
        """

        def question(view: Analysis) -> pd.DataFrame:
            view = view.on(x0, x1, scale)
            arrows = view.tracer.direct(names(x), names(y))
            return view.table(view.tracer.standardized(arrows, standardize), at, method or "delta1", level)

        return self._of_each_block(question)

    def total(
        self,
        x: Names = None,
        y: Names = None,
        *,
        at: At = None,
        x0: object = None,
        x1: object = None,
        scale: Scale | None = None,
        standardize: Standardize | None = None,
        method: MethodName | None = None,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """The effect of setting the cause: the sum over all paths.

        A mediator that also moderates follows the cause. The effect is then a difference for a two-valued
        or categorical cause, and otherwise a slope at the cause's probe points.

        Examples
        --------
        >>> import semmed
        >>> voters = semmed.datasets.anes96()
        >>> fit = semmed.mediate(voters, x="selfLR", m="PID", y="ClinLR", w="educ", model=2)
        >>> fit.total(at={"educ": 5})["estimate"].round(3).tolist()
        [-0.183]
        """

        def question(view: Analysis) -> pd.DataFrame:
            view = view.on(x0, x1, scale)
            sums = view.tracer.total(names(x), names(y))
            return view.table(view.tracer.standardized(sums, standardize), at, method, level)

        return self._of_each_block(question)

    def total_indirect(
        self,
        x: Names = None,
        y: Names = None,
        *,
        at: At = None,
        x0: object = None,
        x1: object = None,
        scale: Scale | None = None,
        standardize: Standardize | None = None,
        method: MethodName | None = None,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """The sum over all indirect paths, however many there are.

        Examples
        --------
        >>> import semmed
        >>> voters = semmed.datasets.anes96()
        >>> fit = semmed.mediate(voters, x="age", m=["selfLR", "PID"], y="ClinLR")
        >>> fit.total_indirect()["estimate"].round(3).tolist()
        [0.001]
        """

        def question(view: Analysis) -> pd.DataFrame:
            view = view.on(x0, x1, scale)
            sums = view.tracer.total(names(x), names(y), direct=False)
            return view.table(view.tracer.standardized(sums, standardize), at, method, level)

        return self._of_each_block(question)

    def contrasts(
        self,
        x: Names = None,
        y: Names = None,
        *,
        at: At = None,
        x0: object = None,
        x1: object = None,
        scale: Scale | None = None,
        standardize: Standardize | None = None,
        method: MethodName | None = None,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """The difference of each pair of indirect paths from one cause to one outcome.

        Examples
        --------
        >>> import semmed
        >>> voters = semmed.datasets.anes96()
        >>> fit = semmed.mediate(voters, x="age", m=["selfLR", "PID"], y="ClinLR")
        >>> fit.contrasts()["path"].tolist()
        ['(age -> selfLR -> ClinLR) - (age -> PID -> ClinLR)']
        """

        def question(view: Analysis) -> pd.DataFrame:
            view = view.on(x0, x1, scale)
            pairs = view.tracer.contrasts(names(x), names(y))
            return view.table(view.tracer.standardized(pairs, standardize), at, method, level)

        return self._of_each_block(question)

    def differences(
        self,
        x: Names = None,
        y: Names = None,
        *,
        through: Names = None,
        at: At = None,
        effect: EffectKind | Literal["index"] = "indirect",
        x0: object = None,
        x1: object = None,
        scale: Scale | None = None,
        standardize: Standardize | None = None,
        method: MethodName | None = None,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """The differences between the rows of each effect: the `second` less the `first`.

        The rows are probe points, groups or both. Pairs stand in the order (1, 2), (1, 3), (2, 3).
        `effect` is ``"indirect"``, ``"direct"``, ``"total"``, ``"total_indirect"`` or ``"index"``, and sets
        the default method as in the call of that name.

        Examples
        --------
        >>> import semmed
        >>> voters = semmed.datasets.anes96()
        >>> fit = semmed.mediate(voters, x="selfLR", m="PID", y="ClinLR", w="educ", model=2)
        >>> fit.differences(at={"educ": [3, 6]})[["first", "second", "estimate"]].round(3)
              first    second  estimate
        0  educ = 3  educ = 6    -0.063
        """
        kind = self._effect_to_ask(effect, through)

        def estimands(view: Analysis) -> list[Estimand]:
            if kind == "index":
                compared = view.tracer.indices(view.tracer.indirect(names(x), names(y), names(through)))
            else:
                compared = view.tracer.of_kind(kind, names(x), names(y), names(through))
            return view.tracer.standardized(compared, standardize)

        if kind == "direct":
            method = method or "delta1"
        return table_of(differences(self._blocks.on(x0, x1, scale), estimands, at, method, level))

    def moderation_index(
        self,
        x: Names = None,
        y: Names = None,
        *,
        through: Names = None,
        at: At = None,
        order: Literal[1, 2] = 1,
        x0: object = None,
        x1: object = None,
        scale: Scale | None = None,
        standardize: Standardize | None = None,
        method: MethodName | None = None,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """The change of each indirect effect per unit of each `moderator`, or from the reference to a level.

        Where the change is not constant, it is given at probe points. A two-valued moderator has one
        index: the difference of its two conditional effects, per unit. ``order=2`` gives the index of
        moderated moderated mediation (Hayes, 2018): the change of that index with a `second_moderator`.

        Examples
        --------
        >>> import semmed
        >>> voters = semmed.datasets.anes96()
        >>> fit = semmed.mediate(voters, x="selfLR", m="PID", y="ClinLR", w="educ", model=2)
        >>> fit.moderation_index()[["moderator", "estimate"]].round(4)
          moderator  estimate
        0      educ   -0.0209
        """

        def question(view: Analysis) -> pd.DataFrame:
            view = view.on(x0, x1, scale)
            indices = view.tracer.indices(view.tracer.indirect(names(x), names(y), names(through)), order)
            return view.table(view.tracer.standardized(indices, standardize), at, method, level)

        return self._of_each_block(question)

    def johnson_neyman(
        self,
        moderator: str,
        *,
        x: Names = None,
        y: Names = None,
        through: Names = None,
        at: At = None,
        effect: EffectKind = "indirect",
        method: MethodName = "delta2",
        level: float = 0.95,
        simultaneous: bool = False,
        group: object = None,
        x0: object = None,
        x1: object = None,
        scale: Scale | None = None,
        category: object = None,
    ) -> JohnsonNeyman:
        """The values of a moderator at which an effect is significant.

        Parameters
        ----------
        moderator : str
            A numeric moderator. `at` fixes the others.
        effect : {"indirect", "direct", "total", "total_indirect"}
            Use ``"direct"`` for plain moderation.
        method : str
            Normal-theory methods find every real root; the others search the observed range.
        simultaneous : bool
            Whether the band covers the effect over the whole observed range at once.
        group : optional
            One group, or one scope of a multilevel fit. By default the result holds all of them.
        category : optional
            One category of an ordered outcome. With a `family`, every method searches the observed range.

        Examples
        --------
        >>> import semmed
        >>> voters = semmed.datasets.anes96()
        >>> fit = semmed.mediate(voters, x="selfLR", m="PID", y="ClinLR", w="educ", model=2)
        >>> fit.johnson_neyman("educ").boundaries.round(2)
        array([-32.93,  -3.05])
        """
        kind = self._effect_to_ask(effect, through)

        def curve(view: Analysis) -> EffectCurve:
            estimands = view.tracer.of_kind(kind, names(x), names(y), names(through))
            view.tracer.check(estimands, at)
            estimands = of_category(estimands, category)
            return view.only_curve(estimands, moderator, at, method, level, simultaneous)

        return JohnsonNeyman(*self._picked(group).on(x0, x1, scale).answering(curve))

    # Tests and sizes

    def mediation_tests(
        self, x: Names = None, y: Names = None, *, through: Names = None, at: At = None, level: float = 0.95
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

        def question(view: Analysis) -> pd.DataFrame:
            paths = view.tracer.indirect(names(x), names(y), names(through))
            return significance.six_tests(view, paths, at, level)

        return self._of_each_block(question)

    def causal_steps(
        self, x: Names = None, y: Names = None, *, through: Names = None, at: At = None, level: float = 0.95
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

        def question(view: Analysis) -> pd.DataFrame:
            paths = view.tracer.indirect(names(x), names(y), names(through))
            return significance.steps_table(view, paths, at, level)

        return self._of_each_block(question)

    def omnibus(self, x: Names = None, y: Names = None, *, at: At = None) -> pd.DataFrame:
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
        return self._of_each_block(lambda view: omnibus(view, names(x), names(y), at))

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
        return self._of_each_block(interactions.interaction_tests)

    def effect_sizes(
        self,
        x: Names = None,
        y: Names = None,
        *,
        through: Names = None,
        at: At = None,
        method: MethodName | None = None,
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

        def question(view: Analysis) -> pd.DataFrame:
            paths = view.tracer.indirect(names(x), names(y), names(through))
            return effect_size.effect_sizes(view, paths, at, method, level)

        return self._of_each_block(question)

    def decomposition(
        self,
        x0: object,
        x1: object,
        *,
        m: object = None,
        scale: Scale | None = None,
        x: Names = None,
        y: Names = None,
        at: At = None,
        method: MethodName | None = None,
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
        return self._of_each_block(
            lambda view: effect_size.decomposition(view, names(x), names(y), change, m, at, method, level)
        )

    def e_values(
        self,
        x: Names = None,
        y: Names = None,
        *,
        at: At = None,
        x0: object = None,
        x1: object = None,
        method: MethodName | None = None,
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
        change = Change(x0, x1, "ratio")
        return self._of_each_block(lambda view: e_values(view, names(x), names(y), change, at, method, level))

    def sensitivity(
        self,
        rho: float | Sequence[float] | None = None,
        *,
        x: Names = None,
        y: Names = None,
        at: At = None,
        method: MethodName | None = None,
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

        def question(view: Analysis) -> pd.DataFrame:
            paths = view.tracer.indirect(names(x), names(y))
            return effect_size.sensitivity(view, paths, rho, at, method, level)

        return self._of_each_block(question)

    # How well the model fits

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
        return self._of_each_block(Analysis.modification_indices)

    def residuals(self) -> pd.DataFrame:
        """The observed correlations less those that the model implies.

        Examples
        --------
        >>> import semmed
        >>> fit = semmed.fit("PID ~ selfLR; ClinLR ~ PID", semmed.datasets.anes96())
        >>> fit.residuals().round(2).loc["ClinLR", "selfLR"].item()
        0.09
        """
        return self._of_each_block(Analysis.residuals)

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

    # Text, figures and exports. These import on first use, which keeps the first call short.

    def summary(
        self,
        *,
        at: At = None,
        method: MethodName | None = None,
        level: float = 0.95,
        standardize: Standardize | None = None,
        effect_sizes: bool = False,
        sensitivity: bool = False,
        tests: bool = False,
        test_method: NormalMethodName | None = None,
        x0: object = None,
        x1: object = None,
        scale: Scale | None = None,
    ) -> "Document":
        """The whole analysis. It prints as text and shows as HTML in a notebook.

        `effect_sizes`, `sensitivity` and `tests` (the six tests of mediation) add those tables. After the
        intervals of `method` come the tests and regions of `test_method`, by default ``"delta2"``.

        Examples
        --------
        >>> import semmed
        >>> voters = semmed.datasets.anes96()
        >>> fit = semmed.mediate(voters, x="selfLR", m="PID", y="ClinLR", w="educ", model=2)
        >>> fit.summary().to_dict()["n"]
        944
        """
        from semmed.present.summary.assembly import summary_of
        from semmed.present.summary.request import Request

        request = Request(
            at, method, level, standardize, effect_sizes, sensitivity, tests, test_method, x0, x1, scale
        )
        return summary_of(self._analysis, self._origin, request).document()

    def explain(
        self,
        x: Names = None,
        y: Names = None,
        *,
        through: Names = None,
        at: At = None,
        level: float = 0.95,
        x0: object = None,
        x1: object = None,
        scale: Scale | None = None,
        group: object = None,
    ) -> "Document":
        """Where an effect and its standard error come from, step by step, in symbols and in numbers.

        Each group or level has its turn, unless `group` picks one.

        Examples
        --------
        >>> import semmed
        >>> voters = semmed.datasets.anes96()
        >>> fit = semmed.mediate(voters, x="selfLR", m="PID", y="ClinLR", w="educ", model=2)
        >>> "a1 + a3·educ" in str(fit.explain(at={"educ": 5}))
        True
        """
        from semmed.present.text.explanation import explain

        self._analysis.estimator.require("explain")
        blocks = self._picked(group).on(x0, x1, scale)
        is_mediated = through or any(view.has_indirect_paths(names(x), names(y)) for view in blocks.views)
        kind = "indirect" if is_mediated else "direct"

        def estimands(view: Analysis) -> list[Estimand]:
            return view.tracer.of_kind(kind, names(x), names(y), names(through))

        return explain(blocks, estimands, at, level)

    def diagram(
        self,
        kind: Literal["statistical", "conceptual", "tate"] = "statistical",
        *,
        at: At = None,
        labels: Literal["estimates", "labels", "both", "none"] | None = None,
        standardize: Standardize | None = None,
        covariances: bool = False,
        covariates: bool = False,
        omit: Names = None,
        names: Mapping[str, str] | Literal[False] | None = None,
        move: Mapping[str, Sequence[float]] | None = None,
        level: float = 0.95,
        group: object = None,
        format: Literal["dot", "tikz"] | None = None,
        ax: "Axes | None" = None,
    ) -> Any:
        """Draw the model, and return the Axes.

        Parameters
        ----------
        kind : {"statistical", "conceptual", "tate"}
            Every term; moderators pointing at arrows; or simple slopes at the probe points.
        labels : {"estimates", "labels", "both", "none"}, optional
            What stands on the arrows of a statistical diagram.
        covariances : bool
            Whether to draw the covariances that the model states.
        covariates : bool
            Whether to draw a numbered model's covariates. By default the note names them.
        omit : str or list of str, optional
            Further variables to leave to the note, such as the covariates of a model in syntax.
        names : dict or False, optional
            Display names. A file's short variable labels are the default; False keeps the columns' names.
        move : dict, optional
            For a node, its step to the right and up, in points: ``{"m": (0, 20), "x:w": (-15, 0)}``.
        group : optional
            One group or level. By default each has a panel.
        format : {"dot", "tikz"}, optional
            Return that text in place of drawing.
        ax : Axes, optional
            Where to draw.

        Examples
        --------
        >>> import semmed
        >>> voters = semmed.datasets.anes96()
        >>> fit = semmed.mediate(voters, x="selfLR", m="PID", y="ClinLR", w="educ", model=2)
        >>> ax = fit.diagram("tate")
        >>> fit.diagram("conceptual", format="dot").startswith("digraph")
        True
        """
        from semmed.present.diagrams.drawing import rendered
        from semmed.present.diagrams.look import Look
        from semmed.present.diagrams.panels import of_fit

        look = Look(at, labels, standardize, covariances, level, covariates, omit, names, move)
        return rendered(of_fit(self._picked(group), kind, look), format, ax)

    def plot(
        self,
        kind: Literal["band", "slopes", "distribution", "sensitivity", "curves", "clusters"] = "band",
        *,
        moderator: str | None = None,
        x: Names = None,
        y: Names = None,
        through: Names = None,
        at: At = None,
        effect: EffectKind | None = None,
        method: MethodName | None = None,
        level: float = 0.95,
        simultaneous: bool = False,
        x0: object = None,
        x1: object = None,
        scale: Scale | None = None,
        group: object = None,
        ax: "Axes | Sequence[Axes] | None" = None,
    ) -> "Axes":
        """Plot a result, and return the Axes: the first, if its figure has several panels.

        Parameters
        ----------
        kind : {"band", "slopes", "distribution", "sensitivity", "curves", "clusters"}
            The effect along a moderator; simple slopes over the data; the resampled effect with each method's
            limits; the effect against the residual correlation; with a `family`, the outcome's
            probability or mean as the cause moves; or, with random slopes, each cluster's effect.
        moderator, effect, simultaneous
            For a band, as in `johnson_neyman`. A second moderator gets panels.
        group : optional
            One group or level. By default they stand side by side, on the same axes.
        ax : Axes or list of Axes, optional
            One for each panel.

        Examples
        --------
        >>> import semmed
        >>> voters = semmed.datasets.anes96()
        >>> fit = semmed.mediate(voters, x="selfLR", m="PID", y="ClinLR", w="educ", model=2)
        >>> fit.plot("band").get_xlabel()
        'educ'
        """
        from semmed.present.plots.choice import Asked, plot

        asked = Asked(moderator, names(x), names(y), names(through), at, effect, method, level, simultaneous)
        return plot(self._picked(group).on(x0, x1, scale), kind, asked, ax)

    def report(
        self,
        path: str | os.PathLike[str],
        *,
        at: At = None,
        method: MethodName | None = None,
        level: float = 0.95,
        standardize: Standardize | None = None,
        effect_sizes: bool = False,
        sensitivity: bool = False,
        tests: bool = False,
        test_method: NormalMethodName | None = None,
        x0: object = None,
        x1: object = None,
        scale: Scale | None = None,
        names: Mapping[str, str] | Literal[False] | None = None,
        move: Mapping[str, Sequence[float]] | None = None,
    ) -> None:
        """Write the analysis as a Word document if `path` ends in .docx, or as one HTML file for .html.

        `names` and `move` are those of `diagram`, and the other options those of `summary`.

        Examples
        --------
        >>> import semmed
        >>> voters = semmed.datasets.anes96()
        >>> fit = semmed.mediate(voters, x="selfLR", m="PID", y="ClinLR")
        >>> import pathlib, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     fit.report(pathlib.Path(folder, "report.html"))
        ...     fit.report(pathlib.Path(folder, "paper.docx"), names={"PID": "Party"})
        """
        from semmed.present.summary.request import Request

        request = Request(
            at, method, level, standardize, effect_sizes, sensitivity, tests, test_method, x0, x1, scale
        )
        self._report(path, request, {"names": names, "move": move})

    def _report(
        self,
        path: str | os.PathLike[str],
        request: "Request",
        look: dict[str, Any],
        extend: "Callable[[Document], Document] | None" = None,
    ) -> None:
        from semmed.present.diagrams.look import Look
        from semmed.present.report.writing import report
        from semmed.present.saving import REPORTS, write
        from semmed.present.summary.assembly import summary_of

        def content() -> bytes:
            return report(summary_of(self._analysis, self._origin, request), Look(**look), path, extend)

        write(path, content, self._origin.inputs, REPORTS)

    def to_lavaan(self) -> str:
        """lavaan syntax that gives the same numbers, with `:=` lines for the effects.

        Comments that start with ``# [R]`` hold the R code that prepares the data and fits the model.

        Examples
        --------
        >>> import semmed
        >>> voters = semmed.datasets.anes96()
        >>> fit = semmed.mediate(voters, x="selfLR", m="PID", y="ClinLR")
        >>> print(fit.to_lavaan())
        PID ~ a0*1 + a1*selfLR
        ClinLR ~ b0*1 + cp*selfLR + b1*PID
        # [R] library(lavaan)
        # [R] fit = sem(model, data = d)
        # "indirect1 is selfLR -> PID -> ClinLR"
        indirect1 := a1*b1
        """
        from semmed.present.export.lavaan import to_lavaan

        return to_lavaan(self._analysis)

    def to_semopy(self) -> Any:
        """A fitted `semopy.Model` in the data's names and units, for `inspect`, `semplot` and the rest.

        A product ``x:w`` is named ``x_x_w``, and signs that semopy cannot read become underscores.

        Examples
        --------
        >>> import semmed
        >>> voters = semmed.datasets.anes96()
        >>> model = semmed.mediate(voters, x="selfLR", m="PID", y="ClinLR").to_semopy()
        >>> model.inspect().iloc[0][["lval", "op", "rval"]].tolist()
        ['PID', '~', 'selfLR']
        """
        self._analysis.estimator.require("to_semopy")
        return self._analysis.estimator.to_semopy()
