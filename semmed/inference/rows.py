"""One row of a table of results."""

import numpy as np

from semmed.effects.effect import Effect
from semmed.errors import warn
from semmed.inference.methods import METHODS, sampling
from semmed.inference.sampling import NormalTheory
from semmed.inference.squares import warn_of_square
from semmed.inference.uncertainty import Uncertainty

COLUMNS = ["estimate", "se", "statistic", "p", "lower", "upper"]


def infer(effect: Effect, uncertainty: Uncertainty, method: str, level: float) -> dict[str, float]:
    """One row of a table."""
    found = sampling(effect, uncertainty, method)
    if not np.isfinite(found.estimate):
        warn(
            "An effect is undefined at the estimates: it divides by zero, or takes the root or log of "
            "a negative number."
        )
        return dict.fromkeys(COLUMNS, np.nan)
    warn_of_square(effect, method, uncertainty.estimates)
    if isinstance(found, NormalTheory) and found.variance < 0:
        warn(
            "Goodman's variance is negative here, so it gives no error or test. Use method='delta2' "
            "or 'product'."
        )
    statistic = found.statistic if METHODS[method].family == "normal" else np.nan
    values = (found.estimate, found.se, statistic, found.p, *found.limits(level))
    row = dict(zip(COLUMNS, map(float, values), strict=True))
    if effect.is_logarithm:
        row |= {name: float(np.exp(row[name])) for name in ("estimate", "lower", "upper")}
        row["se"] *= row["estimate"]
    return row
