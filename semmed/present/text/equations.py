"""One regression as a table, under its R² and F test."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from semmed.families.family import Family
from semmed.inference.analysis import Analysis
from semmed.inference.wald import wald
from semmed.model.families import dispersion_key, threshold_key
from semmed.model.paired import is_condition
from semmed.model.parameters import CONSTANT, Parameter, term_name
from semmed.present.text.blocks import Table, tabulated
from semmed.present.text.numbers import bounded, fixed, p_clause, percent


def equation_table(analysis: Analysis, target: str, coefficients: pd.DataFrame, level: float) -> Table:
    """The rows of `coefficients` that belong to the equation of `target`, with its fit in the title."""
    family = analysis.model.family(target)
    if family:
        return _with_family(analysis, target, family, coefficients, level)
    parameters = [p for p in analysis.partable.reported if p.op == "~" and p.lhs == (target,)]
    table = coefficients.loc[[p.name for p in parameters]]
    table.insert(0, "predictor", [_predictor_name(p) for p in parameters])
    # Between two conditions, the cause's own slope is the constant.
    slopes = [p for p in parameters if p.is_slope and not is_condition(analysis.model, term_name(p.rhs))]
    has_t = np.isfinite(analysis.estimates.df).any()
    title = f"Outcome {target}"
    if target in analysis.r_squared and slopes:  # one scope of an equation may have an intercept alone
        title += f": R² = {bounded(analysis.r_squared[target])}"
    if has_t and slopes:
        title += f", {_f_test(analysis, target, slopes)}"
    return tabulated(title, table, _headers(level, has_t))


def _predictor_name(p: Parameter) -> str:
    return "Constant" if p.rhs == CONSTANT else term_name(p.rhs)


def _headers(level: float, has_t: bool) -> dict[str, str]:
    return {"lower": f"{percent(level)} lower", "upper": "Upper", "statistic": "t" if has_t else "z"}


def _f_test(analysis: Analysis, target: str, slopes: list[Parameter]) -> str:
    effects = [analysis.slopes.column(p.key) for p in slopes]
    test = wald(effects, analysis.uncertainty, f"the predictors of '{target}'")
    if np.isnan(test["p"]):
        return "no F test"
    degrees = f"{test['df']}, {test['df_residual']:.0f}"
    return f"F({degrees}) = {fixed(test['statistic'], 2)}, {p_clause(test['p'])}"


def _with_family(
    analysis: Analysis, target: str, family: Family, coefficients: pd.DataFrame, level: float
) -> Table:
    """The table of an equation with a family, with exponentiated slopes if the family names them.

    Thresholds or a dispersion follow the slopes, without a test.
    """
    parameters = [p for p in analysis.partable.reported if p.op in ("~", "|") and p.lhs == (target,)]
    categories = [analysis.probes.shown(target, score) for score in analysis.sample.scores.get(target, ())]
    further_names = {dispersion_key(target): "Dispersion"}
    for number, (below, above) in enumerate(pairwise(categories), 1):
        further_names[threshold_key(target, number)] = f"Threshold {below} | {above}"

    table = coefficients.loc[[p.name for p in parameters]].copy()
    table.insert(0, "predictor", [further_names.get(p.key) or _predictor_name(p) for p in parameters])
    table.loc[[p.op == "|" for p in parameters], ["statistic", "p"]] = np.nan
    columns = [analysis.estimates.index[p.key] for p in parameters]
    headers = _headers(level, has_t=np.isfinite(analysis.estimates.df[columns]).any())
    words = family.words
    notes = []
    if words.exponentiated_slope:
        headers["ratio"] = words.exponentiated_slope
        with np.errstate(over="ignore"):
            table["ratio"] = np.exp(table["estimate"]).where([p.is_slope for p in parameters])
        if any(len(p.rhs) > 1 for p in parameters):
            notes.append(
                "A product has a ratio of ratios; the ratio of one factor holds where the other is 0."
            )
    title = f"Outcome {target}, {words.title}: {words.r_squared} = {bounded(analysis.r_squared[target])}"
    return replace(tabulated(title, table, headers), notes=notes)
