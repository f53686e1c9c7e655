"""κ²: the indirect effect as a share of the largest that it could have been."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from semmed.arguments import as_list, choice, number
from semmed.errors import OptionError
from semmed.families.records import Values

KAPPA_DOUBT = (
    "κ² is disputed: its maximum needs near-perfect correlations, it depends on the direct effect, and "
    "Preacher and Kelley's form can fall as the effect grows. Prefer the standardized effect."
)


@dataclass(frozen=True)
class Region:
    """The standardized pairs (a, b) that a correlation matrix allows, with all else held fixed:

    lowest <= a <= highest, and b² + 2b(a·direct + confounding) <= room.

    a is the path from X to M, b that from M to Y, and `direct` X's effect on Y apart from M. `confounding`
    is the covariance of M with the rest of Y's prediction, apart from a·direct. `room` is the share of Y's
    variance that would be unexplained at b = 0.
    """

    lowest: Values
    highest: Values
    direct: Values
    confounding: Values
    room: Values

    def slack(self, a: Values, b: Values) -> Values:
        """The share of Y's variance that is left unexplained. It is negative outside the region."""
        return self.room - b**2 - 2 * b * (a * self.direct + self.confounding)

    def extreme_b(self, a: Values, sign: Values) -> Values:
        """The b of this sign at which there is no slack."""
        m_with_rest = a * self.direct + self.confounding  # M's covariance with the rest of Y's prediction
        return -m_with_rest + sign * np.sqrt(m_with_rest**2 + self.room)

    def joint(self, a: Values, b: Values) -> Values:
        """The most extreme product with the sign of ab.

        It lies at a corner, or where the curved edge has b = -confounding.
        """
        corners = [end * self.extreme_b(end, sign) for end in (self.lowest, self.highest) for sign in (1, -1)]
        on_edge = np.divide(self.room + self.confounding**2, 2 * self.direct)
        a_on_edge = np.divide(on_edge, -self.confounding)
        is_allowed = (self.lowest <= a_on_edge) & (a_on_edge <= self.highest)
        candidates = np.array(np.broadcast_arrays(*corners, np.where(is_allowed, on_edge, np.nan), a * b))
        sign = _sign(a * b)
        return sign * np.fmax.reduce(sign * candidates, axis=0)

    def separate(self, a: Values, b: Values) -> Values:
        """The extreme of a given b, times the extreme of b given a, each with that path's own sign."""
        end = np.where(a < 0, self.lowest, self.highest)
        without_slack = np.divide(self.slack(0, b), 2 * b * self.direct)
        extreme_a = np.where(self.slack(end, b) < 0, without_slack, end)
        return extreme_a * self.extreme_b(a, _sign(b))


def _sign(value: Values) -> np.ndarray:
    """Zero counts as positive."""
    return np.where(value < 0, -1.0, 1.0)


def preacher_kelley(a: Values, b: Values, r_xy: Values, r_my: Values) -> Values:
    """Preacher and Kelley's maximum of ab: the separate extremes of a and b, given the total effect.

    a and b are the standardized paths into and out of M. `r_xy` and `r_my` are Y's correlations with X and
    M.
    """
    extreme_a = r_my * r_xy + _sign(a) * np.sqrt((1 - r_my**2) * (1 - r_xy**2))
    return extreme_a * _sign(b) * np.sqrt(np.divide(1 - r_xy**2, 1 - a**2))


def fitted_region(
    a: Values,
    b: Values,
    r_xm: Values,
    r_xy: Values,
    r_my: Values,
    unexplained_m: Values,
    unexplained_y: Values,
) -> Region:
    """The region for any further predictors, from correlations and the two unexplained shares.

    a and b are the standardized paths into and out of M. The shares are those of M's and of Y's variance.
    """
    overlap = r_xm - a  # covariance of X with the rest of M's prediction
    reach = np.sqrt(overlap**2 + 2 * a * r_xm - a**2 + unexplained_m)
    direct = r_xy - b * r_xm
    return Region(
        lowest=-overlap - reach,
        highest=-overlap + reach,
        direct=direct,
        confounding=r_my - b - a * direct,
        room=2 * b * r_my - b**2 + unexplained_y,
    )


def _stated_region(
    a: np.ndarray, b: np.ndarray, direct: float, interaction: float, confounder: Sequence[float]
) -> Region:
    """Each mediator's region, with the paths of the others held. Impossible coefficients are refused."""
    on_m, on_y = confounder
    indirect = a * b
    from_residuals = b**2 * (1 - a**2)  # what each mediator's residual adds to Y's variance
    other_paths = direct + indirect.sum() - indirect
    reach = np.sqrt(max(1 - on_m**2, 0))
    room = 1 - other_paths**2 - on_y**2 - interaction**2 - from_residuals.sum() + from_residuals
    region = Region(-reach, reach, other_paths, on_m * on_y, room)
    for name, explained in (("M", np.max(a**2 + on_m**2)), ("Y", np.max(1 - region.slack(a, b)))):
        if explained > 1 + 1e-9:
            raise OptionError(
                f"No correlation matrix has these coefficients: they would explain {explained:.1%} of the "
                f"variance of {name}. Check that they are standardized."
            )
    return region


def kappa_squared(
    a: float | Sequence[float],
    b: float | Sequence[float],
    c_prime: float,
    *,
    method: Literal["maxie", "separate", "preacher_kelley"] = "maxie",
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
    into = np.array([number("a", value) for value in as_list(a)])
    out_of = np.array([number("b", value) for value in as_list(b)])
    of_confounder = [number("confounder", value) for value in as_list(confounder)]
    direct = number("c_prime", c_prime)
    interaction = number("interaction", interaction)
    if len(into) != len(out_of) or not len(into):
        raise OptionError(
            f"`a` and `b` need one value for each mediator, but have {len(into)} and {len(out_of)}."
        )
    if len(of_confounder) != 2:
        raise OptionError("`confounder` is a pair: its effect on M, and its effect on Y.")
    has_further_terms = bool(interaction or any(of_confounder))
    if len(into) > 1 and has_further_terms:
        raise OptionError(
            "With several mediators, `interaction` and `confounder` are ambiguous. Fit the model instead."
        )
    if method == "preacher_kelley" and (has_further_terms or len(into) > 1):
        raise OptionError(
            "Preacher and Kelley's κ² is defined for simple mediation only. Use method='maxie'."
        )

    indirect = into * out_of
    region = _stated_region(into, out_of, direct, interaction, of_confounder)
    with np.errstate(all="ignore"):
        if method == "preacher_kelley":
            maximum = preacher_kelley(into, out_of, r_xy=direct + indirect, r_my=out_of + into * direct)
        elif method == "maxie":
            maximum = region.joint(into, out_of)
        else:
            maximum = region.separate(into, out_of)
    if not np.isfinite(maximum).all() or np.any((maximum == 0) & (indirect != 0)):
        raise OptionError(
            "These coefficients imply a perfect correlation, at which the maximum is not defined."
        )
    kappa = np.divide(indirect, maximum, out=np.zeros(len(indirect)), where=indirect != 0)
    table = pd.DataFrame({"indirect": indirect, "maximum": maximum, "kappa2": kappa})
    table.attrs["note"] = KAPPA_DOUBT
    return table
