"""Simulated data: bias and coverage in Model 3 with all four variables latent, at N = 500."""

import numpy as np
import pandas as pd
from common import QUICK, indicators

import semmed

N, SAMPLES = 500, 2 if QUICK else 1000
A1, B1, B3 = 0.5, 0.4, 0.2
LATENT = {name.upper(): [f"{name}{i}" for i in (1, 2, 3)] for name in "xmwy"}
FITS = {"product indicators": {"se": "hc0"}, "LMS": {"estimator": "lms"}}

rng, rows = np.random.default_rng(0), []
for _ in range(SAMPLES):
    x, w, first, second = rng.normal(size=(4, N))
    m = A1 * x + first
    scores = {"x": x, "m": m, "w": w, "y": 0.1 * x + (B1 + B3 * w) * m + 0.2 * w + second}
    data = pd.DataFrame(
        {item: values for name, own in scores.items() for item, values in indicators(name, own, rng).items()}
    )
    for name, options in FITS.items():
        fit = semmed.mediate(data, x="X", m="M", y="Y", w="W", model=3, latent=LATENT, **options)
        effects = fit.indirect(at={"W": [-1, 0, 1]}, method="product")
        effects = effects.assign(
            effect=[f"indirect at W = {w:g}" for w in effects["at_W"]], true=A1 * (B1 + B3 * effects["at_W"])
        )
        index = fit.moderation_index(method="product").assign(effect="index", true=A1 * B3)
        rows.append(pd.concat([effects, index]).assign(fit=name))

found = pd.concat(rows)
found = found.assign(
    bias=found["estimate"] - found["true"], coverage=found["true"].between(found["lower"], found["upper"])
)
print(f"{SAMPLES} samples; method='product'")
print(found.groupby(["fit", "effect"], sort=False)[["true", "bias", "se", "coverage"]].mean().round(3))
