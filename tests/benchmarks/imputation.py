"""Model 5 with 30% of the mediator and of the moderator missing."""

import numpy as np
from support import has_r, numbered, run_r, simulated
from timing import seconds

IN_MICE = """
d <- d[-1]; warm <- mice(d, m = 2, method = "norm", printFlag = FALSE)
cat(median(replicate(3, system.time(mice(d, m = 50, method = "norm", printFlag = FALSE))[["elapsed"]])))
"""


def imputation():
    def gappy(n):
        data, rng = simulated(n)[["x", "m", "w", "y"]], np.random.default_rng(0)
        chance = np.where(data["y"] > data["y"].median(), 0.5, 0.1)
        return data.assign(**{name: data[name].mask(rng.random(n) < chance) for name in "mw"})

    small, large = gappy(1000), gappy(10_000)
    ours, tenfold = (
        seconds(lambda own=own: numbered(5, own, missing="impute").indirect(), 3) for own in (small, large)
    )
    if has_r("mice"):
        peer = float(run_r("mice", IN_MICE, small).read())
        yield "50 imputations, N = 1,000: mice imputing / semmed imputing and pooling", peer, ours, ">= 1"
    yield "50 imputations: 10,000 rows / 1,000", tenfold, ours, "<= 12"
