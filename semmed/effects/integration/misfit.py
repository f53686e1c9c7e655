"""Whether the mediators' actual values give the outcome another course along the cause than modelled ones.

In each row, the outcome's equation gives one mean at the row's own mediators, and another integrated over
theirs. If the mediators' equations hold, the difference is unrelated to the cause. Its slope on the cause is
what the total effect misses, whether through a spread that differs or through a count of another shape.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from math import prod
from typing import NamedTuple

import numpy as np
from scipy import special

from semmed.effects.integration.contrast import Contrast
from semmed.effects.integration.fitted import BIAS_THAT_MATTERS, outcome_given_mediators, residuals_of
from semmed.effects.integration.means import Mean
from semmed.effects.integration.rows import Rows, row_weights
from semmed.effects.integration.worlds import Value, Worlds
from semmed.effects.slopes import Point
from semmed.errors import quoted, warn
from semmed.families.records import Values

_BY_CHANCE = 1e-4  # so small, since a fit has several moves, probe points and categories
_MOST_ROWS = 50_000


class Total(NamedTuple):
    """A total effect as a difference, for one move of the cause."""

    name: str
    x0: Value
    x1: Value
    point: Point
    category: int | None
    effect: Callable[[], Contrast]


class _Regression:
    """Weighted least squares of the differences on the cause, and on its products with the moderators.

    A row's difference is the outcome's mean at its own mediators, less that integrated over modelled ones.
    The `terms` of the cause are the first columns of `design`, which is rows by predictors.
    `to_coefficients` is predictors by rows.
    """

    def __init__(self, worlds: Worlds, moderators: Sequence[str]) -> None:
        sample = worlds.sample.stacked
        self.worlds = worlds
        self.world = worlds.as_observed()
        self.used = slice(None, None, sample.n // _MOST_ROWS + 1)
        self.rows = Rows(sample.columns, row_weights(sample)).part(self.used)
        # A cluster's rows err together, and so do a case's imputations.
        self.units = np.resize(worlds.sample.design.unit, sample.n)[self.used]
        self.critical_t = -special.stdtrit(len(np.unique(self.units)) - 1, _BY_CHANCE / 2)
        self._differences: dict[int | None, np.ndarray] = {}

        columns = self.rows.data
        causes = worlds.slopes.indicators(worlds.x)
        moderating = [name for name in sorted(self.world.data) if worlds.slopes.variable(name) in moderators]
        self.origins = {name: columns[name].mean() for name in (*causes, *moderating)}
        self.terms: list[tuple[str, ...]] = [(cause,) for cause in causes]
        self.terms += [(cause, moderator) for moderator in moderating for cause in causes]

        predictors = self._terms_at(columns)
        predictors += [columns[name] for name in sorted(self.world.data - set(causes))]
        # The mediators' residuals take out the part that is linear in them, and most of the noise with it.
        predictors += [residuals_of(worlds, name)[self.used] for name in worlds.mediators]
        centred = [predictor - np.mean(predictor) for predictor in predictors]
        self.design = np.column_stack([*centred, np.ones(len(self.rows))])
        sizes = np.linalg.norm(self.design, axis=0)
        root_weights = np.sqrt(self.rows.weights)
        pseudoinverse = np.linalg.pinv(self.design / sizes * root_weights[:, None])
        self.to_coefficients = pseudoinverse * root_weights / sizes[:, None]

    def _terms_at(self, values: Mapping[str, Values]) -> list[Values]:
        return [prod(values[name] - self.origins[name] for name in term) for term in self.terms]

    def _differences_in(self, category: int | None) -> np.ndarray:
        if category not in self._differences:
            modelled = Mean(self.world, self.rows, category, self.worlds.slopes.estimates).settled()
            actual = outcome_given_mediators(self.worlds, category)[self.used]
            self._differences[category] = actual - modelled.in_each_row()
        return self._differences[category]

    def clearly_missed(self, total: Total) -> float | None:
        """What the total effect misses, if that is beyond chance by its robust standard error."""
        differences = self._differences_in(total.category)
        before, after = (
            self._terms_at(self.worlds.slopes.coded({**total.point, self.worlds.x: end}))
            for end in (total.x0, total.x1)
        )
        contributions = (np.array(after) - np.array(before)) @ self.to_coefficients[: len(self.terms)]
        missed = contributions @ differences
        residuals = differences - self.design @ (self.to_coefficients @ differences)
        standard_error = np.linalg.norm(np.bincount(self.units, contributions * residuals))
        return missed if abs(missed) > self.critical_t * standard_error else None


def warn_of_misfit(worlds: Worlds, moderators: Sequence[str], totals: Callable[[], Iterable[Total]]) -> None:
    """Warn of the first total effect that misses something, beyond chance and by enough to matter.

    What it misses is the slope on the cause of the difference between the outcome's mean at a row's own
    mediators and at modelled ones.
    """
    if not worlds.outcome_family or not worlds.mediators:
        return
    regression = _Regression(worlds, moderators)
    for total in totals():
        missed = regression.clearly_missed(total)
        if missed is None:
            continue
        se = np.linalg.norm(total.effect().expand(worlds.slopes.estimates, wants_hessian=False).gradient)
        if se and abs(missed) > BIAS_THAT_MATTERS * se:
            differing = quoted([worlds.x, *moderators], "or")
            warn(
                f"The effects on '{worlds.y}' are biased: {quoted(worlds.mediators)} does not vary as its "
                f"equation says. Its spread may differ with {differing}, or its shape from its family's. As "
                f"a difference, {total.name} is too {'low' if missed > 0 else 'high'} by about "
                f"{abs(missed):.2g}, which is {abs(missed) / se:.1f} standard errors. Look for a "
                "transformation or a family of the mediator under which this warning is gone."
            )
            return
