"""Power at given sample sizes, and the search for the size that gives a stated power."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from semmed.errors import OptionError, warn
from semmed.planning.study import Study

_NEAR = 1.2  # over this factor of N either way, the probit of power is all but straight in the root of N
_Z_95 = 1.96

Row = dict[str, object]


class Run(NamedTuple):
    """Simulated studies of one size, and how many of them found the effect."""

    n: int
    rejections: float
    reps: int

    @property
    def power(self) -> float:
        return self.rejections / self.reps

    @property
    def inner_power(self) -> float:
        """The power kept off 0 and 1, where its standard error would be 0 and its probit infinite."""
        return float(np.clip(self.rejections, 0.5, self.reps - 0.5) / self.reps)

    @property
    def se(self) -> float:
        return float(np.sqrt(self.inner_power * (1 - self.inner_power) / self.reps))


def power_rows(study: Study, sizes: Sequence[int], tests: Sequence[str], reps: int) -> list[Row]:
    """A row for each sample size and test, with the simulated power and its standard error."""
    study.check(tests, max(sizes))
    rows: list[Row] = []
    for n in sizes:
        counts, failed = study.rejections(n, tests, reps)
        _warn_of_failures(n, failed, reps)
        for test, count in zip(tests, counts, strict=True):
            run = Run(n, count, reps)
            rows.append({"n": n, "test": test, "power": run.power, "se": run.se})
    return rows


def _warn_of_failures(n: int, failed: int, reps: int) -> None:
    if failed:
        warn(f"At N = {n}, {failed} of {reps} samples could not be fitted. They count as not significant.")


def _normal_density(z: np.ndarray) -> np.ndarray:
    return np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)


class Search:
    """Brackets N with small runs, then fits a line to the probit of power over all runs near the answer.

    Both steps rest on the power of a z test: probit(power) ≈ √N · effect / se₁ - z, where se₁ is the standard
    error of one case and z the critical value.
    """

    def __init__(self, study: Study, test: str, power: float, reps: int | None, max_n: int) -> None:
        study.check([test], max_n)
        effect = study.true_value(study.effect)
        if not abs(effect) > 1e-12 * study.se_of_one_case:
            raise OptionError(
                f"The effect {study.title} is zero in this population, so no sample is large enough. "
                "Give each of its coefficients a value; or use `power` for the Type I error."
            )
        self.study = study
        self.test = test
        self.power = power
        self.max_n = max_n
        self.reps = reps or study.default_reps(test)
        self.goal = special.ndtri(power)  # the probit to reach
        self.critical = -special.ndtri(study.simulation.alpha / 2)
        self.first_guess = ((self.goal + self.critical) * study.se_of_one_case / effect) ** 2
        self.runs: list[Run] = []

    def result(self) -> Row:
        """Run the search, and give the row with the sample size that reaches the power.

        After the bracket, runs on either side of N move it to where their line crosses the goal, until it
        stays between them. A last run at that N goes into the answer.
        """
        n = self._bracketed()
        last = self.runs[-1]
        if n == self.max_n and last.power + 3 * last.se < self.power:
            return self._unreached(self.max_n, last.power, last.se)
        for _ in range(8):
            self._run(self._allowed(min(n / _NEAR, n - 1)), self.reps // 4)
            self._run(self._allowed(max(n * _NEAR, n + 1)), self.reps // 4)
            previous = n
            n = self._allowed(self._crossing(n))
            if previous / _NEAR - 1 <= n <= previous * _NEAR + 1:
                break
        self._run(n, self.reps // 2, is_last=True)
        return self._answer(n)

    def _allowed(self, n: float) -> int:
        """The nearest size that the search may try."""
        return int(np.clip(np.round(n), self.study.least_n, self.max_n))

    def _run(self, n: int, reps: int, is_last: bool = False) -> Run:
        (count,), failed = self.study.rejections(n, [self.test], reps, stage=len(self.runs) + 1)
        if is_last:
            _warn_of_failures(n, failed, reps)
        self.runs.append(Run(n, count, reps))
        return self.runs[-1]

    def _bracketed(self) -> int:
        """A size at which a small run cannot tell the power from the target, or where the bracket closes."""
        n = self._allowed(self.first_guess)
        too_few = 0.0
        enough = np.inf
        reps = int(max(self.reps // 40, 200, 10 / (1 - self.power)))
        se_at_target = Run(n, self.power * reps, reps).se
        for _ in range(30):
            power = self._run(n, reps).inner_power
            if abs(power - self.power) < 2 * se_at_target:
                break
            if power < self.power:
                too_few = n
            else:
                enough = n
            noncentrality = max(special.ndtri(power) + self.critical, 0.1)  # it grows as the root of N
            proposed = n * np.clip(((self.goal + self.critical) / noncentrality) ** 2, 1 / 4, 4)
            if enough == np.inf:  # on a plateau, steps in proportion would creep
                proposed = max(proposed, n * 1.15 ** len(self.runs))
            if not too_few < proposed < enough:
                proposed = np.sqrt(too_few * enough)
            next_n = self._allowed(proposed)
            if next_n in (too_few, enough):
                break
            n = next_n
        return n

    def _line(self, n: int) -> tuple[np.ndarray, np.ndarray]:
        """Fit probit(power) = height + slope · (√N - √n) to the runs near n, by weighted least squares.

        Returns the height and the slope, (2,), and their covariance, (2, 2). A probit's standard error is the
        power's over the normal density.
        """
        # The last three runs include one on either side, without which the slope would be noise.
        earlier = [run for run in self.runs[:-3] if n / _NEAR <= run.n <= n * _NEAR]
        latest = [run for run in self.runs[-3:] if n / _NEAR**3 - 2 <= run.n <= n * _NEAR**3 + 2]
        runs = earlier + latest or self.runs[-2:]
        probits = special.ndtri([run.inner_power for run in runs])
        weights = _normal_density(probits) / [run.se for run in runs]
        distances = np.sqrt([run.n for run in runs]) - np.sqrt(n)
        inverse = np.linalg.pinv(np.column_stack([weights, weights * distances]))
        return inverse @ (weights * probits), inverse @ inverse.T

    def _crossing(self, n: int) -> float:
        """Where the line about n reaches the goal, but no further than half or twice n."""
        (height, slope), _ = self._line(n)
        if slope <= 0:
            return n * (2.0 if height < self.goal else 0.5)
        root_of_n = np.sqrt(n) + (self.goal - height) / slope
        return float(np.clip(root_of_n, np.sqrt(n / 2), np.sqrt(2 * n)) ** 2)

    def _answer(self, n: int) -> Row:
        """The least N whose fitted power reaches the target, and those that noise cannot tell from it."""
        line, covariance = self._line(n)
        sizes = np.unique(np.geomspace(self._allowed(n / 2), self._allowed(2 * n), 5000).round()).astype(int)
        design = np.column_stack([np.ones(len(sizes)), np.sqrt(sizes) - np.sqrt(n)])
        probits = design @ line
        probit_ses = np.sqrt(np.einsum("ni,ij,nj->n", design, covariance, design))
        powers = special.ndtr(probits)
        power_ses = probit_ses * _normal_density(probits)

        is_enough = probits >= self.goal
        if not is_enough.any():
            return self._unreached(sizes[-1], powers[-1], power_ses[-1])
        may_be_enough = probits + _Z_95 * probit_ses >= self.goal
        is_surely_enough = probits - _Z_95 * probit_ses >= self.goal
        best = np.argmax(is_enough)
        is_smallest = sizes[best] == self.study.least_n
        line_falls = line[1] <= 0
        if line_falls:  # it would point at the smallest size
            best = np.searchsorted(sizes, n)
        note = "The smallest sample that the model allows is enough." if is_smallest else ""
        if not is_surely_enough.any() or (line_falls and not is_smallest):
            note = "Power hardly rises with N here, so this N is uncertain. Raise `reps`."
            warn(f"test='{self.test}': {note}")
        return {
            "test": self.test,
            "n": sizes[best],
            "power": powers[best],
            "se": power_ses[best],
            "n_lower": sizes[np.argmax(may_be_enough)],
            "n_upper": sizes[np.argmax(is_surely_enough)] if is_surely_enough.any() else None,
            "note": note,
        }

    def _unreached(self, n: int, power: float, se: float) -> Row:
        """Warn that the power was not reached, and give a row without N that has the power at n."""
        note = f"Power {self.power:g} cannot be reached with up to {n:,} cases, which give {power:.3f}."
        way_out = "Raise `max_n`, or lower `power`."
        if self.test == "causal_steps":
            way_out = (
                f"The causal steps also need a total effect that is larger than the direct one. {way_out}"
            )
        warn(f"test='{self.test}': {note} {way_out}")
        return {
            "test": self.test,
            "n": None,
            "power": power,
            "se": se,
            "n_lower": None,
            "n_upper": None,
            "note": note,
        }
