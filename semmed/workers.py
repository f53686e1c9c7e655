"""Chunks of work on several cores, with random streams that do not depend on the workers."""

import sys
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from enum import IntEnum
from functools import cache
from numbers import Integral
from types import GeneratorType
from typing import TypeVar

import joblib
import numpy as np
from threadpoolctl import ThreadpoolController

from semmed.arguments import whole
from semmed.errors import OptionError

Item = TypeVar("Item")
Result = TypeVar("Result")

# Below about this many seconds of work, starting threads costs more than it saves.
_WORTH_SHARING = 0.08


class Stream(IntEnum):
    """What random numbers are for. Each use has its own, so that none changes those of another."""

    BOOTSTRAP = 0
    JACKKNIFE = 1
    MONTE_CARLO = 2
    SIMULATION = 3
    IMPUTATION = 4


def fixed_seed(seed: object) -> int:
    """A number that repeats the run, whatever kind of seed was given."""
    if seed is None or isinstance(seed, np.random.Generator):
        return int(np.random.default_rng(seed).integers(2**53))
    return whole("seed", seed, 0)


def generator(seed: int, stream: Stream, *place: int) -> np.random.Generator:
    """The random numbers of one chunk of work, whose `place` tells it from the others of its stream."""
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=(stream, *place))))


def chunk_sizes(total: int, size: int) -> list[int]:
    return [min(size, total - start) for start in range(0, total, size)]


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()


class _OneThread:
    """Holds BLAS to one thread.

    The limit is the whole process's, so the first to enter sets it and the last to leave lifts it.
    """

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.users = 0
        self.limit = ExitStack()

    def __enter__(self) -> None:
        with self.lock:
            if not self.users:
                self.limit.enter_context(_libraries().limit(limits=1, user_api="blas"))
            self.users += 1

    def __exit__(self, *_: object) -> None:
        with self.lock:
            self.users -= 1
            if not self.users:
                self.limit.close()


_ONE_THREAD = _OneThread()


def single_threaded() -> _OneThread:
    """Our matrices are small: BLAS threads only get in each other's way, and change the last digits."""
    return _ONE_THREAD


def _in_other_process(function: Callable[..., Result], *arguments: object) -> Result:
    """Run a task where the caller's limit on BLAS threads does not reach."""
    with single_threaded():
        return function(*arguments)


@dataclass(frozen=True)
class Workers:
    """The options `n_jobs` and `progress`. joblib's active backend does the work."""

    n_jobs: int | None = None
    progress: bool | None = None

    def __post_init__(self) -> None:
        if self.n_jobs is not None and (not isinstance(self.n_jobs, Integral) or self.n_jobs == 0):
            raise OptionError(f"`n_jobs` is a number of workers, or -1 for all cores, not {self.n_jobs!r}.")

    def map(
        self, function: Callable[..., Result], tasks: Sequence[tuple], seconds: float, title: str
    ) -> Iterator[Result]:
        """Each task's result, in order. `seconds` is a rough guess at the whole work."""
        with single_threaded():
            results = self._started(function, tasks, seconds)
            try:
                # `yield from` would close the results itself, outside the filter below.
                for result in self.watched(results, len(tasks), title):  # noqa: UP028
                    yield result
            finally:
                if isinstance(results, GeneratorType) and results.gi_frame:  # stopped early, as by Ctrl-C
                    with warnings.catch_warnings(action="ignore"):  # joblib warns of unused results
                        results.close()

    def _started(
        self, function: Callable[..., Result], tasks: Sequence[tuple], seconds: float
    ) -> Iterable[Result]:
        backend, configured_jobs = joblib.parallel.get_active_backend(prefer="threads")
        uses_threads = getattr(backend, "uses_threads", False)
        n_jobs = self.n_jobs or (-1 if configured_jobs in (None, 1) else configured_jobs)
        is_brief = self.n_jobs is None and seconds < _WORTH_SHARING
        if uses_threads and (n_jobs == 1 or len(tasks) < 2 or is_brief):
            return (function(*task) for task in tasks)
        if uses_threads:
            jobs = (joblib.delayed(function)(*task) for task in tasks)
        else:
            jobs = (joblib.delayed(_in_other_process)(function, *task) for task in tasks)
        # The multiprocessing backend hands over all results at once.
        return_as = "generator" if backend.supports_return_generator else "list"
        return joblib.Parallel(n_jobs, prefer="threads", return_as=return_as)(jobs)

    def watched(self, items: Iterable[Item], total: int, title: str) -> Iterable[Item]:
        """The items, with a progress bar if one was asked for or, by default, if someone can see it."""
        if sys.stderr is None or getattr(sys.stderr, "closed", False):  # as under pythonw.exe
            return items
        is_interactive = "ipykernel" in sys.modules or (hasattr(sys.stderr, "isatty") and sys.stderr.isatty())
        shows_bar = is_interactive if self.progress is None else self.progress
        if not shows_bar:
            return items
        from tqdm import tqdm

        layout = "{desc} {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
        return tqdm(items, title, total, leave=False, delay=0 if self.progress else 1, bar_format=layout)
