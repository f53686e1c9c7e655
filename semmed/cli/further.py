"""Tables that flags add to the summary, each from the call of the same name."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Annotated, NamedTuple

from semmed import support
from semmed.cli.flags import Arguments, flag, picked
from semmed.cli.values import one_value_or_by_name

if TYPE_CHECKING:
    import pandas as pd

    from semmed.present.text.blocks import Block
    from semmed.present.text.document import Document
    from semmed.results.fit import Fit

_adding = partial(flag, panel="Further tables")

CHANGE = ("x0", "x1", "scale")
"""The arguments that say, with a family, how the predictor moves and how the effect is measured."""

_OF_EVERY_EFFECT = ("at", "method", "level")
_MATRIX_FORMATS = {"residuals": "{:z.3f}", "vcov": "{:z.4g}"}
_HEADERS = {
    "mi": "MI",
    "epc": "EPC",
    "x0": "From",
    "x1": "To",
    "e_value": "E-value",
    "e_limit": "Of the limit",
}


@dataclass
class Further:
    differences: Annotated[
        bool, _adding("Differences between the rows of each indirect effect.", "--differences")
    ] = False
    differences_of: Annotated[
        str | None, _adding("As --differences, for direct, total or total_indirect.", metavar="EFFECT")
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
        _adding("As --decomposition, with the direct effect at this value of the mediator.", metavar="VALUE"),
    ] = None
    residuals: Annotated[bool, _adding("Residual correlations.", "--residuals")] = False
    invariance: Annotated[bool, _adding("Tests of equal measurement in the groups.", "--invariance")] = False
    vcov: Annotated[bool, _adding("The covariance of the estimates.", "--vcov")] = False


class _Table(NamedTuple):
    key: str  # in JSON and CSV
    title: str
    frame: "pd.DataFrame"


def _tables_of_effects(fit: "Fit", asked: Further, request: Arguments) -> Iterator[_Table]:
    arguments = picked(request, *_OF_EVERY_EFFECT, "standardize", *CHANGE)
    effects = ["indirect"] if asked.differences else []
    if asked.differences_of and asked.differences_of not in effects:
        effects.append(asked.differences_of)
    is_ratio = "ratio" in request.get("scale", "")
    title = f"Differences, {'as the ratio of the second to' if is_ratio else 'the second less'} the first"
    for place, effect in enumerate(effects):
        key = f"differences_{effect}" if place else "differences"
        of_effect: Arguments = arguments | {"effect": effect}
        yield _Table(key, title, fit.differences(**of_effect))
    if asked.interaction_tests:
        yield _Table("interaction_tests", "", fit.interaction_tests().reset_index(names="product"))
    if asked.second_order_index:
        frame = fit.moderation_index(order=2, **arguments)
        yield _Table("second_order_index", "Index of moderated moderated mediation", frame)
    if asked.e_values:
        frame = fit.e_values(**picked(request, *_OF_EVERY_EFFECT, "x0", "x1"))
        yield _Table("e_values", "E-values of the ratios", frame.reset_index(names="effect"))
    if asked.decomposition or asked.controlled:
        is_linear = fit._analysis.description.has_slopes_as_effects
        support.require_needs([] if is_linear else ["families"], ["decomposition_flag"])
        frame = fit.decomposition(
            request.get("x0"),
            request.get("x1"),
            m=one_value_or_by_name("--controlled", asked.controlled),
            **picked(request, *_OF_EVERY_EFFECT, "scale"),
        )
        yield _Table("decomposition", "Decomposition", frame.drop(columns="method").reset_index(names="part"))


def _tables_of_model(fit: "Fit", asked: Further) -> Iterator[_Table]:
    if asked.modification_indices:
        frame = fit.modification_indices().reset_index(names="parameter")
        yield _Table("modification_indices", "Modification indices", frame)
    if asked.residuals:
        yield _Table("residuals", "Residual correlations", _with_row_names(_residuals(fit)))
    if asked.invariance:
        yield _Table("invariance", "Measurement invariance", fit.invariance().reset_index(names="model"))
    if asked.vcov:
        yield _Table("vcov", "Covariance of the estimates", _with_row_names(_covariance(fit)))


def _residuals(fit: "Fit") -> "pd.DataFrame":
    """The residual correlations, with each row's group or level in its name."""
    residuals = fit.residuals()
    if fit._blocks:
        blocks = residuals.pop(residuals.columns[0])
        residuals.index = [f"{name} ({block})" for name, block in blocks.items()]
    return residuals


def _covariance(fit: "Fit") -> "pd.DataFrame":
    """The covariance of the estimates, with each group or level in the names, and rounding error as 0."""
    vcov = fit.vcov
    if vcov.index.nlevels > 1:
        names = [f"{name} ({block})" for block, name in vcov.index]
        vcov = vcov.set_axis(names).set_axis(names, axis=1)
    standard_errors = vcov.to_numpy().diagonal() ** 0.5
    is_rounding = vcov.abs() < 1e-12 * standard_errors[:, None] * standard_errors
    return vcov.mask(is_rounding, 0.0)


def _with_row_names(matrix: "pd.DataFrame") -> "pd.DataFrame":
    """The matrix with its rows' names in a column, whose own name is no variable's."""
    name = "row"
    while name in matrix:
        name += "_"
    return matrix.rename_axis(name).reset_index()


def _formatted(table: _Table, fit: "Fit", level: float) -> "Block":
    from semmed.present.text.blocks import matrix_table, tabulated
    from semmed.present.text.interactions import interactions_table
    from semmed.present.text.numbers import percent

    if table.key == "interaction_tests":
        return interactions_table(table.frame)
    if table.key in _MATRIX_FORMATS:
        return matrix_table(table.title, table.frame, _MATRIX_FORMATS[table.key])
    headers = _HEADERS | {"lower": f"{percent(level)} lower"}
    return tabulated(table.title, table.frame.round({"mi": 8}), headers, fit._analysis.probes.shown)


def extended(document: "Document", fit: "Fit", asked: Further, request: Arguments) -> "Document":
    """The document with the further tables that it lacks, before its notes."""
    from semmed.present.text.blocks import Heading
    from semmed.present.text.document import Document

    tables = [*_tables_of_effects(fit, asked, request), *_tables_of_model(fit, asked)]
    lacking = [table for table in tables if table.key not in document._data]
    if not lacking:
        return document
    added = [_formatted(table, fit, request.get("level", 0.95)) for table in lacking]
    data = {**document._data, **{table.key: table.frame for table in lacking}}
    blocks = document._blocks
    notes = blocks.index(Heading("Notes")) if Heading("Notes") in blocks else len(blocks)
    return Document([*blocks[:notes], Heading("Further tables"), *added, *blocks[notes:]], data)


def write_report(path: str, fit: "Fit", asked: Further, request: Arguments, look: Arguments) -> None:
    """Write the report, with the further tables too."""
    from semmed.present.summary.request import Request

    report_look = {name: look[name] for name in ("names", "move") if look[name] != {}}
    fit._report(
        path, Request(**request), report_look, lambda document: extended(document, fit, asked, request)
    )
