"""`repeated`, against the regressions of Montoya and Hayes (2017) in statsmodels."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import close, lavaan, ols, refused

import semmed
from semmed.cli.main import main
from semmed.estimate.paired.batches import PairedBatches
from semmed.estimate.resampling.weights import Bootstrap

M, K, Y = ("m1", "m2"), ("pre_k", "post_k"), ("y1", "y2")
MODELS = {
    "one": ({"m": M}, ["m ~ 1", "y ~ m + mm"]),
    "parallel": ({"m": [M, K]}, ["m ~ 1", "k ~ 1", "y ~ m + mm + k + km"]),
    "serial": ({"m": [M, K], "serial": True}, ["m ~ 1", "k ~ m + mm", "y ~ m + mm + k + km"]),
    "moderated": ({"m": M, "w": "w"}, ["m ~ w", "y ~ w + m + m:w + mm + mm:w"]),
}


def people(n=60, seed=0):
    """Simulated. The mediator's slope and spread differ between the conditions, so its mean matters."""
    level, w, *noise = np.random.default_rng(seed).normal(size=(8, n))
    m1, m2 = 3 + level + noise[0], 3.6 + 1.5 * level + 0.3 * w + noise[1]
    k1, k2 = 0.4 * m1 + noise[2], 0.3 + 0.5 * m2 + noise[3]
    y1, y2 = 0.1 * m1 + 0.3 * k1 + noise[4], 0.9 * m2 + 0.3 * k2 + noise[5]
    return pd.DataFrame(dict(zip((*M, *K, *Y, "w"), (m1, m2, k1, k2, y1, y2, w + 5), strict=True)))


def regressions(name, data):
    own = data.eval("m = m2 - m1\nk = post_k - pre_k\ny = y2 - y1\nmm = (m1 + m2)/2\nkm = (pre_k + post_k)/2")
    own = own.assign(mm=own["mm"] - own["mm"].mean(), km=own["km"] - own["km"].mean())
    fits = [ols(formula, own) for formula in MODELS[name][1]]
    return [np.concatenate([getattr(fit, part) for fit in fits]) for part in ("params", "bse", "pvalues")]


@cache
def fitted(name):
    return semmed.repeated(people(), y=Y, boot=200, **MODELS[name][0])


def slopes(fit):
    return fit.coefficients().query("label != ''")


@pytest.mark.parametrize("name", MODELS)
def test_slopes_are_those_of_the_regressions(name):
    close(slopes(fitted(name))[["estimate", "se", "p"]].T, regressions(name, people()), 1e-6)


@pytest.mark.parametrize("name", MODELS)
def test_each_resample_centres_the_means_anew(name):
    estimator = fitted(name)._analysis.estimator
    weights, index = Bootstrap(estimator.sample.design, 0, 0, 2), estimator.estimates.index
    places = [index[p.key] for p in estimator.partable.reported if p.is_slope]
    counts = weights.of_units()
    expected = [
        regressions(name, people().loc[np.repeat(np.arange(60), own.astype(int))])[0] for own in counts
    ]
    close(estimator.refit(weights).columns[places].T, expected, 1e-7)
    # Simulated studies have their own least squares.
    batches = PairedBatches(estimator.model, estimator.roles, estimator.sample)
    columns = {column: values[None] for column, values in estimator.sample.columns.items()}
    close(batches.refitted(columns, counts)[:, 0].T, expected, 1e-7)
    root, known = batches.reference.root[:, 0], estimator.estimates.root[places]
    close(root @ root.T, known @ known.T, 1e-6)


@pytest.mark.parametrize("name", ["one", "parallel", "serial"])
def test_the_total_is_the_mean_difference(name):
    test, fit = stats.ttest_rel(people()["y2"], people()["y1"]), fitted(name)
    close(fit.total()["estimate"], (people()["y2"] - people()["y1"]).mean())
    close(fit.causal_steps().loc[["total"], "p"] / test.pvalue, 1, 1e-6)


def test_lavaan_repeats_the_export():
    fit = semmed.repeated(people(), m=[M, K], y=Y, w="w", se="ml", center=True)
    text = fit.to_lavaan()
    steps = "\n".join(line[6:] for line in text.split("\n") if line.startswith("# [R] "))
    table = lavaan(text, people(), steps)[0].query("op == ':='")
    close(fit.indirect(method="delta1")[["estimate", "se"]], table[["est", "se"]], 1e-3)


def test_the_command_names_the_differences(tmp_path, capsys):
    people().to_csv(file := tmp_path / "wide.csv", index=False)
    flags = [
        "--m",
        "m1,m2",
        "--y",
        "y1,y2",
        "--w",
        "w",
        "--boot",
        "200",
        "--report",
        str(tmp_path / "r.html"),
    ]
    with pytest.raises(SystemExit, match="0"):
        main(["repeated", str(file), *flags])
    printed = capsys.readouterr()
    assert "condition -> m difference -> y difference" in printed.out
    assert not printed.err
    assert "Not drawn" not in (tmp_path / "r.html").read_text("utf-8")


def test_power_is_that_of_the_paired_t_test_when_b_is_sure():
    found = semmed.power({"a1": 0.4, "b1": 5}, repeated=True, n=30, test="joint", reps=8000)
    close(found["power"], stats.nct.sf(stats.t.isf(0.025, 29), 29, 0.4 * np.sqrt(30)), 0.012)
    needed = semmed.sample_size({"a1": 0.5, "b1": 5}, repeated=True, test="joint", reps=8000)
    assert abs(needed["n"].item() - 34) <= 1  # Cohen's table


def test_every_test_is_simulated_from_a_pilot():
    tests = ["joint", "causal_steps", "delta1", "montecarlo", "percentile", "bca"]
    found = semmed.power(fitted("serial"), n=150, test=tests, reps=20, boot=100, through=["m difference"])
    assert (found["power"] > 0.8).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"m": "m", "y": "y"}, "reshape.*pivot"),
        ({"m": ("m_a", "m_b")}, "no column 'm_a'.*pivot"),
        ({"m": ("m1", "m1")}, "more than once.*pivot"),
        ({"m": ("m1", "m2", "w")}, "more than two conditions"),
        ({"serial": True}, "two or more pairs"),
        ({"center": ["m1"]}, "moderator alone"),
        ({"family": {"y1": "logit"}}, "`family` is not available"),
        ({"missing": "impute"}, "give the imputations as `data`"),
    ],
)
def test_bad_input_is_named(options, message):
    with refused(message):
        semmed.repeated(people(), **{"m": M, "y": Y} | options)
