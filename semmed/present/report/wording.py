"""The small parts of a results section. Its text is escaped HTML in which only <i> occurs."""

import html
import re
from typing import Any

import pandas as pd

from semmed.effects.estimands import Estimand
from semmed.errors import listing
from semmed.inference.analysis import Analysis
from semmed.present.text import prose
from semmed.present.text.escaping import plain
from semmed.present.text.numbers import decimals_for, fixed, p_clause, percent

Row = dict[str, Any]
_SYMBOL = re.compile(r"(?<![^\s(])([Nnp]|R(?=²)|F(?=\())(?=(?:²|\([\d, ]+\))? [=<] [-.\d])")
_SD_POINTS = (" (<i>M</i> − 1 <i>SD</i>)", " (the mean)", " (<i>M</i> + 1 <i>SD</i>)")


def safe(text: object) -> str:
    return html.escape(plain(text).replace(" -> ", " → "))


def with_symbols(text: str) -> str:
    """Plain text, with italics for the symbol of a statistic that stands before its value."""
    return "".join(f"<i>{part}</i>" if i % 2 else safe(part) for i, part in enumerate(_SYMBOL.split(text)))


def with_minus(text: str) -> str:
    return re.sub(r"(?<=[ (])-(?=\.?\d)", "−", text)


def runs(text: str) -> list[tuple[str, bool]]:
    """The plain pieces, and whether each is italic."""
    return [(html.unescape(part), bool(i % 2)) for i, part in enumerate(re.split("</?i>", text)) if part]


def figures(row: Row, level: float, symbol: str, with_test: bool = False, is_ratio: bool = False) -> str:
    decimals = decimals_for(max(abs(row["estimate"]), row["se"]), 2)
    # A limit that is rounded to the null value would hide on which side it lies.
    distances = [abs(row[name] - is_ratio) for name in ("lower", "upper", *["estimate"] * is_ratio)]
    most = decimals_for(row["se"], 2) + 4
    while decimals < most and any(0 < distance < 0.5 / 10**decimals for distance in distances):
        decimals += 1
    estimate, se, lower, upper = (
        fixed(row[name], decimals).replace("-", "−") for name in ("estimate", "se", "lower", "upper")
    )
    if prose.verdict(row) in ("fixed", "not testable"):
        return f"{symbol} = {estimate}"
    test = f", <i>SE</i> = {se}" * (with_test and row["se"] > 0 and not is_ratio)
    test += f", <i>p</i>{safe(p_clause(row['p'])[1:])}" * (with_test and not pd.isna(row["p"]))
    return f"{symbol} = {estimate}{test}, {percent(level)} CI [{lower}, {upper}]"


def variable(analysis: Analysis, column: str) -> str:
    """A level's indicator says what it compares."""
    for category in analysis.sample.categories.values():
        if column in category.indicators:
            return safe(f"{category.name} ({category.compared(column)})")
    return safe(column)


def ends(analysis: Analysis, estimand: Estimand) -> str:
    cause, x = variable(analysis, estimand.cause), estimand.arrows[0][0]
    if "x0" in estimand.columns and x in analysis.sample.categories:
        cause = safe(f"{x} ({estimand.columns['x1']} vs. {estimand.columns['x0']})")
    return f"of {cause} on {safe(estimand.outcome)}"


def through(estimand: Estimand) -> str:
    return "through " + " and then ".join(map(safe, estimand.path[1:-1]))


def point_in_words(analysis: Analysis, point: dict[str, Any]) -> str:
    def one(name: str, value: Any) -> str:
        usual = list(analysis.probes.by_rule(name, "sd")) if analysis.probes.has_range(name) else []
        label = _SD_POINTS[usual.index(value)] if len(usual) == 3 and value in usual else ""
        shown = safe(analysis.probes.shown(name, value))
        return f"{safe(name)} = {shown.replace('-', '−') if usual else shown}{label}"

    return listing(one(*pair) for pair in point.items())


def where(analysis: Analysis, row: Row, outcome: str) -> str:
    """What opens a sentence about this row, such as "at w = 2, "."""
    point = {name[3:]: value for name, value in row.items() if name.startswith("at_") and not pd.isna(value)}
    parts = [] if pd.isna(row.get("category")) else [safe(f"for {outcome} = {row['category']}")]
    parts += [f"at {point_in_words(analysis, point)}"] if point else []
    return f"{' '.join(parts)}, " if parts else ""
