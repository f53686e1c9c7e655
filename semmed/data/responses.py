"""Mediators and outcomes that have a family: their checks and their codes."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np

from semmed import limits
from semmed.data.columns import Column, Order, level_names
from semmed.data.ids import plain
from semmed.data.kinds import Kind
from semmed.data.recoding import Recoding
from semmed.errors import DataError, OptionError, listing, quoted, warn
from semmed.model.families import FAMILIES, Family

KINDS = {"binary": Kind.TWO_VALUED, "count": Kind.COUNT, "ordered": Kind.ORDERED}


@dataclass(frozen=True)
class Response:
    """0 and 1, counts, or scores. `labels` names each of two values, and each score."""

    values: np.ndarray
    kind: Kind
    labels: dict[Any, str]
    scores: tuple[float, ...] = ()
    recoding: Recoding | None = None
    rescored: dict[Any, float] = field(default_factory=dict)  # the scores of numbers that are out of order


def two_levels(codes: np.ndarray, raw: Sequence[Any], names: Sequence[str]) -> Response:
    """The data's own two values `raw`, analysed as the `codes` 0 and 1."""
    recoding = Recoding.of(raw)
    labels = dict(zip(raw if recoding else (0, 1), names, strict=True))
    return Response(codes.astype(float), Kind.TWO_VALUED, labels, recoding=recoding)


def response(name: str, family: Family, column: Column, values: np.ndarray) -> Response:
    """`values` are the column's in the rows used."""
    if family.kind == "count":
        if column.order is Order.STATED:
            raise OptionError(
                f"`levels` names '{name}', whose family takes its numbers as counts. Leave it out."
            )
        return Response(_counts(name, family, column, values), Kind.COUNT, column.labels)
    used, codes, counts = np.unique(values, return_inverse=True, return_counts=True)
    raw = [plain(v) if column.levels is None else column.levels[int(v)] for v in used]
    if family.kind == "binary":
        _check_two_values(name, family, raw, counts)
        names = level_names(name, raw, column.labels)
        if raw != [0, 1] and column.order is not Order.STATED:
            warn(
                f"'{name}' was coded 0 for '{names[0]}' and 1 for '{names[1]}', which is the event. To "
                "choose, list them in `levels`, with the event last."
            )
        return two_levels(codes, raw, names)
    limits.LEVELS.check(len(raw), f"'{name}' has the family '{family.name}'. ")
    names = level_names(name, raw, column.labels)
    if column.order in (Order.FACTOR, Order.ORDERED_FACTOR):
        _check_no_empty_category(name, column, raw)
    scores = _scores(name, column, raw, names)
    labels = dict(zip(map(plain, scores), names, strict=True))
    by_number = {level: score for level, score in zip(raw, scores, strict=True) if isinstance(level, Real)}
    rescored = by_number if raw != scores.tolist() else {}
    return Response(scores[codes], Kind.ORDERED, labels, tuple(scores.tolist()), rescored=rescored)


def _scores(name: str, column: Column, raw: list[Any], names: list[str]) -> np.ndarray:
    """Ascending numbers are their own scores. Other levels are scored by their place, from 1."""
    are_numbers = all(isinstance(level, Real) for level in raw)
    listed = list(column.levels or ()) if column.order is Order.STATED else raw
    if empty := [column.labels.get(level, level) for level in listed if level not in raw]:
        _warn_of_empty(name, quoted(empty))
    if are_numbers and raw == sorted(raw):
        scores = np.array(raw, float)
        if column.order is not Order.STATED:
            _warn_of_skipped_scores(name, scores)
        return scores
    in_order = " < ".join(names)
    if column.order in (Order.SORTED, Order.FACTOR):
        warn(
            f"'{name}' states no order, so its categories were taken as {in_order} and scored 1 to "
            f"{len(names)}. If that is wrong, so are the results: list them in order in `levels`."
        )
    elif are_numbers:
        numbers = " < ".join(f"{level:g}" for level in raw)
        warn(
            f"'{name}' has its numbers in the order {numbers}, so they were scored 1 to {len(listed)}. Give "
            "values as the data hold them; slopes and `at_` columns are in scores. `levels` sets the order."
        )
    return np.array([listed.index(level) + 1.0 for level in raw])


def latent_response(name: str, column: Column, values: np.ndarray) -> Response:
    """Of a variable that `ordered` lists."""
    count = len(np.unique(values))
    limits.ORDERED_LEVELS.check(count, f"'{name}' is taken as ordered, but has {count} different values. ")
    if count > 12:
        warn(
            f"'{name}' is taken as ordered, but has {count} categories. Consider leaving it out of `ordered`."
        )
    return response(name, FAMILIES["ordered_probit"], column, values)


def _counts(name: str, family: Family, column: Column, values: np.ndarray) -> np.ndarray:
    opening = f"'{name}' has the family '{family.name}', so it must hold counts, but it holds"
    if column.levels is not None:
        if not all(isinstance(level, Real) for level in column.levels):
            raise DataError(f"{opening} the categories {quoted(column.levels)}. Recode it as numbers.")
        values = np.array(column.levels, float)[values.astype(int)]
    for wrong, what, way_out in (
        (values < 0, "negative values", "If they mark missing values, list them in `na_values`."),
        (values % 1 != 0, "values that are not whole numbers", "Correct them, or leave the family out."),
    ):
        if wrong.any():
            examples = listing((f"{value:.12g}" for value in np.unique(values[wrong])), most=4)
            raise DataError(f"{opening} {what} in {wrong.sum()} of its rows: {examples}. {way_out}")
    if len(distinct := np.unique(values)) == 2 and distinct.tolist() != [0, 1]:
        warn(
            f"'{name}' holds only {distinct[0]:g} and {distinct[1]:g}, which its family takes as "
            "counts. If they stand for no and yes, the ratios are no risk ratios: code them 0 and 1."
        )
    return values


def _check_two_values(name: str, family: Family, raw: list[Any], counts: np.ndarray) -> None:
    if len(raw) == 2:
        return
    order = np.argsort(-counts, kind="stable")
    found = f"it holds {len(raw)}, such as {quoted(raw[i] for i in order[:3])}"
    if len(raw) < 8:
        others = listing(f"'{raw[i]}' (n = {counts[i]})" for i in order[2:])
        found = f"beside {quoted(raw[i] for i in sorted(order[:2]))} it holds {others}"
    raise DataError(
        f"'{name}' has the family '{family.name}', so it must hold two values, but {found}. Recode it, list "
        f"codes of missing values in `na_values`, or use 'ordered_{family.link}'."
    )


def _check_no_empty_category(name: str, column: Column, raw: list[Any]) -> None:
    if empty := [level for level in column.levels or () if level not in raw]:
        raise DataError(
            f"The category {quoted(empty)} of '{name}' is empty in the rows used, so it has no threshold to "
            "estimate. List the categories in `levels`, which passes over an empty one, or merge it with a "
            "neighbour."
        )


def _warn_of_skipped_scores(name: str, scores: np.ndarray) -> None:
    steps = np.diff(scores)
    if steps.min() == 1 and not (scores % 1).any() and steps.max() > 1:
        gaps = [(low + 1, high - 1) for low, high in zip(scores, scores[1:], strict=False) if high > low + 1]
        skipped = listing(f"{low:g}" if low == high else f"{low:g} to {high:g}" for low, high in gaps)
        _warn_of_empty(name, skipped)


def _warn_of_empty(name: str, categories: str) -> None:
    warn(
        f"The category {categories} of '{name}' is empty in the rows used, so it has no threshold and no "
        "probability. The other categories keep their scores."
    )
