import numpy as np
import pytest
from scipy import stats
from support import (
    EQUATIONS,
    ROLES,
    close,
    numbered,
    numbers,
    ols,
    refused,
    simulated,
    warns,
    with_indicators,
)

import semmed


@pytest.mark.parametrize("model", range(1, 6))
def test_centring_at_a_probe_point_gives_the_effect_there(model):
    """The second approach of Preacher, Rucker and Hayes, by statsmodels."""
    data, at = simulated(), {name: 4.5 if name != "z" else -0.5 for name in ROLES[model] or "x"}
    moved = data.assign(**{name: data[name] - value for name, value in at.items()})
    first, second = (ols(formula, moved) for formula in EQUATIONS[model])
    (a, sa), (b, sb) = (first.params["x"], first.bse["x"]), (second.params["m"], second.bse["m"])
    for method, sign in {"delta1": 0, "delta2": 1, "goodman": -1}.items():
        found = numbered(model, data, se="ols").indirect(at=at, method=method)
        close(
            found[["estimate", "se"]],
            [[a * b, np.sqrt((a * sb) ** 2 + (b * sa) ** 2 + sign * (sa * sb) ** 2)]],
        )


def test_probe_points():
    data = simulated()
    fit, w = numbered(4, data), data["w"]
    table = fit.indirect(method="delta1")
    assert list(table) == ["path", "at_w", "at_z", "estimate", "se", "statistic", "p", "lower", "upper"]
    close(table["at_w"], np.repeat(w.mean() + w.std() * np.array([-1, 0, 1]), 3))
    close(fit.indirect(at="percentiles")["at_w"].unique(), np.percentile(w, [16, 50, 84]))
    close(numbered(2, data.assign(w=(w > 4) * 2 + 1)).indirect()["at_w"], [1, 3])
    with warns("outside the data"):
        fit.indirect(at={"w": 40})
    with refused("no moderator.*Did you mean 'w'"):
        fit.indirect(at={"ww": 1})


def test_a_range_holds_the_johnson_neyman_point():
    table = numbered(2).indirect(at="range", method="delta2")
    assert len(table) > 21
    assert np.isclose(table["p"], 0.05, atol=1e-9).sum() == len(table) - 21


def test_the_index_is_the_change_per_unit():
    fit = numbered(5)
    effects = fit.indirect(at={"w": [3.5, 4.5]})["estimate"]
    close(fit.moderation_index(at={"w": 4})["estimate"], effects[1] - effects[0])
    labels = numbered(2).coefficients().set_index("label")["estimate"]
    close(numbered(2).moderation_index()["estimate"], labels["a3"] * labels["b1"])


@pytest.mark.parametrize("number", [4, 6])
def test_paths_add_up_to_the_regression_on_the_cause(number):
    data = simulated()
    fit = semmed.process(data, model=number, x="x", m=["m", "m2", "m3"], y="y")
    paths = fit.indirect()["estimate"]
    assert len(paths) == {4: 3, 6: 7}[number]
    close(fit.total()["estimate"], ols("y ~ x", data).params["x"])
    close(fit.total_indirect()["estimate"], paths.sum())
    close(fit.contrasts()["estimate"][0], paths[0] - paths[1])


def test_a_total_needs_no_list_of_paths():
    data = simulated(300).assign(
        **{f"s{i}": lambda d, i=i: d["x"] + np.random.default_rng(i + 1).normal(size=300) for i in range(20)}
    )
    fit = semmed.process(data, model=6, x="x", m=[f"s{i}" for i in range(20)], y="y", boot=200)
    close(fit.total()["estimate"], ols("y ~ x", data).params["x"])
    with refused("number of paths"):
        fit.indirect()
    assert "not listed" in str(fit.summary())


@pytest.mark.parametrize("method", ["delta1", "delta2", "montecarlo", "bca", "product"])
def test_a_definition_equals_the_path(method):
    fit = semmed.fit("m ~ a*x; y ~ x + b*m; ab := a*b", simulated(), boot=300)
    close(numbers(fit.defined(method=method)), numbers(fit.indirect(method=method)))


def test_derivatives_of_a_definition_against_differences():
    fit = semmed.fit("m ~ a*x; y ~ c*x + b*m; d := sqrt(a*b) / exp(c) + log(a)^2", simulated())
    names = ["m ~ x", "y ~ m", "y ~ x"]
    point, covariance = (
        fit.coefficients().loc[names, "estimate"].to_numpy(),
        fit.vcov.loc[names, names].to_numpy(),
    )

    def gradient(p):
        return (
            np.array(
                [
                    (lambda a, b, c: np.sqrt(a * b) / np.exp(c) + np.log(a) ** 2)(*(p + 1e-20j * e)).imag
                    for e in np.eye(3)
                ]
            )
            * 1e20
        )

    hessian = np.array([gradient(point + 1e-5 * e) - gradient(point - 1e-5 * e) for e in np.eye(3)]) / 2e-5
    variance = (
        gradient(point) @ covariance @ gradient(point)
        + np.trace(hessian @ covariance @ hessian @ covariance) / 2
    )
    close(fit.defined(method="delta2")["se"], np.sqrt(variance), 1e-7)


def test_simple_slopes_of_a_three_way_product():
    data = simulated()
    expected = ols("y ~ x*w*z", data.assign(w=data["w"] - 5, z=data["z"] + 2))
    found = semmed.process(data, model=3, x="x", y="y", w="w", z="z").direct(at={"w": 5, "z": -2})
    close(found[["estimate", "se", "p"]], [[expected.params["x"], expected.bse["x"], expected.pvalues["x"]]])


def test_a_categorical_cause():
    data = simulated()
    fit = semmed.process(data, model=4, x="group", m="m", y="y")
    first, second = ols("m ~ group", data), ols("y ~ group + m", data)
    assert fit.indirect()["path"].tolist() == ["group[high] -> m -> y", "group[low] -> m -> y"]
    close(fit.indirect()["estimate"], first.params.iloc[1:] * second.params["m"])
    close(fit.omnibus().loc[0, ["statistic", "p"]], [first.fvalue, first.f_pvalue])


def test_a_categorical_moderator_gives_each_group_its_own_slope():
    data = simulated()
    table = semmed.process(data, model=1, x="x", y="y", w="group").direct()
    assert table["at_group"].tolist() == ["control", "high", "low"]
    close(table["estimate"], [ols("y ~ x", own).params["x"] for _, own in data.groupby("group")])


def test_the_index_of_a_categorical_moderator_is_each_groups_effect_less_the_references():
    data = simulated()
    effects = np.array(
        [
            ols("m ~ x", own).params["x"] * ols("y ~ x + m", own).params["m"]
            for _, own in data.groupby("group")
        ]
    )
    index = semmed.process(data, model=59, x="x", m="m", y="y", w="group").moderation_index(method="delta1")
    assert index["moderator"].tolist() == ["group[high]", "group[low]"]
    close(index["estimate"], effects[1:] - effects[0])


def test_a_standardized_index_is_the_index_of_z_scores():
    data = simulated()[["x", "m", "w", "y"]] * [2, 3, 5, 7]
    fit, scores = numbered(2, data), (data - data.mean()) / data.std()
    expected = ols("m ~ x*w", scores).params["x:w"] * ols("y ~ x*w + m", scores).params["m"]
    close(fit.moderation_index(standardize="xy", method="delta1")["estimate"], expected)
    per_unit = expected / (data["x"].std() * data["w"].std())
    close(fit.moderation_index(standardize="y", method="delta1")["estimate"], per_unit)


def test_a_standardized_product_is_scaled_by_its_factors():
    data = simulated()[["x", "m", "w", "y"]]
    expected = ols("y ~ x + m*w", (data - data.mean()) / data.std()).params["m:w"]
    close(numbered(3, data).coefficients(standardize="xy").loc["y ~ m:w", "estimate"], expected)


def test_a_path_must_exist():
    with refused("no indirect path from m to y"):
        numbered(0).indirect("m", "y")


def test_standardized_variances_and_covariances():
    data = simulated()[["x", "m", "m2"]] * [2, 3, 7]
    first, second = ols("m ~ x", data), ols("m2 ~ x", data)
    table = semmed.fit("m + m2 ~ x; x ~~ x", data).coefficients(standardize="xy")["estimate"]
    close(
        table[["m ~~ m2", "m ~~ m", "x ~~ x", "m ~ x"]],
        [first.resid.corr(second.resid), 1 - first.rsquared, 1, first.rsquared**0.5],
    )


@pytest.mark.parametrize("question", ["indirect", "direct", "total", "total_indirect", "contrasts"])
def test_x_and_y_pick_the_rows(question):
    fit = semmed.fit("m + m2 ~ x + c; y + m3 ~ x + c + m + m2", simulated())
    every, picked = (getattr(fit, question)(*ends, method="delta1") for ends in ((), ("c", "m3")))
    assert len(every) == 4 * len(picked)
    assert picked["path"].str.fullmatch(r"\(?c -> .*m3.*").all()
    close(numbers(picked), numbers(every.set_index("path").loc[picked["path"]]))


def test_one_level_of_a_cause_can_be_asked_for():
    fit = semmed.process(simulated(), model=4, x="group", m="m", y="y")
    assert fit.total("group[low]", method="delta1")["path"].tolist() == ["group[low] -> y (total)"]
    assert fit.total_indirect("group[low]", method="delta1")["path"][0] == "group[low] -> y (total indirect)"


@pytest.mark.parametrize("method", ["delta2", "product", "bca"])
def test_a_fixed_effect_has_no_error(method):
    row = semmed.fit("m ~ 0.5*x; y ~ x + 0.4*m", simulated(), boot=20).indirect(method=method)
    close(row[["estimate", "se", "lower", "upper"]], [[0.2, 0, 0.2, 0.2]])
    assert row[["statistic", "p"]].isna().all(axis=None)


def test_arithmetic_of_definitions():
    fit = semmed.fit("m ~ a*x; y ~ b*m; s := 1 - t; t := abs(-a) + 2; u := a^b; v := a^1 * b^0", simulated())
    a, b = fit.coefficients().loc[["m ~ x", "y ~ m"]].itertuples()
    power = a.estimate**b.estimate
    se = power * np.hypot(b.estimate / a.estimate * a.se, np.log(a.estimate) * b.se)
    close(
        fit.defined(method="delta1").loc[list("stuv"), ["estimate", "se"]],
        [[-1 - a.estimate, a.se], [a.estimate + 2, a.se], [power, se], [a.estimate, a.se]],
    )


def test_default_probe_points_of_a_latent_moderator():
    data, factors = with_indicators(simulated(), "w")
    fit = semmed.mediate(data, x="x", m="m", y="y", w="W", model=2, latent=factors)
    sd = fit.coefficients().loc["W ~~ W", "estimate"] ** 0.5
    close(fit.indirect(method="delta1")["at_W"], [-sd, 0, sd])
    close(fit.indirect(at="percentiles", method="delta1")["at_W"], stats.norm.ppf([0.16, 0.5, 0.84], 0, sd))


def test_given_probe_points_are_sorted_and_used_once():
    fit = semmed.process(simulated(), model=2, x="x", y="y", w="group", z="z")
    table = fit.direct(at={"group": ["low", "control", "low"], "z": [0, -1, 0]})
    assert table[["at_group", "at_z"]].to_numpy().tolist() == [
        [g, z] for g in ("control", "low") for z in (-1, 0)
    ]
    ranged = fit.direct(at="range")
    assert list(ranged["at_group"].drop_duplicates()) == ["control", "high", "low"]
    assert all(
        own.is_monotonic_increasing and len(own) >= 21 for _, own in ranged.groupby("at_group")["at_z"]
    )


def test_a_level_may_have_the_name_of_a_rule():
    data = simulated().replace({"group": {"low": "range"}})
    table = semmed.process(data, model=1, x="x", y="y", w="group").direct(at={"group": "range"})
    assert table["at_group"].tolist() == ["range"]


def test_an_undefined_effect_is_a_row_of_missing_numbers():
    data = simulated()
    table = semmed.fit("m ~ x; y ~ 0*x + m", data, boot=100).effect_sizes().loc[["ratio_to_direct"]]
    assert np.isnan(table[["estimate", "se", "lower", "upper"]].to_numpy()).all()
    assert table["note"].tolist() == ["Undefined at these estimates."]


def test_a_yes_or_no_moderator_can_be_probed_at_its_own_values():
    data = simulated().assign(w=lambda d: d["w"] > 4)
    table = semmed.process(data, model=1, x="x", y="y", w="w").direct(at={"w": data["w"].unique()})
    close(table["estimate"], [ols("y ~ x", own).params["x"] for _, own in data.groupby("w")])
