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
    r"(?P<sign>[-+−]?)"
    rf"(?P<before>{_CURRENCY})?\s*"
    r"(?P<number>[-+−(]?[\d.,](?:[\d.,'’\s]*\d)?\)?)"  # perhaps in brackets, as in $(2.50)
    r"(?P<after>(?:\.[-–]|\s*[^\d\s.,:()+<>–-][^\d()]{0,15}\d?)?)"  # the .- of a price, or a unit such as m2
)
# Other endings, as in 3A or 20s, are units only if the column has many values.
_PLAIN_UNIT = re.compile(
    rf"\s*(?:{_CURRENCY}|[%％‰]|°\s?[CF]|[mkcµμdn]?[gml]|ms|sec|min|h|hrs?|yrs?|lbs?|kcal|k?Hz|mmHg)"
    r"(?:/.*)?"  # as in mg/dl
    r"|\s+[^\W\d_]{2}.*"  # any word after a space
    r"|\.[-–]"
)
_NO_UNIT = re.compile(rf"(?:st|nd|rd|th|ème)\b.*|\s*{MONTH}")  # as in 2nd grade, or 3 May
_LEAST_AMOUNTS = 3  # with two, groups and a slope are one model
_MANY_AMOUNTS = 7  # from which an ending that is no plain unit counts as one
_MOST_DOSES = 4  # that are taken for groups beside a word such as "placebo"
_RARE = 0.1  # the share of rows up to which such a word is a slip, and no group


@dataclass(frozen=True)
class Formatted:
    """The numbers of a column with a unit. `cell` is an example, which was read as `number`."""

    values: np.ndarray
    cell: str
    number: float


class _Amount(NamedTuple):
    unit: str  # the same for year and years
    number: str
    is_plain: bool  # whether it surely is a unit


def _amount(text: str) -> _Amount | None:
    """Split a cell into its number and its unit. None unless it has both."""
    is_ledger_negative = text.startswith("(") and text.endswith(")")
    parts = _FORMATTED.fullmatch(text[1:-1] if is_ledger_negative else text)
    if not parts:
        return None
    before = parts["before"] or ""
    after = parts["after"]
    number = parts["sign"] + parts["number"]
    if not (before or after) or _NO_UNIT.fullmatch(after) or not is_number(number.strip("()")):
        return None
    unit = f"{before} {after.strip()}".strip().casefold()
    return _Amount(
        unit=unit.removesuffix("s") if len(unit) > 2 else unit,
        number=f"({number})" if is_ledger_negative else number,
        is_plain=bool(before or _PLAIN_UNIT.fullmatch(after)),
    )


def is_amount(cell: object) -> bool:
    """Whether a cell is a number, with a unit or without."""
    if not isinstance(cell, str):
        return is_number(cell) and cell == cell  # NaN is not equal to itself
    if is_number(cell):
        return True
    amount = _amount(cell.strip())
    return amount is not None and amount.is_plain


def loose_numbers(column: pd.Series, decimal: str | None) -> np.ndarray:
    """What can be read of a column, for comparing rows. The rest is NaN."""
    if column.dtype.kind in "fiub":
        return column.to_numpy(float, na_value=np.nan)
    codes, texts = pd.factorize(as_text(column))
    values = Cells([_number_in(text) for text in texts]).numbers(decimal, ".")
    if not isinstance(values, np.ndarray):
        return np.full(len(codes), np.nan)
    return np.append(values, np.nan)[codes]  # the last is for the code -1


def _number_in(text: str) -> str:
    """A cell's number without its unit, or "" if it has none."""
    amount = _amount(text.strip())
    number = amount.number if amount else text
    return number if is_number(number) else ""


def looks_formatted(texts: list[str]) -> bool:
    """Whether all are numbers with one unit."""
    units = set()
    for text in texts:
        amount = _amount(text.strip())
        if amount is None or not amount.is_plain:
            return False
        units.add(amount.unit)
    return len(units) == 1


def _in_commonest_unit(amounts: dict[str, _Amount]) -> dict[str, str]:
    """The cells that have the commonest unit, each with its number."""
    if not amounts:
        return {}
    [(commonest, _)] = Counter(amount.unit for amount in amounts.values()).most_common(1)
    return {text: amount.number for text, amount in amounts.items() if amount.unit == commonest}


def _are_groups(counts: Counter[str], amounts: dict[str, _Amount], numbers: dict[str, str]) -> bool:
    """Whether cells are names of groups, though some look like amounts.

    Of the cells in `counts`, `amounts` has those with any unit, and `numbers` those with the commonest.
    """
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
    amounts = {text: amount for text, amount in zip(counts, map(_amount, counts), strict=True) if amount}
    numbers = _in_commonest_unit(amounts)
    if _are_groups(counts, amounts, numbers):
        return None
    example = next(iter(numbers))
    misfits = [text for text in counts if text not in numbers and text != "0"]  # zero needs no unit
    if misfits:
        return Fault(
            int(np.argmax(texts == misfits[0])),
            misfits[0],
            f"stands among cells that look like numbers with a unit, such as '{example}'. Correct it, or "
            "list it in `na_values`. If the column holds groups, list it in `categorical`.",
        )
    if not likely and example.lstrip("-")[0] in "$£":
        likely = "."
    without_unit = Cells([numbers.get(text, text) for text in texts], cells.marks)
    values = without_unit.numbers(decimal, likely, doubt_points=True)
    if values is None:
        return None
    if isinstance(values, Fault):
        return Fault(values.place, texts[values.place], values.reason)
    place = int(np.argmax(~np.isnan(values) & (texts != "0")))
    return Formatted(values, texts[place], values[place])
