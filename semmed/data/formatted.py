"""Numbers as a spreadsheet shows them: 45%, $1,200.50 or 12 kg."""

import re
from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from semmed.data.cells import MONTH, Cells, Fault, is_number
from semmed.data.table import as_text

_CURRENCY = (
    r"[A-Z]{0,3}[$¢£¥\u20a0-\u20c0￥]|RM|CHF|EUR|USD|GBP|SEK|NOK|DKK|PLN|INR|Fr\.|[Kk]r\.?|Rs\.?|Rp\.?"
)
_FORMATTED = re.compile(
    rf"(?P<sign>[-+−]?)(?P<before>{_CURRENCY})?\s*(?P<number>[-+−(]?[\d.,](?:[\d.,'’\s]*\d)?\)?)"
    r"(?P<after>(?:\.[-–]|\s*[^\d\s.,:()+<>–-][^\d()]{0,15}\d?)?)"
)
# Other endings, as in 3A or 20s, are units only if the column has many values.
_PLAIN_UNIT = re.compile(
    rf"\s*(?:{_CURRENCY}|[%％‰]|°\s?[CF]|[mkcµμdn]?[gml]|ms|sec|min|h|hrs?|yrs?|lbs?|kcal|k?Hz|mmHg)(?:/.*)?"
    r"|\s+[^\W\d_]{2}.*|\.[-–]"
)
_NO_UNIT = re.compile(rf"(?:st|nd|rd|th|ème)\b.*|\s*{MONTH}")
_LEAST_AMOUNTS = 3  # with two, groups and a slope are one model
_MANY_AMOUNTS = 7
_MOST_DOSES = 4  # that are taken for groups beside a word such as "placebo"
_RARE = 0.1


@dataclass(frozen=True)
class Formatted:
    """`cell` is an example, which was read as `number`."""

    values: np.ndarray
    cell: str
    number: float


class _Amount(NamedTuple):
    unit: str  # the same for year and years
    number: str
    is_plain: bool


def _amount(text: str) -> _Amount | None:
    is_ledger_negative = text.startswith("(") and text.endswith(")")
    found = _FORMATTED.fullmatch(text[1:-1] if is_ledger_negative else text)
    if not found or not (found["before"] or found["after"]) or _NO_UNIT.fullmatch(found["after"]):
        return None
    number = found["sign"] + found["number"]
    if not is_number(number.strip("()")):
        return None
    unit = f"{found['before'] or ''} {found['after'].strip()}".strip().casefold()
    return _Amount(
        unit.removesuffix("s") if len(unit) > 2 else unit,
        f"({number})" if is_ledger_negative else number,
        bool(found["before"] or _PLAIN_UNIT.fullmatch(found["after"])),
    )


def is_amount(cell: object) -> bool:
    """A number, with a unit or without."""
    if isinstance(cell, str):
        return is_number(cell) or bool((own := _amount(cell.strip())) and own.is_plain)
    return is_number(cell) and cell == cell


def loose_numbers(column: pd.Series, decimal: str | None) -> np.ndarray:
    """What can be read of a column, for comparing rows. The rest is NaN."""
    if column.dtype.kind in "fiub":
        return column.to_numpy(float, na_value=np.nan)
    codes, texts = pd.factorize(as_text(column))
    amounts = [_amount(text.strip()) for text in texts]
    numbers = [own.number if own else text for own, text in zip(amounts, texts, strict=True)]
    values = Cells([text if is_number(text) else "" for text in numbers]).numbers(decimal, ".")
    return np.append(values, np.nan)[codes] if isinstance(values, np.ndarray) else np.full(len(codes), np.nan)


def looks_formatted(texts: list[str]) -> bool:
    """Whether all are numbers with one unit."""
    amounts = [_amount(text.strip()) for text in texts]
    return all(own and own.is_plain for own in amounts) and len({own.unit for own in amounts if own}) == 1


def _in_commonest_unit(amounts: dict[str, _Amount]) -> dict[str, str]:
    """The cells that have it, each with its number."""
    units = Counter(own.unit for own in amounts.values())
    unit = units.most_common(1)[0][0] if units else ""
    return {text: own.number for text, own in amounts.items() if own.unit == unit}


def _are_groups(counts: Counter[str], amounts: dict[str, _Amount], numbers: dict[str, str]) -> bool:
    """Of the cells in `counts`, `amounts` have any unit, and `numbers` the commonest."""
    bare = {text for text in counts if is_number(text)}
    n_words = len(counts) - len(bare) - len(amounts)
    if len(numbers) < _LEAST_AMOUNTS or n_words >= len(amounts):
        return True
    has_plain_unit = amounts[next(iter(numbers))].is_plain
    has_other_units = len(numbers) < len(amounts)
    if not has_plain_unit and (len(numbers) < _MANY_AMOUNTS or (has_other_units and not bare)):
        return True
    n_other_rows = sum(count for text, count in counts.items() if text not in numbers and text not in bare)
    return len(amounts) <= _MOST_DOSES and n_other_rows > _RARE * counts.total()


def read(cells: Cells, decimal: str | None, likely: str | None) -> Formatted | Fault | None:
    """The amounts of a column of text; or the cell that is none of them; or None for groups.

    A `decimal` mark is binding, and the `likely` one is that of the file's other columns.
    """
    texts = cells.text()
    counts = Counter(text for text in texts if text is not None)
    amounts = {text: found for text in counts if (found := _amount(text))}
    numbers = _in_commonest_unit(amounts)
    if _are_groups(counts, amounts, numbers):
        return None
    example = next(iter(numbers))
    if others := [text for text in counts if text not in numbers and text != "0"]:
        return Fault(
            int(np.argmax(texts == others[0])),
            others[0],
            f"stands among cells that look like numbers with a unit, such as '{example}'. Correct it, or "
            "list it in `na_values`. If the column holds groups, list it in `categorical`.",
        )
    if not likely and example.lstrip("-")[0] in "$£":
        likely = "."
    plain = Cells([numbers.get(text, text) for text in texts], cells.marks)
    values = plain.numbers(decimal, likely, doubt_points=True)
    if not isinstance(values, np.ndarray):
        return values and Fault(values.place, texts[values.place], values.reason)
    place = int(np.argmax(~np.isnan(values) & (texts != "0")))
    return Formatted(values, texts[place], values[place])
