"""Paths whose arrows are held equal, so that their effect holds a square."""

from itertools import combinations

import numpy as np

from semmed.effects.effect import Effect
from semmed.errors import warn
from semmed.estimate.estimates import Estimates
from semmed.inference.methods import METHODS


def _holds_square(effect: Effect, estimates: Estimates | None) -> bool:
    """Whether one factor is a multiple of another: in a fit, both in its value and in its errors."""
    factors = [factor for factor in effect.factors or () if factor.weights]
    if estimates is None:
        return len({tuple(factor.weights) for factor in factors}) < len(factors)
    roots = [sum(weight * estimates.root[column] for column, weight in f.weights.items()) for f in factors]
    units = [
        (factor, root / se, se)
        for factor, root in zip(factors, roots, strict=True)
        if (se := np.linalg.norm(root)) > 0
    ]
    return any(
        abs(sign := one @ other) > 1 - 1e-12
        and abs(f(estimates.values) / f_se - sign * g(estimates.values) / g_se) < 1e-6
        for (f, one, f_se), (g, other, g_se) in combinations(units, 2)
    )


def warn_of_square(effect: Effect, method: str, estimates: Estimates | None = None) -> None:
    if METHODS[method].family != "normal" and _holds_square(effect, estimates):
        warn(
            "Two arrows of this path share a label or are held equal, so its effect holds a square, which "
            "never changes sign. Its interval can leave out zero when the slope is zero: test the slope "
            "itself."
        )
