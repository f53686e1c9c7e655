"""Five factors of five six-point items on 2,800 rows, and a latent product with 16 product indicators."""

import numpy as np
import pandas as pd
from support import has_lavaan, run_r
from timing import seconds

import semmed

FACTORS = "ACENO"
MODEL = "".join(f"{f} =~ {' + '.join(f'{f}{i}' for i in range(1, 6))}\n" for f in FACTORS)
MODEL += "E ~ A + C + O\nN ~ E + A + C + O"


def answers(n=2800, gaps=0.0):
    """Simulated like a personality inventory: skewed, with cross-loadings that the model lacks."""
    rng = np.random.default_rng(0)
    scores = rng.multivariate_normal(np.zeros(5), 0.7 * np.eye(5) + 0.3, n)
    loadings = np.kron(np.eye(5), np.ones(5)) * rng.uniform(0.45, 0.8, 25) + rng.normal(0, 0.1, (5, 25))
    items = np.digitize(scores @ loadings + rng.normal(0, 0.75, (n, 25)), [-1.7, -1.1, -0.6, 0.1, 0.9]) + 1.0
    # Most who skip an item skip only that, and a few skip many.
    items[rng.random(items.shape) < gaps * rng.gamma(0.3, 1 / 0.3, (n, 1))] = np.nan
    return pd.DataFrame(items, columns=[f"{f}{i}" for f in FACTORS for i in range(1, 6)])


def lavaans(model, data, resamples, options=""):
    """Seconds per resample, without the sample's own fit."""
    script = f"""
        m <- "{model}"; time <- function(...) system.time(sem(m, d{options}, ...))[["elapsed"]]
        warm <- time(); cat((time(se = "bootstrap", bootstrap = {resamples}) - time()) / {resamples})
    """
    return float(run_r("lavaan", script, data).read())


def questionnaire():
    if not has_lavaan():
        return
    for name, data, missing, resamples, goal in (
        ("complete", answers(), "listwise", 100, 100),
        ("FIML", answers(gaps=0.007), "fiml", 10, 200),
    ):
        ours = seconds(
            lambda data=data, missing=missing: semmed.fit(MODEL, data, missing=missing).indirect(), 3
        )
        peer = lavaans(MODEL, data, resamples, ', missing = "ml"' * (missing == "fiml"))
        yield f"25 items, N = 2,800, {name}: lavaan / semmed", 5000 * peer, ours, f">= {goal}"
    data = answers(1000)
    model = "".join(f"{f} =~ {' + '.join(f'{f}{i}' for i in range(1, 5))}\n" for f in "ACEN")
    model += "E ~ A + C + A:C\nN ~ E + A"
    ours = seconds(lambda: semmed.fit(model, data).indirect(), 2)
    export = semmed.fit(model, data).to_lavaan().split("\n")
    steps = "\n".join(line[6:] for line in export if line.startswith("# [R] ") and "sem(" not in line)
    prepared = pd.read_csv(run_r("lavaan", f"\n{steps}\nwrite.csv(d)", data))
    peer = lavaans("\n".join(line for line in export if line[:1] != "#"), prepared, 20)
    yield "16 product indicators, N = 1,000: lavaan / semmed", 5000 * peer, ours, ">= 50"
