"""κ²: the indirect effect as a share of the largest that it could have been."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from semmed.arguments import as_list, choice, number
from semmed.errors import OptionError

KAPPA_DOUBT = (
    "κ² is disputed: its maximum needs near-perfect correlations, it depends on the direct effect, and "
    "Preacher and Kelley's form can fall as the effect grows. Prefer the standardized effect."
)


@dataclass(frozen=True)
class Region:
    """The standardized pairs (a, b) that a correlation matrix allows, with all else held fixed:

    lowest <= a <= highest, and b² + 2b(a·direct + confounding) <= room.
    """

    lowest: Any
    highest: Any
    direct: Any
    confounding: Any
    room: Any

    def slack(self, a: Any, b: Any) -> Any:
        return self.room - b**2 - 2 * b * (a * self.direct + self.confounding)

    def extreme_b(self, a: Any, sign: Any) -> Any:
        shift = a * self.direct + self.confounding
        return -shift + sign * np.sqrt(shift**2 + self.room)

    def joint(self, a: Any, b: Any) -> Any:
        """The extreme of ab lies at a corner, or where the curved edge has b = -confounding."""
        sign = _sign(a * b)
        candidates = [
            end * self.extreme_b(end, side) for end in (self.lowest, self.highest) for side in (1, -1)
        ]
        turning = np.divide(self.room + self.confounding**2, 2 * self.direct)
        a_there = np.divide(turning, -self.confounding)
        candidates.append(np.where((self.lowest <= a_there) & (a_there <= self.highest), turning, np.nan))
        return sign * np.fmax.reduce(sign * np.array(np.broadcast_arrays(*candidates, a * b)), axis=0)

    def separate(self, a: Any, b: Any) -> Any:
        end = np.where(a < 0, self.lowest, self.highest)
        edge = np.divide(self.slack(0, b), 2 * b * self.direct)
        return np.where(self.slack(end, b) < 0, edge, end) * self.extreme_b(a, _sign(b))


def _sign(value: Any) -> Any:
    return np.where(value < 0, -1.0, 1.0)


def preacher_kelley(a: Any, b: Any, r_xy: Any, r_my: Any) -> Any:
    """The product of the separate extremes of a and b, given the total effect."""
    extreme_a = r_my * r_xy + _sign(a) * np.sqrt((1 - r_my**2) * (1 - r_xy**2))
    return extreme_a * _sign(b) * np.sqrt(np.divide(1 - r_xy**2, 1 - a**2))


def fitted_region(a: Any, b: Any, r_xm: Any, r_xy: Any, r_my: Any, left_m: Any, left_y: Any) -> Region:
    """The region for any further predictors, from correlations and the two unexplained shares."""
    overlap = r_xm - a  # covariance of X with the rest of M's prediction
    reach = np.sqrt(overlap**2 + 2 * a * r_xm - a**2 + left_m)
    direct = r_xy - b * r_xm
    return Region(
        -overlap - reach, -overlap + reach, direct, r_my - b - a * direct, 2 * b * r_my - b**2 + left_y
    )


def kappa_squared(
    a: Any,
    b: Any,
    c_prime: float,
    *,
    method: str = "maxie",
    interaction: float = 0,
    confounder: tuple[float, float] = (0, 0),
) -> pd.DataFrame:
    """κ² and the maximum indirect effect, from standardized coefficients.

    κ² is disputed even in its repaired form: the maximum needs near-perfect correlations and depends on
    the direct effect. Prefer the standardized indirect effect.

    Parameters
    ----------
    a, b : float or list of float
        The paths from X to M and from M to Y. Lists give parallel mediators; for each, the others' paths
        are held fixed.
    c_prime : float
        The direct effect.
    method : {"maxie", "separate", "preacher_kelley"}
        The exact joint extreme of ab given c′; the product of the separate extremes given c′; or that
        product given the total effect (Preacher and Kelley, 2011), which covers simple mediation only.
    interaction : float
        The effect of X·M on Y.
    confounder : (float, float)
        A measured confounder's effects on M and on Y.

    Returns
    -------
    DataFrame
        A row per mediator: `indirect`, `maximum` and `kappa2`, their ratio. ``attrs["note"]`` holds the
        doubts about κ².

    Examples
    --------
    >>> import semmed
    >>> semmed.kappa_squared(0.5, 0.4, 0.2)
       indirect  maximum  kappa2
    0       0.2      0.8    0.25
    """
    choice("method", method, ("maxie", "separate", "preacher_kelley"))
    first, second = (
        np.array([number(name, v) for v in as_list(given)]) for name, given in (("a", a), ("b", b))
    )
    deltas = [number("confounder", value) for value in as_list(confounder)]
    direct, d = number("c_prime", c_prime), number("interaction", interaction)
    if len(first) != len(second) or not len(first):
        raise OptionError(
            f"`a` and `b` need one value for each mediator, but have {len(first)} and {len(second)}."
        )
    if len(deltas) != 2:
        raise OptionError("`confounder` is a pair: its effect on M, and its effect on Y.")
    extras = bool(d or any(deltas))
    if len(first) > 1 and extras:
        raise OptionError(
            "With several mediators, `interaction` and `confounder` are ambiguous. Fit the model instead."
        )
    if method == "preacher_kelley" and (extras or len(first) > 1):
        raise OptionError(
            "Preacher and Kelley's κ² is defined for simple mediation only. Use method='maxie'."
        )

    effects, noise = first * second, second**2 * (1 - first**2)
    held = direct + effects.sum() - effects
    reach = np.sqrt(max(1 - deltas[0] ** 2, 0))
    region = Region(
        -reach, reach, held, deltas[0] * deltas[1], 1 - held**2 - deltas[1] ** 2 - d**2 - noise.sum() + noise
    )
    for name, explained in (("M", first**2 + deltas[0] ** 2), ("Y", 1 - region.slack(first, second))):
        if explained.max() > 1 + 1e-9:
            raise OptionError(
                "No correlation matrix has these coefficients: they would explain "
                f"{explained.max():.1%} of the "
                f"variance of {name}. Check that they are standardized."
            )
    with np.errstate(all="ignore"):
        if method == "preacher_kelley":
            maximum = preacher_kelley(first, second, direct + effects, second + first * direct)
        else:
            maximum = (region.joint if method == "maxie" else region.separate)(first, second)
    if not np.isfinite(maximum).all() or np.any((maximum == 0) & (effects != 0)):
        raise OptionError(
            "These coefficients imply a perfect correlation, at which the maximum is not defined."
        )
    kappa = np.divide(effects, maximum, out=np.zeros(len(effects)), where=effects != 0)
    table = pd.DataFrame({"indirect": effects, "maximum": maximum, "kappa2": kappa})
    table.attrs["note"] = KAPPA_DOUBT
    return table
