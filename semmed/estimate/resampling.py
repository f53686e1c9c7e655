"""The bootstrap and the jackknife: drawn on first need, then kept."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from semmed import limits
from semmed.errors import EstimationError, OptionError, warn
from semmed.estimate.backend import Semopy, fits_in_memory
from semmed.estimate.counts import Reweighting
from semmed.estimate.empty_levels import EmptyLevels
from semmed.estimate.problem import Problem
from semmed.estimate.solution import Solution, is_stationary
from semmed.estimate.uncertainty import variance_factors
from semmed.workers import Stream, Workers, chunk_sizes, generator

JACKKNIFE_GROUPS = 1000
"""Beyond this many units, they are left out in random groups, which estimates the same skewness."""

_CHUNK_CELLS = 2_000_000


def jackknife_groups(units: int, seed: int) -> np.ndarray:
    if units <= JACKKNIFE_GROUPS:
        return np.arange(units)
    return generator(seed, Stream.JACKKNIFE).permutation(units) % JACKKNIFE_GROUPS


class _Refits:
    """What a worker needs for one chunk."""

    def __init__(self, problem: Problem, theta: np.ndarray, use_semopy: bool, seed: int) -> None:
        self.problem, self.theta, self.use_semopy, self.seed = problem, theta, use_semopy, seed
        self.reweighting = Reweighting(problem.table)
        self.empty_levels = EmptyLevels(problem, problem.sample, self.reweighting.unit)

    def bootstrap(self, chunk: int, size: int) -> tuple[np.ndarray, int]:
        return self._fitted(self.reweighting.bootstrap(generator(self.seed, Stream.BOOTSTRAP, chunk), size))

    def jackknife(self, group: np.ndarray, first: int, size: int) -> tuple[np.ndarray, int]:
        return self._fitted(self.reweighting.jackknife(group, first, size))

    def _fitted(self, moments: np.ndarray) -> tuple[np.ndarray, int]:
        """The columns of the samples that could be fitted, and how many of them are inadmissible."""
        problem = self.problem
        moments = problem.recentred(moments)
        lost = self.empty_levels.fill(moments)
        theta = self._by_semopy(moments) if self.use_semopy else problem.refit(moments, self.theta)
        if not (fitted := np.isfinite(theta).all(axis=0)).all():
            theta, moments = theta[:, fitted], moments[..., fitted]
        overall = moments[0] if len(moments) == 1 else moments.sum(axis=0)
        columns = problem.units.columns(theta, overall)
        if lost is not None:
            columns[lost[:, fitted]] = np.nan
        return columns, int((~problem.is_admissible(theta)).sum())

    def _by_semopy(self, moments: np.ndarray) -> np.ndarray:
        semopy = Semopy(self.problem.structure, self.problem.table.present)
        theta = np.full((len(self.theta), moments.shape[-1]), np.nan)
        for place, own in enumerate(np.moveaxis(moments, -1, 0)):
            found = self.theta
            for _ in range(3):  # SLSQP sometimes stops early, and goes on when restarted
                found = semopy.fit(own, found)
                if is_stationary(self.problem, found, own):
                    theta[:, place] = found
                    break
        return theta


class Resamples:
    def __init__(
        self,
        problem: Problem,
        solution: Solution,
        *,
        se: str,
        boot: int,
        seed: int,
        engine: str,
        workers: Workers,
    ) -> None:
        if engine == "semopy" and not fits_in_memory(problem.structure):
            raise OptionError("The model is too large for engine='semopy'. Use engine='auto'.")
        self.problem, self.solution, self.se = problem, solution, se
        self.boot, self.seed, self.workers = boot, seed, workers
        self.use_semopy = engine == "semopy" or not solution.batches_agree
        self.warnings: list[str] = []

    def _warn(self, message: str) -> None:
        self.warnings.append(message)
        warn(message)

    @property
    def available(self) -> bool:
        return self.boot > 0 and self.problem.table.rows is not None

    @cached_property
    def _refits(self) -> _Refits:
        if not self.available:
            cause = (
                "`boot` is 0" if self.problem.table.rows is not None else "a covariance matrix has no rows"
            )
            raise OptionError(f"There are no resamples, because {cause}. Use method='montecarlo'.")
        return _Refits(self.problem, self.solution.theta, self.use_semopy, self.seed)

    @cached_property
    def _chunk(self) -> int:
        """Set by the data alone, so that neither the workers nor the engine change the resamples."""
        table = self.problem.table
        by_time = 1250 if table.n <= 2000 and self.problem.districts is not None else 250
        return max(10, min(by_time, _CHUNK_CELLS // table.moments.size))

    def _seconds(self, fits: int, draws: int) -> float:
        if self.use_semopy:
            return 0.0  # semopy holds Python's lock, so threads would not help
        table = self.problem.table
        return fits * (1e-8 * table.moments.size if self.problem.districts else 3e-4) + 7e-9 * draws * table.n

    def _gathered(
        self, function: Callable[..., tuple[np.ndarray, int]], tasks: list[tuple], seconds: float, title: str
    ) -> tuple[np.ndarray, int]:
        factors = variance_factors(self.problem, self.se)[:, None]
        found, filled, inadmissible = np.empty((len(factors), sum(task[-1] for task in tasks))), 0, 0
        for columns, faulty in self.workers.map(function, tasks, seconds, title):
            np.multiply(columns, factors, out=found[:, filled : filled + columns.shape[1]])
            filled, inadmissible = filled + columns.shape[1], inadmissible + faulty
        return found[:, :filled], inadmissible

    @cached_property
    def bootstrap(self) -> np.ndarray:
        """Columns by the resamples that could be fitted."""
        limits.STORED_DRAWS.check(self.boot * len(self.problem.units.index))
        tasks = list(enumerate(chunk_sizes(self.boot, self._chunk)))
        seconds = self._seconds(self.boot, self.boot)
        draws, inadmissible = self._gathered(self._refits.bootstrap, tasks, seconds, "Resampling")
        if not draws.shape[1]:
            raise EstimationError(
                f"None of the {self.boot} resamples could be fitted. Use method='montecarlo'."
            )
        if failed := self.boot - draws.shape[1]:
            cause = (
                "a column was constant or collinear" if self.problem.districts else "they did not converge"
            )
            doubt = " So many failures make the intervals doubtful." if failed > 0.05 * self.boot else ""
            self._warn(
                f"{failed} of {self.boot} resamples could not be fitted ({cause}) and were left out.{doubt}"
            )
        if inadmissible:
            self._warn(
                f"{inadmissible} of {self.boot} resamples were inadmissible (a negative variance, or a "
                "correlation beyond 1). They were kept, since leaving them out would bias the intervals."
            )
        return draws

    @cached_property
    def jackknife(self) -> np.ndarray:
        group = jackknife_groups(self._refits.reweighting.n_units, self.seed)
        count = int(group.max()) + 1
        tasks = [(group, i * self._chunk, size) for i, size in enumerate(chunk_sizes(count, self._chunk))]
        draws, _ = self._gathered(self._refits.jackknife, tasks, self._seconds(count, 20), "Jackknife")
        if failed := count - draws.shape[1]:
            self._warn(
                f"{failed} of {count} jackknife samples could not be fitted and were left out of the "
                "BCa interval."
            )
        return draws
