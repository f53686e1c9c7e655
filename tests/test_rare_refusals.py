"""Refusals and warnings that few analyses meet. Their whole text stands in approved/messages.txt."""

import numpy as np
import pandas as pd
import pytest
from calls import study
from support import refused, warns

import semmed

DATA = study(400)
DATA = DATA.assign(
    event=1 * (DATA["y"] > 0),
    grade=np.digitize(DATA["y"], [-1, 1]),
    count=np.random.default_rng(0).poisson(np.exp(0.3 * DATA["y"])),
    dose=np.resize([*"abc"], 400),
    **{f"o{i}": np.digitize(DATA[f"m{i}"], [-1, 0, 1]) for i in (1, 2, 3)},
)
ITEMS, LOGIT = ["o1", "o2", "o3"], {"event": "logit"}
FACTOR, ORDERED = "M =~ m1 + m2 + m3", "M =~ o1 + o2 + o3"
MEDIATION, EVENTS = "m ~ x; y ~ x + m", "m ~ x; event ~ x + m"
PLAN = {"coefficients": {"a1": 0.4, "b1": 0.4}, "n": 100, "reps": 2, "test": "joint"}


def fit(syntax, data=DATA, **options):
    return semmed.fit(syntax, data, **{"boot": 0} | options)


def events(syntax=EVENTS, data=DATA, **options):
    return fit(syntax, data, family=LOGIT, **options)


def ordered(syntax, data=DATA, **options):
    return fit(syntax, data, **{"ordered": ITEMS} | options)


def levels(within, between, data=DATA, **options):
    return fit(f"level: 1\n{within}\nlevel: 2\n{between}", data, cluster="site", **options)


def multilevel(data=DATA, **options):
    return semmed.multilevel(data, **{"x": "x", "m": "m", "y": "y", "cluster": "site"} | options)


def plan(family="logit", **options):
    return semmed.power(**PLAN | {"family": {"y": family}, "base_rate": {"y": 0.3}} | options)


def pilot(y, family, data=DATA):
    return semmed.power(
        semmed.mediate(data, x="x", m="m", y=y, family={y: family}), n=100, reps=2, test="joint"
    )


def without(**rows):
    return DATA.assign(**{name: DATA[name].mask(gaps(DATA.index)) for name, gaps in rows.items()})


def stacked():
    """Ready-made imputations, of which one row has lost its number."""
    both = pd.concat([DATA.assign(imp=1), DATA.assign(imp=2)], ignore_index=True)
    return both.assign(imp=both["imp"].mask(both.index == 5))


def imputed(seed):
    return fit(
        "m ~ x; y ~ m", without(m=lambda row: row % 9 == 0), missing="impute", imputations=3, seed=seed
    )


def six_squares():
    items = {f"{own}{i}": np.roll(DATA[own], i) for i in range(6) for own in ("m1", "m2")}
    lines = [f"F{i} =~ m1{i} + m2{i}; y ~ F{i} + F{i}:F{i}" for i in range(6)]
    return fit("; ".join(lines), DATA.assign(**items), estimator="lms")


def turned():
    """Two imputations, in which the first item runs in opposite directions."""
    first = DATA.assign(m1=np.where(DATA.index < 40, DATA["m1"], 0.05 * DATA["w"] + 0.3 * DATA["m"]))
    return [first, first.assign(m1=first["m1"].where(DATA.index < 40, -first["m1"]))]


REFUSALS = {
    # Families
    "more parameters than": lambda: events("event ~ x + w + m + m0 + m1 + m2", DATA.iloc[2:8]),
    "one case or cluster decides": lambda: events(
        "m ~ x + lone; event ~ m", DATA.assign(lone=1 * (DATA.index == 0)), se="hc3"
    ),
    "explain it exactly": lambda: events("twice ~ x; event ~ twice", DATA.assign(twice=2 * DATA["x"])),
    "must be above 0": lambda: events(EVENTS + "; m ~~ 0*m"),
    "a latent variable or an indicator": lambda: events("M =~ m1 + m2 + event"),
    "values of one predictor": lambda: events("m ~ x + w; event ~ m").indirect(x0=0, x1=1),
    "is the reference level": lambda: events("m ~ dose; event ~ m").indirect(x1="a"),
    "no indirect path from x to event": lambda: events("event ~ x").indirect(),
    "no indirect path from x to event.": lambda: events("event ~ x").total_indirect(),
    "no direct arrow from x to event": lambda: events("m ~ x; event ~ m").direct(),
    "no path from event to x": lambda: events().total("event", "x"),
    "two indirect paths": lambda: events().contrasts(),
    "`category` goes with": lambda: events("m ~ x + w + x:w; event ~ m").johnson_neyman("w", category=1),
    "held as observed": lambda: events("m ~ x; m0 ~ w; m ~~ m0; event ~ m + m0").indirect("x"),
    "'count' is a count": lambda: fit("count ~ x; y ~ count", family={"count": "poisson"}).total(
        scale="link"
    ),
    "'event' is binary": lambda: events("event ~ x; y ~ event").indirect(scale="link"),
    # Planning with them
    "counts beyond": lambda: plan("poisson", coefficients={"a1": 0.4, "b1": 1, "b0": 40}, base_rate=None),
    "adds normal measurement error": lambda: plan(reliability={"y": 0.8}),
    "'y ~~ y' takes no value": lambda: plan(coefficients={"a1": 0.4, "b1": 0.4, "y ~~ y": 1}),
    "is a dict from variables": lambda: plan(base_rate=0.3),
    "Give only one": lambda: plan(coefficients={"a1": 0.4, "b1": 0.4, "b0": 0}),
    r"`base_rate\['y'\]` must be above 0": lambda: plan("poisson", base_rate={"y": 0}),
    "has one for each category": lambda: pilot("grade", "ordered_logit"),
    # Groups and comparisons
    "'a' is fixed at two different": lambda: fit("m ~ a*x + 0.1*x; y ~ a*m + 0.2*m", group="arm"),
    "asks whether latent variables": lambda: fit("m ~ x", group="arm").invariance(),
    "not on the same imputations": lambda: semmed.compare(imputed(1), imputed(2)),
    r"\(N = 400 and N = 300\)": lambda: semmed.compare(fit("m ~ x"), fit("m ~ 0*x", DATA[:300])),
    "their values or their order": lambda: semmed.compare(
        fit("m ~ x"), fit("m ~ 0*x", None, cov=DATA[["m", "x"]].cov(), n=400)
    ),
    "different weights": lambda: semmed.compare(fit("m ~ x"), fit("m ~ 0*x", weights="weight")),
    "different clusters or strata": lambda: semmed.compare(
        fit("m ~ x", estimator="mlr", cluster="site"), fit("m ~ 0*x", estimator="mlr")
    ),
    "Give both the same `cluster`": lambda: semmed.compare(
        levels("y ~ x", "y ~ x"), levels("y ~ 0*x", "y ~ x", DATA.assign(site=DATA.index % 40))
    ),
    "the same `fixed_x`": lambda: semmed.compare(fit("m ~ x"), fit("m ~ 0*x", fixed_x=False)),
    "Free 'y ~ x' and 'y ~ m'": lambda: fit(MEDIATION, group="arm", group_equal="regressions").sensitivity(),
    "Free 'y ~ x',": lambda: fit("m ~ a*x; y ~ a*x + m").sensitivity(),
    "Free 'y ~ m',": lambda: fit("m ~ x; y ~ x + 0.4*m").plot("sensitivity"),
    "needs the slopes of 'y' free": lambda: fit("m ~ a*x; y ~ x + b*m; ab := a*b; ab == 0.2").sensitivity(),
    # Levels
    "cannot be estimated": lambda: multilevel(
        DATA.eval("m = site"), x="treated", covariates=["arm"], split=False
    ),
    "needs more of them": lambda: multilevel(DATA[:30], x="treated"),
    "too few clusters": lambda: levels("y ~ x", "y ~ m + w + m0", DATA[:30]),
    "collinear between clusters": lambda: levels(
        "y ~ x", "y ~ treated + twice", DATA.assign(twice=2 * DATA["treated"])
    ),
    "more parameters than moments": lambda: levels("y ~ m; y ~~ m", "y ~~ m"),
    "label 'a' is fixed at two": lambda: levels("y ~ a*m + 0.1*m", "y ~ a*m + 0.2*m"),
    "each cluster's level of the mediator": lambda: multilevel(model=1, random=["b2"]).total(),
    # Imputation
    "too few to impute it": lambda: fit("y ~ x + w + m0", without(y=lambda row: row > 4), missing="impute"),
    "no imputation's number": lambda: fit("m ~ x", stacked(), imputed_by="imp"),
    "change sign between": lambda: fit(FACTOR, turned()),
    "'m' and 'y' has not converged": lambda: events(MEDIATION + "; m ~~ y; event ~ y"),
    "does not settle": lambda: fit("m ~ x; count ~ m + 0.45*m:m", family={"count": "poisson"}).total(
        method="delta1"
    ),
    "The fit has no groups": lambda: fit(MEDIATION).diagram(group="a"),
    "No variable moderates an indirect path": lambda: multilevel().moderation_index(),
    "latent at one level only": lambda: levels("m =~ m1 + m2 + m3", "y ~ m"),
    "has no equation. Write": lambda: levels("y ~~ y", "y ~~ y"),
    "The two-level model did not converge": lambda: levels("y ~ m", "y ~ m; y ~~ -5*y"),
    "separates the zeros": lambda: fit(
        "ones ~ arm", DATA.eval("ones = arm * event"), family={"ones": "poisson"}
    ),
    # WLSMV and LMS
    "`group_equal='residuals'` is not available": lambda: ordered(
        ORDERED, group="arm", group_equal="residuals"
    ),
    "which is latent": lambda: ordered(ORDERED, ordered=["M"]),
    "The label 'a' is fixed at two": lambda: ordered("M =~ o1 + a*o2 + 1*o2 + a*o3 + 2*o3"),
    "Too few rows have both": lambda: ordered(
        ORDERED, without(o1=lambda row: row < 200, o2=lambda row: row >= 200), missing="pairwise"
    ),
    "Every parameter of the model is fixed": lambda: ordered(
        "event ~ 0.3*x; event | 0*t1", ordered=["event"]
    ),
    "the data cannot determine": lambda: ordered(ORDERED + "; W =~ w1 + w2; M ~~ 0*W"),
    "LMS cannot integrate": six_squares,
}
WARNINGS = {
    "^In the metric model: In group '0'": lambda: fit(
        FACTOR, DATA.eval("m3 = m1 + 0.05 * w"), group="arm"
    ).invariance(),
    "^'y' has only two values": lambda: fit(
        MEDIATION, [DATA.assign(y=DATA["event"], m=DATA["m"] + k * (DATA.index < 9)) for k in (0, 0.1)]
    ),
    "only rough while 'y ~ 1'": lambda: fit(MEDIATION, group="arm", group_equal="intercepts").sensitivity(
        0, method="delta1"
    ),
    "has 20 categories": lambda: fit(
        "o ~ x", DATA.assign(o=pd.qcut(DATA["y"], 20, labels=False)), ordered=["o"]
    ),
    "with no thresholds": lambda: ordered("grade ~ o1", ordered=["grade", "o1"]),
    "varies less than the Poisson": lambda: pilot("grade", "poisson", DATA.eval("grade = grade + 3")),
    "no matter of measurement": lambda: fit(FACTOR + "; y ~ M", group="arm").invariance(),
    "takes both levels as normal": lambda: semmed.compare(
        levels("y ~ m", "y ~ m", se="hc0"), levels("y ~ a*m", "y ~ a*m", se="hc0")
    ),
    "'m' is not named at level 2": lambda: levels("m ~ x; y ~ m", "y ~~ y"),
    "hardly more than by chance": lambda: levels(
        "y ~ w", "y ~ w", DATA.assign(w=DATA["w"] - 0.02 * DATA.groupby("site")["w"].transform("mean"))
    ),
    "beyond the boundary": lambda: levels("m + y ~ x", "m ~~ 0.21*y; m ~~ 0.2*m; y ~~ 0.2*y"),
    "imply a correlation beyond 1": lambda: ordered(
        "A =~ o1 + a; B =~ o2 + b",
        DATA.assign(a=DATA.eval("m + w"), b=DATA.eval("m + w1")),
        ordered=ITEMS[:2],
    ),
}


@pytest.mark.parametrize("words", REFUSALS)
def test_a_refusal(words):
    with refused(words):
        REFUSALS[words]()


@pytest.mark.parametrize("words", WARNINGS)
def test_a_warning(words):
    with warns(words):
        WARNINGS[words]()
