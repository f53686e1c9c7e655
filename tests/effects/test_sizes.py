import numpy as np
import pytest
from support import close, numbered, ols, refused, simulated, warns

import semmed


def test_simple_sizes_from_correlations():
    data = simulated()
    r, full = data[["x", "m", "y"]].corr(), ols("y ~ x + m", data)
    ab = ols("m ~ x", data).params["x"] * full.params["m"]
    partial = np.corrcoef(ols("m ~ x", data).resid, ols("y ~ x", data).resid)[0, 1]
    standardized = ab * data["x"].std() / data["y"].std()
    expected = {
        "partially_standardized": ab / data["y"].std(),
        "standardized": standardized,
        "proportion_mediated": ab / (ab + full.params["x"]),
        "ratio_to_direct": ab / full.params["x"],
        "r2_mediated": r["m"]["y"] ** 2 - full.rsquared + r["x"]["y"] ** 2,
        "r2_product": (r["x"]["m"] * partial) ** 2,
        "r2_rescaled": (r["x"]["m"] * partial) ** 2 / full.rsquared,
        "upsilon": standardized**2,
        "kappa2_maxie": standardized / (1 - (r["x"]["y"] - standardized)),
    }
    table = numbered(0, data).effect_sizes()
    close(table.loc[list(expected), "estimate"], list(expected.values()))
    assert ((table["lower"] < table["estimate"]) & (table["estimate"] < table["upper"])).all()
    assert "disputed" in table.loc["kappa2_maxie", "note"]


@pytest.mark.parametrize("options", [{"model": 2}, {"model": 0, "covariates": ["c"]}, {"model": 1}])
def test_a_size_that_is_not_defined_has_a_reason(options):
    table = numbered(**options).effect_sizes()
    assert table["estimate"].isna().any()
    assert (table.loc[table["estimate"].isna(), "note"].str.len() > 20).all()


def test_suppression_gets_a_warning():
    with warns("Suppression"):
        numbered(0, simulated().assign(y=lambda d: d["y"] - 0.9 * d["x"])).effect_sizes()


def largest_possible_product(c, d=0.0, deltas=(0.0, 0.0), other=(0.0, 0.0), sign=1):
    """Brute force, over the correlation matrices of X, a confounder, X·M, M, another mediator and Y."""
    a, b = (grid.ravel() for grid in np.meshgrid(np.linspace(0, 1, 101), sign * np.linspace(0, 2, 801)))
    a, b = np.r_[a, -a], np.r_[b, -b]
    matrix = np.tile(np.eye(6), (len(a), 1, 1))
    for i, j, value in ((0, 3, a), (1, 3, deltas[0]), (0, 4, other[0]), (3, 4, a * other[0])):
        matrix[:, i, j] = matrix[:, j, i] = value
    slopes = np.column_stack(np.broadcast_arrays(c, deltas[1], d, b, other[1]))
    matrix[:, 5, :5] = matrix[:, :5, 5] = np.einsum("sij,sj->si", matrix[:, :5, :5], slopes)
    return sign * np.abs(a * b)[np.linalg.eigvalsh(matrix)[:, 0] > -1e-12].max()


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("given", "setting"),
    [
        ({}, {}),
        ({"confounder": (0.3, 0.4)}, {"deltas": (0.3, 0.4)}),
        ({"interaction": 0.35}, {"d": 0.35}),
        (None, {"other": (0.4, 0.3)}),
    ],
)
def test_the_maximum_against_brute_force(given, setting, sign):
    a, b = ([0.3, 0.4], [0.2 * sign, 0.3]) if given is None else (0.3, 0.2 * sign)
    exact = semmed.kappa_squared(a, b, 0.15, **(given or {}))["maximum"][0]
    assert -1e-9 < abs(exact) - abs(largest_possible_product(0.15, sign=sign, **setting)) < 0.012


def test_wen_and_fans_example():
    for method, expected in {"preacher_kelley": (0.973, 0.143), "separate": (0.983, 0.1415)}.items():
        close(
            semmed.kappa_squared(0.291, 0.478, 0.051, method=method)[["maximum", "kappa2"]], [expected], 6e-4
        )


def test_impossible_coefficients_are_refused():
    with refused("No correlation matrix"):
        semmed.kappa_squared(0.9, 0.9, 0.9)


def test_decomposition_from_the_coefficients():
    data = simulated()
    first, second = ols("m ~ x + c", data).params, ols("y ~ x*m + c", data).params
    untreated = first["Intercept"] + first["x"] + first["c"] * data["c"].mean()
    parts = [
        (second["x"] + second["x:m"] * untreated) * 2,
        first["x"] * (second["m"] + second["x:m"]) * 2,
        first["x"] * second["x:m"] * 4,
    ]
    for center in (False, True):
        table = numbered(1, data, covariates=["c"], center=center).decomposition(1, 3, method="delta2")
        close(table["estimate"], [*parts, sum(parts), parts[0], parts[1] + parts[2]])


def test_sensitivity_by_imai_keele_and_yamamoto():
    data, rho = simulated(), np.array([-0.4, 0, 0.5])
    first, total = ols("m ~ x", data), ols("y ~ x", data)
    t = np.corrcoef(first.resid, total.resid)[0, 1]
    expected = (
        first.params["x"]
        * total.resid.std()
        / first.resid.std()
        * (t - rho * np.sqrt((1 - t**2) / (1 - rho**2)))
    )
    table = numbered(0, data).sensitivity(rho)
    close(table["estimate"], expected)
    close(table["rho_zero"], t)
