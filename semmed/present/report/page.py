"""The report: one HTML file with the whole analysis."""

import base64
import platform
from collections.abc import Callable
from functools import partial
from importlib.metadata import version
from typing import Any

import jinja2
from markupsafe import Markup

from semmed.errors import SemmedError, listing, logging_warnings
from semmed.inference.blocks import Blocks
from semmed.present.diagrams.drawing import rendered
from semmed.present.diagrams.look import Look, Naming
from semmed.present.diagrams.panels import of_fit
from semmed.present.figures import image, unseen
from semmed.present.origin import as_code
from semmed.present.plots.choice import Asked, plot
from semmed.present.report.apa import parts_of, results_paragraph
from semmed.present.report.slider import Sliders
from semmed.present.text import families, prose
from semmed.present.text.block_names import block_title, is_level
from semmed.present.text.markup import as_html
from semmed.present.text.summary import Request, Summary
from semmed.version import __version__

_MOST_SLIDERS = 6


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
    request = summary.request
    scaled = partial(Look, standardize=request.standardize, level=summary.level)
    kinds = [("statistical", scaled(), "The model's terms, with their estimates.")]
    if any(part.model.products for part in parts_of(summary)):
        kinds.insert(0, ("conceptual", Look(), "A moderator points at the arrow that it changes."))
        kinds.append(
            (
                "tate",
                scaled(at=request.few_points),
                "An arrow for each simple slope, in the order of the labels.",
            )
        )
    labelled = Naming(summary.model, summary.analysis, Look()).texts
    pairs = [
        f"{text} is {name}" for name, text in labelled.items() if text != name and name in _variables(summary)
    ]
    key = f" In the tables, {listing(pairs, most=60)}." if pairs else ""
    return [
        _figure(f"{kind.capitalize()} diagram", caption + key, partial(_diagram, summary, kind, look))
        for kind, look, caption in kinds
    ]


def _variables(summary: Summary) -> set[str]:
    return {name for part in parts_of(summary) for name in part.model.variables}


def _diagram(summary: Summary, kind: str, look: Look) -> Any:
    return rendered(of_fit(Blocks(summary.analysis), kind, look), None, None)


def _plots(summary: Summary) -> list[dict[str, Any]]:
    request, parts = summary.request, parts_of(summary)
    is_mediated = any(part.indirect for part in parts)

    def drawn(kind: str, moderator: str | None = None, method: str | None = None) -> Callable[[], Any]:
        asked = Asked(moderator, [], [], [], request.few_points, None, method, summary.level, False)
        own = {"slopes": (), "curves": (request.x0,)}.get(kind, (request.x0, request.x1, request.scale))
        return partial(plot, Blocks(summary.analysis.on(*own)), kind, asked, None)

    own_units = " Unstandardized." * bool(request.standardize)
    null = "1" if families.null_value(summary.analysis) else "zero"
    found = [
        _figure(
            f"The effect along {name}",
            f"It is significant where the band leaves out {null}.{own_units}",
            drawn("band", name, summary.normal_method),
        )
        for name in dict.fromkeys(
            curve.moderator for curve in summary.curves if len(curve.estimand.arrows) > 1 or not is_mediated
        )
    ]
    if summary.model.families:
        caption = "Averaged over the sample's covariates."
        caption += " The gap between the two curves is the indirect effect." * is_mediated
        found.insert(0, _figure("The outcome as the cause moves", caption, drawn("curves")))
    if any(part.moderated_arrows and not is_level(part.analysis) for part in parts):
        found.append(
            _figure(
                "Simple slopes",
                "Other predictors are at their means. A dot's area counts its cases.",
                drawn("slopes"),
            )
        )
    if is_mediated:
        found.append(
            _figure(
                "The distribution of the indirect effect",
                f"With each method's interval.{own_units}",
                drawn("distribution"),
            )
        )
    clustering = summary.analysis.estimator.clustering()
    if is_mediated and clustering and any(p.is_slope for p in clustering.random):
        found.append(_figure("Each cluster's indirect effect", "From its random slopes.", drawn("clusters")))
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


def _sliders(summary: Summary) -> tuple[list[dict[str, Any]], str]:
    """A set for each group or level with a moderator, or else the reason for none."""
    parts = [part for part in parts_of(summary) if part.moderated_arrows]
    if len(parts) > _MOST_SLIDERS:
        return [], "There are too many groups."
    try:
        found = [Sliders(part) for part in parts]
        if not all(own.controls for own in found):
            return [], "There are too many moderators."
        return [
            own.for_page()
            | {
                "block": block_title(own.analysis),
                "intervals": prose.intervals_in_words(own.analysis, own.method, summary.level),
            }
            for own in found
        ], ""
    except SemmedError as error:
        return [], str(error)


def page(summary: Summary) -> bytes:
    analysis, warnings = summary.analysis, list(summary.warnings)
    with logging_warnings(warnings):
        diagrams, plots, (sliders, no_sliders) = _diagrams(summary), _plots(summary), _sliders(summary)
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
        about=f"{summary.effects_in_words} " if analysis.model.families else "",
        null="1" if families.null_value(analysis) else "zero",
        warnings=warnings,
        diagrams=diagrams,
        plots=plots,
        sets=sliders,
        no_sliders=no_sliders,
        assumptions=prose.ASSUMPTIONS,
        versions={"semmed": __version__, "Python": platform.python_version(), **libraries},
        seed=analysis.estimator.settings.seed,
        code=_code(summary),
    )
    return text.encode(errors="replace")
