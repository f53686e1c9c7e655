"""Differences, tests of interactions and PROCESS's percentiles, against statsmodels."""

import numpy as np
import pytest
from support import close, numbered, ols, refused, simulated

import semmed

DATA = simulated()


def process(model, **options):
    return semmed.process(DATA, model=model, **{"x": "x", "m": "m", "y": "y", "boot": 200, **options})


def test_process_percentiles_stand_at_p_times_n_plus_one():
    ranked, places = np.sort(DATA["w"]), np.array([0.16, 0.5, 0.84]) * (len(DATA) + 1)
    expected = np.interp(places, np.arange(1, len(DATA) + 1), ranked)
    close(process(7, w="w").indirect(at="process")["at_w"], expected)


def test_differences_are_the_second_less_the_first_for_each_path():
    table = process(7, m=["m", "m2"], w="w").differences(at={"w": [1, 2, 5]})
    outcome = ols("y ~ x + m + m2", DATA).params
    indices = [ols(f"{m} ~ x*w", DATA).params["x:w"] * outcome[m] for m in ("m", "m2")]
    close(table["estimate"], np.outer(indices, [1, 4, 3]).ravel())
    assert list(table.columns[:4]) == ["path", "first", "second", "estimate"]
    assert table["first"][:3].tolist() == ["w = 1", "w = 1", "w = 2"]
    assert table["second"][:3].tolist() == ["w = 2", "w = 5", "w = 5"]


def test_a_difference_one_unit_apart_has_the_interval_of_the_index():
    fit = process(7, w="w")
    columns = ["estimate", "se", "lower", "upper"]
    close(fit.differences(at={"w": [2, 3]})[columns], fit.moderation_index()[columns])


def test_a_difference_of_simple_slopes_has_the_t_test_of_the_product():
    table = process(1, m=None, w="w").differences(at={"w": [2, 4]})
    result = ols("y ~ x*w", DATA)
    close(table[["estimate", "p"]], [[2 * result.params["x:w"], result.pvalues["x:w"]]])


def test_points_that_round_alike_get_different_names():
    row = process(7, w="w").differences(at={"w": [2.00001, 2.00002]}).iloc[0]
    assert (row["first"], row["second"]) == ("w = 2.00001", "w = 2.00002")


def test_differences_need_two_rows_and_not_thousands():
    with refused("Rows come from a moderator"):
        process(4).differences()
    with refused("two or more values"):
        process(7, w="w").differences(at={"w": 2})
    with refused("number of differences"):
        process(7, w="w").differences(at={"w": np.linspace(2, 3, 200)})


@pytest.mark.parametrize(
    ("model", "roles", "name", "larger", "smaller"),
    [
        (11, {"w": "w", "z": "z"}, "m ~ x:w:z", "m ~ x*w*z", "m ~ x*w*z - x:w:z"),
        (14, {"w": "group"}, "y ~ m:group", "y ~ x + m*group", "y ~ x + m + group"),
    ],
)
def test_an_interaction_is_tested_as_two_regressions_compare(model, roles, name, larger, smaller):
    table, larger, smaller = (
        process(model, **roles).interaction_tests(),
        ols(larger, DATA),
        ols(smaller, DATA),
    )
    f, p, df = larger.compare_f_test(smaller)
    assert table.index.tolist() == [name]
    close(table, [[larger.rsquared - smaller.rsquared, f, df, larger.df_resid, p]])


def test_the_test_follows_se_and_the_change_in_r_squared_does_not():
    robust, plain = (process(7, w="w", se=se).interaction_tests() for se in ("hc3", "ols"))
    close(robust["statistic"], ols("m ~ x*w", DATA, cov_type="HC3").tvalues["x:w"] ** 2)
    close(robust["r2_change"], plain["r2_change"])


def test_only_regressions_have_a_change_in_r_squared():
    row = semmed.fit("m ~ a*x + a*w + x:w; y ~ m", DATA).interaction_tests().iloc[0]
    assert np.isnan(row["r2_change"]) and np.isfinite(row["p"])
    with refused("no product"):
        numbered(0).interaction_tests()


def test_the_summary_has_what_process_prints_unasked():
    found = process(21, w="w", z="z").summary().to_dict()
    first, second = ols("m ~ x*w", DATA), ols("y ~ x + m*z", DATA)
    close([row["p"] for row in found["interaction_tests"]], [first.pvalues["x:w"], second.pvalues["m:z"]])
    close(found["second_order_index"][0]["estimate"], first.params["x:w"] * second.params["m:z"])
    arrow = found["johnson_neyman_arrows"][0]
    assert arrow["path"] == "x -> m"
    close([first.t_test(f"x + {w:.12f}*x:w").pvalue for w in arrow["boundaries"]], [0.05, 0.05], 1e-6)


def test_without_moderators_the_summary_has_the_total_effects_own_regression():
    rows = process(6, m=["m", "m2"], covariates=["c"]).summary().to_dict()["total_effect_model"]
    result = ols("y ~ x + c", DATA)
    found = {row["parameter"]: [row["estimate"], row["se"]] for row in rows}
    close([found[f"y ~ {term}"] for term in "1xc"], np.column_stack([result.params, result.bse]))
