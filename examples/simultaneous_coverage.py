"""Simulated data: how often a 95% band covers the whole true curve of Model 5, at N = 500."""

import numpy as np
import pandas as pd
from common import QUICK

import semmed

N, SAMPLES = 500, 3 if QUICK else 1000
BANDS = {
    "pointwise, delta2": {},
    "simultaneous, delta2": {"simultaneous": True},
    "simultaneous, percentile": {"simultaneous": True, "method": "percentile"},
}

rng, covered = np.random.default_rng(0), []
for seed in range(SAMPLES):
    x, w, first, second = rng.normal(size=(4, N))
    m = (0.4 + 0.2 * w) * x + first
    data = pd.DataFrame({"x": x, "w": w, "m": m, "y": (0.4 + 0.2 * w) * m + second})
    fit = semmed.mediate(data, x="x", m="m", y="y", w="w", model=5, boot=2000, seed=seed)
    bands = {name: fit.johnson_neyman("w", **options).band for name, options in BANDS.items()}
    covered.append(
        {
            name: ((0.4 + 0.2 * b["at_w"]) ** 2).between(b["lower"], b["upper"]).all()
            for name, b in bands.items()
        }
    )

shares = pd.DataFrame(covered).mean()
print(pd.DataFrame({"coverage": shares, "se": np.sqrt(shares * (1 - shares) / SAMPLES)}).round(3))
