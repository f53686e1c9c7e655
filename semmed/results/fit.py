"""Fit: the public face of a fitted model. It only hands questions on."""

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import networkx as nx
import pandas as pd

from semmed.arguments import names
from semmed.errors import ModelError, quoted
from semmed.estimate.indices import fit_indices
from semmed.inference import magnitudes, verdicts
from semmed.inference.inquiry import Inquiry
from semmed.model.writer import write
from semmed.present.origin import Origin
from semmed.results.johnson_neyman import JohnsonNeyman

if TYPE_CHECKING:
    from semmed.present.document import Document

Names = str | Sequence[str] | None


class Fit:
    """A fitted model, made by `mediate`, `fit`, `modmed` or `process`.

    Effect tables have the columns `path`, one `at_<moderator>` each, `estimate`, `se`, `statistic`, `p`,
    `lower` and `upper`. The questions share these parameters.

    Parameters
    ----------
    x, y : str or list, optional
        Causes and outcomes. By default the roles of a numbered model; for syntax, all causes and final
        outcomes, without the variables that follow the first factor of a product.
    through : str or list, optional
        All the mediators of one path, in order.
    at : dict, "percentiles" or "range", optional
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

    Examples
    --------
    >>> import semmed
    >>> fit = semmed.mediate(semmed.datasets.anes96(), x="selfLR", m="PID", y="ClinLR", w="educ", model=2)
    >>> fit.n, fit.r_squared.round(2).to_dict()
    (944, {'PID': 0.44, 'ClinLR': 0.2})
    """

    def __init__(self, inquiry: Inquiry, origin: Origin) -> None:
        self._inquiry, self._origin, self._ask = inquiry, origin, inquiry.questions

    def __reduce__(self) -> tuple:
        return Fit, (self._inquiry, self._origin)

    def __repr__(self) -> str:
        roles = self._inquiry.model.roles
        return f"<semmed.Fit: {roles.title if roles else 'path model'}, N = {self.n}. See summary().>"

    @property
    def n(self) -> int:
        """The number of rows used."""
        return self._inquiry.sample.n

    @property
    def syntax(self) -> str:
        """The model as text, which `semmed.fit` accepts."""
        return write(self._inquiry.model)

    @property
    def graph(self) -> nx.DiGraph:
        """The model as a graph. Nodes have the attribute `latent`, and edges `kind`."""
        return self._inquiry.model.graph.copy()

    @property
    def r_squared(self) -> pd.Series:
        """R² of each equation."""
        return self._inquiry.r_squared.copy()

    @property
    def vcov(self) -> pd.DataFrame:
        """The covariance of the estimates, in the order of `coefficients`."""
        estimates, reported = self._inquiry.estimates, self._inquiry.complete.reported
        root, index = estimates.root[[estimates.index[p.key] for p in reported]], [p.name for p in reported]
        return pd.DataFrame(root @ root.T, index=index, columns=index)

    def coefficients(
        self, *, method: str | None = None, level: float = 0.95, standardize: str | None = None
    ) -> pd.DataFrame:
        """Every parameter, in the data's units, with normal-theory tests by default.

        A standardized product is scaled by the SDs of its factors, never by its own.

        Examples
        --------
        >>> fit.coefficients().loc["PID ~ selfLR:educ", "label"]
        'a3'
        """
        return self._inquiry.coefficients(method, level, standardize)

    def indirect(
        self,
        x: Names = None,
        y: Names = None,
        *,
        through: Names = None,
        at: Any = None,
        standardize: str | None = None,
        method: str | None = None,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """The effect along each indirect path, at each probe point: the product of its simple slopes.

        Examples
        --------
        >>> fit.indirect(at={"educ": [3, 6]})[["at_educ", "estimate"]].round(3)
        """
        paths = self._ask.indirect(names(x), names(y), names(through))
        return self._inquiry.table(self._ask.standardized(paths, standardize), at, method, level)

    def direct(
        self,
        x: Names = None,
        y: Names = None,
        *,
        at: Any = None,
        standardize: str | None = None,
        method: str | None = None,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """The simple slope of any one arrow, with a normal-theory test by default.

        Examples
        --------
        >>> fit.direct("selfLR", "PID")["estimate"].round(2).tolist()
        """
        arrows = self._ask.direct(names(x), names(y))
        return self._inquiry.table(self._ask.standardized(arrows, standardize), at, method or "delta1", level)

    def total(
        self,
        x: Names = None,
        y: Names = None,
        *,
        at: Any = None,
        standardize: str | None = None,
        method: str | None = None,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """The sum over all paths.

        Examples
        --------
        >>> fit.total(at={"educ": 5})["estimate"].round(3).tolist()
        """
        sums = self._ask.total(names(x), names(y))
        return self._inquiry.table(self._ask.standardized(sums, standardize), at, method, level)

    def total_indirect(
        self,
        x: Names = None,
        y: Names = None,
        *,
        at: Any = None,
        standardize: str | None = None,
        method: str | None = None,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """The sum over all indirect paths, however many there are.

        Examples
        --------
        >>> parallel.total_indirect()["estimate"].round(3).tolist()
        """
        sums = self._ask.total(names(x), names(y), direct=False)
        return self._inquiry.table(self._ask.standardized(sums, standardize), at, method, level)

    def contrasts(
        self,
        x: Names = None,
        y: Names = None,
        *,
        at: Any = None,
        standardize: str | None = None,
        method: str | None = None,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """The difference of each pair of indirect paths from one cause to one outcome.

        Examples
        --------
        >>> parallel.contrasts()["path"].tolist()
        """
        pairs = self._ask.contrasts(names(x), names(y))
        return self._inquiry.table(self._ask.standardized(pairs, standardize), at, method, level)

    def moderation_index(
        self,
        x: Names = None,
        y: Names = None,
        *,
        through: Names = None,
        at: Any = None,
        standardize: str | None = None,
        method: str | None = None,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """The change of each indirect effect per unit of each `moderator`, or from the reference to a level.

        Where the change is not constant, it is given at probe points.

        Examples
        --------
        >>> fit.moderation_index()[["moderator", "estimate"]].round(4)
        """
        indices = self._ask.indices(self._ask.indirect(names(x), names(y), names(through)))
        return self._inquiry.table(self._ask.standardized(indices, standardize), at, method, level)

    def defined(self, *, method: str | None = None, level: float = 0.95) -> pd.DataFrame:
        """The `:=` parameters, indexed by label.

        Examples
        --------
        >>> parallel.defined()["estimate"].round(3).to_dict()
        """
        return self._inquiry.defined(method, level)

    def johnson_neyman(
        self,
        moderator: str,
        *,
        x: Names = None,
        y: Names = None,
        through: Names = None,
        at: Any = None,
        effect: str = "indirect",
        method: str = "delta2",
        level: float = 0.95,
        simultaneous: bool = False,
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

        Examples
        --------
        >>> fit.johnson_neyman("educ").boundaries.round(2)
        """
        inquiry = self._inquiry
        if effect == "indirect" and not (through or inquiry.has_indirect_paths()):
            effect = "direct"
        found = inquiry.moderated_by(self._ask.of_kind(effect, names(x), names(y), names(through)), moderator)
        if len(found) > 1:
            raise ModelError(
                f"This could be about {quoted((q.name for q in found), 'or')}. Pick one with `x`, `y` and `through`."
            )
        point = inquiry.held([name for name in found[0].moderators if name != moderator], at, announce=True)
        return JohnsonNeyman(inquiry, inquiry.course(found[0], moderator, point, method, level, simultaneous))

    def fit_indices(self) -> pd.Series:
        """`chisq`, `df`, `p`, `cfi`, `tli`, `rmsea` with its 90% limits, `srmr`, `aic`, `bic` and more.

        They are lavaan's plain maximum-likelihood ones, whatever `se` is.

        Examples
        --------
        >>> latent.fit_indices()[["chisq", "df"]].round(2).to_dict()
        """
        return fit_indices(self._inquiry.analysis.problem, self._inquiry.analysis.solution.theta)

    def reliability(self) -> pd.Series:
        """McDonald's omega of each latent variable's summed indicators.

        Examples
        --------
        >>> latent.reliability().round(2).to_dict()
        """
        return self._inquiry.reliability()

    def mediation_tests(
        self, x: Names = None, y: Names = None, *, through: Names = None, at: Any = None, level: float = 0.95
    ) -> pd.DataFrame:
        """The six tests of Fritz and MacKinnon (2007): whether each is `significant`, and its `evidence`.

        Examples
        --------
        >>> simple.mediation_tests()["significant"].to_dict()
        """
        return verdicts.six_tests(
            self._inquiry, self._ask.indirect(names(x), names(y), names(through)), at, level
        )

    def causal_steps(
        self, x: Names = None, y: Names = None, *, through: Names = None, at: Any = None, level: float = 0.95
    ) -> pd.DataFrame:
        """Baron and Kenny's steps one by one: what each coefficient `must_be`, and whether that is `met`.

        Examples
        --------
        >>> simple.causal_steps()["met"].to_dict()
        """
        return verdicts.steps_table(
            self._inquiry, self._ask.indirect(names(x), names(y), names(through)), at, level
        )

    def omnibus(self, x: Names = None, y: Names = None, *, at: Any = None) -> pd.DataFrame:
        """Wald tests of each categorical term, and of a categorical cause's relative effects, all at once.

        The statistic is F where `df_residual` is given, and chi-square otherwise.

        Examples
        --------
        >>> groups = semmed.mediate(voters, x="educ", m="PID", y="ClinLR", categorical=["educ"], se="ols")
        >>> groups.omnibus()[["path", "df"]]
        """
        return verdicts.omnibus(self._inquiry, names(x), names(y), at)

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
        """Ten effect sizes for each path and probe point. `note` gives cautions, or why a size is not defined.

        Examples
        --------
        >>> simple.effect_sizes()["estimate"].round(3)[["standardized", "kappa2_maxie"]].tolist()
        """
        paths = self._ask.indirect(names(x), names(y), names(through))
        return magnitudes.effect_sizes(self._inquiry, paths, at, method, level)

    def decomposition(
        self,
        x0: Any,
        x1: Any,
        *,
        x: Names = None,
        y: Names = None,
        at: Any = None,
        method: str | None = None,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """The effect of moving the cause from `x0` to `x1`, in parts, with covariates at their means.

        `pure_direct`, `pure_indirect` and `mediated_interaction` add up to `total`, as do `natural_direct`
        and `natural_indirect`.

        Examples
        --------
        >>> simple.decomposition(3, 5)["estimate"].round(3).to_dict()
        """
        return magnitudes.decomposition(
            self._inquiry, self._ask.indirect(names(x), names(y)), x0, x1, at, method, level
        )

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
        >>> simple.sensitivity([-0.2, 0, 0.2])[["rho", "estimate", "rho_zero"]].round(3)
        """
        return magnitudes.sensitivity(
            self._inquiry, self._ask.indirect(names(x), names(y)), rho, at, method, level
        )

    def to_lavaan(self) -> str:
        """lavaan syntax that gives the same numbers, with `:=` lines for the effects.

        Columns that R must make first are given as comments.

        Examples
        --------
        >>> print(simple.to_lavaan())
        """
        from semmed.present.lavaan import to_lavaan

        return to_lavaan(self._inquiry)

    def summary(
        self,
        *,
        at: Any = None,
        method: str | None = None,
        level: float = 0.95,
        standardize: str | None = None,
        effect_sizes: bool = False,
        sensitivity: bool = False,
        tests: bool = False,
        test_method: str | None = None,
    ) -> "Document":
        """The whole analysis. It prints as text and shows as HTML in a notebook.

        `effect_sizes`, `sensitivity` and `tests` (the six tests of mediation) add those tables. Beside the
        intervals of `method` stand the tests and regions of `test_method`, by default ``"delta2"``.

        Examples
        --------
        >>> fit.summary().to_dict()["n"]
        944
        """
        from semmed.present.summary import Request, Summary

        request = Request(at, method, level, standardize, effect_sizes, sensitivity, tests, test_method)
        return Summary(self._inquiry, self._origin, request).document()

    def explain(
        self, x: Names = None, y: Names = None, *, through: Names = None, at: Any = None, level: float = 0.95
    ) -> "Document":
        """Where an effect and its error come from, step by step: in symbols, then in this fit's numbers.

        Examples
        --------
        >>> "a1 + a3·educ" in str(fit.explain(at={"educ": 5}))
        True
        """
        from semmed.present.explanation import explain

        kind = "indirect" if through or self._inquiry.has_indirect_paths(names(x), names(y)) else "direct"
        return explain(self._inquiry, self._ask.of_kind(kind, names(x), names(y), names(through)), at, level)

    def diagram(
        self,
        kind: str = "statistical",
        *,
        at: Any = None,
        labels: str | None = None,
        standardize: str | None = None,
        covariances: bool = False,
        level: float = 0.95,
        format: str | None = None,
        ax: Any = None,
    ) -> Any:
        """Draw the model, and return the Axes.

        Parameters
        ----------
        kind : {"statistical", "conceptual", "tate"}
            Every term; moderators pointing at arrows; or simple slopes at the probe points.
        labels : {"estimates", "labels", "both", "none"}, optional
            What stands beside the arrows of a statistical diagram.
        covariances : bool
            Whether to draw the covariances that the model states.
        format : {"dot", "tikz"}, optional
            Return that text in place of drawing.
        ax : Axes, optional
            Where to draw.

        Examples
        --------
        >>> ax = fit.diagram("tate")
        >>> fit.diagram("conceptual", format="dot").startswith("digraph")
        True
        """
        from semmed.present.diagrams.drawing import rendered
        from semmed.present.diagrams.sketch import Look, sketch

        look = Look(at, labels, standardize, covariances, level)
        return rendered(sketch(self._inquiry.model, self._inquiry, kind, look), format, ax)

    def plot(
        self,
        kind: str = "band",
        *,
        moderator: str | None = None,
        x: Names = None,
        y: Names = None,
        through: Names = None,
        at: Any = None,
        effect: str | None = None,
        method: str | None = None,
        level: float = 0.95,
        simultaneous: bool = False,
        ax: Any = None,
    ) -> Any:
        """Plot a result, and return the Axes: the first, if its figure has several panels.

        Parameters
        ----------
        kind : {"band", "slopes", "distribution", "sensitivity"}
            The effect along a moderator; simple slopes over the data; the resampled effect with each method's
            limits; or the effect against the residual correlation.
        moderator, effect, simultaneous
            For a band, as in `johnson_neyman`. A second moderator gets panels.
        ax : Axes or list of Axes, optional
            One for each panel.

        Examples
        --------
        >>> fit.plot("band").get_xlabel()
        'educ'
        """
        from semmed.present.plots.choice import Asked, plot

        asked = Asked(moderator, names(x), names(y), names(through), at, effect, method, level, simultaneous)
        return plot(self._inquiry, kind, asked, ax)

    def report(
        self,
        path: str | os.PathLike[str],
        *,
        at: Any = None,
        method: str | None = None,
        level: float = 0.95,
        standardize: str | None = None,
        effect_sizes: bool = False,
        sensitivity: bool = False,
        tests: bool = False,
        test_method: str | None = None,
    ) -> None:
        """Write the analysis as one HTML file that needs no network. The options are those of `summary`.

        Examples
        --------
        >>> import pathlib, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     simple.report(pathlib.Path(folder, "report.html"))
        """
        from semmed.present.report.page import page
        from semmed.present.saving import check_target, write_whole
        from semmed.present.summary import Request, Summary

        target = check_target(path, [self._inquiry.sample.path, self._origin.model_file])
        request = Request(at, method, level, standardize, effect_sizes, sensitivity, tests, test_method)
        write_whole(target, page(Summary(self._inquiry, self._origin, request)))
