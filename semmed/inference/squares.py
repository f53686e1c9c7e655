"""Paths whose arrows are held equal, so that their effect holds a square."""

from itertools import combinations

import numpy as np

from semmed.effects.effect import Effect
from semmed.errors import warn
from semmed.estimate.estimates import Estimates
from semmed.inference.methods import METHODS


def _are_proportional(first: Effect, second: Effect, estimates: Estimates) -> bool:
    """Whether two linear effects correlate perfectly, and have the same z but for that correlation's sign."""
    first_loadings = first.loadings(estimates)
    second_loadings = second.loadings(estimates)
    first_se = np.linalg.norm(first_loadings)
    second_se = np.linalg.norm(second_loadings)
    if not (first_se > 0 and second_se > 0):
        return False
    correlation = (first_loadings / first_se) @ (second_loadings / second_se)
    first_z = first(estimates.values) / first_se
    second_z = second(estimates.values) / second_se
    return abs(correlation) > 1 - 1e-12 and abs(first_z - correlation * second_z) < 1e-6


def _holds_square(effect: Effect, estimates: Estimates | None) -> bool:
    """Whether one factor is a multiple of another. Without `estimates`, whether two have the same columns."""
    factors = [factor for factor in effect.factors or () if factor.weights]
    if estimates is None:
        return len({tuple(factor.weights) for factor in factors}) < len(factors)
    return any(_are_proportional(first, second, estimates) for first, second in combinations(factors, 2))


def warn_of_square(effect: Effect, method: str, estimates: Estimates | None = None) -> None:
    if METHODS[method].approach != "normal" and _holds_square(effect, estimates):
        warn(
            "Two arrows of this path share a label or are held equal, so its effect holds a square, which "
            "never changes sign. Its interval can leave out zero when the slope is zero: test the slope "
            "itself."
        )
