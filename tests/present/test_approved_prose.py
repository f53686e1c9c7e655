"""Every word of the results section and of the summary, for each design and for the rarer sentences."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from calls import NAMES, calls, study
from wording import check_prose

import semmed
from semmed.present.report.apa import results_paragraphs
from semmed.present.summary.assembly import summary_of
from semmed.present.summary.request import Request
from semmed.present.text.blocks import Table

ITEMS = {"M": ["m1", "m2", "m3"]}
LOGIT = {"y": "event", "family": {"event": "logit"}}


@cache
def data():
    """Simulated, with a second mediator, a moderated path, three arms and three outcomes with a family."""
    own, noise = study(400), np.random.default_rng(1).normal(size=(2, 400))
    own["m"] += 0.4 * own["x"] * own["w"]
    own["k"] = noise[0] - 0.6 * own["x"] + 0.3 * own["m"]
    own["y"] += 0.4 * own["k"] + 0.4 * own["m"]
    return own.assign(
        dose=pd.cut(own["x"] + noise[1], [-9, -0.6, 0.6, 9], labels=["none", "low", "high"]).astype(str),
        event=np.where(own["y"] > 0, "yes", "no"),
        count=np.random.default_rng(2).poisson(np.exp(0.3 * own["y"])),
        grade=np.digitize(own["y"], [-1, 1]),
        risk=1 * (own["y"] > 1),
        clinic=own.index % 7,
    )


def numbered(**options):
    return lambda: semmed.mediate(data(), **{"x": "x", "m": "m", "y": "y", "boot": 200} | options)


def written(syntax, **options):
    return lambda: semmed.fit(syntax, data(), **options)


def clustered(**options):
    return lambda: semmed.multilevel(data(), x="x", m="m", y="y", cluster="site", **options)


FURTHER = {
    "bootstrap": (numbered(covariates=["w"], se="ols"), {"method": "bc", "standardize": "xy"}),
    "parallel": (numbered(m=["m", "k"], se="hc3"), {"method": "montecarlo", "standardize": "y"}),
    "serial": (written("m ~ a*x; k ~ m + x; y ~ k + b*m + x; ab := a*b; none := ab / 0"), {"level": 0.9}),
    "moderated": (numbered(w="w", model=2, center=True), {"method": "product"}),
    "moderated contrasts": (numbered(m=["m", "k"], w="arm", model=2), {}),
    "both stages": (numbered(w="w", z="m0", model=4), {}),
    "moderation alone": (written("y ~ x + w + arm + x:w + x:arm + w:arm + x:w:arm"), {"standardize": "xy"}),
    "a fixed index": (written("m ~ x + w + 0*x:w; y ~ m + 0.2*x"), {}),
    "codings": (numbered(x="dose", coding={"dose": "helmert"}, covariates=["event"]), {}),
    "two outcomes": (written("m + k ~ x; y + y0 ~ m + k + x"), {}),
    "many effects": (written("m1 + m2 + m3 + k ~ x + w; y + y0 + m0 + y_after + w1 ~ m1 + m2 + m3 + k"), {}),
    "measurement": (written("M =~ m1 + m2 + m3; W =~ w1 + w2 + w3"), {}),
    "product indicators": (numbered(m="M", latent=ITEMS, w="w", model=3), {}),
    "scaled LMS": (numbered(m="M", latent=ITEMS, w="w", model=3, estimator="lms", se="hc0"), {}),
    "a matrix": (lambda: semmed.fit("m ~ x; y ~ m", cov=data()[["x", "m", "y"]].cov(), n=400), {}),
    "clusters": (numbered(cluster="site", se="hc3"), {"method": "percentile"}),
    "weights": (numbered(weights="weight"), {}),
    "an ordered outcome": (numbered(y="grade", ordered=["grade"]), {}),
    "pairwise": (numbered(y="grade", ordered=["grade"], missing="pairwise"), {}),
    "seven groups": (numbered(group="clinic"), {}),
    "equal groups": (numbered(group="arm", group_equal="regressions"), {}),
    "moderated groups": (numbered(group="arm", w="w", model=2), {}),
    "groups on a ratio": (numbered(group="arm", **LOGIT), {"scale": "ratio"}),
    "odds ratios": (numbered(m=["m", "k"], se="ols", **LOGIT), {"scale": "odds_ratio", "x0": 0, "x1": 1}),
    "the link": (numbered(**LOGIT), {"scale": "link"}),
    "levels on the link": (numbered(x="dose", **LOGIT), {"scale": "link"}),
    "levels compared": (numbered(x="dose", **LOGIT), {"x0": "none", "x1": "high"}),
    "a product in log odds": (written("event ~ x + arm + x:arm", family={"event": "logit"}), {}),
    "rate ratios": (numbered(y="count", w="w", model=2, family={"count": "poisson"}), {"scale": "ratio"}),
    "risk ratios": (numbered(y="risk", family={"risk": "poisson"}, se="hc0"), {"scale": "ratio"}),
    "categories": (numbered(y="grade", w="w", model=2, family={"grade": "ordered_probit"}), {}),
    "a binary mediator": (
        numbered(m=["event", "k"], y="count", family={"event": "logit"}),
        {"scale": "ratio"},
    ),
    "blended levels": (clustered(split=False, random=["a1"]), {}),
}


def words(block):
    """A table's title, header and notes; all of any other block."""
    if isinstance(block, Table):
        return [" | ".join([block.title, *block.header]), *block.notes]
    return getattr(block, "texts", None) or [block.text]


def check(name, fit, **request):
    request = {"method": "delta1"} | request
    summary = summary_of(fit._analysis, fit._origin, Request(**request))
    told = dict.fromkeys(text for block in fit.summary(**request)._blocks for text in words(block))
    # Which engine ran depends on what is installed.
    check_prose(name, [*results_paragraphs(summary), "", *(own for own in told if "Fitted by" not in own)])


@pytest.mark.parametrize("name", NAMES)
def test_the_words_of_each_design(name):
    check(name, calls(study(400))[name].fit())


@pytest.mark.parametrize("name", FURTHER)
def test_the_rarer_sentences(name):
    fitted, request = FURTHER[name]
    check(name, fitted(), **request)
