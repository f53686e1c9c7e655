"""Seeded analyses whose numbers must stay those of the release 1c5c431. No correction touches them.

`released.jsonl` was printed by this file, run with that release installed. Record a new case the same way,
with a release that has it, and never with the code under test.
"""

import json
import warnings
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit

import semmed


def study(n=360):
    """Simulated, with 40 sites of unequal sizes, and columns of every kind."""
    rng = np.random.default_rng(7)
    site = np.sort(np.r_[np.arange(120) % 40, rng.integers(0, 40, n - 120)])
    x, w, c, *noise = rng.normal(size=(8, n)) + 0.6 * rng.normal(size=(8, 40))[:, site]
    a, b = rng.normal(0, 0.25, (2, 40))[:, site]
    m = (0.5 + a + 0.2 * w) * x + 0.2 * c + noise[0]
    m2 = 0.3 * x + 0.3 * m + noise[1]
    y = 0.2 * x + (0.4 + b + 0.15 * w) * m + 0.2 * m2 + noise[2]
    data = pd.DataFrame({"x": x + 2, "w": w - 1, "c": 10 * c + 40, "m": m + 3, "m2": m2, "y": y + 5})
    for name, values in {"x": x, "w": w, "m": m, "y": y}.items():
        for i, loading in enumerate((1, 0.8, -0.9), 1):
            data[f"{name}_{i}"] = item = loading * values + rng.normal(0, 0.8, n)
            data[f"{name}_o{i}"] = np.digitize(item, [-1, 0, 1.2][: i + 1])
    for name, values in {"m": m, "y": y}.items():
        data[f"{name}_event"] = 1 * (rng.random(n) < expit(values / 2))
        data[f"{name}_grade"] = np.digitize(values / 2 + rng.logistic(size=n), [-1, 0.2, 1.5])
        data[f"{name}_count"] = rng.poisson(np.exp(0.3 + values / 5))
        data[f"{name}_spread"] = rng.poisson(np.exp(0.8 + values / 5) * rng.gamma(2, 0.5, n))
    return data.assign(
        site=site,
        region=site % 4,
        climate=rng.normal(size=40)[site],
        half=np.where(rng.random(n) < 0.45, "one", "two"),
        dose=np.array(["a", "b", "c"])[np.digitize(x + noise[3], [-0.7, 0.7])],
        weight=rng.uniform(0.5, 2, n),
        before=noise[4],
    )


DATA = study()
ROLES = {"x": "x", "m": "m", "y": "y"}
ITEMS = [f"{name}_o{i}" for name in "my" for i in (1, 2, 3)]
X, W, M, Y = (f"{name.upper()} =~ {name}_1 + {name}_2 + {name}_3\n" for name in "xwmy")
ORDERED = "M =~ m_o1 + m_o2 + m_o3\nY =~ y_o1 + y_o2 + y_o3\n"


def gaps(*names):
    rng = np.random.default_rng(1)
    return DATA.assign(**{name: DATA[name].mask(rng.random(len(DATA)) < 0.12) for name in names})


def mediate(data=DATA, **options):
    return partial(semmed.mediate, data, **ROLES | options)


def fit(syntax, data=DATA, **options):
    return partial(semmed.fit, syntax, data, **options)


def multilevel(**options):
    return partial(semmed.multilevel, DATA, **ROLES | options, cluster="site")


def families(mediator, outcome, data=DATA, **options):
    kinds = {"logit": "event", "probit": "event", "poisson": "count", "negbin": "spread"}
    asked = {"m": mediator, "y": outcome}
    names = {role: f"{role}_{kinds.get(own, 'grade')}" if own else role for role, own in asked.items()}
    family = {names[role]: own for role, own in asked.items() if own}
    return mediate(data, **names | options, family=family)


IMPUTE = {"missing": "impute", "imputations": 4}
CASES = {
    "moderated": mediate(w="w", model=5, covariates=["c", "dose"]),
    "latent": fit(M + Y + "M ~ x; Y ~ x + M"),
    "groups": mediate(group="half", se="hc3"),
    "equal loadings": fit(M + "M ~ x; y ~ x + M", group="half", group_equal=["loadings", "intercepts"]),
    "groups, FIML and MLR": fit(
        M + "M ~ x; y ~ M", gaps("m_1", "y"), group="half", missing="fiml", estimator="mlr"
    ),
    "a constraint": fit("m ~ a*x; y ~ c*x + b*m; c == a*b"),
    "survey in groups": mediate(group="half", weights="weight", strata="region", cluster="site"),
    "logit": families(None, "logit", covariates="c", w="w", model=3),
    "probit, then linear": families("probit", None, model=1, se="hc3"),
    "logit, then ordered": families("logit", "ordered_probit", covariates="c", weights="weight"),
    "ordered, then Poisson": families("ordered_logit", "poisson", x="dose", cluster="site", se="hc2"),
    "Poisson, then probit": families("poisson", "probit", covariates="c"),
    "negative binomial twice": families("negbin", "negbin"),
    "two mediators and a count": mediate(m=["m", "m2"], y="y_count", family={"y_count": "poisson"}),
    "a family in equal groups": families(None, "logit", group="half", group_equal="regressions"),
    "two conditions": partial(semmed.repeated, DATA, m=("before", "m"), y=("m2", "y")),
    "random intercepts": multilevel(covariates=["c", "climate"]),
    "random slopes": multilevel(random=["a1", "b1"]),
    "levels blended": multilevel(random=["a1"], w="climate", model=2, split=False, reml=False),
    "a cause of the clusters": multilevel(x="climate", m=["m", "m2"]),
    "two levels": fit("level: 1\nm ~ x; y ~ m\nlevel: 2\nm ~ x; y ~ m + climate", cluster="site"),
    "imputed products": mediate(gaps("x", "m", "w", "y"), w="w", model=5, center=True, **IMPUTE),
    "an imputed square": fit("m ~ x + x:x; y ~ x + m", gaps("x", "m"), **IMPUTE),
    "imputed categories": mediate(gaps("dose", "half", "m"), x="dose", w="half", model=2, **IMPUTE),
    "imputed with help": mediate(gaps("m", "m2"), auxiliary=["m2", "dose"], group="half", **IMPUTE),
    "imputed events": families("probit", "ordered_logit", gaps("x", "m_event", "y_grade"), **IMPUTE),
    "imputed counts": families("negbin", "poisson", gaps("x", "m_spread", "y_count"), **IMPUTE),
    "imputed items": fit(M + "M ~ x; y ~ M", gaps("m_1", "m_3"), **IMPUTE),
    "WLSMV": fit(ORDERED + "M ~ x + c; Y ~ x + M", ordered=ITEMS),
    "WLSMV, mixed": fit(X + "m_grade ~ X; y ~ X + m_grade", ordered="m_grade", std_lv=True, weights="weight"),
    "WLSMV, pairwise": fit(ORDERED + "M ~ x; Y ~ M", gaps("m_o1", "y_o2"), ordered=ITEMS, missing="pairwise"),
    "WLSMV in groups": fit(
        ORDERED + "M ~ x; Y ~ M", ordered=ITEMS, group="half", group_equal=["loadings", "thresholds"]
    ),
    "LMS": fit(X + W + "m ~ X + W + X:W; y ~ X + W + m", estimator="lms"),
    "LMS with gaps": fit(
        M + "M ~ x + w; y ~ x + M + w + M:w", gaps("m_2"), estimator="lms", missing="fiml", se="hc0"
    ),
}


def numbers(case):
    """By the question that gives them."""
    fitted = CASES[case](boot=40, seed=3)
    columns = ["estimate", "se", "p", "lower", "upper"]
    tables = {
        "coefficients": fitted.coefficients()[columns[:3]],
        "bootstrap": fitted.indirect(method="percentile")[columns],
        "total": fitted.total(method="delta2")[columns],
        "r_squared": fitted.r_squared,
    }
    # Draws from a sandwich covariance follow the signs of its eigenvectors, which differ by machine.
    options = CASES[case].keywords
    if options.keys().isdisjoint({"se", "weights", "ordered"}) and options.get("estimator") != "mlr":
        tables["montecarlo"] = fitted.indirect(method="montecarlo")[columns]
    tables |= {name: [value] for name, value in fitted.fit_indices().items()}
    return {name: np.asarray(table, float).ravel().tolist() for name, table in tables.items()}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for case in CASES:
        rounded = {name: [float(f"{v:.10g}") for v in values] for name, values in numbers(case).items()}
        print(json.dumps([case, rounded]))
