"""Simulated data: Model 5 at N = 500, with 30% of M and of W missing, more often where Y is high."""

import warnings

import numpy as np
import pandas as pd
from common import QUICK
from scipy import special

import semmed

N, SAMPLES, AT = 500, 2 if QUICK else 1000, np.array([-1.0, 0.0, 1.0])
TRUE = (0.5 + 0.25 * AT) * (0.5 + 0.25 * AT)
warnings.simplefilter("ignore", semmed.SemmedWarning)

rng, rows = np.random.default_rng(0), []
for sample in range(SAMPLES):
    x, w, first, second = rng.normal(size=(4, N))
    m = (0.5 + 0.25 * w) * x + 0.2 * w + first
    y = 0.1 * x + (0.5 + 0.25 * w) * m + second
    m_gap, w_gap = rng.random((2, N)) < special.expit(y - 1.15)
    data = pd.DataFrame({"x": x, "y": y, "m": np.where(m_gap, np.nan, m), "w": np.where(w_gap, np.nan, w)})
    for missing in ("impute", "listwise"):
        fit = semmed.mediate(data, x="x", m="m", y="y", w="w", model=5, missing=missing, seed=sample)
        table = fit.indirect(at={"w": AT}, method="montecarlo")
        rows.append(table.assign(missing=missing, true=TRUE, gaps=np.mean([m_gap, w_gap])))

found = pd.concat(rows)
found = found.assign(
    bias=found["estimate"] - found["true"], coverage=found["true"].between(found["lower"], found["upper"])
)
table = found.groupby(["missing", "at_w"])[["true", "bias", "se", "coverage"]].mean()
print(f"{SAMPLES} samples with {found['gaps'].mean():.0%} gaps; 50 imputations; Monte Carlo intervals")
print(table.assign(bias_in_se=table["bias"] / table["se"]).round(3))
