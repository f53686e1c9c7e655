"""The small parts of a results section. Its text is escaped HTML in which only <i> occurs."""

import html
import math
import re

from semmed.effects.estimand import Estimand
from semmed.effects.slopes import Point
from semmed.errors import listing
from semmed.inference.analysis import Analysis
from semmed.inference.rows import Row
from semmed.present.text.escaping import plain
from semmed.present.text.numbers import decimals_for, fixed, p_clause, percent

_SYMBOL = re.compile(r"(?<![^\s(])([Nnp]|R(?=²)|F(?=\())(?=(?:²|\([\d, ]+\))? [=<] [-.\d])")
_SD_POINTS = (" (<i>M</i> − 1 <i>SD</i>)", " (the mean)", " (<i>M</i> + 1 <i>SD</i>)")


def safe(text: object) -> str:
    return html.escape(plain(text).replace(" -> ", " → "))


def with_symbols(text: str) -> str:
    """Plain text, with italics for the symbol of a statistic that stands before its value."""
    return "".join(f"<i>{part}</i>" if i % 2 else safe(part) for i, part in enumerate(_SYMBOL.split(text)))


def with_minus(text: str) -> str:
    """The text with a true minus sign before each negative number."""
    return re.sub(r"(?<=[ (])-(?=\.?\d)", "−", text)


def runs(text: str) -> list[tuple[str, bool]]:
    """The plain pieces, and whether each is italic."""
    return [(html.unescape(part), bool(i % 2)) for i, part in enumerate(re.split("</?i>", text)) if part]


def _decimals(row: Row) -> int:
    """The decimals for a row's numbers: two or more.

    More are added while a limit would be rounded to the null value, which would hide on which side it lies.
    """
    decimals = decimals_for(max(abs(row.estimate), row.se), 2)
    most = decimals_for(row.se, 2) + 4
    watched = (row.lower, row.upper, row.estimate) if row.is_ratio else (row.lower, row.upper)
    while decimals < most and any(0 < abs(value - row.null) < 0.5 / 10**decimals for value in watched):
        decimals += 1
    return decimals


def figures(row: Row, symbol: str, with_test: bool = False) -> str:
    """Such as "b = 0.21, SE = 0.05, p < .001, 95% CI [0.11, 0.31]"."""
    decimals = _decimals(row)

    def shown(value: float) -> str:
        return fixed(value, decimals).replace("-", "−")

    parts = [f"{symbol} = {shown(row.estimate)}"]
    if not row.is_tested:
        return parts[0]
    if with_test and row.se > 0 and not row.is_ratio:
        parts.append(f"<i>SE</i> = {shown(row.se)}")
    if with_test and not math.isnan(row.p):
        parts.append(f"<i>p</i>{safe(p_clause(row.p).removeprefix('p'))}")
    parts.append(f"{percent(row.level)} CI [{shown(row.lower)}, {shown(row.upper)}]")
    return ", ".join(parts)


def variable(analysis: Analysis, column: str) -> str:
    """A column's name. A level's indicator says what it compares."""
    for category in analysis.sample.categories.values():
        if column in category.indicators:
            return safe(f"{category.name} ({category.compared(column)})")
    return safe(column)


def ends(analysis: Analysis, estimand: Estimand) -> str:
    """Such as "of dose (high vs. low) on pain"."""
    if estimand.move and estimand.source in analysis.sample.categories:
        start, end = estimand.move
        cause = safe(f"{estimand.source} ({end} vs. {start})")
    else:
        cause = variable(analysis, estimand.cause)
    return f"of {cause} on {safe(estimand.outcome)}"


def through(estimand: Estimand) -> str:
    return "through " + " and then ".join(map(safe, estimand.path[1:-1]))


def _value_in_words(analysis: Analysis, name: str, value: object) -> str:
    """Such as "w = 4.2 (the mean)"."""
    shown = safe(analysis.probes.shown(name, value))
    if not analysis.probes.has_range(name):
        return f"{safe(name)} = {shown}"
    usual = analysis.probes.by_rule(name, "sd")
    label = _SD_POINTS[usual.index(value)] if value in usual else ""
    return f"{safe(name)} = {shown.replace('-', '−')}{label}"


def where(analysis: Analysis, estimand: Estimand, point: Point) -> str:
    """What opens a sentence about an effect at a probe point, such as "at w = 2, "."""
    parts = []
    if estimand.category is not None:
        parts.append(safe(f"for {estimand.outcome} = {estimand.category}"))
    if point:
        parts.append(f"at {listing(_value_in_words(analysis, name, value) for name, value in point.items())}")
    return f"{' '.join(parts)}, " if parts else ""
