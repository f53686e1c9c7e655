"""Tests of each equation's highest-order products, with what they add to R²."""

from collections import Counter

import numpy as np
import pandas as pd

from semmed.errors import Absent
from semmed.inference.analysis import Analysis
from semmed.inference.rows import frame
from semmed.inference.wald import wald
from semmed.model.categories import expanded
from semmed.model.parameters import Model, Parameter


def highest_order_products(model: Model) -> list[Parameter]:
    """The products that are part of no larger product in their equation."""
    return [
        p
        for slopes in model.equations.values()
        for p in slopes
        if len(p.rhs) > 1 and not any(Counter(p.rhs) < Counter(larger.rhs) for larger in slopes)
    ]


def _r2_change(analysis: Analysis, p: Parameter) -> float:
    """R² less that of the same regression without the product. Only plain regressions have this figure."""
    target = p.lhs[0]
    others = [Parameter(q.lhs, "~", q.rhs) for q in analysis.model.equations[target] if q is not p]
    smaller = analysis.estimator.without_mediators(Model(tuple(others or [p])))
    if smaller is None:
        return np.nan
    without_product = Analysis(smaller).r_squared[target] if others else 0.0
    return max(analysis.r_squared[target] - without_product, 0.0)


def interaction_tests(analysis: Analysis) -> pd.DataFrame:
    """A Wald test of each highest-order product with a free slope, and what that product adds to R²."""
    rows = {}
    for p in highest_order_products(analysis.model):
        columns = expanded(Model((p,)), analysis.sample.categories).parameters
        effects = [analysis.slopes.column(column.key) for column in columns]
        if any(effect.support for effect in effects):
            test = wald(effects, analysis.uncertainty, f"'{p.name}'")
            rows[p.name] = {"r2_change": _r2_change(analysis, p)} | test
    if not rows:
        raise Absent("The model has no product with a free slope, so there is no interaction to test.")
    return frame(list(rows.values()), rows)
