"""Clusters that a design makes alike: balanced conditions, time, and columns centred within clusters."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from nested import has_r, in_r, nested
from support import close, exported_to_lavaan, ols, refused, said, warns

import semmed
from semmed.data.clusters import Clusters

VISITS = {"t": [0, 1, 2, 3]}


def trial(persons=200, seed=0, contextual=0.0, b_by_time=0.0, noise=1.0):
    """Simulated. The arm is between persons, and moves the mediator by 0.4 for each unit of time."""
    rng = np.random.default_rng(seed)
    person, t = np.divmod(np.arange(4 * persons), 4)
    arm, levels = person % 2, rng.normal(size=(2, persons))[:, person]
    m = levels[0] + 0.4 * arm * t + 0.5 * t + rng.normal(size=len(t))
    y = (0.5 + b_by_time * t) * m + contextual * pd.Series(m).groupby(person).transform("mean") + 0.6 * t
    y += noise * (levels[1] + rng.normal(size=len(t)))
    return pd.DataFrame({"id": person, "t": t, "x": arm, "m": m, "y": y})


def conditions(levels=2, persons=40, trials=12, seed=0):
    """Simulated. Each person has each condition and each block equally often."""
    rng = np.random.default_rng(seed)
    person, place = np.divmod(np.arange(persons * trials), trials)
    x, block, own = place % levels, place // (trials // 2), rng.normal(size=(2, persons))[:, person]
    m = own[0] + 0.5 * x + 0.3 * block + rng.normal(size=len(x))
    y = own[1] + 0.4 * m + 0.1 * x + rng.normal(size=len(x))
    named = np.array(list("abc"))[x] if levels > 2 else x
    return pd.DataFrame({"id": person, "x": named, "block": block, "m": m, "y": y})


def fitted(data, **options):
    return semmed.multilevel(data, **{"x": "x", "m": "m", "y": "y", "cluster": "id"} | options)


def within(table):
    return table[table["scope"] == "within"]


def fixed_effects(formula, data):
    """A dummy for each person gives the slopes within them."""
    return ols(f"{formula} + C(id)", data)


@pytest.mark.parametrize("lost", [[], [3, 7, 22, 23, 50, 51, 99]], ids=["complete", "missed visits"])
def test_an_arm_by_time_design_has_an_effect_at_each_visit(lost):
    fit = fitted(trial().drop(lost), w="t", model=2)
    table = fit.indirect(at=VISITS, method="delta1")
    assert table["scope"].tolist() == ["between"] * 4
    assert (np.abs(table["estimate"] - 0.2 * table["at_t"]) < 2.5 * table["se"]).all()
    assert table["se"].max() < 0.15


@pytest.mark.parametrize("time", ["number", "year", "words"])
def test_the_total_at_a_visit_is_the_arms_difference_there(time):
    """Also where the mediator's slopes differ between the scopes."""
    data = trial(contextual=0.8)
    shift = {"year": 2000, "number": 0}.get(time)
    data["t"] = np.array(list("abcd"))[data["t"]] if shift is None else data["t"] + shift
    visits = sorted(set(data["t"]))
    fit, plain = fitted(data, w="t", model=2, center=time == "year"), ols("y ~ x*t", data)
    arms = [plain.predict(pd.DataFrame({"x": x, "t": visits})) for x in (0, 1)]
    close(fit.total(at={"t": visits}, method="delta1")["estimate"], arms[1] - arms[0], 1e-6)


def test_the_index_of_time_is_the_product_of_the_slopes_within():
    data = trial(contextual=0.8).drop([3, 7, 50])
    first, second = fixed_effects("m ~ t + x:t", data), fixed_effects("y ~ t + x:t + m", data)
    (a, a_se), (b, b_se) = ((f.params[n], f.bse[n]) for f, n in ((first, "x:t"), (second, "m")))
    index = fitted(data, w="t", model=2).moderation_index(method="delta1")
    close(index["estimate"], a * b, 1e-6)
    close(index["se"], np.hypot(a * b_se, b * a_se), 1e-3)


@pytest.mark.parametrize("model", [3, 5])
def test_time_may_moderate_the_second_stage(model):
    data = trial(1000, b_by_time=0.3, noise=0.05)
    data["m"] += 0 if model == 5 else 0.6 * data["x"] - 0.4 * data["x"] * data["t"]
    data["y"] = (0.5 + 0.3 * data["t"]) * data["m"] + np.random.default_rng(1).normal(0, 0.05, len(data))
    fit, t = fitted(data, w="t", model=model), np.arange(4)
    a = ols("m ~ x*t" if model == 5 else "m ~ x + t", data).params
    expected = (a["x"] + a.get("x:t", 0) * t) * (0.5 + 0.3 * t)
    close(fit.indirect(at=VISITS, method="delta1")["estimate"], expected, 0.005)
    close(fit.direct(at=VISITS)["estimate"], 0, 0.01)


def test_dropout_in_one_arm_does_not_pass_for_its_effect():
    data = trial(1000)
    data = data[~((data["x"] == 1) & (data["id"] % 4 == 1) & (data["t"] > 1))]
    fit = fitted(data, w="t", model=2)
    for table, truth in ((fit.direct("x", "m", at=VISITS), 0.4), (fit.total(at=VISITS), 0.2)):
        assert (np.abs(table["estimate"] - truth * table["at_t"]) < 2.5 * table["se"]).all()
    if has_r("lme4"):
        script = 'put("m", lme4::fixef(lme4::lmer(m ~ x * t + (1 | id), d)))'
        _, at_start, _, growth = in_r(script, data)["m"]
        close(fit.direct("x", "m", at=VISITS)["estimate"], at_start + growth * np.arange(4), 0.01)


def test_resamples_and_every_view_know_the_occasions(tmp_path):
    fit = fitted(trial(60).drop([3, 50]), w="t", model=5, boot=300)
    normal, resampled = (fit.indirect(at=VISITS, method=name) for name in ("delta1", "percentile"))
    close(resampled["se"] / normal["se"], 1, 0.2)
    fit.report(tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text("utf-8")
    assert "hold at the mean of t" in page
    assert "Not drawn" not in page


@pytest.mark.parametrize("levels", [2, 3])
@pytest.mark.parametrize("share", [0.003, 0.02, 0.2])
@pytest.mark.parametrize("options", [{}, {"covariates": ["block"]}, {"w": "block", "model": 2}], ids=str)
def test_a_balanced_design_survives_lost_rows(levels, share, options):
    data = conditions(levels).sample(frac=1 - share, random_state=1)
    fit, messages = said(fitted, data, **options)
    assert not messages
    table = fit.indirect(at={"block": 0} if "w" in options else None, method="delta1")
    assert set(table["scope"]) == {"within"}
    others = " + x*block" if "w" in options else " + block" * bool(options)
    a, b = fixed_effects(f"m ~ x{others}", data), fixed_effects(f"y ~ m + x{others}", data)
    close(table["estimate"], a.params.filter(regex=r"^x[^:]*$") * b.params["m"], 1e-6)
    assert "but for missing rows" in " ".join(str(fit.summary()).split())


def test_lost_rows_leave_the_slopes_between_clusters_nearly_alone():
    whole, lacking = (fitted(own, covariates=["block"]) for own in (conditions(3), conditions(3).drop([5])))
    tables = [fit.coefficients().query("scope == 'between'") for fit in (whole, lacking)]
    assert (np.abs(tables[0]["estimate"] - tables[1]["estimate"]) < 0.15 * tables[0]["se"]).all()


@pytest.mark.parametrize("size", [2, 4, 20])
def test_independent_draws_are_hardly_ever_taken_for_balanced(size):
    rng, clusters = np.random.default_rng(0), Clusters(np.repeat(np.arange(30), size))
    assert sum(clusters.is_balanced(rng.normal(size=30 * size)) for _ in range(2000)) <= 2
    assert not any(clusters.is_balanced(1.0 * (rng.random(30 * size) < 0.2)) for _ in range(300))


def test_a_strong_trend_does_not_make_a_mediator_look_centred():
    data = trial(noise=0.1).eval(
        "m = 3*t + 0.3*x + noise", resolvers=[{"noise": np.sin(np.arange(800) ** 2)}]
    )
    assert len(fitted(data, covariates=["t"]).indirect()) == 1


def diary(days=3, seed=0):
    rng = np.random.default_rng(seed)
    person = np.repeat(np.arange(120), days)
    x, e, f, u = rng.normal(size=(4, len(person))) + rng.normal(size=(4, 120))[:, person]
    data = pd.DataFrame({"id": person, "x": x, "m": 0.2 * x + e, "k": 0.3 * x + 0.6 * e + f})
    return data.assign(y=0.6 * data["m"] + 0.3 * data["k"] + u)


def centred(data, names):
    return data.assign(**{name: data[name] - data.groupby("id")[name].transform("mean") for name in names})


@pytest.mark.parametrize("names", ["m", "y", "my", "xm", "xmy", "mk"])
@pytest.mark.parametrize("lost", [[], [4, 30, 31, 200]], ids=["complete", "rows lost"])
def test_centring_within_clusters_changes_no_effect_within_them(names, lost):
    raw = diary().drop(lost)
    found = within(fitted(centred(diary(), names).drop(lost), m=["m", "k"]).indirect(method="delta1"))
    second = fixed_effects("y ~ x + m + k", raw)
    for (_, row), name in zip(found.iterrows(), "mk", strict=True):
        first = fixed_effects(f"{name} ~ x", raw)
        a, b = first.params["x"], second.params[name]
        close(row["estimate"], a * b, 1e-6)
        close(row["se"] / np.hypot(a * second.bse[name], b * first.bse["x"]), 1, 0.005)


@pytest.mark.parametrize("names", ["xm", "xmy"])
def test_centred_columns_without_split_give_the_effects_within(names, tmp_path):
    data, options = diary(8), {"model": 1, "random": ["a1"], "boot": 200}
    expected = within(fitted(data, random=["a1"]).indirect(method="delta1"))
    found = fitted(centred(data, names), random=["a1"], split=False).indirect(method="delta1")
    close(found[["estimate", "se"]], expected[["estimate", "se"]], 0.003)
    shifted = centred(data, names).eval("m = m + 5")
    totals = [
        fitted(own, split=False, **options).total()["estimate"] for own in (centred(data, names), shifted)
    ]
    close(*totals, 0.02)


def test_a_fit_with_everything_centred_has_no_random_effect(tmp_path):
    fit = fitted(centred(diary(), "xmy"), boot=200)
    close(fit.indirect(method="percentile")["se"] / fit.indirect()["se"], 1, 0.2)
    fit.report(tmp_path / "r.html")
    assert "Not drawn" not in (tmp_path / "r.html").read_text("utf-8")
    assert "intercepts were random" not in (tmp_path / "r.html").read_text("utf-8")


def test_what_centring_loses_is_said():
    with warns("'m' has the same mean in all clusters.*no slope there is adjusted"):
        fitted(centred(diary(), "m"))
    with refused("'x' is constant within.*as if centred"):
        fitted(centred(trial(), "m"))


def test_a_variable_of_the_clusters_with_one_wrong_row_is_named():
    data = trial()
    data.loc[5, "x"] = 0
    with warns("'x' varies within only 1 of the 200 clusters"):
        fitted(data)


def test_time_cannot_moderate_the_effect_on_a_mediator_of_the_clusters():
    data = trial()
    with warns("'t' has the same mean in all, so it cannot moderate an effect on 'm'"):
        fitted(data.assign(m=data.groupby("id")["m"].transform("mean")), w="t", model=2)


def test_a_cause_at_level_one_alone_whose_clusters_differ_is_warned_of():
    data, syntax = diary(), "level: 1\n m ~ x\n y ~ m + x\nlevel: 2\n y ~ m"
    data["m"] += data.groupby("id")["x"].transform("mean")
    (message,) = said(semmed.fit, syntax, data, cluster="id")[1]
    assert "'x' is named at level 1 alone" in message
    advised, messages = said(semmed.fit, f"{syntax}\n{message.rpartition(': ')[2]}", data, cluster="id")
    assert not messages
    close(within(advised.direct("x", "m"))["estimate"], fixed_effects("m ~ x", data).params["x"], 1e-4)
    assert not said(semmed.fit, syntax, centred(data, "x"), cluster="id")[1]


def with_dropout(persons=600, visits=8):
    """Simulated. In the treated arm, those with a high level leave early."""
    rng = np.random.default_rng(0)
    person, t = np.divmod(np.arange(persons * visits), visits)
    arm, level = person % 2, rng.normal(size=persons)[person]
    m = 0.3 * arm * t + level + rng.normal(size=len(t))
    data = pd.DataFrame({"id": person, "t": t, "x": arm, "m": m, "y": 0.5 * m + rng.normal(size=len(t))})
    leaves = np.where(arm, level > 0.2, rng.random(persons)[person] < 0.4)
    return data[~leaves | (t < rng.integers(2, 6, persons)[person])]


@pytest.mark.parametrize("untidy", ["a row twice", "uneven times", "no two lengths alike"])
def test_time_stays_balanced_under_heavy_dropout_and_untidy_visits(untidy):
    data = with_dropout(visits=30 if untidy.startswith("no") else 8)
    data = {
        "a row twice": pd.concat([data, data[data["t"] == 7].iloc[:1]]),
        "uneven times": data.assign(t=data["t"] + 0.05 * np.sin(np.arange(len(data)))),
        "no two lengths alike": data[data["t"] < 3 + data["id"] % 27],
    }[untidy]
    index = fitted(data, w="t", model=2).moderation_index(method="delta1")
    assert abs(index["estimate"].item() - 0.15) < 3 * index["se"].item() < 0.04


def test_dropout_that_goes_with_the_level_is_warned_of():
    (message,) = [own for own in said(fitted, with_dropout(), w="t", model=2)[1] if "boundary" not in own]
    assert "goes with its level of 'm' (r = -0." in message and "slopes of 't' within" in message
    at_random = trial()[lambda own: (own["id"] % 3 > 0) | (own["t"] < 2)]
    assert not said(fitted, at_random, w="t", model=2)[1]
    assert not said(fitted, trial().eval("square = t * t"), covariates=["t", "square"])[1]


def test_a_moderator_within_clusters_that_nothing_balances_is_explained():
    data = trial().assign(t=np.random.default_rng(1).normal(size=800))
    with warns("'t' varies mostly within clusters.*stands for its cluster mean"):
        fitted(data, w="t", model=2)
    assert not said(fitted, data, w="t", model=2, split=False)[1]


def test_partners_who_offset_each_other_are_not_taken_for_centred():
    rng, couple = np.random.default_rng(0), np.arange(600) // 2
    m = 0.4 * (couple % 2) + rng.normal(size=600) + np.resize([1, -1], 600) * rng.normal(size=300)[couple]
    data = pd.DataFrame({"id": couple, "x": couple % 2, "m": m, "y": 0.5 * m + rng.normal(size=600)})
    close(fitted(data).direct("x", "m")["estimate"], ols("m ~ x", data).params["x"], 1e-6)


def test_a_long_diary_stays_centred_when_every_person_has_lost_rows():
    data = centred(diary(20), "m").sample(frac=0.8, random_state=0)
    found = within(fitted(data).direct("x", "m"))
    close(found["se"] / fixed_effects("m ~ x", data).bse["x"], 1, 1e-3)


@pytest.mark.parametrize("between", ["y ~ m", "y ~ m + z"])
def test_lavaan_repeats_a_mediator_that_is_only_a_cause_between_clusters(between):
    data = diary(5).assign(x=np.arange(600) % 7 // 4, z=np.sin(np.arange(600) // 5))
    fit = semmed.fit(
        f"level: 1\n m ~ x\n y ~ m + x\nlevel: 2\n {between}", data.eval("m = m + x + 2"), cluster="id"
    )
    table = exported_to_lavaan(fit, data.eval("m = m + x + 2"))[0]
    close(fit.indirect(method="delta1")["estimate"], table.query("op == ':='")["est"], 1e-3)


def test_the_intraclass_correlation_is_that_of_the_analysis_of_variance():
    data = nested(30)
    between, within = sm.stats.anova_lm(ols("x ~ C(id)", data))["mean_sq"]
    sizes = data["id"].value_counts()
    variance = (between - within) * 29 / (len(data) - (sizes**2).sum() / len(data))
    close(
        Clusters(data["id"].to_numpy()).intraclass_correlation(data["x"].to_numpy()),
        variance / (variance + within),
    )


def test_two_level_syntax_says_how_far_a_centred_mediators_errors_are_off():
    data = nested(300, 3)
    data[["x", "m"]] -= data.groupby("id")[["x", "m"]].transform("mean")
    fit, messages = said(semmed.fit, "level: 1\nm ~ x; y ~ m\nlevel: 2\ny ~~ y", data, cluster="id")
    right = ols("m ~ x + C(id)", data).bse["x"] / fit.coefficients().loc["m ~ x", "se"]
    assert len(messages) == 1 and f"should then be {right:.1f}" in messages[0] and "1.22 times" in messages[0]
