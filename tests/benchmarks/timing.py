"""The clock of the benchmarks."""

import contextlib
import io
import time

import numpy as np


def timed(call):
    start = time.perf_counter()
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        call()
    return time.perf_counter() - start


def in_turns(calls, rounds=7):
    """Each call's median after a warming round. Taking turns shares out the machine's slow spells."""
    return np.median([[timed(call) for call in calls] for _ in range(rounds + 1)][1:], axis=0)


def seconds(call, rounds=7):
    return in_turns([call], rounds)[0] if rounds > 1 else timed(call)
