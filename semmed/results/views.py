"""The part of Fit that prints and draws. It imports what it needs on first use."""

import os
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

from semmed.arguments import names
from semmed.inference.blocks import Blocks
from semmed.results.base import Base, Names

if TYPE_CHECKING:
    from semmed.present.text.document import Document
    from semmed.present.text.summary import Request


class Views(Base):
    def _picked(self, group: Any) -> Blocks:
        return self._blocks if group is None else self._blocks.only(group)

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
        x0: Any = None,
        x1: Any = None,
        scale: str | None = None,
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
        from semmed.present.text.block_summary import summary_of
        from semmed.present.text.summary import Request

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
        at: Any = None,
        level: float = 0.95,
        x0: Any = None,
        x1: Any = None,
        scale: str | None = None,
        group: Any = None,
    ) -> "Document":
        """Where an effect and its error come from, step by step: in symbols, then in this fit's numbers.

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
        blocks, named = self._picked(group).on(x0, x1, scale), (names(x), names(y))
        is_mediated = through or any(view.has_indirect_paths(*named) for view in blocks.views)
        kind = "indirect" if is_mediated else "direct"
        return explain(blocks, lambda view: view.tracer.of_kind(kind, *named, names(through)), at, level)

    def diagram(
        self,
        kind: str = "statistical",
        *,
        at: Any = None,
        labels: str | None = None,
        standardize: str | None = None,
        covariances: bool = False,
        covariates: bool = False,
        omit: Names = None,
        names: Mapping[str, str] | Literal[False] | None = None,
        move: Mapping[str, Sequence[float]] | None = None,
        level: float = 0.95,
        group: Any = None,
        format: str | None = None,
        ax: Any = None,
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
        x0: Any = None,
        x1: Any = None,
        scale: str | None = None,
        group: Any = None,
        ax: Any = None,
    ) -> Any:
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
        at: Any = None,
        method: str | None = None,
        level: float = 0.95,
        standardize: str | None = None,
        effect_sizes: bool = False,
        sensitivity: bool = False,
        tests: bool = False,
        test_method: str | None = None,
        x0: Any = None,
        x1: Any = None,
        scale: str | None = None,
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
        from semmed.present.text.summary import Request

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
        from semmed.present.text.block_summary import summary_of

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
