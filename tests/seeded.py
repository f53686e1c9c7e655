"""Seeded analyses whose numbers must stay those of the release 1c5c431. No correction touches them.

`released.jsonl` was printed by this file, run with that release installed. Record a new case the same way,
with a release that has it, and never with the code under test.
"""

import json
import warnings
from contextlib import suppress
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
LARGE = pd.concat([DATA.assign(site=DATA["site"] + 40 * copy) for copy in range(30)], ignore_index=True)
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
    "groups that share clusters": mediate(group="half", cluster="site", se="hc3"),
    "equal means": fit(M + Y + "Y ~ M; M ~ x", group="half", group_equal=["loadings", "intercepts", "means"]),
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
    "LMS with a square": fit(
        X + "m ~ X + X:X; y ~ m; x_1 ~~ x_2; X ~ 1; x_1 ~ 0*1", estimator="lms", cluster="site"
    ),
    "LMS of a mediator": fit(
        M + W + "M ~ x + W; y ~ x + M + W + M:W; m_1 ~~ w_1", estimator="lms", weights="weight"
    ),
    "WLSMV of second order": fit(
        ORDERED + X + "G =~ X + M + Y; G ~ c; m2 ~ G; m_o1 ~~ y_o1; y_o1 | -0.9*t1", ordered=ITEMS
    ),
    "WLSMV in clusters": mediate(m="m_grade", y="y_event", w="w", model=2, ordered=True, cluster="site"),
    "two levels with random causes": fit(
        "level: 1\nm ~ x + w; y ~ m\nlevel: 2\nm ~ x + w; y ~ m", cluster="site", fixed_x=False, se="hc0"
    ),
    "two levels with factors": fit(
        "level: 1\nM =~ m_1 + k*m_2 + m_3; M ~ x; y ~ M\nlevel: 2\nB =~ m_1 + k*m_2 + m_3; B ~ x; y ~ B",
        cluster="site",
    ),
    "a mediator of the clusters": multilevel(x="region", m="climate"),
    "a moderator within clusters": multilevel(w="w", model=3, random=["b1"], center=True),
    "two serial conditions": partial(
        semmed.repeated, DATA, m=[("before", "m"), ("x", "m2")], y=("w", "y"), serial=True, se="hc3"
    ),
    "a rare level and a family": families(
        None,
        "logit",
        DATA.assign(rare=1 * (DATA.index % 150 == 20) + 1 * (DATA.index == 5)),
        covariates="rare",
    ),
    "serial with families": fit(
        "m ~ x; m_event ~ x + m; y_count ~ x + m + m_event", family={"m_event": "logit", "y_count": "negbin"}
    ),
    "equal slopes and a family": fit(
        "m ~ a*x; m2 ~ a*x; m ~~ m2; y_event ~ x + m + m2", family={"y_event": "probit"}
    ),
    "ready-made in a survey": mediate(
        [DATA.assign(m=DATA["m"] + k * DATA["before"] * (DATA.index % 5 == 0)) for k in (-1, 0, 1)],
        w="w",
        model=3,
        center=True,
        weights="weight",
    ),
    "imputed for WLSMV": fit(ORDERED + "M ~ x; Y ~ M", gaps("m_o1", "y_o2"), ordered=ITEMS, **IMPUTE),
}
PATHS = {"a1": 0.3, "b1": 0.3}
TESTS = ["joint", "delta1", "montecarlo", "percentile", "bca"]
PLANS = {
    "moderated": {"coefficients": PATHS | {"a3": 0.2}, "model": 2, "at": {"w": 1}, "test": TESTS},
    "two conditions": {
        "coefficients": PATHS | {"e1": 0.4},
        "repeated": True,
        "test": [*TESTS, "causal_steps"],
    },
    "a binary outcome": {"family": {"y": "logit"}, "base_rate": {"y": 0.3}, "test": TESTS[:2]},
    "clusters": {"cluster_size": 3, "icc": 0.2, "random": {"a1": 0.1}, "test": TESTS[:2]},
}
COLUMNS = ["estimate", "se", "p", "lower", "upper"]
QUESTIONS = {
    "coefficients": lambda fitted: fitted.coefficients()[COLUMNS[:3]],
    "default": lambda fitted: fitted.indirect()[COLUMNS],
    "bootstrap": lambda fitted: fitted.indirect(method="percentile")[COLUMNS],
    "total": lambda fitted: fitted.total(method="delta2")[COLUMNS],
    "standardized": lambda fitted: fitted.total_indirect(method="delta1", standardize="xy")[COLUMNS[:2]],
    "resampled SDs": lambda fitted: fitted.indirect(method="percentile", standardize="xy")[
        ["lower", "upper"]
    ],
    "differences": lambda fitted: fitted.differences(method="delta1")[COLUMNS[:3]],
    "r_squared": lambda fitted: fitted.r_squared,
    "reliability": lambda fitted: fitted.reliability(),
    "residuals": lambda fitted: (fitted.residuals().select_dtypes(float) ** 2).sum(),
}


def numbers(case):
    """By the question that gives them."""
    fitted, options = CASES[case](boot=40, seed=3), CASES[case].keywords
    tables = {name: [value] for name, value in fitted.fit_indices().items()}
    for name, question in QUESTIONS.items():
        with suppress(semmed.SemmedError):
            tables[name] = question(fitted)
    # Draws from a sandwich covariance follow the signs of its eigenvectors, which differ by machine.
    is_robust = options.keys() & {"se", "weights", "ordered"} or options.get("estimator") in ("mlr", "lms")
    if is_robust:
        tables.pop("default", None)
    elif "default" in tables:
        tables["montecarlo"] = fitted.indirect(method="montecarlo")[COLUMNS]
    return {name: np.asarray(table, float).ravel().tolist() for name, table in tables.items()}


def powers(plan):
    options = {"coefficients": PATHS, "n": 60, "reps": 60, "boot": 200, "seed": 3} | PLANS[plan]
    return semmed.power(**options)["power"].tolist()


def batch_sizes(case):
    """Each batch of resamples has its own seed, so their size decides the intervals of a long bootstrap."""
    call, found = CASES[case], []
    for data in (DATA, LARGE):
        arguments = [data if own is DATA else own for own in call.args]
        found.append(call.func(*arguments, **call.keywords)._analysis.estimator.chunk)
    return found


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for case in CASES:
        rounded = {name: [float(f"{v:.9g}") for v in values] for name, values in numbers(case).items()}
        print(json.dumps([case, rounded | {"batches": batch_sizes(case)}]))
    print(json.dumps(["powers", {plan: powers(plan) for plan in PLANS}]))
