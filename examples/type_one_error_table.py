"""Table 1 of MacKinnon, Fritz, Williams and Lockwood (2007): Type I error rates when a is 0."""

import pandas as pd
from common import QUICK, compare_rates, published

import semmed

REPS = 200 if QUICK else 10_000

cells = published("mackinnon_2007").melt(["b", "test"], var_name="n", value_name="printed").astype({"n": int})
parts = [
    own.merge(semmed.power({"b1": b}, n=n, test=own["test"], reps=REPS, seed=seed))
    for seed, ((b, n), own) in enumerate(cells.groupby(["b", "n"]))
]
compare_rates(pd.concat(parts), REPS)
