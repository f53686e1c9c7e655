"""Coverage of counterfactual effects with a binary outcome or a binary mediator, on simulated data."""

import numpy as np
import pandas as pd
from common import QUICK
from scipy import special

import semmed

METHODS = ("delta1", "delta2", "percentile")
NODES, WEIGHTS = special.roots_hermitenorm(60)
WEIGHTS = WEIGHTS / WEIGHTS.sum()


def mediator(x, c):
    return -0.4 + 0.7 * x + 0.4 * c


def outcome(x, m, c):
    return -0.6 + 0.3 * x + 0.8 * m - 0.4 * c


def sample(binary, n, rng):
    x, c = rng.integers(0, 2, n), rng.normal(size=n)
    m = 1 * (mediator(x, c) > rng.logistic(size=n)) if binary == "m" else mediator(x, c) + rng.normal(size=n)
    y = outcome(x, m, c)
    y = 1 * (y > rng.logistic(size=n)) if binary == "y" else y + rng.normal(size=n)
    return pd.DataFrame({"x": x, "c": c, "m": m, "y": y})


def true_mean(binary, x, x_for_m):
    """Over the population's covariate, not the sample's."""
    if binary == "m":
        return WEIGHTS @ outcome(x, special.expit(mediator(x_for_m, NODES)), NODES)
    c = NODES[:, None]
    return WEIGHTS @ special.expit(outcome(x, mediator(x_for_m, c) + NODES, c)) @ WEIGHTS


def coverage(binary, reps, n=500, boot=1000):
    both, cause_only, neither = (true_mean(binary, *setting) for setting in ((1, 1), (1, 0), (0, 0)))
    truth = {"indirect": both - cause_only, "direct": cause_only - neither, "total": both - neither}
    rng, rows = np.random.default_rng(0), []
    for seed in range(reps):
        options = {"covariates": ["c"], "family": {binary: "logit"}, "boot": boot, "seed": seed}
        fit = semmed.mediate(sample(binary, n, rng), x="x", m="m", y="y", progress=False, **options)
        for effect, true in truth.items():
            found = {method: getattr(fit, effect)(method=method).iloc[0] for method in METHODS}
            covers = {method: row["lower"] < true < row["upper"] for method, row in found.items()}
            rows.append({"effect": effect, "true": true, "bias": found["delta1"]["estimate"] - true} | covers)
    return pd.DataFrame(rows).groupby("effect", sort=False).mean()


for name, title in (("y", "Binary outcome"), ("m", "Binary mediator")):
    print(title, coverage(name, 2 if QUICK else 1000).round(3), sep="\n")
