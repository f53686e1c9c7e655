"""Each estimator at ten times its usual rows: the fit, and 200 resamples."""

from functools import partial

from support import designs
from timing import in_turns


def growth():
    def analyse(fitted):
        return fitted(boot=200).indirect(method="percentile")

    small, large = designs(1000), designs(10_000)
    for name in small:
        times = in_turns(
            [partial(analyse, own[name]) for own in (large, small)], 1 if name in ("LMS", "imputation") else 3
        )
        yield f"10,000 rows / 1,000: {name}", *times, "<= 12"
