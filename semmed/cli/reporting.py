"""The flags for results and output, and the way from them and a fit to what is printed and written."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from semmed.cli.drawing import Drawing
from semmed.cli.flags import Arguments, flag, picked
from semmed.cli.further import CHANGE, Further, extended, write_report
from semmed.cli.output import PICTURES, Format, Target, check_outputs, save, show
from semmed.cli.values import one_value_or_by_name, probe_points
from semmed.errors import OptionError
from semmed.present.saving import REPORTS

if TYPE_CHECKING:
    from semmed.results.fit import Fit

_asking = partial(flag, panel="Results")
_writing = partial(flag, panel="Output")
_DIAGRAMS_AS_TEXT = {".dot": "dot", ".tex": "tikz"}
_TAKEN_BY_DIAGRAM = {"tate": ("at", "standardize", "level"), "statistical": ("standardize", "level")}
_TAKEN_BY_PLOT = {  # besides `at` and `level`
    "band": ("method", *CHANGE),
    "sensitivity": ("method",),
    "distribution": CHANGE,
    "curves": ("x0",),
}


@dataclass
class Output(Drawing, Further):
    at: Annotated[list[str] | None, _asking("W=1,2 for each moderator; percentiles, process or range.")] = (
        None
    )
    method: Annotated[
        str | None, _asking("percentile, bc, bca, montecarlo, product, prodclin, delta1, delta2 or goodman.")
    ] = None
    test_method: Annotated[str | None, _asking("For tests and regions: delta2, delta1 or goodman.")] = None
    level: Annotated[float | None, _asking("The confidence level: 0.95 by default.")] = None
    standardize: Annotated[str | None, _asking("y or xy.")] = None
    x0: Annotated[
        list[str] | None,
        _asking("With a family: where the predictor starts; or X=0.", "--x0", metavar="VALUE"),
    ] = None
    x1: Annotated[
        list[str] | None, _asking("With a family: where the predictor ends.", "--x1", metavar="VALUE")
    ] = None
    scale: Annotated[str | None, _asking("With a family: difference, ratio, odds_ratio or link.")] = None
    effect_sizes: Annotated[bool, _asking("Add the effect sizes.", "--effect-sizes")] = False
    sensitivity: Annotated[bool, _asking("Add the sensitivity analysis.", "--sensitivity")] = False
    tests: Annotated[bool, _asking("Add the six tests of mediation.", "--tests")] = False
    explain: Annotated[bool, _asking("Print the derivation in place of the summary.", "--explain")] = False
    format: Format = "text"
    report: Annotated[str | None, _writing("Write a report: docx for Word, or html.", metavar="OUT")] = None
    diagram: Annotated[str | None, _writing("Write a diagram: svg, png, pdf, dot or tex.", metavar="OUT")] = (
        None
    )
    diagram_kind: Annotated[
        str | None, _writing("statistical, conceptual, or tate: the default with a moderator.")
    ] = None
    plot: Annotated[str | None, _writing("Write a plot: svg, png or pdf.", metavar="OUT")] = None
    plot_kind: Annotated[str | None, _writing("band, slopes, distribution, sensitivity or curves.")] = None
    only_group: Annotated[
        str | None, _writing("The one group or level of the diagram, the plot and --explain.", metavar="NAME")
    ] = None
    lavaan: Annotated[str | None, _writing("Write the model as lavaan syntax.", metavar="OUT")] = None

    def targets(self) -> list[Target]:
        return [
            Target("--report", self.report, REPORTS),
            Target("--lavaan", self.lavaan),
            Target("--plot", self.plot, PICTURES),
            Target("--diagram", self.diagram, (*PICTURES, *_DIAGRAMS_AS_TEXT)),
        ]

    def request(self) -> Arguments:
        """The arguments of `Fit.summary` whose flags were given."""
        arguments = {
            "method": self.method,
            "test_method": self.test_method,
            "level": self.level,
            "standardize": self.standardize,
            "effect_sizes": self.effect_sizes,
            "sensitivity": self.sensitivity,
            "tests": self.tests,
            "at": probe_points(self.at),
            "x0": one_value_or_by_name("--x0", self.x0),
            "x1": one_value_or_by_name("--x1", self.x1),
            "scale": self.scale,
        }
        return {name: value for name, value in arguments.items() if value is not None}


def analyse(
    run: Callable[[], "Fit"], output: Output, inputs: Sequence[str | None], stated: Arguments | None = None
) -> None:
    """Check the flags, fit, write the files, and print. The flags take precedence over a `stated` request."""
    check_outputs(output.format, output.targets(), inputs)
    request = (stated or {}) | output.request()
    if output.only_group and not (output.diagram or output.plot or output.explain):
        raise OptionError("--only-group is for --diagram, --plot and --explain. Add one, or leave it out.")
    look = output.look(has_diagram=bool(output.diagram), has_report=bool(output.report))

    fit = run()
    if output.explain:
        document = fit.explain(group=output.only_group, **picked(request, "at", "level", *CHANGE))
    else:
        document = fit.summary(**request)
    document = extended(document, fit, output, request)

    if output.diagram:
        arguments = _diagram_arguments(fit, output, request) | look
        arguments["format"] = _DIAGRAMS_AS_TEXT.get(Path(output.diagram).suffix.lower())
        save(output.diagram, partial(fit.diagram, **arguments), inputs)
    if output.plot:
        save(output.plot, partial(fit.plot, **_plot_arguments(fit, output, request)), inputs)
    if output.lavaan:
        save(output.lavaan, fit.to_lavaan, inputs)
    if output.report:
        write_report(output.report, fit, output, request, look)
    show(document, output.format)


def _is_moderated(fit: "Fit") -> bool:
    return any(view.model.products for view in fit._blocks.views)


def _for_figure(request: Arguments, *names: str) -> Arguments:
    """Part of the request, without at="range": its 21 steps would be unreadable as arrows or panels."""
    return {
        name: value for name, value in picked(request, *names).items() if (name, value) != ("at", "range")
    }


def _diagram_arguments(fit: "Fit", output: Output, request: Arguments) -> Arguments:
    usual = "tate" if _is_moderated(fit) and not output.show_covariances else "statistical"
    kind = output.diagram_kind or usual
    return {"kind": kind, "group": output.only_group} | _for_figure(request, *_TAKEN_BY_DIAGRAM.get(kind, ()))


def _plot_arguments(fit: "Fit", output: Output, request: Arguments) -> Arguments:
    kind = output.plot_kind or _usual_plot(fit)
    taken = _for_figure(request, "at", "level", *_TAKEN_BY_PLOT.get(kind, ()))
    return {"kind": kind, "group": output.only_group} | taken


def _usual_plot(fit: "Fit") -> str:
    if not fit._analysis.description.has_slopes_as_effects:
        return "curves"
    return "band" if _is_moderated(fit) else "distribution"
