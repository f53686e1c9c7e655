"""A logistic outcome. Its true effects are for x from 1, its mean, to 2."""

import numpy as np
from scipy import special

import semmed
from studies import sample, syntax, with_gaps

B, DIRECT = 0.8, 0.4


def probability(x, x_for_m, a=0.5):
    nodes, weights = special.roots_hermitenorm(40)
    return weights @ special.expit(DIRECT * (x - 1) + B * (a * (x_for_m - 1) + nodes)) / weights.sum()


def indirect(a=0.5):
    return probability(2, 2, a) - probability(2, 1, a)


TRUTH = {
    "a": 0.5,
    "b": B,
    "indirect": indirect(),
    "direct": probability(2, 1) - probability(1, 1),
    "total": probability(2, 2) - probability(1, 1),
    "index": 0.3 * (indirect(0.501) - indirect(0.499)) / 0.002,
}


def moderated(fit, truth):
    at = {"x": "x", "y": "y", "at": {"w": 2}, "method": "delta1"}
    for question, name in (
        (fit.indirect, "indirect"),
        (fit.direct, "direct"),
        (fit.moderation_index, "index"),
    ):
        (row,) = question(**at).itertuples()
        assert abs(row.estimate - truth[name]) < 4 * row.se < 0.8 * truth[name]


CHECKS = {"products": moderated, "center": moderated}


def events(feature):
    data = sample(feature)
    eta = DIRECT * (data["x"] - 1) + B * (data["m"] - 3)
    return data.assign(y=1 * (eta > np.random.default_rng(1).logistic(size=len(data))))


def fit(feature, **options):
    return semmed.fit(syntax(feature), with_gaps(events(feature), feature), family={"y": "logit"}, **options)
