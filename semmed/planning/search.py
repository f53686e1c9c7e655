"""Power at given sample sizes, and the search for the size that gives a stated power."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from semmed.errors import OptionError, warn
from semmed.planning.study import Study

_NEAR = 1.2  # over this factor of N either way, the probit of power is all but straight in the root of N


def power_rows(study: Study, sizes: Sequence[int], tests: Sequence[str], reps: int) -> list[dict[str, Any]]:
    study.check(tests, max(sizes))
    rows = []
    for n in sizes:
        counts, failed = study.rejections(n, tests, reps)
        _warn_of_failures(n, failed, reps)
        rows += [
            {"n": n, "test": t, "power": c / reps, "se": _error(c, reps)}
            for t, c in zip(tests, counts, strict=True)
        ]
    return rows


def _warn_of_failures(n: int, failed: int, reps: int) -> None:
    if failed:
        warn(f"At N = {n}, {failed} of {reps} samples could not be fitted. They count as not significant.")


def _share(count: Any, reps: Any) -> Any:
    """Kept off 0 and 1, where the error and the probit would be 0 and infinite."""
    return np.clip(count, 0.5, reps - 0.5) / reps


def _error(count: Any, reps: Any) -> Any:
    return np.sqrt(_share(count, reps) * (1 - _share(count, reps)) / reps)


class Search:
    """Brackets N with small runs, then fits a line to the probit of power over all runs near the answer."""

    def __init__(self, study: Study, test: str, power: float, reps: int | None, max_n: int) -> None:
        study.check([test], max_n)
        effect = study.true_value(study.effect)
        if not abs(effect) > 1e-12 * study.error_of_one_case:
            raise OptionError(
                f"The effect {study.title} is zero in this population, so no sample is large enough. "
                "Give each of "
                "its coefficients a value; or use `power` for the Type I error."
            )
        self.study, self.test, self.power, self.max_n = study, test, power, max_n
        self.reps = reps or study.default_reps(test)
        self.goal, self.critical = special.ndtri(power), -special.ndtri(study.simulation.alpha / 2)
        self.guess = ((self.goal + self.critical) * study.error_of_one_case / effect) ** 2
        self.runs: list[tuple[int, int, int]] = []

    def _within(self, n: float) -> int:
        return int(np.clip(np.round(n), self.study.least_n, self.max_n))

    def _run(self, n: int, reps: int, is_last: bool = False) -> float:
        (count,), failed = self.study.rejections(n, [self.test], reps, stage=len(self.runs) + 1)
        if is_last:
            _warn_of_failures(n, failed, reps)
        self.runs.append((n, count, reps))
        return _share(count, reps)

    def _bracketed(self) -> int:
        n, low, high = self._within(self.guess), 0.0, np.inf
        reps = int(max(self.reps // 40, 200, 10 / (1 - self.power)))
        for _ in range(30):
            share = self._run(n, reps)
            if abs(share - self.power) < 2 * _error(self.power * reps, reps):
                break
            low, high = (n, high) if share < self.power else (low, n)
            reached = max(special.ndtri(share) + self.critical, 0.1)
            step = n * np.clip(((self.goal + self.critical) / reached) ** 2, 1 / 4, 4)
            if high == np.inf:  # on a plateau, steps in proportion would creep
                step = max(step, n * 1.15 ** len(self.runs))
            if (new := self._within(step if low < step < high else np.sqrt(low * high))) in (low, high):
                break
            n = new
        return n

    def _line(self, n: int) -> tuple[np.ndarray, np.ndarray]:
        """Probit of power at n and its slope in the root of N, with their covariance."""
        # The last three runs include one on either side, without which the slope would be noise.
        near = [run for run in self.runs[:-3] if n / _NEAR <= run[0] <= n * _NEAR]
        last = [run for run in self.runs[-3:] if n / _NEAR**3 - 2 <= run[0] <= n * _NEAR**3 + 2]
        sizes, counts, reps = np.array(near + last or self.runs[-2:]).T
        probits = special.ndtri(_share(counts, reps))
        weights = np.exp(-(probits**2) / 2) / np.sqrt(2 * np.pi) / _error(counts, reps)
        inverse = np.linalg.pinv(np.column_stack([weights, weights * (np.sqrt(sizes) - np.sqrt(n))]))
        return inverse @ (weights * probits), inverse @ inverse.T

    def _crossing(self, n: int) -> float:
        (height, slope), _ = self._line(n)
        if slope <= 0:
            return n * (2.0 if height < self.goal else 0.5)
        return float(np.clip(np.sqrt(n) + (self.goal - height) / slope, np.sqrt(n / 2), np.sqrt(2 * n)) ** 2)

    def result(self) -> dict[str, Any]:
        n = self._bracketed()
        _, count, reps = self.runs[-1]
        if n == self.max_n and count / reps + 3 * _error(count, reps) < self.power:
            return self._unreached(count / reps, _error(count, reps))
        for _ in range(8):
            for size in (min(n / _NEAR, n - 1), max(n * _NEAR, n + 1)):
                self._run(self._within(size), self.reps // 4)
            previous, n = n, self._within(self._crossing(n))
            if previous / _NEAR - 1 <= n <= previous * _NEAR + 1:
                break
        self._run(n, self.reps // 2, is_last=True)
        return self._answer(n)

    def _answer(self, n: int) -> dict[str, Any]:
        """The least N whose fitted power reaches the target, and those that noise cannot tell from it."""
        line, covariance = self._line(n)
        sizes = np.unique(np.geomspace(self._within(n / 2), self._within(2 * n), 5000).round()).astype(int)
        design = np.column_stack([np.ones(len(sizes)), np.sqrt(sizes) - np.sqrt(n)])
        probits, errors = design @ line, np.sqrt(np.einsum("ni,ij,nj->n", design, covariance, design))
        powers, ses = special.ndtr(probits), errors * np.exp(-(probits**2) / 2) / np.sqrt(2 * np.pi)
        if not (enough := probits >= self.goal).any():
            return self._unreached(powers[-1], ses[-1], sizes[-1])
        best, surely = np.argmax(enough), probits - 1.96 * errors >= self.goal
        note = "The smallest sample that the model allows is enough." * bool(
            sizes[best] == self.study.least_n
        )
        if line[1] <= 0:  # a line that falls would point at the smallest size
            best = np.searchsorted(sizes, n)
        if not surely.any() or (line[1] <= 0 and not note):
            note = "Power hardly rises with N here, so this N is uncertain. Raise `reps`."
            warn(f"test='{self.test}': {note}")
        lower, upper = sizes[np.argmax(probits + 1.96 * errors >= self.goal)], sizes[np.argmax(surely)]
        found = {"n": sizes[best], "power": powers[best], "se": ses[best], "n_lower": lower}
        return {"test": self.test, **found, "n_upper": upper if surely.any() else None, "note": note}

    def _unreached(self, power: float, se: float, n: int | None = None) -> dict[str, Any]:
        note = (
            f"Power {self.power:g} cannot be reached with up to {n or self.max_n:,} cases, which give "
            f"{power:.3f}."
        )
        steps = " The causal steps also need a total effect that is larger than the direct one."
        warn(
            f"test='{self.test}': {note}{steps * (self.test == 'causal_steps')} Raise `max_n`, or "
            "lower `power`."
        )
        return {
            "test": self.test,
            "n": None,
            "power": power,
            "se": se,
            "n_lower": None,
            "n_upper": None,
            "note": note,
        }
