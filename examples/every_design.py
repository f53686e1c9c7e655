"""Simulated data: one analysis of each kind of design."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

import semmed

ROLES = {"x": "x", "m": "m", "y": "y"}
LATENT = {"x": "x", "m": "M", "y": "y", "latent": {"M": ["m1", "m2", "m3"]}}
TWO_LEVELS = "level: 1\n m ~ x\n y ~ m + x\nlevel: 2\n y ~ m"


def study(n: int, seed: int = 0) -> pd.DataFrame:
    """Ten cases in each site. Within sites, the indirect effect is 0.5 times 0.4."""
    rng, row = np.random.default_rng(seed), np.arange(n)
    x, w, e, u, before, *noise = rng.normal(size=(10, n))
    site = rng.normal(0, 0.5, (2, n // 10))[:, row // 10]
    m = 0.5 * x + e + site[0]
    y = 0.2 * x + 0.4 * m + u + site[1]
    items = {f"m{i}": m + 0.6 * noise[i] for i in (1, 2, 3)}
    items |= {f"w{i}": w + 0.6 * rng.normal(size=n) for i in (1, 2, 3)}
    design = {"site": row // 10, "arm": row % 2, "region": row // 10 % 4, "weight": 1 + row % 3}
    design |= {"treated": row // 10 % 2, "visit": row % 10}
    conditions = {
        "m0": before,
        "y0": noise[0],
        "m_after": before + 0.5 + e,
        "y_after": noise[0] + 0.2 + 0.4 * e + u,
    }
    return pd.DataFrame({"x": x, "w": w, "m": m, "y": y, **items, **design, **conditions})


def designs(n: int = 600) -> dict[str, Callable[..., semmed.Fit]]:
    """Each takes the options of a fit."""
    return designs_of(study(n))


def raised(data: pd.DataFrame, by: pd.Series) -> pd.DataFrame:
    """With more of the mediator, and so more of the outcome."""
    return data.assign(m=data["m"] + by, y=data["y"] + 0.4 * by)


def gamma_noise(data: pd.DataFrame) -> np.ndarray:
    """The outcome's residuals, turned by their ranks into gamma variates with mean 1 and shape 2."""
    residuals = data["y"] - 0.2 * data["x"] - 0.4 * data["m"]
    return stats.gamma.ppf((residuals.rank() - 0.5) / len(data), 2, scale=0.5)


def designs_of(data: pd.DataFrame) -> dict[str, Callable[..., semmed.Fit]]:
    """The tests of harmless changes and of pairs take every entry."""
    items, conditions = ["m1", "m2", "m3"], {"m": ("m0", "m_after"), "y": ("y0", "y_after")}
    events = data.assign(m=1 * (data["m"] > 0), y=np.digitize(data["y"], [-1, 0, 1]))
    counts = data.assign(y=np.floor(np.exp(0.6 * data["y"].clip(upper=5) + 1)))
    costs = data.assign(y=500 * np.exp(0.2 * data["x"] + 0.4 * data["m"]) * gamma_noise(data))
    trial = raised(data, data["treated"] * (0.5 + 0.15 * data["visit"]))
    gappy = data.assign(m=data["m"].mask(data.index % 4 == 0), m2=data["m2"].mask(data.index % 4 == 0))
    likert = data.assign(**{item: np.digitize(data[item], [-1, 0, 1]) for item in items})
    product = LATENT | {"w": "W", "model": 3, "latent": LATENT["latent"] | {"W": ["w1", "w2", "w3"]}}
    mediate = semmed.mediate
    return {
        "moderated regression": partial(semmed.process, data, **ROLES, w="arm", model=59),
        "binary outcome": partial(
            mediate, data.assign(y=1 * (data["y"] > 0)), **ROLES, family={"y": "logit"}
        ),
        "binary mediator, ordered outcome": partial(
            mediate, events, **ROLES, family={"m": "probit", "y": "ordered_logit"}
        ),
        "counts": partial(mediate, counts, **ROLES, family={"y": "negbin"}),
        "skewed amounts": partial(mediate, costs, **ROLES, family={"y": "gamma"}),
        "groups": partial(mediate, data, **ROLES, group="arm"),
        "equal loadings": partial(mediate, data, **LATENT, group="arm", group_equal="loadings"),
        "survey": partial(mediate, data, **ROLES, weights="weight", strata="region", cluster="site"),
        "two conditions": partial(semmed.repeated, data, **conditions),
        "moderated conditions": partial(semmed.repeated, data, **conditions, w="arm"),
        "balanced condition": partial(
            semmed.multilevel, raised(data, 0.8 * data["arm"]), **ROLES | {"x": "arm"}, cluster="site"
        ),
        "arm by time": partial(
            semmed.multilevel, trial, **ROLES | {"x": "treated"}, w="visit", model=2, cluster="site"
        ),
        "random slopes": partial(semmed.multilevel, data, **ROLES, cluster="site", random=["a1", "b1"]),
        "two levels": partial(semmed.fit, TWO_LEVELS, data, cluster="site"),
        "imputation": partial(mediate, gappy, **ROLES, missing="impute", imputations=30),
        "MLR with FIML": partial(mediate, gappy, **LATENT, estimator="mlr", missing="fiml"),
        "WLSMV": partial(mediate, likert, **LATENT, ordered=items),
        "WLSMV in groups": partial(
            mediate, likert, **LATENT, ordered=items, group="arm", group_equal=["loadings", "thresholds"]
        ),
        "LMS": partial(mediate, data, **product, estimator="lms"),
    }


if __name__ == "__main__":
    for name, fitted in designs().items():
        row = fitted(boot=1000).summary().to_dict()["indirect"][0]
        print(f"{name:32} {row['estimate']:.3f} [{row['lower']:.3f}, {row['upper']:.3f}]")
