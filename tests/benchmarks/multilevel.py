"""The benchmark's rows for multilevel mediation: python tests/benchmarks/run.py multilevel

Both sides are the best of several runs, in processor time. R's start is not counted.
"""

import time
import timeit

from nested import STACKED, has_r, in_r, nested

import semmed


def _seconds(data):
    def analyse():
        roles = {"x": "x", "m": "m", "y": "y", "cluster": "id"}
        semmed.multilevel(data, **roles, random=["a1", "b1", "cp"], split=False).indirect()

    return min(timeit.repeat(analyse, timer=time.process_time, number=1, repeat=9))


def multilevel():
    data = nested(100, 8)
    ours = _seconds(data)
    if has_r("nlme"):
        script = STACKED + 'for (i in 1:3) put("seconds", sum(system.time(stacked("REML"))[1:2]))'
        peer = in_r(script, data)["seconds"].min()
        yield (
            "Random a, b and c′, 100 clusters of 8: nlme's fit / semmed with its interval",
            peer,
            ours,
            ">= 10",
        )
    yield "Random a, b and c′: 1,000 clusters / 100", _seconds(nested(1000, 8)), ours, "<= 12"
