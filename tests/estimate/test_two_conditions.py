"""`repeated`, against the regressions of Montoya and Hayes (2017) in statsmodels."""

import re
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import close, lavaan, ols, refused, said, warns

import semmed
from semmed.cli.main import main
from semmed.effects.path_tracer import PathTracer
from semmed.estimate.paired.batches import PairedBatches
from semmed.estimate.resampling.weights import Bootstrap

M, K, Y = ("m1", "m2"), ("pre_k", "post_k"), ("y1", "y2")
MODELS = {
    "one": ({"m": M}, ["m ~ 1", "y ~ m + mm"]),
    "parallel": ({"m": [M, K]}, ["m ~ 1", "k ~ 1", "y ~ m + mm + k + km"]),
    "serial": ({"m": [M, K], "serial": True}, ["m ~ 1", "k ~ m + mm", "y ~ m + mm + k + km"]),
    "moderated": ({"m": M, "w": "w"}, ["m ~ w", "y ~ w + m + m:w + mm + mm:w"]),
    "serial and moderated": (
        {"m": [M, K], "serial": True, "w": "w"},
        ["m ~ w", "k ~ w + m + m:w + mm + mm:w", "y ~ w + m + m:w + mm + mm:w + k + k:w + km + km:w"],
    ),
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
    close(batches.refitted(columns, counts)[: len(places), 0].T, expected, 1e-7)
    root, known = batches.reference.root[: len(places), 0], estimator.estimates.root[places]
    close(root @ root.T, known @ known.T, 1e-6)


@pytest.mark.parametrize("name", ["one", "parallel", "serial"])
def test_the_total_is_the_mean_difference(name):
    test, fit = stats.ttest_rel(people()["y2"], people()["y1"]), fitted(name)
    close(fit.total()["estimate"], (people()["y2"] - people()["y1"]).mean())
    close(fit.causal_steps().loc[["total"], "p"] / test.pvalue, 1, 1e-6)


def patients(levels, n=240):
    """Simulated. The moderator goes with the level of both mediators."""
    data, place = people(n), np.arange(n) % len(levels)
    data = data.assign(m1=data["m1"] + 2 * place, m2=data["m2"] + 2 * place, w=np.array(levels)[place])
    data = data.assign(pre_k=data["pre_k"] + 0.8 * place, post_k=data["post_k"] + 2 * place)
    return data.assign(y1=data["y1"] + 0.4 * place, y2=data["y2"] + 2.4 * place, weight=1 + data.index % 5)


def mean_differences(data, pair, weights=None):
    weights = data[weights] if weights else pd.Series(1.0, data.index)
    weighted = (data[pair[1]] - data[pair[0]]) * weights
    return weighted.groupby(data["w"]).sum() / weights.groupby(data["w"]).sum()


@pytest.mark.parametrize("levels", [[0, 1], [2001, 2002], ["a", "b", "c"]])
@pytest.mark.parametrize(
    "options",
    [{"m": M}, {"m": [M, K], "weights": "weight"}, {"m": [M, K], "serial": True, "center": True}],
    ids=["one", "weighted", "serial"],
)
def test_the_total_at_a_level_is_the_mean_difference_there(levels, options):
    data = patients(levels)
    fit = semmed.repeated(data, y=Y, w="w", boot=0, **options)
    total = fit.total(method="delta1")["estimate"]
    close(total, mean_differences(data, Y, options.get("weights")), 1e-5)
    close(fit.direct()["estimate"] + fit.total_indirect(method="delta1")["estimate"], total)
    if not options.get("serial"):
        close(fit.decomposition(0, 1, method="delta1").loc["total", "estimate"], total)
    if options.get("serial"):
        close(fit.total(y="k difference", method="delta1")["estimate"], mean_differences(data, K), 1e-5)


@pytest.mark.parametrize(
    "options", [{}, {"se": "hc0"}, {"weights": "weight"}, {"cluster": "pair"}, {"serial": True}], ids=str
)
def test_the_error_of_a_total_is_that_of_the_mean_difference(options):
    data = patients([2001, 2002], 2000).assign(pair=np.arange(2000) // 4)
    total = semmed.repeated(data, m=[M, K], y=Y, w="w", boot=0, **options).total(method="delta1")
    expected = []
    for _, own in data.groupby("w"):
        weights = own[options["weights"]] if "weights" in options else 0 * own["w"] + 1
        difference = own["y2"] - own["y1"]
        scores = weights * (difference - np.average(difference, weights=weights)) / weights.sum()
        expected.append(np.linalg.norm(scores.groupby(own["pair"]).sum() if "cluster" in options else scores))
    close(total["se"] / expected, 1, 0.004 if options.keys() - {"serial"} else 0.03)


def test_a_simulated_study_keeps_the_level_of_its_test():
    options = {"effect": "direct", "at": {"w": 1}, "test": "delta1", "reps": 3000}
    assert 0.035 < semmed.power({"e1": 1}, repeated=True, model=5, n=200, **options)["power"].item() < 0.07


def test_the_products_have_their_own_tests():
    own = people().eval("m = m2 - m1")
    close(fitted("moderated").interaction_tests()["p"].iloc[0], ols("m ~ w", own).pvalues["w"], 1e-6)


def test_each_resample_and_simulated_study_finds_the_levels_anew():
    data = patients(["a", "b", "c"])
    analysis = semmed.repeated(data, m=[M, K], y=Y, w="w", coding={"w": "helmert"})._analysis
    estimator, total = analysis.estimator, analysis.tracer.total()[0].at({"w": "c"})
    weights = Bootstrap(estimator.sample.design, 0, 0, 2)
    counts = weights.of_units()
    expected = [mean_differences(data.assign(count=own), Y, "count")["c"] for own in counts]
    close(total(estimator.refit(weights).columns), expected, 1e-7)

    batches = PairedBatches(estimator.model, estimator.roles, estimator.sample)
    slopes = replace(analysis.slopes, partable=batches.partable, estimates=batches.reference)
    planned = PathTracer(slopes).total()[0].at({"w": "c"})
    columns = {column: values[None] for column, values in estimator.sample.columns.items()}
    close(planned(batches.refitted(columns, counts))[0], expected, 1e-7)


def test_a_continuous_moderator_holds_the_level_of_its_own_cases():
    data = patients(np.arange(6) / 2)
    fit = semmed.repeated(data, m=M, y=Y, w="w")
    own = data.eval("m = m2 - m1\ny = y2 - y1\nlevel = (m1 + m2)/2")
    outcome, level = ols("y ~ w*m + w*level", own), ols("level ~ w", own)
    there = pd.DataFrame({"w": [0.0, 2.5], "m": 0.0})
    expected = outcome.get_prediction(there.assign(level=level.predict(there))).summary_frame()
    found = fit.direct(at={"w": [0, 2.5]})
    close(found["estimate"], expected["mean"], 1e-6)
    slope = outcome.params["level"] + outcome.params["w:level"] * there["w"]
    close(found["se"] / np.hypot(expected["mean_se"], slope * level.get_prediction(there).se_mean), 1, 0.03)
    boundaries = fit.johnson_neyman("w", effect="direct").boundaries
    close(fit.direct(at={"w": boundaries})["p"], 0.05, 1e-6)
    planned = semmed.power(fit, n=50, effect="direct", at={"w": 2.5}, test="delta1", reps=2)
    close(planned.attrs["value"], expected["mean"][1], 1e-6)


def test_a_stated_population_may_tie_the_level_to_the_moderator():
    values = {"cp": 0.2, "e1": 0.5, "m mean ~~ w": 0.4}
    found = semmed.power(
        values, repeated=True, model=5, n=50, effect="direct", at={"w": 1}, test="delta1", reps=2
    )
    close(found.attrs["value"], 0.2 + 0.5 * 0.4)


def test_explain_arrives_at_the_effect_with_the_levels():
    fit = semmed.repeated(patients([0, 1]), m=[M, K], y=Y, w="w", serial=True)
    effect = fit.indirect(through="k difference", at={"w": 1}, method="delta1")["estimate"].item()
    assert f"= {effect:.5g}" in str(fit.explain(through="k difference", at={"w": 1}))


@pytest.mark.parametrize("serial", [False, True])
def test_lavaan_repeats_the_export(serial):
    fit = semmed.repeated(people(), m=[M, K], y=Y, w="w", se="ml", center=True, serial=serial)
    text = fit.to_lavaan()
    steps = "\n".join(line[6:] for line in text.split("\n") if line.startswith("# [R] "))
    table = lavaan(text, people(), steps)[0].query("op == ':='")
    close(fit.indirect(method="delta1")["estimate"], table["est"], 1e-3)
    if serial:
        assert "so its standard errors differ" in text
    else:
        close(fit.indirect(method="delta1")["se"], table["se"], 1e-3)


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


@pytest.mark.parametrize(("slopes", "is_steep"), [((0.1, 0.7), True), ((0.4, 0.45), False)])
def test_a_steep_slope_on_the_mean_is_warned_of_with_what_it_costs(slopes, is_steep):
    rng = np.random.default_rng(0)
    m = rng.normal(size=(1000, 1)) + rng.normal([-0.25, 0.25], 0.5, (1000, 2))
    data = pd.DataFrame(np.hstack([m, slopes * m + rng.normal(0, 0.4, m.shape)]), columns=[*"abcd"])
    fit, messages = said(semmed.repeated, data, m=("a", "b"), y=("c", "d"), boot=3000)
    assert len(messages) == is_steep
    resampled = fit.direct(method="percentile")["se"].item() / fit.direct()["se"].item()
    stated = (
        re.search(r"'[^']+ ~ condition' should be ([\d.]+) times as large", messages[0])[1] if is_steep else 1
    )
    close(float(stated), resampled, 0.02)


@pytest.mark.parametrize("spread", [0.25, 1.3])
def test_a_total_effects_error_is_warned_of_where_the_mediator_spreads_unequally(spread):
    rng = np.random.default_rng(1)
    first = rng.normal(3, 0.6, 5000)
    second = 3.5 + 0.5 * (first - 3) + rng.normal(0, spread, 5000)
    data = pd.DataFrame({"a": first, "b": second, "c": 0.3 * first, "d": 0.7 * second})
    data[["c", "d"]] += rng.normal(0, 0.5, (5000, 2))
    fit, messages = said(semmed.repeated, data, m=("a", "b"), y=("c", "d"))
    ratio = stats.sem(data["d"] - data["c"]) / fit.total(method="delta1")["se"].item()
    assert [f"the total effect should be {ratio:.2f} times" in own for own in messages] == [True] * (
        spread > 1
    )


def test_a_yes_or_no_outcome_is_named_as_in_other_designs():
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(80, 4)), columns=["m1", "m2", "y1", "y2"])
    data[["y1", "y2"]] = 1 * (data[["y1", "y2"]] > 0)
    with warns("'y1' and 'y2' have only two values"):
        semmed.repeated(data, m=("m1", "m2"), y=("y1", "y2"))


def test_the_effect_vanishes_at_the_partial_correlation_of_the_differences():
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(3000, 4)), columns=["m1", "m2", "y1", "y2"])
    data = data.eval("m2 = 2 * m2 + 1").eval("y2 = y2 + 0.5 * m2")
    made = data.eval("m = m2 - m1").eval("y = y2 - y1").eval("level = m1 + m2")
    partial = np.corrcoef([ols(f"{name} ~ level", made).resid for name in "my"])[0, 1]
    table = semmed.repeated(data, m=("m1", "m2"), y=("y1", "y2")).sensitivity(0, method="delta1")
    close(table["rho_zero"], partial, 1e-3)


@pytest.mark.parametrize("options", [{}, {"w": "w"}], ids=str)
def test_maximum_likelihood_errors_allow_for_a_mediator_that_spreads(options):
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(300, 5)), columns=["m1", "m2", "y1", "y2", "w"])
    data = data.eval("m2 = m1 + 0.6 + 1.5 * m2").eval("y2 = y2 + 0.3 * (m2 - m1)")
    made = data.eval("m = m2 - m1").eval("y = y2 - y1").eval("level = m1 + m2")
    theirs = ols("y ~ (m + level)" + " * w" * bool(options), made)
    table = semmed.repeated(data, m=("m1", "m2"), y=("y1", "y2"), se="ml", **options).coefficients()
    close(table.loc[table["label"] == "b1", "se"], theirs.bse["m"] * np.sqrt(theirs.df_resid / 300))
