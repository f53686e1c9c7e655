"""Mediators and outcomes that have a family, or that `ordered` lists: how their values are coded."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from semmed import limits
from semmed.data.columns import Column, Order, level_names
from semmed.data.ids import plain
from semmed.data.kinds import Kind, kind_of_family
from semmed.data.recoding import Recoding
from semmed.errors import DataError, OptionError, listing, quoted, warn
from semmed.families import FAMILIES
from semmed.families.family import Family

_MANY_CATEGORIES = 12


@dataclass(frozen=True)
class Response:
    """A variable as it is analysed: its own numbers, 0 and 1, or scores. `labels` names its values."""

    values: np.ndarray
    kind: Kind
    labels: dict[Hashable, str]
    scores: tuple[float, ...] = ()
    recoding: Recoding | None = None
    rescored: dict[Hashable, float] = field(default_factory=dict)  # the scores of numbers out of order


def response(name: str, family: Family, column: Column, values: np.ndarray, rows: pd.Index) -> Response:
    """Check a variable against its family, and code it: as its own numbers, as 0 and 1, or as scores.

    `values` are the column's in the rows used, without missing ones, and `rows` is what messages call those.
    """
    if not family.has_categories:
        numbers = _as_numbers(name, family, column, values)
        family.check_numbers(name, numbers, rows)
        return Response(numbers, kind_of_family(family), column.labels)
    used, codes, counts = np.unique(values, return_inverse=True, return_counts=True)
    categories = [plain(value) if column.levels is None else column.levels[int(value)] for value in used]
    family.check_categories(name, categories, counts)
    names = level_names(name, categories, column.labels)
    if family.has_thresholds:
        return _scored(name, column, codes, categories, names)
    if categories != [0, 1] and column.order is not Order.STATED:
        warn(
            f"'{name}' was coded 0 for '{names[0]}' and 1 for '{names[1]}', which is the event. To "
            "choose, list them in `levels`, with the event last."
        )
    return two_levels(codes, categories, names)


def latent_response(name: str, column: Column, values: np.ndarray, rows: pd.Index) -> Response:
    """A variable that `ordered` lists is coded as one with an ordered family is."""
    count = len(np.unique(values))
    limits.ORDERED_LEVELS.check(count, f"'{name}' is taken as ordered, but has {count} different values. ")
    if count > _MANY_CATEGORIES:
        warn(
            f"'{name}' is taken as ordered, but has {count} categories. Consider leaving it out of `ordered`."
        )
    return response(name, FAMILIES["ordered_probit"], column, values, rows)


def two_levels(codes: np.ndarray, categories: Sequence[Hashable], names: Sequence[str]) -> Response:
    """The data's own two `categories`, analysed as the `codes` 0 and 1."""
    recoding = Recoding.of(categories)
    labels = dict(zip(categories if recoding else (0, 1), names, strict=True))
    return Response(codes.astype(float), Kind.TWO_VALUED, labels, recoding=recoding)


def _as_numbers(name: str, family: Family, column: Column, values: np.ndarray) -> np.ndarray:
    """The numbers that `values` stand for, even if the column was read as levels, as a factor from R is."""
    if column.order is Order.STATED:
        raise OptionError(
            f"`levels` names '{name}', whose family takes its numbers as {family.words.values}. Leave it out."
        )
    if column.levels is None:
        return values
    if not all(isinstance(level, Real) for level in column.levels):
        raise DataError(
            f"'{name}' has the family '{family.name}', so it must hold {family.words.values}, but it holds "
            f"the categories {quoted(column.levels)}. Recode it as numbers."
        )
    return np.array(column.levels, float)[values.astype(int)]


def _scored(
    name: str, column: Column, codes: np.ndarray, categories: list[Any], names: list[str]
) -> Response:
    """An ordered variable as scores.

    `categories` are those that occur, in order, and `names` what tables call them. `codes` has each row's
    place among them.
    """
    if column.order in (Order.FACTOR, Order.ORDERED_FACTOR):
        _check_no_empty_category(name, column, categories)
    scores = _scores(name, column, categories, names)
    labels: dict[Hashable, str] = dict(zip(map(plain, scores), names, strict=True))
    rescored: dict[Hashable, float] = {}
    if categories != scores.tolist():
        pairs = zip(categories, scores, strict=True)
        rescored = {category: score for category, score in pairs if isinstance(category, Real)}
    return Response(scores[codes], Kind.ORDERED, labels, tuple(scores.tolist()), rescored=rescored)


def _scores(name: str, column: Column, categories: list[Any], names: list[str]) -> np.ndarray:
    """The score of each of the `categories` that occur. Empty ones, or a doubtful order, give a warning.

    Ascending numbers are their own scores. Other categories are scored by their place, from 1, in which the
    empty ones that `levels` lists count too.
    """
    is_stated = column.order is Order.STATED
    listed = list(column.levels or ()) if is_stated else categories
    empty = [column.labels.get(level, level) for level in listed if level not in categories]
    if empty:
        _warn_of_empty(name, quoted(empty))
    are_numbers = all(isinstance(category, Real) for category in categories)
    if are_numbers and categories == sorted(categories):
        scores = np.array(categories, float)
        if not is_stated:
            _warn_of_skipped_scores(name, scores)
        return scores
    if column.order in (Order.SORTED, Order.FACTOR):
        warn(
            f"'{name}' states no order, so its categories were taken as {' < '.join(names)} and scored 1 to "
            f"{len(names)}. If that is wrong, so are the results: list them in order in `levels`."
        )
    elif are_numbers:
        numbers = " < ".join(f"{category:g}" for category in categories)
        warn(
            f"'{name}' has its numbers in the order {numbers}, so they were scored 1 to {len(listed)}. Give "
            "values as the data hold them; slopes and `at_` columns are in scores. `levels` sets the order."
        )
    return np.array([listed.index(category) + 1.0 for category in categories])


def _check_no_empty_category(name: str, column: Column, categories: Sequence[Hashable]) -> None:
    empty = [level for level in column.levels or () if level not in categories]
    if empty:
        raise DataError(
            f"The category {quoted(empty)} of '{name}' is empty in the rows used, so it has no threshold to "
            "estimate. List the categories in `levels`, which passes over an empty one, or merge it with a "
            "neighbour."
        )


def _warn_of_skipped_scores(name: str, scores: np.ndarray) -> None:
    """On a scale of whole numbers in steps of 1, a wider step means categories that no one chose."""
    steps = np.diff(scores)
    is_whole = not (scores % 1).any()
    if is_whole and steps.min() == 1 and steps.max() > 1:
        runs = [(low + 1, high - 1) for low, high in pairwise(scores) if high > low + 1]
        skipped = listing(f"{first:g}" if first == last else f"{first:g} to {last:g}" for first, last in runs)
        _warn_of_empty(name, skipped)


def _warn_of_empty(name: str, categories: str) -> None:
    warn(
        f"The category {categories} of '{name}' is empty in the rows used, so it has no threshold and no "
        "probability. The other categories keep their scores."
    )
