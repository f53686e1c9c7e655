"""The report: one HTML file with the whole analysis."""

import base64
import platform
from collections.abc import Callable
from functools import partial
from importlib.metadata import version
from typing import Any

import jinja2
from markupsafe import Markup

from semmed.errors import SemmedError, logging_warnings
from semmed.present.diagrams.drawing import rendered
from semmed.present.diagrams.sketch import Look, sketch
from semmed.present.figures import image, unseen
from semmed.present.origin import as_code
from semmed.present.plots.choice import Asked, plot
from semmed.present.report.apa import results_paragraph
from semmed.present.report.slider import Sliders
from semmed.present.text import families, prose
from semmed.present.text.markup import as_html
from semmed.present.text.summary import Request, Summary
from semmed.version import __version__


def _figure(title: str, caption: str, draw: Callable[[], Any]) -> dict[str, Any]:
    """A figure that this model cannot have gives its reason instead."""
    try:
        with unseen():
            ax = draw()
            source = "data:image/svg+xml;base64," + base64.b64encode(image(ax, "svg")).decode()
    except SemmedError as error:
        return {"title": title, "caption": f"Not drawn. {error}"}
    return {
        "title": title,
        "caption": caption,
        "source": source,
        "width": round(110 * ax.figure.get_figwidth()),
    }


def _diagrams(summary: Summary) -> list[dict[str, Any]]:
    analysis, request = summary.analysis, summary.request
    scaled = partial(Look, standardize=request.standardize, level=summary.level)
    kinds = [("statistical", scaled(), "Every term of the model, with its estimate.")]
    if analysis.model.products:
        kinds.insert(0, ("conceptual", Look(), "A moderator points at the arrow that it changes."))
        kinds.append(
            (
                "tate",
                scaled(at=request.few_points),
                "An arrow for each simple slope, in the order of the labels.",
            )
        )
    return [
        _figure(f"{kind.capitalize()} diagram", caption, partial(_diagram, summary, kind, look))
        for kind, look, caption in kinds
    ]


def _diagram(summary: Summary, kind: str, look: Look) -> Any:
    return rendered(sketch(summary.analysis.model, summary.analysis, kind, look), None, None)


def _plots(summary: Summary) -> list[dict[str, Any]]:
    request = summary.request

    def drawn(kind: str, moderator: str | None = None, method: str | None = None) -> Callable[[], Any]:
        asked = Asked(moderator, [], [], [], request.few_points, None, method, summary.level, False)
        own = {"slopes": (), "curves": (request.x0,)}.get(kind, (request.x0, request.x1, request.scale))
        return partial(plot, summary.analysis.on(*own), kind, asked, None)

    own_units = " Unstandardized." * bool(request.standardize)
    null = "1" if families.null_value(summary.analysis) else "zero"
    found = [
        _figure(
            f"The effect along {name}",
            f"It is significant where the band leaves out {null}.{own_units}",
            drawn("band", name, summary.normal_method),
        )
        for name in dict.fromkeys(
            curve.moderator
            for curve in summary.curves
            if len(curve.estimand.arrows) > 1 or not summary.indirect
        )
    ]
    if summary.model.families:
        caption = "Averaged over the sample's covariates."
        caption += " The gap between the two curves is the indirect effect." * bool(summary.indirect)
        found.insert(0, _figure("The outcome as the cause moves", caption, drawn("curves")))
    if summary.moderated_arrows:
        found.append(
            _figure(
                "Simple slopes",
                "Other predictors are at their means. A dot's area counts its cases.",
                drawn("slopes"),
            )
        )
    if summary.indirect:
        found.append(
            _figure(
                "The distribution of the indirect effect",
                f"With each method's interval.{own_units}",
                drawn("distribution"),
            )
        )
    if request.sensitivity:
        caption = f"The indirect effect if the residuals of mediator and outcome correlate.{own_units}"
        found.append(_figure("Sensitivity", caption, drawn("sensitivity")))
    return found


def _code(summary: Summary) -> str:
    defaults = vars(Request())
    chosen = [
        f", {name}={as_code(value)}"
        for name, value in vars(summary.request).items()
        if repr(value) != repr(defaults[name])
    ]
    return f'import semmed\n\nfit = {summary.origin.call}\nfit.report("report.html"{"".join(chosen)})'


def page(summary: Summary) -> bytes:
    analysis, warnings = summary.analysis, list(summary.warnings)
    with logging_warnings(warnings):
        diagrams, plots, sliders, no_sliders = _diagrams(summary), _plots(summary), None, ""
        if summary.moderated_arrows:
            try:
                found = Sliders(summary)
                sliders, no_sliders = (
                    (found.for_page(), "") if found.controls else (None, "There are too many moderators.")
                )
            except SemmedError as error:
                no_sliders = str(error)
    libraries = {name: version(name) for name in ("semopy", "numpy", "scipy", "pandas", "matplotlib")}
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."), autoescape=True, trim_blocks=True
    )
    text = environment.get_template("template.html").render(
        title=prose.title(analysis.model),
        opening=Markup("\n".join(map(as_html, summary.opening))),
        tables=[Markup(as_html(block)) for block in summary.blocks],
        syntax=summary.data["syntax"],
        paragraph=results_paragraph(summary),
        intervals=prose.intervals_in_words(
            analysis, summary.indirect_method if summary.indirect else "delta1", summary.level
        ),
        about=f"{summary.effects_in_words} " if analysis.model.families else "",
        null="1" if families.null_value(analysis) else "zero",
        warnings=warnings,
        diagrams=diagrams,
        plots=plots,
        sliders=sliders,
        no_sliders=no_sliders,
        assumptions=prose.ASSUMPTIONS,
        versions={"semmed": __version__, "Python": platform.python_version(), **libraries},
        seed=analysis.estimator.settings.seed,
        code=_code(summary),
    )
    return text.encode(errors="replace")
