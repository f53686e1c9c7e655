"""From an effect and a method to the six numbers of a row."""

import numpy as np

from semmed.effects.effect import Effect
from semmed.errors import warn
from semmed.inference.methods import METHODS, sampling
from semmed.inference.rows import COLUMNS
from semmed.inference.sampling import NormalTheory, Sampling
from semmed.inference.squares import warn_of_square
from semmed.inference.uncertainty import Uncertainty


def numbers_of(distribution: Sampling, level: float) -> dict[str, float]:
    lower, upper = distribution.limits(level)
    values = (distribution.estimate, distribution.se, distribution.statistic, distribution.p, lower, upper)
    return dict(zip(COLUMNS, map(float, values), strict=True))


def infer(effect: Effect, uncertainty: Uncertainty, method: str, level: float) -> dict[str, float]:
    """The estimate, standard error, test and interval. A ratio is tested as its logarithm."""
    distribution = sampling(effect, uncertainty, method)
    if not np.isfinite(distribution.estimate):
        warn(
            "An effect is undefined at the estimates: it divides by zero, or takes the root or log of "
            "a negative number."
        )
        return dict.fromkeys(COLUMNS, np.nan)
    warn_of_square(effect, method, uncertainty.estimates)
    if isinstance(distribution, NormalTheory) and distribution.variance < 0:
        warn(
            "Goodman's variance is negative here, so it gives no standard error or test. Use method='delta2' "
            "or 'product'."
        )
    numbers = numbers_of(distribution, level)
    if METHODS[method].approach != "normal":
        numbers["statistic"] = np.nan
    if effect.is_logarithm:
        numbers |= {name: float(np.exp(numbers[name])) for name in ("estimate", "lower", "upper")}
        numbers["se"] *= numbers["estimate"]  # by the delta method, since exp is its own derivative
    return numbers
