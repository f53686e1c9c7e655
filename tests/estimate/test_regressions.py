import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg
from support import EQUATIONS, by_sorted_factors, close, numbered, numbers, ols, simulated, slope_names

import semmed


def assert_as_statsmodels(fit, formula, data, scale=1.0, **options):
    expected = ols(formula, data, **options)
    found = by_sorted_factors(fit.coefficients())
    wanted = by_sorted_factors(
        pd.DataFrame({"b": expected.params, "se": expected.bse}).set_axis(slope_names(formula, expected))
    )
    close(found.loc[wanted.index, "estimate"], wanted["b"], 1e-7)
    close(found.loc[wanted.index, "se"], wanted["se"] * (scale(expected) if callable(scale) else scale), 1e-7)
    return found.loc[wanted.index], expected


@pytest.mark.parametrize("model", EQUATIONS)
def test_ols_errors_and_t_tests(model):
    data = simulated()
    fit = numbered(model, data, se="ols", covariates=["c"])
    for formula in EQUATIONS[model]:
        found, expected = assert_as_statsmodels(fit, formula + " + c", data)
        close(found["p"], expected.pvalues, 1e-7)
        close(fit.r_squared[formula[0]], expected.rsquared)


@pytest.mark.parametrize("model", EQUATIONS)
def test_ml_errors_are_right_with_a_mediator_in_a_product(model):
    data = simulated()
    for formula in EQUATIONS[model]:
        assert_as_statsmodels(
            numbered(model, data), formula, data, lambda result: np.sqrt(result.df_resid / len(data))
        )


@pytest.mark.parametrize("se", ["hc0", "hc1", "hc2", "hc3"])
def test_robust_errors(se):
    data = simulated()
    for formula in EQUATIONS[5]:
        assert_as_statsmodels(numbered(5, data, se=se), formula, data, cov_type=se.upper())


def test_cluster_errors():
    data = simulated()
    fit = numbered(3, data, se="hc1", cluster="site")
    assert_as_statsmodels(fit, "y ~ x + m*w", data, cov_type="cluster", cov_kwds={"groups": data["site"]})


@pytest.mark.parametrize("se", ["ols", "hc1"])
def test_cluster_tests_have_one_degree_of_freedom_less_than_there_are_clusters(se):
    data = simulated().assign(site=lambda d: d["site"] % 8)
    fit = numbered(3, data, se=se, cluster="site")
    found, expected = assert_as_statsmodels(
        fit, "y ~ x + m*w", data, cov_type="cluster", cov_kwds={"groups": data["site"]}, use_t=True
    )
    assert expected.df_resid_inference == 7
    close(found["p"], expected.pvalues, 1e-7)
    close(found[["lower", "upper"]], expected.conf_int(), 1e-7)


@pytest.mark.parametrize(("se", "power"), [("hc2", -0.5), ("hc3", -1)])
def test_cluster_errors_adjust_for_each_clusters_leverage(se, power):
    """CR2 and CR3 of Bell and McCaffrey (2002), with the whole hat matrix."""
    data = simulated().assign(site=lambda d: d["site"] ** 2 % 17)
    result = ols("y ~ x + m*w", data)
    design, inverse = result.model.exog, np.linalg.pinv(result.model.exog)
    rest, parts = np.eye(len(data)) - design @ inverse, []
    for rows in data.groupby("site").indices.values():
        inflation = linalg.fractional_matrix_power(rest[np.ix_(rows, rows)], power).real
        parts.append(inverse[:, rows] @ inflation @ result.resid.to_numpy()[rows])
    found = numbered(3, data, se=se, cluster="site").coefficients()
    close(found.loc[slope_names("y", result), "se"], np.linalg.norm(parts, axis=0), 1e-7)


def test_robust_covariance_between_equations():
    data = simulated()
    first, second = (ols(formula, data) for formula in EQUATIONS[0])
    a, b = (np.linalg.pinv(r.model.exog)[-1] * r.resid.to_numpy() for r in (first, second))
    close(numbered(0, data, se="hc0").vcov.loc["m ~ x", "y ~ m"], a @ b, 1e-10)


@settings(max_examples=25)
@given(st.data())
def test_random_recursive_models_agree_with_least_squares(draw):
    data, earlier, formulas = simulated(), ["x", "w", "z"], []
    for target in ("m", "m2", "y"):
        terms = draw.draw(
            st.lists(
                st.frozensets(st.sampled_from(earlier), min_size=1, max_size=3),
                min_size=1,
                max_size=4,
                unique=True,
            )
        )
        terms = {":".join(sorted(term)) for term in terms} | ({earlier[-1]} if target != "m" else set())
        formulas.append(f"{target} ~ {' + '.join(sorted(terms))}")
        earlier.append(target)
    fit = semmed.fit("\n".join(formulas), data, se="ols")
    for formula in formulas:
        assert_as_statsmodels(fit, formula, data)


@pytest.mark.parametrize("model", [2, 3, 5])
def test_units_change_no_test(model):
    data = simulated()
    rescaled = data.assign(x=data["x"] * 1e-6, m=data["m"] * 1e5, y=data["y"] / 300, w=data["w"] / 10 + 2020)
    for method in ("delta2", "bca"):
        one, other = (numbered(model, d, boot=500).indirect(method=method) for d in (data, rescaled))
        close(other["p"], one["p"], 1e-6)
        close(other["estimate"] * 300e-6, one["estimate"], 1e-6)


def test_centring_changes_no_effect_and_leaves_the_data_alone():
    data = simulated()
    one, other = (numbered(5, data, center=center).indirect(at={"w": [3, 5]}) for center in (False, True))
    close(numbers(other), numbers(one))
    pd.testing.assert_frame_equal(data, simulated())


def test_a_covariance_matrix_gives_the_slopes_of_the_rows():
    data, syntax = simulated(), "m ~ x + c; y ~ x + m"
    rows, matrix = (
        semmed.fit(syntax, data),
        semmed.fit(syntax, cov=data.select_dtypes(float).cov(), n=len(data)),
    )
    close(numbers(matrix.indirect()), numbers(rows.indirect(method="montecarlo")), 5e-3)
    close(matrix.coefficients()["se"], rows.coefficients().loc[matrix.coefficients().index, "se"])


def test_many_covariates():
    rng = np.random.default_rng(0)
    data = simulated(400).join(pd.DataFrame(rng.normal(size=(400, 50))).add_prefix("k"))
    fit = numbered(0, data, covariates=[f"k{i}" for i in range(50)], se="ols", boot=400)
    assert_as_statsmodels(fit, "y ~ x + m + " + " + ".join(f"k{i}" for i in range(50)), data)
    assert fit.indirect()["se"][0] == pytest.approx(fit.indirect(method="delta2")["se"][0], rel=0.3)
