"""Tables 3 to 7 of Preacher, Rucker and Hayes (2007): power for the conditional indirect effect at +1."""

import pandas as pd
from common import QUICK, compare_rates, published

import semmed

# The coefficients that take the table's size, and the moderators. Model 1 matches the paper only with
# b2 = 0: with b2 set, its power is that of Model 3.
DESIGNS = {
    1: ("a1 b1", "x"),
    2: ("a1 a3 b1", "w"),
    3: ("a1 b1 b3", "w"),
    4: ("a1 a3 b1 b3", "wz"),
    5: ("a1 a3 b1 b2", "w"),
}
REPS = 200 if QUICK else 2000

cells = published("preacher_rucker_hayes_2007").melt(
    ["model", "size", "test"], var_name="n", value_name="printed"
)
cells = cells.astype({"n": int}).query("size == 0.39 and n == 50" if QUICK else "n > 0")
parts = []
for seed, ((model, size, n), own) in enumerate(cells.groupby(["model", "size", "n"])):
    labels, moderators = DESIGNS[model]
    population, at = dict.fromkeys(labels.split(), size), dict.fromkeys(moderators, 1)
    parts.append(
        own.merge(semmed.power(population, model=model, at=at, n=n, test=own["test"], reps=REPS, seed=seed))
    )
compare_rates(pd.concat(parts), REPS)
