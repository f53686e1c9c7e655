"""One regression as a table, under its R² and F test."""

import numpy as np
import pandas as pd

from semmed.inference.analysis import Analysis
from semmed.inference.classic import wald
from semmed.model.parameters import CONSTANT, term_name
from semmed.present.text.blocks import Table, tabulated
from semmed.present.text.numbers import bounded, fixed, p_clause, percent


def equation_table(analysis: Analysis, target: str, coefficients: pd.DataFrame, level: float) -> Table:
    own = [p for p in analysis.partable.reported if p.op == "~" and p.lhs == (target,)]
    table = coefficients.loc[[p.name for p in own]]
    table.insert(0, "predictor", ["Constant" if p.rhs == CONSTANT else term_name(p.rhs) for p in own])
    title = f"Outcome {target}: R² = {bounded(analysis.r_squared[target])}"
    if has_t := np.isfinite(analysis.estimates.df).any():
        effects = [analysis.slopes.column(p.key) for p in own if p.is_slope]
        test = wald(effects, analysis.uncertainty, f"the predictors of '{target}'")
        degrees = f"{test['df']}, {test['df_residual']:.0f}"
        title += (
            ", no F test"
            if np.isnan(test["p"])
            else f", F({degrees}) = {fixed(test['statistic'], 2)}, {p_clause(test['p'])}"
        )
    headers = {"lower": f"{percent(level)} lower", "upper": "Upper", "statistic": "t" if has_t else "z"}
    return tabulated(title, table, headers)
