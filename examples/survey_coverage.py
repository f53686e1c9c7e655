"""Simulated data: coverage under informative sampling, with the design and without it."""

import numpy as np
import pandas as pd
from common import QUICK

import semmed

SAMPLES, STRATA, UNITS, LISTED = 2 if QUICK else 1000, 10, 10, 40
A, B = 0.5, 0.4

rng, rows = np.random.default_rng(0), []
unit = np.repeat(np.arange(STRATA * UNITS), LISTED)
for _ in range(SAMPLES):
    x, first, second = rng.normal(size=(3, len(unit))) + 0.3 * rng.normal(size=(3, STRATA * UNITS))[:, unit]
    m = A * x + first
    people = pd.DataFrame(
        {"x": x, "m": m, "y": 0.2 * x + B * m + second, "unit": unit, "stratum": unit // UNITS}
    )
    # Those whose mediator and outcome deviate the same way are three times as likely to be asked.
    chance = np.where(first * second > 0, 0.36, 0.12)
    data = people.assign(weight=1 / chance)[rng.random(len(unit)) < chance]
    designs = {"design": {"weights": "weight", "strata": "stratum", "cluster": "unit"}, "unweighted": {}}
    for name, design in designs.items():
        fit = semmed.mediate(data, x="x", m="m", y="y", boot=1000, **design)
        rows += [
            fit.indirect(method=method).assign(fit=name, method=method) for method in ("delta2", "percentile")
        ]

found = pd.concat(rows)
found = found.assign(
    bias=found["estimate"] - A * B, coverage=(found["lower"] < A * B) & (found["upper"] > A * B)
)
print(f"{SAMPLES} samples of about {0.24 * len(unit):.0f} cases; the indirect effect is {A * B:g}")
print(found.groupby(["fit", "method"])[["bias", "coverage"]].mean().round(3))
