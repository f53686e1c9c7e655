"""One regression as a table, under its R² and F test."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from semmed.inference.analysis import Analysis
from semmed.inference.classic import wald
from semmed.model.families import Family
from semmed.model.paired import is_condition
from semmed.model.parameters import CONSTANT, term_name
from semmed.present.text.blocks import Table, tabulated
from semmed.present.text.numbers import bounded, fixed, p_clause, percent


def equation_table(analysis: Analysis, target: str, coefficients: pd.DataFrame, level: float) -> Table:
    if family := analysis.model.family(target):
        return _with_family(analysis, target, family, coefficients, level)
    own = [p for p in analysis.partable.reported if p.op == "~" and p.lhs == (target,)]
    table = coefficients.loc[[p.name for p in own]]
    table.insert(0, "predictor", ["Constant" if p.rhs == CONSTANT else term_name(p.rhs) for p in own])
    title = f"Outcome {target}"
    # Between two conditions, the cause's own slope is the constant.
    slopes = [p for p in own if p.is_slope and not is_condition(analysis.model, term_name(p.rhs))]
    if target in analysis.r_squared and slopes:  # one scope of an equation may have an intercept alone
        title += f": R² = {bounded(analysis.r_squared[target])}"
    if (has_t := np.isfinite(analysis.estimates.df).any()) and slopes:
        effects = [analysis.slopes.column(p.key) for p in slopes]
        test = wald(effects, analysis.uncertainty, f"the predictors of '{target}'")
        degrees = f"{test['df']}, {test['df_residual']:.0f}"
        title += (
            ", no F test"
            if np.isnan(test["p"])
            else f", F({degrees}) = {fixed(test['statistic'], 2)}, {p_clause(test['p'])}"
        )
    headers = {"lower": f"{percent(level)} lower", "upper": "Upper", "statistic": "t" if has_t else "z"}
    return tabulated(title, table, headers)


def _with_family(
    analysis: Analysis, target: str, family: Family, coefficients: pd.DataFrame, level: float
) -> Table:
    """Thresholds or a dispersion follow the slopes. A probit has no ratio."""
    own = [p for p in analysis.partable.reported if p.op in ("~", "|") and p.lhs == (target,)]
    table = coefficients.loc[[p.name for p in own]].copy()
    levels = [analysis.probes.shown(target, score) for score in analysis.sample.scores.get(target, ())]
    cuts = {f"t{k}": f"Threshold {a} | {b}" for k, (a, b) in enumerate(pairwise(levels), 1)}
    names = [cuts.get(p.rhs[0], "Dispersion") if p.op == "|" else term_name(p.rhs) for p in own]
    table.insert(
        0, "predictor", ["Constant" if p.rhs == CONSTANT else n for p, n in zip(own, names, strict=True)]
    )
    table.loc[[p.op == "|" for p in own], ["statistic", "p"]] = np.nan
    has_t = np.isfinite(analysis.estimates.df[[analysis.estimates.index[p.key] for p in own]]).any()
    headers = {"lower": f"{percent(level)} lower", "upper": "Upper", "statistic": "t" if has_t else "z"}
    notes = []
    if family.link != "probit":
        headers["ratio"] = "Odds ratio" if family.link == "logit" else "Rate ratio"
        with np.errstate(over="ignore"):
            table["ratio"] = np.exp(table["estimate"]).where([p.is_slope for p in own])
        if any(len(p.rhs) > 1 for p in own):
            notes.append(
                "A product has a ratio of ratios; the ratio of one factor holds where the other is 0."
            )
    title = f"Outcome {target}, {family.title}: McFadden's R² = {bounded(analysis.r_squared[target])}"
    return replace(tabulated(title, table, headers), notes=notes)
