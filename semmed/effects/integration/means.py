"""The outcome's mean in a World, averaged over rows of covariates, for each draw of the estimates."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from semmed.effects.integration.integral import Columns, Integral
from semmed.effects.integration.rows import Rows
from semmed.effects.integration.worlds import World
from semmed.errors import ModelError
from semmed.estimate.estimates import Estimates

_CELLS = 24_000  # rows times draws at a time: few enough to stay in the processor's cache
_LEAST_DRAWS = 128  # at a time
_STEPS = 0.9 * 0.75 ** np.arange(10)
_TRIAL_ROWS = 20  # on which the steps are tried


def _count_of_draws(columns: Columns) -> int:
    return len(next(iter(columns.values())))


@dataclass(frozen=True, eq=False)
class Mean:
    """The outcome's mean in a World, or the probability of one `category`, averaged over `rows`.

    `step` is that of the grids over continuous mediators.
    """

    world: World
    rows: Rows
    category: int | None
    estimates: Estimates
    step: float = 1.0

    def __call__(self, columns: Columns) -> np.ndarray:
        """The average over the rows, for each draw."""
        averages = np.zeros(_count_of_draws(columns))
        for rows, draws, means in self._blocks(columns):
            averages[draws] += self.rows.weights[rows] @ means
        return averages

    def _by_row(self, columns: Columns) -> np.ndarray:
        """Rows by draws."""
        table = np.empty((len(self.rows), _count_of_draws(columns)))
        for rows, draws, means in self._blocks(columns):
            table[rows, draws] = means
        return table

    def _blocks(self, columns: Columns) -> Iterator[tuple[slice, slice, np.ndarray]]:
        """Some rows, some draws, and their means."""
        n_draws = _count_of_draws(columns)
        width = min(n_draws, max(_CELLS // len(self.rows), _LEAST_DRAWS))
        height = max(_CELLS // width, 1)
        for first_row in range(0, len(self.rows), height):
            rows = slice(first_row, first_row + height)
            part = self.rows.part(rows)
            for first_draw in range(0, n_draws, width):
                draws = slice(first_draw, first_draw + width)
                drawn = {column: values[draws] for column, values in columns.items()}
                with np.errstate(all="ignore"):
                    means = Integral(self.world, part, drawn, self.category, self.step).mean()
                yield rows, draws, np.broadcast_to(means, (len(part), min(width, n_draws - first_draw)))

    @property
    def _at_estimates(self) -> Columns:
        return {column: self.estimates.values[column].reshape(-1)[:1] for column in self.world.columns}

    @cached_property
    def value(self) -> np.ndarray:
        """The average at the estimates."""
        return self(self._at_estimates)

    def in_each_row(self) -> np.ndarray:
        """Each row's mean at the estimates."""
        return self._by_row(self._at_estimates)[:, 0]

    def given(self, rows: Rows, residuals: Mapping[str, np.ndarray]) -> float:
        """The average at the estimates, with each of these rows' own residuals in place of normal ones."""
        with np.errstate(all="ignore"):
            means = Integral(self.world, rows, self._at_estimates, self.category, self.step).mean_given(
                residuals
            )
        return float(rows.weights @ np.broadcast_to(means, (len(rows), 1))[:, 0])

    def settled(self) -> "Mean":
        """The same with the widest step that a wider one confirms. A mean that is infinite is refused."""
        if not self.world.residuals_by_nodes:
            self._check_finite()
        if not self.world.on_grids:
            return self
        trial_rows = self.rows.part(slice(None, None, len(self.rows) // _TRIAL_ROWS + 1))
        wider = np.full(1, np.nan)
        for step in _STEPS:
            means = replace(self, rows=trial_rows, step=step).in_each_row()
            if np.all(np.abs(means - wider) < 1e-6 * np.maximum(np.abs(means), self.world.unit)):
                return replace(self, step=step)
            wider = means
        mediator = self.world.on_grids[0]
        raise ModelError(
            f"The mean of '{self.world.outcome.name}' over '{mediator}' does not settle: it is infinite, or "
            "the fitted equations are too steep. Use fewer products or serial arrows. In a power study, "
            f"mind that the slopes of '{mediator}' are per raw unit, not per SD."
        )

    def _check_finite(self) -> None:
        for mediator in self.world.mediators:
            family = mediator.family
            if family and not family.is_bounded and not np.isfinite(self.value).all():
                raise ModelError(
                    f"The mean of '{self.world.outcome.name}' is infinite, or too large to sum, under the "
                    f"fitted equations: {family.words.long_tail.format(name=mediator.name)}"
                )

    @cached_property
    def _ranked(self) -> np.ndarray:
        return np.argsort(self.in_each_row(), kind="stable")

    def thinned(self, size: int, columns: Columns, averages: np.ndarray) -> "Mean":
        """The same on `size` rows, from lowest to highest, weighted to give `averages` at some draws."""
        if size >= len(self.rows):
            return self
        ranks = np.linspace(0, len(self.rows) - 1, size).round().astype(int)
        few = self.rows.part(self._ranked[ranks])
        table = replace(self, rows=few)._by_row(columns)
        is_defined = np.isfinite(table).all(axis=0) & np.isfinite(averages)
        table = table[:, is_defined]
        # A wild draw must not outweigh the rest.
        sizes = np.maximum(np.abs(table).max(axis=0), 1e-300)
        weights = np.linalg.lstsq((table / sizes).T, averages[is_defined] / sizes, rcond=1e-9)[0]
        return replace(self, rows=replace(few, weights=weights))
