"""From a fit and the flags for output to what is printed and written."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from semmed.cli.flag_groups import Output
from semmed.cli.flags import (
    cause_values,
    probe_points,
)
from semmed.cli.further import CHANGE, extended, write_report
from semmed.cli.output import PICTURES, check_outputs, save, show
from semmed.errors import OptionError
from semmed.present.saving import REPORTS


def analyse(fitted: Callable[[], Any], output: Output, inputs: Sequence[str | None], **stated: Any) -> None:
    files = {
        "--report": (output.report, REPORTS),
        "--lavaan": (output.lavaan, ()),
        "--plot": (output.plot, PICTURES),
    }
    check_outputs(
        output.format, {**files, "--diagram": (output.diagram, (*PICTURES, ".dot", ".tex"))}, inputs
    )
    asked = ("method", "test_method", "level", "standardize", "effect_sizes", "sensitivity", "tests")
    given = {name: getattr(output, name) for name in asked} | {"at": probe_points(output.at)}
    given |= {
        "x0": cause_values("--x0", output.x0),
        "x1": cause_values("--x1", output.x1),
        "scale": output.scale,
    }
    request = stated | {name: chosen for name, chosen in given.items() if chosen is not None}

    def only(*names: str) -> dict[str, Any]:
        return {name: request[name] for name in names if name in request}

    if output.only_group and not (output.diagram or output.plot or output.explain):
        raise OptionError("--only-group is for --diagram, --plot and --explain. Add one, or leave it out.")
    drawing = output.look(bool(output.diagram), bool(output.report))
    fit, group = fitted(), output.only_group
    document = (
        fit.explain(group=group, **only("at", "level", *CHANGE)) if output.explain else fit.summary(**request)
    )
    document = extended(document, fit, output, request)
    is_moderated = any(view.model.products for view in fit._blocks.views)
    # The 21 steps of a range would be unreadable as arrows or panels.
    figure_points = {} if request.get("at") == "range" else only("at")
    if output.diagram:
        kind = output.diagram_kind or (
            "tate" if is_moderated and not output.show_covariances else "statistical"
        )
        look = {
            "tate": figure_points | only("standardize", "level"),
            "statistical": only("standardize", "level"),
        }.get(kind, {})
        text = {".dot": "dot", ".tex": "tikz"}.get(Path(output.diagram).suffix.lower())
        save(output.diagram, partial(fit.diagram, kind, group=group, format=text, **look, **drawing), inputs)
    if output.plot:
        usual = "curves" if fit._analysis.model.families else "band" if is_moderated else "distribution"
        kind = output.plot_kind or usual
        method = only("method") if kind in ("band", "sensitivity") else {}
        method |= only(*{"band": CHANGE, "distribution": CHANGE, "curves": ("x0",)}.get(kind, ()))
        draw = partial(fit.plot, kind, group=group, **figure_points, **only("level"), **method)
        save(output.plot, draw, inputs)
    if output.lavaan:
        save(output.lavaan, fit.to_lavaan, inputs)
    if output.report:
        write_report(output.report, fit, output, request, drawing)
    show(document, output.format)
