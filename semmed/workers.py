"""Chunks of work on several cores, with random streams that do not depend on the workers."""

import sys
import threading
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
    IMPUTATION = 4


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


class _OneThread:
    """The limit holds for the whole process, so the first to enter sets it and the last to leave lifts it."""

    def __init__(self) -> None:
        self.lock, self.users = threading.Lock(), 0
        self.limit: Any = None

    def __enter__(self) -> None:
        with self.lock:
            if not self.users:
                self.limit = _libraries().limit(limits=1, user_api="blas")
            self.users += 1

    def __exit__(self, *_: object) -> None:
        with self.lock:
            self.users -= 1
            if not self.users:
                self.limit.restore_original_limits()


_ONE_THREAD = _OneThread()


def single_threaded() -> _OneThread:
    """Our matrices are small: BLAS threads only get in each other's way, and change the last digits."""
    return _ONE_THREAD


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
                # The multiprocessing backend hands over all results at once.
                manner = "generator" if backend.supports_return_generator else "list"
                results = joblib.Parallel(n_jobs, prefer="threads", return_as=manner)(jobs)
            try:
                for result in self.watched(results, len(tasks), title):  # noqa: UP028
                    yield result
            finally:
                if getattr(results, "gi_frame", None):  # stopped early, as by Ctrl-C
                    with warnings.catch_warnings(action="ignore"):  # joblib warns of unused results
                        results.close()

    def watched(self, items: Any, total: int, title: str) -> Any:
        if sys.stderr is None or getattr(sys.stderr, "closed", False):  # as under pythonw.exe
            return items
        is_watched = "ipykernel" in sys.modules or (hasattr(sys.stderr, "isatty") and sys.stderr.isatty())
        if not (is_watched if self.progress is None else self.progress):
            return items
        from tqdm import tqdm

        layout = "{desc} {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
        return tqdm(items, title, total, leave=False, delay=0 if self.progress else 1, bar_format=layout)
