"""Three factors of three items, with one latent product."""

from support import simulated, with_indicators
from timing import in_turns

import semmed


def lms():
    def fitting(n, **options):
        data, latent = with_indicators(simulated(n), ["x", "w", "m"])
        measured = "".join(f"{name} =~ {' + '.join(items)}; " for name, items in latent.items())
        return lambda: semmed.fit(f"{measured}M ~ X + W + X:W", data, **options).coefficients()

    calls = [fitting(2000, estimator="lms"), fitting(2000), fitting(20_000, estimator="lms")]
    ours, indicators, tenfold = in_turns(calls, 3)
    yield "One fit, N = 2,000: LMS / product indicators", ours, indicators, "<= 10"
    yield "LMS: 20,000 rows / 2,000", tenfold, ours, "<= 12"
