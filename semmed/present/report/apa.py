"""A results paragraph in APA style, made from a summary's numbers."""

import html
from collections.abc import Iterator
from typing import Any

import pandas as pd
from markupsafe import Markup

from semmed.errors import listing
from semmed.model.levels import TwoLevels
from semmed.model.paired import paired_roles
from semmed.present.text import families, prose
from semmed.present.text.block_names import block_title, is_level
from semmed.present.text.block_summary import BlockSummary
from semmed.present.text.design import design_in_words
from semmed.present.text.escaping import plain
from semmed.present.text.gaps import imputation_in_words
from semmed.present.text.levels import levels_in_words
from semmed.present.text.numbers import decimals_for, fixed, p_clause, percent
from semmed.present.text.repeated import differences_in_words, two_levels_in_words
from semmed.present.text.summary import Summary
from semmed.version import __version__

_MOST_SENTENCES = 12


def _safe(text: str) -> str:
    return html.escape(plain(text).replace(" -> ", " → "))


def _figures(row: dict[str, Any], level: float, symbol: str, with_test: bool = False) -> str:
    decimals = decimals_for(max(abs(row["estimate"]), row["se"]), 2)
    estimate, se, lower, upper = (
        fixed(row[name], decimals).replace("-", "−") for name in ("estimate", "se", "lower", "upper")
    )
    if prose.verdict(row) in ("fixed", "not testable"):
        return f"{symbol} = {estimate}"
    test = f", <i>SE</i> = {se}" * (with_test and row["se"] > 0)
    test += f", <i>p</i>{_safe(p_clause(row['p'])[1:])}" * (with_test and not pd.isna(row["p"]))
    return f"{symbol} = {estimate}{test}, {percent(level)} CI [{lower}, {upper}]"


def parts_of(summary: Summary) -> list[Summary]:
    """The summary of each group or level. A fit without blocks is its own."""
    return summary.parts if isinstance(summary, BlockSummary) else [summary]


def _opening(part: Summary) -> str:
    if not (title := _safe(block_title(part.analysis))):
        return "The"
    return f"{title}, the" if is_level(part.analysis) else f"In the group with {title}, the"


def _where(summary: Summary, row: dict[str, Any]) -> str:
    point = {name[3:]: value for name, value in row.items() if name.startswith("at_") and not pd.isna(value)}
    where = f" at {_safe(summary.analysis.described(point))}" * bool(point)
    category = row.get("category")
    return where if pd.isna(category) else f" for category {_safe(str(category))}{where}"


def _differences(summary: Summary, key: str, subject: str) -> Iterator[str]:
    rows = summary.data[key].to_dict("records") if key in summary.data else []
    null = families.null_value(summary.analysis)
    for row in rows[:_MOST_SENTENCES]:
        verdict = prose.verdict(row, null)
        about = _safe(row["path"] + (f" by {row['moderator']}" if "moderator" in row else ""))
        first, second = _safe(row["first"]), _safe(row["second"])
        start = f"The {subject} {about}{_where(summary, row)}"
        if verdict in ("fixed", "not testable", "undefined"):
            yield f"{start} was not compared between {first} and {second}: the difference was {verdict}."
            continue
        differed = "did not differ significantly" if verdict == "not significant" else "differed"
        symbol = "ratio (second to first)" if null else "difference (second less first)"
        yield f"{start} {differed} between {first} and {second}, {_figures(row, summary.level, symbol)}."
    if len(rows) > _MOST_SENTENCES:
        yield "The table gives the other differences."


def _sentences(summary: Summary, key: str, subject: str, symbol: str) -> Iterator[str]:
    table = summary.data.get(key, pd.DataFrame(columns=["path"]))
    groups = list(table.groupby([name for name in ("path", "moderator") if name in table], sort=False))
    for names, rows in groups[:_MOST_SENTENCES]:
        clauses = []
        for row in rows.to_dict("records"):
            verdict = prose.verdict(row, families.null_value(summary.analysis))
            figures = f", {_figures(row, summary.level, symbol, key == 'direct')}" * (verdict != "undefined")
            clauses.append(
                f"{verdict}{' by the model' * (verdict == 'fixed')}{_where(summary, row)}{figures}"
            )
        about = _safe(names[0]) + (f" by {_safe(names[1])}" if len(names) > 1 else "")
        yield f"{_opening(summary)} {subject} {about} was {'; '.join(clauses[:_MOST_SENTENCES])}."
        if len(clauses) > _MOST_SENTENCES:
            yield "The table gives the other values."
    if len(groups) > _MOST_SENTENCES:
        yield "The table gives the other paths."


def results_paragraph(summary: Summary) -> Markup:
    analysis, data, parts = summary.analysis, summary.data, parts_of(summary)
    indirect = [q for part in parts for q in part.indirect]
    kind = (
        "moderated mediation" if any(q.moderators for q in indirect) else "mediation" if indirect else "path"
    )
    sentences = [f"We fitted a {kind} model (<i>N</i> = {analysis.sample.n:,}) with semmed {__version__}."]
    sentences += map(_safe, design_in_words(analysis.model, analysis.sample))
    if analysis.sample.design.is_survey:
        sentences.append("Standard errors are based on that design.")
    if clustering := analysis.estimator.clustering():
        sentences.append(_safe(levels_in_words(analysis, clustering)))
    if isinstance(analysis.model, TwoLevels):
        sentences.append(_safe(two_levels_in_words(analysis.sample, analysis.estimator.settings.se)))
    if paired := paired_roles(analysis.model):
        sentences.append(_safe(differences_in_words(paired)))
    if analysis.sample.imputations:
        sentences.append(_safe(imputation_in_words(analysis.model, analysis.sample)))
    if analysis.model.roles and analysis.model.roles.covariates and not paired:
        sentences.append(_safe(f"It adjusted for {listing(analysis.model.roles.covariates)}."))
    if data["fit_indices"].get("df", 0) > 0:
        sentences.append(_safe(f"Its fit was {prose.fit_in_words(data['fit_indices'].to_dict())}."))
    if analysis.model.families:
        sentences += map(_safe, (families.equations_in_words(analysis), summary.effects_in_words))
    if indirect:
        sentences.append(
            _safe(
                "Indirect effects have "
                f"{prose.intervals_in_words(analysis, summary.indirect_method, summary.level)}."
            )
        )
    symbol = {None: "<i>b</i>", "xy": "β", "y": "<i>b</i>/<i>SD</i>"}[summary.request.standardize]
    if analysis.model.families:
        symbol = {"difference": "Δ", "ratio": "ratio", "odds_ratio": "<i>OR</i>"}.get(
            summary.tracer.scale, symbol
        )
    subjects = {
        "indirect": "indirect effect",
        "index": "index of moderated mediation of",
        "direct": "direct effect",
    }
    for part in parts:
        for key, subject in subjects.items():
            sentences += _sentences(part, key, subject, "index" if key == "index" else symbol)
    for key, subject in subjects.items():
        sentences += _differences(summary, "differences" + f"_{key}" * (key != "indirect"), subject)
    return Markup(" ".join(sentences))
