import numpy as np
import pandas as pd
import pytest
from support import DEMOCRACY, close, lavaan, numbered, ols, refused, simulated, warns, with_indicators

import semmed


def test_political_democracy_as_bollen_reports_it():
    fit = semmed.fit(DEMOCRACY, semmed.datasets.political_democracy())
    table = fit.coefficients().loc[["dem60 ~ ind60", "dem65 ~ ind60", "dem65 ~ dem60"]]
    close(table[["estimate", "se"]], [[1.483, 0.399], [0.572, 0.221], [0.837, 0.098]], 6e-4)
    close(fit.fit_indices()[["chisq", "df"]], [38.125, 35], 1e-4)


def test_omega_of_one_factor():
    fit = semmed.fit("F =~ x4 + x5 + x6", semmed.datasets.holzinger39())
    values = fit.coefficients()["estimate"]
    common = values.filter(like="=~").sum() ** 2 * values["F ~~ F"]
    close(fit.reliability(), common / (common + values.filter(regex=r"^x\d ~~").sum()))


@pytest.mark.parametrize("latent", ["mw", "m", "w"])
def test_a_latent_product_recovers_the_population(latent):
    x, w, first, second = np.random.default_rng(0).normal(size=(4, 20_000))
    m = 0.5 * x + first
    data, factors = with_indicators(
        pd.DataFrame({"x": x, "w": w, "m": m, "y": (0.4 + 0.3 * w) * m + second}), latent
    )
    roles = {role: role.upper() if role in latent else role for role in "xmyw"}
    fit = semmed.mediate(data, **roles, model=3, latent=factors, se="hc0")
    close(fit.indirect(at={roles["w"]: [-1, 0, 1]}, method="delta2")["estimate"], [0.05, 0.2, 0.35], 0.02)


def test_a_latent_cause_covaries_with_the_observed_ones():
    data, factors = with_indicators(simulated(400).assign(c=lambda d: d["c"] + d["x"]), "x")
    fit = semmed.mediate(data, x="X", m="m", y="y", covariates=["c"], latent=factors)
    table, indices = lavaan("X =~ x_1 + x_2 + x_3; m ~ X + c; y ~ X + m + c; X ~~ c", data)
    names = ["m ~ X", "y ~ X", "y ~ m"]
    close(fit.coefficients().loc[names, ["estimate", "se"]], table.loc[names, ["est", "se"]], 1e-4)
    close(fit.fit_indices()[["chisq", "df"]], indices[["chisq", "df"]], 1e-4)


def test_fiml_equals_the_factored_likelihood_when_only_the_outcome_has_gaps():
    data = simulated()
    data.loc[data["m"] > 4, "y"] = np.nan
    fit = numbered(0, data, missing="fiml")
    assert fit.n == len(data)
    expected = [*ols("m ~ x", data).params, *ols("y ~ x + m", data).params]
    close(fit.coefficients()["estimate"][:5], expected, 1e-6)
    assert fit.indirect(method="delta2")["se"][0] == pytest.approx(
        numbered(0, data, missing="fiml", boot=400).indirect()["se"][0], rel=0.3
    )


def test_fiml_refuses_gaps_in_a_product():
    with refused("enters the product.*use missing='impute'"):
        numbered(3, simulated().assign(m=lambda d: d["m"].mask(d.index < 5)), missing="fiml")
    data, items = with_indicators(simulated(), ["m"])
    data["m_1"] = data["m_1"].mask(data.index < 5)
    for missing in ("fiml", "impute"):  # neither may send the user to the other
        with refused("[Uu]se estimator='lms'"):
            semmed.mediate(data, x="x", m="M", y="y", w="w", model=3, latent=items, missing=missing)


def test_what_is_not_identified_is_named():
    with refused("not identified.*m ~~ y"):
        semmed.fit("m ~ x; y ~ x + m; m ~~ y", simulated())


def test_a_negative_variance_is_named():
    matrix = pd.DataFrame([[1, 0.8, 0.8], [0.8, 1, 0.5], [0.8, 0.5, 1]], list("abc"), list("abc")) * 2
    with warns("'a' has a negative variance"):
        fit = semmed.fit("F =~ a + b + c", cov=matrix, n=100)
    close(fit.coefficients().loc["a ~~ a", "estimate"], 2 * 0.99 * (1 - 0.8 * 0.8 / 0.5), 1e-6)


def test_an_impossible_matrix_is_named():
    matrix = pd.DataFrame([[2, 1.9, 1.9], [1.9, 2, -1], [1.9, -1, 2]], list("abc"), list("abc"))
    with refused("not positive definite"):
        semmed.fit("b ~ a; c ~ a + b", cov=matrix, n=100)


def test_a_model_without_a_maximum_is_refused():
    matrix = pd.DataFrame([[2, 0.8, 0.8], [0.8, 2, 0], [0.8, 0, 2]], list("abc"), list("abc"))
    with refused("not converged|not identified"):
        semmed.fit("F =~ a + b + c", cov=matrix, n=100)


def test_the_highest_of_several_maxima_is_found():
    """One factor for two clusters of items can follow either. The marker's cluster is the weaker."""
    names = list("abcdef")
    matrix = np.kron(np.array([[0.7, 0.05], [0.05, 0.8]]), np.ones((3, 3)))
    np.fill_diagonal(matrix, 1)
    with warns("several maxima"):
        fit = semmed.fit("F =~ " + " + ".join(names), cov=pd.DataFrame(2 * matrix, names, names), n=500)
    assert fit.coefficients(standardize="xy").loc["F =~ f", "estimate"] == pytest.approx(0.8**0.5, abs=0.01)
