"""Numbers as a spreadsheet shows them: 45%, $1,200.50 or 12 kg."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from semmed.data.cells import Cells, Fault, is_number

_CURRENCY = r"[A-Z]{0,3}[$¢£¥\u20a0-\u20c0￥]|CHF|EUR|USD|GBP|SEK|NOK|DKK|PLN|INR|Fr\.|[Kk]r\.?|Rs\.?|Rp\.?"
_UNIT = r"[%％‰]|°\s?[CF]?|\s[^\W\d_][^\d()]{0,15}\d?|(?!st|nd|rd|th)[^\W\d_][a-zA-Z/²³]{1,7}\d?|[gmslh]"
_FORMATTED = re.compile(
    rf"(?P<sign>[-+−]?)(?P<before>{_CURRENCY})?\s*(?P<number>[-+−(]?[\d.,](?:[\d.,'’\s]*\d)?\)?)"
    rf"\s*?(?P<after>{_CURRENCY}|{_UNIT})?"
)
_LEAST_AMOUNTS = 3  # with two, groups and a slope are one model
_MOST_DOSES = 4  # that are taken for groups beside a word such as "placebo"
_RARE = 0.1


@dataclass(frozen=True)
class Formatted:
    """`cell` is an example, which was read as `number`."""

    values: np.ndarray
    cell: str
    number: float


def _parts(text: str) -> tuple[str, str] | None:
    """A cell's unit, the same for year and years, and its number."""
    is_ledger_negative = text.startswith("(") and text.endswith(")")
    found = _FORMATTED.fullmatch(text[1:-1] if is_ledger_negative else text)
    if not found or not (found["before"] or found["after"]):
        return None
    unit = f"{found['before'] or ''} {found['after'] or ''}".strip().casefold()
    number = found["sign"] + found["number"]
    if not is_number(number.strip("()")):
        return None
    return unit.removesuffix("s") if len(unit) > 2 else unit, f"({number})" if is_ledger_negative else number


def looks_formatted(texts: list[str]) -> bool:
    """Whether all are numbers with one unit."""
    parts = [_parts(text.strip()) for text in texts]
    return all(parts) and len({own[0] for own in parts if own}) == 1


def read(cells: Cells, decimal: str | None) -> Formatted | Fault | None:
    """The amounts of a column of text; or the cell that is none of them; or None for groups."""
    texts = cells.text()
    counts = Counter(texts)
    counts.pop(None, None)
    parts = {text: found for text in counts if (found := _parts(text))}
    units = Counter(unit for unit, _ in parts.values())
    unit, n_amounts = units.most_common(1)[0] if units else ("", 0)
    numbers = {text: number for text, (own, number) in parts.items() if own == unit}
    others = [text for text in counts if text not in numbers]
    if n_amounts < _LEAST_AMOUNTS or len(others) >= len(parts):
        return None
    example = next(iter(numbers))
    if others:
        if len(parts) <= _MOST_DOSES and sum(counts[text] for text in others) > _RARE * counts.total():
            return None
        return Fault(
            int(np.argmax(texts == others[0])),
            others[0],
            f"stands among cells that look like numbers with a unit, such as '{example}'. Correct it, or "
            "list it in `na_values`. If the column holds groups, list it in `categorical`.",
        )
    values = Cells([numbers.get(text) for text in texts], cells.marks).numbers(decimal, None)
    if not isinstance(values, np.ndarray):
        return values and Fault(values.place, texts[values.place], values.reason)
    place = int(np.argmax(~np.isnan(values)))
    return Formatted(values, texts[place], values[place])
