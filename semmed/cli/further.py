"""Tables that flags add to the summary, each from the call of the same name."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any

from semmed.cli.flags import cause_values, flag
from semmed.errors import OptionError

_adding = partial(flag, panel="Further tables")
CHANGE = ("x0", "x1", "scale")


@dataclass
class Further:
    differences: Annotated[
        bool, _adding("Differences between the rows of each indirect effect.", "--differences")
    ] = False
    differences_of: Annotated[
        str | None, _adding("The same for direct, total or total_indirect.", metavar="EFFECT")
    ] = None
    interaction_tests: Annotated[
        bool, _adding("Tests of the highest-order products.", "--interaction-tests")
    ] = False
    second_order_index: Annotated[
        bool, _adding("The index of moderated moderated mediation.", "--second-order-index")
    ] = False
    modification_indices: Annotated[
        bool, _adding("The fall in χ² if a parameter were freed.", "--modification-indices")
    ] = False
    e_values: Annotated[bool, _adding("With a family: E-values of the effects.", "--e-values")] = False
    decomposition: Annotated[
        bool, _adding("With a family: the total effect in parts.", "--decomposition")
    ] = False
    controlled: Annotated[
        list[str] | None,
        _adding("The same, with the direct effect at this value of the mediator.", metavar="VALUE"),
    ] = None
    residuals: Annotated[bool, _adding("Residual correlations.", "--residuals")] = False
    invariance: Annotated[bool, _adding("Tests of equal measurement in the groups.", "--invariance")] = False
    vcov: Annotated[bool, _adding("The covariance of the estimates.", "--vcov")] = False


def _tables(fit: Any, asked: Further, request: dict[str, Any]) -> Iterator[tuple[str, str, Any]]:
    def only(*names: str) -> dict[str, Any]:
        return {name: request[name] for name in ("at", "method", "level", *names) if name in request}

    options = only("standardize", *CHANGE)
    effects = ["indirect"] * asked.differences + [asked.differences_of] * bool(asked.differences_of)
    for place, effect in enumerate(dict.fromkeys(effects)):
        key = f"differences_{effect}" if place else "differences"
        versus = (
            "as the ratio of the second to" if "ratio" in (options.get("scale") or "") else "the second less"
        )
        yield key, f"Differences, {versus} the first", fit.differences(effect=effect, **options)
    if asked.interaction_tests:
        yield "interaction_tests", "", fit.interaction_tests().reset_index(names="product")
    if asked.second_order_index:
        table = fit.moderation_index(order=2, **options)
        yield "second_order_index", "Index of moderated moderated mediation", table
    if asked.e_values:
        yield (
            "e_values",
            "E-values of the ratios",
            fit.e_values(**only("x0", "x1")).reset_index(names="effect"),
        )
    if asked.decomposition or asked.controlled:
        if not fit._analysis.model.families:
            raise OptionError(
                "--decomposition and --controlled need --family. In Python, see `decomposition`."
            )
        m = cause_values("--controlled", asked.controlled)
        table = fit.decomposition(request.get("x0"), request.get("x1"), m=m, **only("scale"))
        yield "decomposition", "Decomposition", table.drop(columns="method").reset_index(names="part")
    if asked.modification_indices:
        table = fit.modification_indices().reset_index(names="parameter")
        yield "modification_indices", "Modification indices", table
    if asked.residuals:
        table = fit.residuals()
        if fit._blocks:
            table.index = table.index + " (" + table.pop(table.columns[0]).astype(str).to_numpy() + ")"
        yield "residuals", "Residual correlations", _with_names(table)
    if asked.invariance:
        yield "invariance", "Measurement invariance", fit.invariance().reset_index(names="model")
    if asked.vcov:
        vcov = fit.vcov
        if vcov.index.nlevels > 1:
            names = [f"{name} ({block})" for block, name in vcov.index]
            vcov = vcov.set_axis(names).set_axis(names, axis=1)
        errors = vcov.to_numpy().diagonal() ** 0.5
        is_rounding = vcov.abs() < 1e-12 * errors[:, None] * errors
        yield "vcov", "Covariance of the estimates", _with_names(vcov.mask(is_rounding, 0.0))


def _with_names(matrix: Any) -> Any:
    """The rows' names as a column, whatever the variables are called."""
    name = "row"
    while name in matrix:
        name += "_"
    return matrix.rename_axis(name).reset_index()


def extended(document: Any, fit: Any, asked: Further, request: dict[str, Any]) -> Any:
    """The document with the tables that it lacks, before its notes."""
    from semmed.present.text.blocks import Heading, matrix_table, tabulated
    from semmed.present.text.document import Document
    from semmed.present.text.numbers import percent
    from semmed.present.text.process_tables import interactions_table

    blocks, data, added = document._blocks, dict(document._data), []
    lower = f"{percent(request.get('level', 0.95))} lower"
    for key, title, table in _tables(fit, asked, request):
        if key in data:
            continue
        data[key] = table
        if key == "interaction_tests":
            added.append(interactions_table(table))
        elif key in ("residuals", "vcov"):
            added.append(matrix_table(title, table, "{:z.3f}" if key == "residuals" else "{:z.4g}"))
        else:
            table = table.round({"mi": 8})
            headers = {
                "mi": "MI",
                "epc": "EPC",
                "x0": "From",
                "x1": "To",
                "e_value": "E-value",
                "e_limit": "Of the limit",
                "lower": lower,
            }
            added.append(tabulated(title, table, headers, fit._analysis.probes.shown))
    if not added:
        return document
    place = blocks.index(Heading("Notes")) if Heading("Notes") in blocks else len(blocks)
    return Document([*blocks[:place], Heading("Further tables"), *added, *blocks[place:]], data)


def write_report(path: str, fit: Any, asked: Further, request: dict[str, Any], look: dict[str, Any]) -> None:
    """The report, with the further tables too."""
    from semmed.present.text.summary import Request

    own = {name: look[name] for name in ("names", "move") if look[name] != {}}
    fit._report(path, Request(**request), own, lambda document: extended(document, fit, asked, request))
