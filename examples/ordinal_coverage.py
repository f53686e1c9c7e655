"""Simulated data: an indirect effect among three factors with skewed four-point items, at N = 500."""

import numpy as np
import pandas as pd
from common import QUICK
from scipy import special

import semmed

N, SAMPLES = 500, 2 if QUICK else 1000
A, B, DIRECT = 0.5, 0.4, 0.1
LOADINGS = (0.8, 0.7, 0.6)
CUTS = special.ndtri([0.55, 0.8, 0.93])  # 55%, 25%, 13% and 7% in the four categories
LATENT = {name.upper(): [f"{name}{i}" for i in (1, 2, 3)] for name in "xmy"}

rng, rows = np.random.default_rng(0), []
for _ in range(SAMPLES):
    x, first, second = rng.normal(size=(3, N))
    m = A * x + np.sqrt(1 - A**2) * first
    y = DIRECT * x + B * m + np.sqrt(1 - DIRECT**2 - B**2 - 2 * A * B * DIRECT) * second
    data = pd.DataFrame(
        {
            f"{name}{i}": np.digitize(loading * own + np.sqrt(1 - loading**2) * rng.normal(size=N), CUTS)
            for name, own in {"x": x, "m": m, "y": y}.items()
            for i, loading in enumerate(LOADINGS, 1)
        }
    )
    fit = semmed.mediate(data, x="X", m="M", y="Y", latent=LATENT, ordered=True)
    rows += [fit.indirect(method=own).assign(method=own) for own in ("delta2", "product", "montecarlo")]

found = pd.concat(rows).assign(true=A * B)
found = found.assign(
    bias=found["estimate"] - found["true"], coverage=found["true"].between(found["lower"], found["upper"])
)
print(f"{SAMPLES} samples by WLSMV")
print(found.groupby("method", sort=False)[["true", "bias", "se", "coverage"]].mean().round(3))
