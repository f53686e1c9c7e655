"""Chunks of work on several cores, with random streams that do not depend on the workers."""

import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cache
from numbers import Integral
from typing import Any, TypeVar

import joblib
import numpy as np
from threadpoolctl import ThreadpoolController

from semmed.arguments import whole
from semmed.errors import OptionError

Result = TypeVar("Result")

# Below about this many seconds of work, starting threads costs more than it saves.
_WORTH_SHARING = 0.08


class Stream(IntEnum):
    BOOTSTRAP = 0
    JACKKNIFE = 1
    MONTE_CARLO = 2
    SIMULATION = 3


def fixed_seed(seed: object) -> int:
    """A number that repeats the run, whatever kind of seed was given."""
    if seed is None or isinstance(seed, np.random.Generator):
        return int(np.random.default_rng(seed).integers(2**53))
    return whole("seed", seed, 0)


def generator(seed: int, stream: Stream, *place: int) -> np.random.Generator:
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=(stream, *place))))


def chunk_sizes(total: int, size: int) -> list[int]:
    return [min(size, total - start) for start in range(0, total, size)]


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()


def single_threaded() -> Any:
    """Our matrices are small: BLAS threads only get in each other's way, and change the last digits."""
    return _libraries().limit(limits=1, user_api="blas")


def _alone(function: Callable[..., Result], *arguments: Any) -> Result:
    with single_threaded():
        return function(*arguments)


@dataclass(frozen=True)
class Workers:
    n_jobs: int | None = None
    progress: bool | None = None

    def __post_init__(self) -> None:
        if self.n_jobs is not None and (not isinstance(self.n_jobs, Integral) or self.n_jobs == 0):
            raise OptionError(f"`n_jobs` is a number of workers, or -1 for all cores, not {self.n_jobs!r}.")

    def map(
        self, function: Callable[..., Result], tasks: Sequence[tuple], seconds: float, title: str
    ) -> Iterator[Result]:
        """Each task's result, in order. `seconds` is a rough guess at the whole work."""
        backend, chosen = joblib.parallel.get_active_backend(prefer="threads")
        local = getattr(backend, "uses_threads", False)
        n_jobs = self.n_jobs or (chosen if chosen not in (None, 1) else -1)
        with single_threaded():
            if local and (
                n_jobs == 1 or len(tasks) < 2 or (self.n_jobs is None and seconds < _WORTH_SHARING)
            ):
                results = (function(*task) for task in tasks)
            else:
                jobs = (
                    joblib.delayed(function)(*task) if local else joblib.delayed(_alone)(function, *task)
                    for task in tasks
                )
                results = joblib.Parallel(n_jobs, prefer="threads", return_as="generator")(jobs)
            try:
                for result in self.watched(results, len(tasks), title):  # noqa: UP028
                    yield result
            finally:
                with warnings.catch_warnings(action="ignore"):  # after Ctrl-C, joblib warns of unused results
                    results.close()

    def watched(self, items: Any, total: int, title: str) -> Any:
        wanted = sys.stderr.isatty() or "ipykernel" in sys.modules if self.progress is None else self.progress
        if not wanted:
            return items
        from tqdm import tqdm

        layout = "{desc} {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
        return tqdm(items, title, total, leave=False, delay=0 if self.progress else 1, bar_format=layout)
