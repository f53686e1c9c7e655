"""Simulated data: coverage of the average indirect effect when the slopes a and b covary."""

import warnings

import numpy as np
import pandas as pd
from common import QUICK

import semmed

SAMPLES, CLUSTERS, SIZE = 2 if QUICK else 1000, 100, 8
A, B, DIRECT, COVARIANCE = 0.6, 0.6, 0.2, 0.11
SLOPES = [[0.16, COVARIANCE, 0], [COVARIANCE, 0.16, 0], [0, 0, 0.04]]
TRUTH = A * B + COVARIANCE

warnings.simplefilter("ignore", semmed.SemmedWarning)  # some samples are on the boundary, and they count
rng, rows = np.random.default_rng(0), []
cluster = np.repeat(np.arange(CLUSTERS), SIZE)
for _ in range(SAMPLES):
    a, b, direct = rng.multivariate_normal([A, B, DIRECT], SLOPES, CLUSTERS)[cluster].T
    x, first, second = rng.normal(size=(3, len(cluster))) + 0.7 * rng.normal(size=(3, CLUSTERS))[:, cluster]
    m = a * x + first
    data = pd.DataFrame({"x": x, "m": m, "y": direct * x + b * m + second, "id": cluster})
    fits = {
        "random slopes": {"random": ["a1", "b1", "cp"], "split": False},
        "random slopes, within": {"random": ["a1", "b1", "cp"]},
        "fixed slopes": {"split": False},
    }
    for name, options in fits.items():
        fit = semmed.multilevel(data, x="x", m="m", y="y", cluster="id", **options)
        rows += [
            fit.indirect(method=method).iloc[:1].assign(fit=name, method=method)
            for method in ("delta2", "montecarlo")
        ]

found = pd.concat(rows)
found = found.assign(
    bias=found["estimate"] - TRUTH, coverage=(found["lower"] < TRUTH) & (found["upper"] > TRUTH)
)
print(f"{SAMPLES} samples of {CLUSTERS} clusters of {SIZE}; the average indirect effect is {TRUTH:g}")
print(found.groupby(["fit", "method"])[["bias", "coverage"]].mean().round(3))
