"""For each column of the table of support, a simulated study of one known population.

A module has `fit(feature, **options)`. It may set `TRUTH`, where its population differs, and `CHECKS`, which
replaces the check of a feature.
"""

import numpy as np
import pandas as pd

N = 4000
TRUTH = {"a": 0.5, "b": 0.4, "direct": 0.2, "indirect": 0.2, "total": 0.4, "index": 0.12}
FURTHER_TERMS = {
    "products": "+ w + x:w",
    "center": "+ w + x:w",
    "categorical": "+ level",
    "levels": "+ level",
}


def sample(feature, n=N, seed=0):
    """Simulated. Around w = 2, m = .5 x + e and y = .2 x + .4 m + u; with products, w adds .3 to a."""
    rng = np.random.default_rng(seed)
    x, w, e, u, *noise = rng.standard_normal((7, n))
    m = (0.5 + 0.3 * w * (feature in ("products", "center"))) * x + e
    items = {f"m{i}": 3 + m + 0.6 * noise[i - 1] for i in (1, 2, 3)}
    columns = {"x": x + 1, "w": w + 2, "m": m + 3, "y": 0.2 * x + 0.4 * m + u, **items}
    row = np.arange(n)
    design = {"site": row % 100, "region": row % 100 // 20, "weight": 1 + row % 3, "half": row >= n / 2}
    return pd.DataFrame(columns).assign(level=rng.integers(3, size=n), **design)


def syntax(feature, extra=""):
    more = FURTHER_TERMS.get(feature, "")
    m, measured = ("M", "M =~ m1 + m2 + m3\n") if feature in ("latent", "reliability") else ("m", "")
    extra += "\na == 1.25*b" * (feature == "constraints")
    return f"{measured}{m} ~ a*x {more}\ny ~ x + b*{m} {extra}\nab := a*b"


def with_gaps(data, feature):
    return data.assign(m=data["m"].mask(data.index % 5 == 0)) if feature == "fiml" else data
