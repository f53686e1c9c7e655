"""Table 3 of Fritz and MacKinnon (2007): the N for power .8.

`--no-bootstrap` leaves out its last two rows.
"""

import sys
import time

import numpy as np
import pandas as pd
from common import QUICK, conclude, published

import semmed

SIZES = {"S": "small", "H": "halfway", "M": "medium", "L": "large"}
BOOTSTRAP = ("percentile", "bc")

cells = published("fritz_mackinnon_2007").melt(["test", "cp"], var_name="condition", value_name="printed")
if "--no-bootstrap" in sys.argv:
    cells = cells[~cells["test"].isin(BOOTSTRAP)]
if QUICK:
    cells = cells[cells["condition"] == "MM"]

start, rows = time.perf_counter(), []
for cell in cells.itertuples():
    reps, printed_reps = (4000, 1000) if cell.test in BOOTSTRAP else (40_000, 100_000)
    reps //= 10 if QUICK else 1
    population = {"a1": SIZES[cell.condition[0]], "b1": SIZES[cell.condition[1]], "cp": cell.cp}
    found = semmed.sample_size(population, test=cell.test, reps=reps, boot=2000, seed=cell.Index).iloc[0]
    # Both searches have Monte Carlo error, and both round up to a whole case.
    margin = (found["n_upper"] - found["n_lower"]) / 2 * np.sqrt(1 + reps / printed_reps) + 1
    rows.append({"n": found["n"], "agrees": abs(found["n"] - cell.printed) <= margin})
conclude(cells.join(pd.DataFrame(rows, cells.index)).sort_values(["test", "cp"], kind="stable"))
print(f"{time.perf_counter() - start:.0f} seconds")
