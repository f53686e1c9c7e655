"""The option `levels`: the order of a column's values."""

import unicodedata
from collections.abc import Mapping, Sequence, Set
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from semmed.arguments import as_list
from semmed.data.cells import TRUTH, codes_of
from semmed.data.columns import Column, Order
from semmed.data.ids import plain
from semmed.data.names import folded, locate
from semmed.errors import DataError, OptionError, quoted, suggestion


def checked(given: Any) -> dict[str, list[Any]]:
    if not isinstance(given, Mapping):
        raise OptionError(
            f"`levels` is a dict by column, such as {{'trust': ['low', 'high']}}, not {given!r}."
        )
    found = {}
    for name, listed in given.items():
        values = [] if isinstance(listed, Set | Mapping) else as_list(listed)
        if len(values) < 2 or any(pd.api.types.is_list_like(value) for value in values):
            raise OptionError(f"`levels` takes a list of two or more values of '{name}', in their order.")
        found[str(name)] = [value for value in values if not pd.isna(value)]
    return found


def by_place(levels: Mapping[str, list[Any]], header: Sequence[str]) -> dict[int, list[Any]]:
    found: dict[int, list[Any]] = {}
    for name, listed in levels.items():
        if folded(name) not in map(folded, header):
            raise OptionError(f"`levels` names '{name}', which is no column. {suggestion(name, header)}")
        if found.setdefault(locate(name, header), listed) is not listed:
            raise OptionError(f"`levels` names '{name}' twice. Give it once.")
    return found


def _text(value: Any) -> str:
    """A column's dates are spelled without midnight."""
    value = pd.Series([value])[0] if isinstance(value, np.datetime64 | np.timedelta64) else value
    return unicodedata.normalize("NFC", str(value)).strip().removesuffix(" 00:00:00")


def _number(value: Any) -> float | None:
    truth = TRUTH.get(_text(value).lower())
    return next(iter(codes_of([value])), truth)


def _level_meant(value: Any, levels: Sequence[Any], labels: dict[Any, str]) -> int | None:
    """The place of the level that is spelled so; else of the one with that label, or with that number."""
    for known, key in (
        ([_text(level) for level in levels], _text(value)),
        ([_text(labels[level]) if level in labels else None for level in levels], _text(value)),
        ([_number(level) for level in levels], _number(value)),
    ):
        places = [place for place, own in enumerate(known) if key is not None and own == key]
        if len(places) == 1:
            return places[0]
    return None


def _places_meant(name: str, listed: list[Any], column: Column) -> list[int | None]:
    """Labels can be digits too, as "0" for the code 1. A list that fits the labels alone means those."""
    levels = column.levels or ()
    places = [_level_meant(value, levels, column.labels) for value in listed]
    by_text = {_text(column.labels[own]): place for place, own in enumerate(levels) if own in column.labels}
    by_label = [by_text.get(_text(value)) if isinstance(value, str) else None for value in listed]
    present = set(np.flatnonzero(column.counts).tolist())
    if not present <= set(by_label):
        return places
    if present <= set(places) and by_label != places:
        raise OptionError(
            f"`levels` could mean the codes of '{name}' or their labels, which are other digits. Give the "
            "codes as numbers, not as text."
        )
    return by_label


def in_order(name: str, column: Column, listed: list[Any], rows: pd.Index) -> Column:
    """The column with the `listed` levels. One that does not occur keeps its place, and so its score."""
    levels = column.levels or ()
    places = _places_meant(name, listed, column)
    keys = [_text(value) if place is None else place for value, place in zip(listed, places, strict=True)]
    if twice := [value for value, key in zip(listed, keys, strict=True) if keys.count(key) > 1]:
        raise OptionError(f"`levels` lists '{twice[-1]}' twice for '{name}'. Give each value once.")
    is_present = ~np.isnan(column.values)
    codes = column.values[is_present].astype(int)
    if unlisted := [code for code in pd.unique(codes) if code not in places]:
        shown = [column.labels.get(levels[code], levels[code]) for code in unlisted]
        unused = [value for value, place in zip(listed, places, strict=True) if place is None]
        row = rows[np.argmax(column.values == unlisted[0])]
        hint = f" It lists {quoted(unused)}, which the column lacks." if unused else ""
        raise DataError(
            f"Column '{name}' holds {quoted(shown)} (first in row {row}), which `levels` does not "
            f"list.{hint} List each value, or put missing ones in `na_values`."
        )
    values = column.values.copy()
    values[is_present] = pd.Series(codes).map({place: now for now, place in enumerate(places)})
    are_numbers = not any(isinstance(level, str) for level in levels)
    by_label = {_text(label): code for code, label in column.labels.items()}

    def absent(value: Any) -> Any:
        number = _number(value) if are_numbers else None
        return by_label.get(_text(value), value if number is None else plain(number))

    ordered = [absent(value) if at is None else levels[at] for value, at in zip(listed, places, strict=True)]
    return replace(column, values=values, levels=tuple(ordered), order=Order.STATED)
