import numpy as np
import pytest
from support import close, numbered, ols, refused, said, simulated, warns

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


def test_preacher_and_kelleys_kappa_of_a_fit():
    """Their Equations 10 to 12, on correlations."""
    data = simulated()
    r = data[["x", "m", "y"]].corr()
    a, c, r_my = r["x"]["m"], r["x"]["y"], r["m"]["y"]
    b = (r_my - a * c) / (1 - a**2)
    largest = (r_my * c + np.sqrt((1 - r_my**2) * (1 - c**2))) * np.sqrt((1 - c**2) / (1 - a**2))
    table = numbered(0, data, boot=100).effect_sizes()
    close(table.loc["kappa2_preacher_kelley", "estimate"], a * b / largest)
    assert list(table) == ["path", "estimate", "se", "lower", "upper", "note"]
    assert table["note"][:7].tolist() == [
        *["", ""],
        *["Unstable with fewer than about 500 cases.", "Unstable with fewer than about 2,000 cases."],
        *["", "", ""],
    ]


def test_conditional_sizes_from_centred_regressions():
    data = simulated()
    moved = data.assign(w=data["w"] - 5)
    second = ols("y ~ x*w + m", moved).params
    ab = ols("m ~ x*w", moved).params["x"] * second["m"]
    fit = numbered(2, data, boot=100)
    table = fit.effect_sizes(at={"w": 5}, level=0.8).dropna(subset="estimate")
    standardized = ab * data["x"].std() / data["y"].std()
    sizes = [ab / data["y"].std(), standardized, ab / (ab + second["x"]), ab / second["x"], standardized**2]
    close(table[["at_w", "estimate"]], np.column_stack([[5] * 5, sizes]))
    limits = fit.indirect(at={"w": 5}, standardize="xy", level=0.8)[["lower", "upper"]]
    close(table.loc[["standardized"], ["lower", "upper"]], limits)


@pytest.mark.parametrize(
    ("syntax", "size", "reason"),
    [
        ("m ~ x; y ~ m", "ratio_to_direct", "The model has no direct effect to compare with."),
        ("m ~ x; y ~ m", "kappa2_maxie", "Defined only when the path's equations are plain regressions"),
        ("m ~ x; y ~ x + 0.4*m", "kappa2_maxie", "Defined only when"),
        ("m ~ a*x; y ~ a*x + m", "kappa2_maxie", "Defined only when"),
        ("m ~ x + c; y ~ x + m; m ~~ y", "kappa2_maxie", "Defined only when"),
        ("m ~ x; y ~ x + 0.4*m", "r2_product", "Defined for simple mediation only"),
        ("m ~ x; y ~ x + m + c", "r2_product", "Defined for simple mediation only"),
        (
            "m ~ x; m2 ~ x + m; y ~ x + m + m2",
            "kappa2_maxie",
            "Not defined when one mediator affects another.",
        ),
        ("m ~ x + w + x:w; y ~ x + m", "kappa2_maxie", "Not defined for a moderated path"),
        ("m ~ x + x:x; y ~ x + m", "kappa2_maxie", "Not defined for a moderated path"),
        ("m ~ group; y ~ group + m", "standardized", "Not defined for a predictor with more than two groups"),
    ],
)
def test_why_a_size_is_not_defined(syntax, size, reason):
    cause = "group" if "group" in syntax else "x"
    rows = semmed.fit(syntax, simulated(), boot=20).effect_sizes(cause, "y").loc[[size]]
    assert rows["estimate"].isna().all()
    assert all(note.startswith(reason) for note in rows["note"])
    assert all(path.startswith(cause) for path in rows["path"])


@pytest.mark.parametrize(
    "syntax",
    [
        "m ~ a*x; y ~ c*x + b*m",
        "m ~ x; y ~ x + m; m ~~ 0*y",
        "m ~ x + c; y ~ x + m + c",
        "m + m2 ~ x; y ~ x + m + m2; m ~~ m2",
        "m ~ x; y ~ x + m + x:m",
    ],
)
def test_kappa_is_a_share_for_plain_regressions(syntax):
    kappa = semmed.fit(syntax, simulated(), boot=20).effect_sizes("x", "y").loc[["kappa2_maxie"], "estimate"]
    assert len(kappa) and kappa.between(0.01, 1).all()


def test_kappa_of_a_fit_with_an_unrelated_confounder_is_that_of_its_coefficients():
    data = simulated()[["x", "m", "y", "c"]].assign(c=lambda d: ols("c ~ x", d).resid)
    scores = (data - data.mean()) / data.std()
    first, second = ols("m ~ x + c", scores).params, ols("y ~ x + m + c", scores).params
    alone = semmed.kappa_squared(first["x"], second["m"], second["x"], confounder=(first["c"], second["c"]))
    table = numbered(0, data, covariates=["c"], boot=20).effect_sizes()
    close(table.loc["kappa2_maxie", "estimate"], alone["kappa2"])


def test_a_table_of_kappa():
    table = semmed.kappa_squared([0.5, 0], [0.4, 0], 0.2)
    assert list(table) == ["indirect", "maximum", "kappa2"]
    close(table[["indirect", "kappa2"]], [[0.2, 0.2 / (1 - 0.2)], [0, 0]])
    assert table.attrs["note"].startswith("κ² is disputed")


def test_the_rows_of_a_decomposition_between_groups():
    data = simulated()
    means, b = data.groupby("group")[["m", "y"]].mean(), ols("y ~ group + m", data).params["m"]
    a, total = means.loc["high"] - means.loc["low"]
    fit = semmed.process(data, model=4, x="group", m="m", y="y")
    table = fit.decomposition("low", "high", method="product", level=0.8)
    expected = {
        "pure_direct": total - a * b,
        "pure_indirect": a * b,
        "mediated_interaction": 0,
        "total": total,
        "natural_direct": total - a * b,
        "natural_indirect": a * b,
    }
    close(table.loc[list(expected), "estimate"], list(expected.values()))
    assert set(table["path"]) == {"group -> y"}
    assert table["method"].tolist() == ["product"] * 3 + ["montecarlo"] + ["product"] * 2


def test_a_decomposition_at_a_probe_point_holds_the_conditional_effects():
    fit, asked = numbered(5), {"at": {"w": 5}, "method": "delta2", "level": 0.8}
    columns = ["at_w", "estimate", "se", "lower", "upper"]
    table = fit.decomposition(1, 2, **asked)[columns]
    close(table.loc[["pure_indirect"]], fit.indirect(**asked)[columns])
    close(table.loc[["pure_direct"]], fit.direct(**asked)[columns])


def test_sensitivity_without_confounding_is_the_indirect_effect():
    fit, asked = numbered(2), {"at": {"w": 5}, "method": "delta2", "level": 0.8}
    table, expected = fit.sensitivity(**asked), fit.indirect(**asked)
    close(table["rho"], np.arange(-9, 10) / 10)
    close(table.loc[[9], expected.columns[1:]], expected.iloc[:, 1:])


def test_kappa_of_a_fit_with_a_covariate_that_goes_with_the_cause():
    """Brute force: the largest ab that leaves M and Y a residual, with all other slopes as they are."""
    data = simulated()[["x", "m", "y", "c"]].assign(c=lambda d: d["c"] + d["x"])
    scores, r = (data - data.mean()) / data.std(), data["x"].corr(data["c"])
    first, second = ols("m ~ x + c", scores).params, ols("y ~ x + m + c", scores).params
    a, b = np.meshgrid(np.linspace(-2, 2, 1501), np.linspace(-2, 2, 1501))
    on_m, direct, on_y = first["c"], second["x"], second["c"]
    explained_m = a**2 + on_m**2 + 2 * a * on_m * r
    explained_y = b**2 + direct**2 + on_y**2 + 2 * direct * on_y * r
    explained_y += 2 * b * (direct * (a + on_m * r) + on_y * (a * r + on_m))
    largest = (a * b)[(explained_m <= 1) & (explained_y <= 1)].max()
    kappa = numbered(0, data, covariates=["c"], boot=20).effect_sizes().loc["kappa2_maxie", "estimate"]
    assert -1e-9 < first["x"] * second["m"] / kappa - largest < 0.006


def test_a_covariance_fixed_at_zero_changes_no_sensitivity():
    one, other = (
        semmed.fit(f"m ~ x; y ~ x + m{line}", simulated()).sensitivity(0.3, method="delta1")
        for line in ("", "; m ~~ 0*y")
    )
    close(other.iloc[:, 1:], one.iloc[:, 1:], 1e-6)


def test_kappa_has_one_row_at_the_mean_of_a_moderating_cause():
    close(numbered(1, boot=100).effect_sizes().loc[["kappa2_maxie"], "at_x"], [simulated()["x"].mean()])


def test_a_negative_share_of_variance_is_explained():
    table = numbered(0, simulated().assign(y=lambda d: d["y"] - 0.85 * d["x"]), boot=100).effect_sizes()
    assert table.loc["r2_mediated", "estimate"] < 0
    assert table.loc["r2_mediated", "note"] == "Negative under suppression, so no share of variance."


@pytest.mark.parametrize("model", ["m ~ x; y ~ m", "m ~ x; y ~ m + 0*x"])
def test_an_only_path_carries_all_of_the_total(model):
    table, messages = said(semmed.fit(model, simulated(), boot=200).effect_sizes)
    assert table.loc["proportion_mediated", ["estimate", "lower", "upper"]].tolist() == [1, 1, 1]
    assert not [own for own in messages if "Fewer than" in own]


def test_sensitivity_allows_an_equal_first_slope():
    data = simulated(400).assign(half=np.arange(400) % 2)
    fit = semmed.fit("m ~ c(a, a)*x; y ~ x + m", data, group="half")
    close(fit.sensitivity(0, method="delta1")["estimate"], fit.indirect(method="delta1")["estimate"])


def test_a_direct_effect_of_the_other_sign_leaves_the_proportion_a_share():
    data = simulated(2000).eval("y = 0.4 * m + m2 - 0.15 * x + 0.1 * z")
    fit = semmed.mediate(data, x="x", m=["m", "m2"], y="y")
    table, messages = said(fit.effect_sizes, through="m", method="montecarlo")
    assert (
        0 < table.loc["proportion_mediated", "estimate"] < 1 and table.loc["ratio_to_direct", "estimate"] < 0
    )
    assert len(messages) == 1 and "this path and the direct effect have opposite signs" in messages[0]
