"""LMS against dense integration and known populations. All data are simulated."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import close, refused, warns, with_indicators

import semmed
from semmed.estimate.lms import estimator


def scores(model, n, rng, x=None, w=None, z=None):
    """Correlated causes; W also predicts the mediator's residual where it has no arrow into it."""
    first, second, third, e, u = rng.normal(size=(5, n))
    own = [first, 0.4 * first + 0.9 * second, 0.3 * second + third]
    x, w, z = (drawn if given is None else given for drawn, given in zip(own, (x, w, z), strict=True))
    m = 0.5 * x + e + (0.2 * w + 0.3 * x * w if model in (2, 4, 5) else 0.4 * second * (model == 3))
    y = 0.2 * x + (0.4 + 0.25 * {1: x, 2: 0, 3: w, 4: z, 5: w}[model]) * m + u
    return pd.DataFrame({"x": x, "w": w, "z": z, "m": m, "y": y})


def fitted(model, latent="xmwzy", n=1500, shift=0, **options):
    roles = "xmy" + {1: "", 4: "wz"}.get(model, "w")
    data, items = with_indicators(
        scores(model, n, np.random.default_rng(10 + model)), [r for r in roles if r in latent]
    )
    cast = {role: role.upper() if role in latent else role for role in roles}
    return semmed.mediate(data + shift, **cast, model=model, latent=items, estimator="lms", **options), data


@pytest.mark.parametrize(
    ("model", "latent"),
    [(1, "xm"), (2, "xwm"), (3, "xmwy"), (3, "m"), (3, "w"), (4, "xmwz"), (5, "xmw"), (5, "m")],
)
def test_effects_are_those_of_the_population(model, latent):
    fit, data = fitted(model, latent, n=800 if model == 4 else 1500)
    x, m, y = (role.upper() if role in latent else role for role in "xmy")
    for table in (fit.direct(x, m), fit.direct(m, y)):
        at = sum(table[name] for name in table.filter(like="at_"))
        true = 0.5 + 0.3 * at if table["path"][0].startswith(x) else 0.4 + 0.25 * at
        assert (np.abs(table["estimate"] - true) < 3 * table["se"]).all()
    product = fit.coefficients().filter(like=":", axis=0).iloc[0 if model == 2 else -1]
    assert abs(product["estimate"] - (0.3 if model == 2 else 0.25)) < 3 * product["se"] < 0.2
    close(fit.r_squared.iloc[-1], 1 - 1 / data["y"].var(), 0.04)


def dense_loglik(table, data, square):
    """X on a fine grid; given X, the other columns are jointly normal."""
    p, items, total = table["estimate"], ["x_1", "x_2", "x_3", "w_1", "w_2", "w_3", "y"], 0.0
    grid = np.linspace(-6.5, 6.5, 131) * np.sqrt(p["X ~~ X"])
    slope = p["X ~~ W"] / p["X ~~ X"]
    for x in grid:
        on_w = np.array([0, 0, 0, *(p[f"W =~ w_{i}"] for i in (1, 2, 3)), p["y ~ W"] + p["y ~ X:W"] * x])
        on_x = np.array([*(p[f"X =~ x_{i}"] for i in (1, 2, 3)), 0, 0, 0, p["y ~ X"] + square * x])
        mean = p[[f"{name} ~ 1" for name in items]].to_numpy() + (on_x + on_w * slope) * x
        covariance = np.diag(p[[f"{name} ~~ {name}" for name in items]])
        covariance = covariance + np.outer(on_w, on_w) * (p["W ~~ W"] - slope * p["X ~~ W"])
        weight = stats.norm.pdf(x, 0, np.sqrt(p["X ~~ X"])) * (grid[1] - grid[0])
        for pattern, rows in data[items].groupby(data["w_2"].isna()):
            kept = [i for i in range(7) if not (pattern and i == 4)]
            own = stats.multivariate_normal.pdf(
                rows.iloc[:, kept], mean[kept], covariance[np.ix_(kept, kept)]
            )
            total = total + weight * pd.Series(own, rows.index).reindex(data.index, fill_value=0)
    return np.log(total).sum()


MEASURED = "X =~ x_1 + x_2 + x_3; W =~ w_1 + w_2 + w_3; y ~ X + W"


def moderated(n=300):
    data = with_indicators(scores(2, n, np.random.default_rng(0)), "xw")[0]
    return data.assign(y=data["m"] + 0.2 * data["x"] ** 2)


def test_the_likelihood_is_that_of_dense_integration():
    """With a square and with gaps. A step of a standard error lowers it by a half, as the errors say."""
    data = moderated()
    data["w_2"] = data["w_2"].mask(data["y"] > 1)
    fit = semmed.fit(f"{MEASURED} + X:W + X:X", data, estimator="lms", missing="fiml")
    table = fit.coefficients()
    top = dense_loglik(table, data, table.loc["y ~ X:X", "estimate"])
    assert abs(fit.fit_indices()["loglik"] - top) < 0.005
    falls = []
    for sign in (-0.2, 0.2):
        moved = table.assign(
            estimate=table["estimate"] + sign * fit.vcov["y ~ X:W"] / table.loc["y ~ X:W", "se"]
        )
        falls.append(top - dense_loglik(moved, data, moved.loc["y ~ X:X", "estimate"]))
    close(np.array(falls) / 0.02, 1, 0.05)


def test_the_test_of_the_products_is_against_the_linear_model():
    fit, linear = (
        semmed.fit(f"{MEASURED} + X:W", moderated(), estimator="lms"),
        semmed.fit(MEASURED, moderated()),
    )
    indices, table = fit.fit_indices(), semmed.compare(fit, linear)
    close(indices["products_chisq"], 2 * (indices["loglik"] - linear.fit_indices()["loglik"]), 1e-5)
    close(
        table[["chisq_diff", "df_diff", "p"]].iloc[1],
        indices[["products_chisq", "products_df", "products_p"]],
        1e-5,
    )
    close(table["aic"].diff().iloc[1], indices["products_chisq"] - 2, 1e-5)
    text = " ".join(str(fit.summary(method="delta1")).split())
    assert f"without its latent products, χ²(1) = {indices['products_chisq']:.2f}" in text
    assert "assumes normal" in text


def test_the_implied_moments_are_those_of_the_fitted_equations():
    fit, _ = fitted(5, "xmw", n=400)
    p, rng = fit.coefficients()["estimate"], np.random.default_rng(0)
    x, w = rng.multivariate_normal(
        [0, 0], p[["X ~~ X", "X ~~ W", "X ~~ W", "W ~~ W"]].to_numpy().reshape(2, 2), 10**6
    ).T
    e, u = rng.normal(size=(2, 10**6)) * np.sqrt(p[["M ~~ M", "y ~~ y"]].to_numpy())[:, None]
    m = p["M ~ X"] * x + p["M ~ W"] * w + p["M ~ X:W"] * x * w + e
    y = p["y ~ X"] * x + p["y ~ W"] * w + p["y ~ X:W"] * x * w + (p["y ~ M"] + p["y ~ M:W"] * w) * m + u
    close(fit.r_squared, [1 - e.var() / m.var(), 1 - u.var() / y.var()], 2e-3)
    plain, scaled = (fit.indirect(standardize=kind, method="delta1")["estimate"] for kind in (None, "xy"))
    close(scaled / plain, x.std() / y.std(), 2e-3)


def test_the_origin_of_the_columns_changes_nothing():
    one, other = (fitted(5, "m", n=400, shift=shift)[0] for shift in (0, 200))
    for name in ("indirect", "total"):
        close(*(getattr(fit, name)(method="delta2")[["estimate", "se"]] for fit in (one, other)), 1e-4)


def test_robust_errors_agree_with_the_bootstrap_and_follow_clusters():
    data = moderated()
    fit = semmed.fit(f"{MEASURED} + X:W", data, estimator="lms", se="hc0", boot=200)
    names = ["y ~ X", "y ~ W", "y ~ X:W"]
    errors = fit.coefficients().loc[names, "se"]
    close(fit.coefficients(method="percentile").loc[names, "se"] / errors, 1, 0.08)
    twice = data.loc[data.index.repeat(2)].reset_index(names="case")
    clustered = semmed.fit(f"{MEASURED} + X:W", twice, estimator="lms", cluster="case")
    close(clustered.coefficients().loc[names, "se"] / errors, np.sqrt(300 / 299), 1e-3)
    # Each case counted twice doubles the likelihood ratio, and the scaling undoes that.
    once, doubled = fit.fit_indices(), clustered.fit_indices()
    close(doubled["products_chisq_scaled"] / once["products_chisq_scaled"], 299 / 300, 1e-3)
    plain = semmed.fit(f"{MEASURED} + X:W", data, estimator="lms").coefficients().loc["y ~ X:W", "se"]
    close(once["products_chisq"] / once["products_chisq_scaled"], (errors["y ~ X:W"] / plain) ** 2, 1e-6)
    assert np.isnan(doubled["products_p"])
    text = " ".join(str(clustered.summary(method="delta1")).split())
    assert f"scaled χ²(1) = {doubled['products_chisq_scaled']:.2f}" in text


def test_imputations_pool_the_test_of_the_products():
    one, pooled = (
        semmed.fit(f"{MEASURED} + X:W", data, estimator="lms") for data in (moderated(), [moderated()] * 2)
    )
    keys = ["products_chisq", "products_df", "products_p"]
    close(pooled.fit_indices()[keys], one.fit_indices()[keys], 1e-5)
    assert "log likelihood" not in " ".join(str(pooled.summary(method="delta1")).split())


@pytest.mark.parametrize("se", ["ml", "hc0"])
def test_binary_causes_that_covary_with_a_factor_fit_as_if_they_were_fixed(se):
    rng = np.random.default_rng(4)
    x, w = np.arange(400) % 2, 1.0 * (rng.random(400) < 0.3)
    m = 0.5 * x + 0.4 * w + rng.normal(size=400)
    y = (0.2 + 0.4 * w) * m + rng.normal(size=400)
    data, items = with_indicators(pd.DataFrame({"x": x, "w": w, "m": m, "y": y}), ["m"])
    options = {"estimator": "lms", "se": se}
    fit = semmed.mediate(data, x="x", m="M", y="y", w="w", model=3, latent=items, **options)
    # An arrow from w in place of its covariance with the residual leaves the outcome's equation as it is.
    fixed = semmed.fit("M =~ m_1 + m_2 + m_3; M ~ x + w; y ~ x + M + w + M:w", data, **options)
    names = ["y ~ x", "y ~ M", "y ~ M:w"]
    close(*(own.coefficients().loc[names, ["estimate", "se"]] for own in (fit, fixed)), 1e-5)


def test_too_few_nodes_warn(monkeypatch):
    monkeypatch.setitem(estimator.NODES, 1, (3, 9))
    with warns("has not settled at 3 nodes"):
        semmed.fit(f"{MEASURED} + X:W + X:X", moderated(), estimator="lms")


def test_a_variance_at_zero_is_named():
    data = moderated()
    data["x_1"] = data["x_2"] + data["x_3"] + 0.1 * data["z"]
    with refused("not converged.*'x_1' has a negative variance"):
        semmed.fit(f"{MEASURED} + X:W", data, estimator="lms")


def test_syntax_that_keeps_a_moderator_apart_warns():
    with warns("holds W ~~ m at zero"):
        semmed.fit("W =~ w_1 + w_2 + w_3; m ~ x; y ~ m + W + m:W", moderated(), estimator="lms")


@pytest.mark.parametrize(
    ("syntax", "message"),
    [
        (f"{MEASURED} + X:W + X:W:z", "two factors at most"),
        ("X =~ x_1; y ~ X + w + X:w", "use that column itself"),
        (f"{MEASURED} + X:W; X ~~ X:W", "follows from its factors"),
    ],
)
def test_what_it_cannot_integrate_is_named(syntax, message):
    with refused(message):
        semmed.fit(syntax, moderated(), estimator="lms")
