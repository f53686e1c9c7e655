"""The option `levels`: the order of a column's values."""

import unicodedata
from collections.abc import Mapping, Sequence, Set
from dataclasses import replace

import numpy as np
import pandas as pd

from semmed.arguments import as_list
from semmed.data.cells import TRUTH, codes_of
from semmed.data.columns import Column, Order
from semmed.data.ids import plain
from semmed.data.names import folded, locate
from semmed.errors import DataError, OptionError, quoted, suggestion


def checked(given: object) -> dict[str, list[object]]:
    """The option as a list of values for each column that it names."""
    if not isinstance(given, Mapping):
        raise OptionError(
            f"`levels` is a dict by column, such as {{'trust': ['low', 'high']}}, not {given!r}."
        )
    by_name = {}
    for name, listed in given.items():
        values = [] if isinstance(listed, Set | Mapping) else as_list(listed)
        if len(values) < 2 or any(pd.api.types.is_list_like(value) for value in values):
            raise OptionError(f"`levels` takes a list of two or more values of '{name}', in their order.")
        by_name[str(name)] = [value for value in values if not pd.isna(value)]
    return by_name


def by_place(levels: Mapping[str, list[object]], header: Sequence[str]) -> dict[int, list[object]]:
    """The lists of `levels` under the places of their columns."""
    lists: dict[int, list[object]] = {}
    for name, listed in levels.items():
        if folded(name) not in map(folded, header):
            raise OptionError(f"`levels` names '{name}', which is no column. {suggestion(name, header)}")
        place = locate(name, header)
        if place in lists and lists[place] is not listed:
            raise OptionError(f"`levels` names '{name}' twice. Give it once.")
        lists[place] = listed
    return lists


def _text(value: object) -> str:
    """A value as a column would spell it: dates are without midnight."""
    if isinstance(value, np.datetime64 | np.timedelta64):
        value = pd.Series([value])[0]  # as a type of pandas
    return unicodedata.normalize("NFC", str(value)).strip().removesuffix(" 00:00:00")


def _number(value: object) -> float | None:
    """The number that a value is or spells, with true as 1 and false as 0."""
    numbers = codes_of([value])
    return numbers[0] if numbers else TRUTH.get(_text(value).lower())


def _level_meant(value: object, levels: Sequence[object], labels: dict[object, str]) -> int | None:
    """The place of the level that is spelled so; else of the one with that label, or with that number."""
    spellings = [_text(level) for level in levels]
    level_labels = [_text(labels[level]) if level in labels else None for level in levels]
    numbers = [_number(level) for level in levels]
    for keys, key in ((spellings, _text(value)), (level_labels, _text(value)), (numbers, _number(value))):
        places = [place for place, candidate in enumerate(keys) if key is not None and candidate == key]
        if len(places) == 1:
            return places[0]
    return None


def _places_meant(name: str, listed: list[object], column: Column) -> list[int | None]:
    """For each listed value, its place among the column's levels, or None if it is none of them.

    Labels can be digits too, as "0" for the code 1. A list that fits the labels alone means those.
    """
    levels = column.levels or ()
    places = [_level_meant(value, levels, column.labels) for value in listed]
    place_of_label = {
        _text(column.labels[level]): place for place, level in enumerate(levels) if level in column.labels
    }
    places_as_labels = [
        place_of_label.get(_text(value)) if isinstance(value, str) else None for value in listed
    ]
    present = set(np.flatnonzero(column.counts).tolist())
    if not present <= set(places_as_labels):
        return places
    if present <= set(places) and places_as_labels != places:
        raise OptionError(
            f"`levels` could mean the codes of '{name}' or their labels, which are other digits. Give the "
            "codes as numbers, not as text."
        )
    return places_as_labels


def in_order(name: str, column: Column, listed: list[object], rows: pd.Index) -> Column:
    """The column with the `listed` levels. One that does not occur keeps its place, and so its score."""
    levels = column.levels or ()
    places = _places_meant(name, listed, column)
    _refuse_repeats(name, listed, places)
    _refuse_unlisted(name, column, listed, places, rows)
    is_present = ~np.isnan(column.values)
    old_codes = pd.Series(column.values[is_present].astype(int))
    values = column.values.copy()
    values[is_present] = old_codes.map({old: new for new, old in enumerate(places)})
    ordered = [
        _absent_level(value, column) if place is None else levels[place]
        for value, place in zip(listed, places, strict=True)
    ]
    return replace(column, values=values, levels=tuple(ordered), order=Order.STATED)


def _refuse_repeats(name: str, listed: list[object], places: list[int | None]) -> None:
    keys = [_text(value) if place is None else place for value, place in zip(listed, places, strict=True)]
    twice = [value for value, key in zip(listed, keys, strict=True) if keys.count(key) > 1]
    if twice:
        raise OptionError(f"`levels` lists '{twice[-1]}' twice for '{name}'. Give each value once.")


def _refuse_unlisted(
    name: str, column: Column, listed: list[object], places: list[int | None], rows: pd.Index
) -> None:
    """Refuse a level that occurs but is not `listed`. `places` has the level that each listed value means."""
    codes = pd.unique(column.values[~np.isnan(column.values)].astype(int))
    unlisted = [code for code in codes if code not in places]
    if not unlisted:
        return
    levels = column.levels or ()
    shown = [column.labels.get(levels[code], levels[code]) for code in unlisted]
    unused = [value for value, place in zip(listed, places, strict=True) if place is None]
    row = rows[np.argmax(column.values == unlisted[0])]
    hint = f" It lists {quoted(unused)}, which the column lacks." if unused else ""
    raise DataError(
        f"Column '{name}' holds {quoted(shown)} (first in row {row}), which `levels` does not "
        f"list.{hint} List each value, or put missing ones in `na_values`."
    )


def _absent_level(value: object, column: Column) -> object:
    """A listed value that no row has, as the column would hold it: the code of a label, or a number."""
    code_of_label = {_text(label): code for code, label in column.labels.items()}
    if _text(value) in code_of_label:
        return code_of_label[_text(value)]
    holds_text = any(isinstance(level, str) for level in column.levels or ())
    number = None if holds_text else _number(value)
    return value if number is None else plain(number)
