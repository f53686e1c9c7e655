"""Real lavaan, run live. These skip without R."""

import numpy as np
import pytest
from support import DEMOCRACY, close, lavaan, numbered, simulated, with_indicators

import semmed

INDICES = {
    "chisq": "chisq",
    "df": "df",
    "cfi": "cfi",
    "tli": "tli",
    "rmsea": "rmsea",
    "srmr": "srmr",
    "aic": "aic",
    "rmsea_upper": "rmsea.ci.upper",
}


def assert_same_parameters(fit, table, tolerance=2e-3):
    """Within `tolerance` standard errors."""
    ours = fit.coefficients().query("se > 0")
    shared = [name for name in ours.index if name in table.index]
    assert {
        name for name in ours.index if " ~ " in name and not name.endswith(" 1") and ":" not in name
    } <= set(shared)
    close((table.loc[shared, "est"] - ours.loc[shared, "estimate"]) / ours.loc[shared, "se"], 0, tolerance)
    close(table.loc[shared, "se"] / ours.loc[shared, "se"], 1, tolerance)


def assert_export_reproduces(fit, data):
    text = fit.to_lavaan()
    table, _ = lavaan(
        text, data, "\n".join(line[6:] for line in text.splitlines() if line.startswith("# [R] "))
    )
    ours = fit.indirect(method="delta1")
    theirs = table.loc[[f"indirect{i + 1}" for i in range(len(ours))]]
    close((theirs["est"].to_numpy() - ours["estimate"]) / ours["se"], 0, 2e-3)
    close(theirs["se"].to_numpy() / ours["se"], 1, 2e-3)
    return table


@pytest.mark.parametrize("model", range(6))
def test_export_of_numbered_models(model):
    data = simulated()
    fit = numbered(model, data, covariates=["c"])
    assert_same_parameters(fit, assert_export_reproduces(fit, data))


@pytest.mark.parametrize(("number", "m"), [(59, ["m", "m2"]), (76, "m"), (73, "m")])
def test_export_of_several_products(number, m):
    data = simulated()
    assert_export_reproduces(
        semmed.process(data, model=number, x="x", m=m, y="y", w="w", z="z" if number > 59 else None, se="ml"),
        data,
    )


def test_export_of_a_serial_model():
    data = simulated()
    fit = semmed.process(data, model=6, x="x", m=["m", "m2", "m3"], y="y", se="ml")
    assert_same_parameters(fit, assert_export_reproduces(fit, data))


def test_export_with_groups_centring_and_odd_names():
    data = simulated().rename(columns={"m": "the mediator"})
    assert_export_reproduces(
        semmed.mediate(data, x="group", m="the mediator", y="y", w="w", model=2, center=True), data
    )


@pytest.mark.parametrize(("model", "latent", "se"), [(2, "xw", "ml"), (3, "mw", "hc0"), (3, "m", "ml")])
def test_export_of_latent_products(model, latent, se):
    data, factors = with_indicators(simulated(400), latent)
    roles = {role: role.upper() if role in latent else role for role in "xmyw"}
    assert_export_reproduces(semmed.mediate(data, **roles, model=model, latent=factors, se=se), data)


@pytest.mark.parametrize(
    ("syntax", "data"),
    [
        ("m ~ a*x; m2 ~ a*x + c; y ~ 0.3*m + m2; m ~~ m2", simulated),
        ("m ~ x; y ~ m; m2 ~ m + c", simulated),
        ("m ~ x + c; y ~ m; m ~~ y; x ~~ c", simulated),
        (DEMOCRACY, semmed.datasets.political_democracy),
        (
            "A =~ NA*x1 + x2 + x3; A ~~ 1*A; B =~ x4 + l*x5 + l*x6; B ~ A; x9 ~ B + A",
            semmed.datasets.holzinger39,
        ),
        (
            "A =~ x1 + x2 + x3; B =~ x4 + x5 + x6; C =~ x7 + x8 + x9; G =~ A + B + C; G ~ ageyr",
            semmed.datasets.holzinger39,
        ),
    ],
)
def test_the_same_syntax_gives_the_same_fit(syntax, data):
    fit, (table, indices) = semmed.fit(syntax, data()), lavaan(syntax, data())
    assert_same_parameters(fit, table)
    close(fit.fit_indices()[list(INDICES)], indices[list(INDICES.values())], 1e-4)
    standardized = fit.coefficients(standardize="xy")["estimate"].filter(regex=" =?~ [^1]")
    close(standardized, table.loc[standardized.index, "std.all"], 1e-3)


def test_fiml():
    data = semmed.datasets.political_democracy()
    data = data.mask(np.random.default_rng(0).random(data.shape) < 0.08)
    fit = semmed.fit(DEMOCRACY, data, missing="fiml")
    table, indices = lavaan(DEMOCRACY, data, 'fit <- lavaan::sem(model, data = d, missing = "ml")')
    assert_same_parameters(fit, table)
    close(fit.fit_indices()[["chisq", "df", "aic"]], indices[["chisq", "df", "aic"]], 1e-4)
