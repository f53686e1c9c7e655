"""Covariances that must not be held at zero, likelihoods beside products, and columns multiplied by hand."""

import warnings

import numpy as np
import pandas as pd
import pytest
from support import EQUATIONS, close, lavaan, numbered, ols, simulated, warns, with_indicators

import semmed
from semmed.estimate.resampling import weights as counts


def moderator_predicts_mediator(n=30_000):
    x, w, e, u = np.random.default_rng(0).standard_normal((4, n))
    m = 0.5 * x + 0.7 * w + 0.6 * e
    return pd.DataFrame({"x": x, "w": w, "m": m, "y": 0.2 * x + (0.3 + 0.2 * w) * m + 0.6 * w + u})


@pytest.mark.parametrize("which", ["m", "w", "mw"])
def test_a_second_stage_moderator_may_predict_the_mediator(which):
    data, latent = with_indicators(moderator_predicts_mediator(), which)
    m, w = (name.upper() if name in which else name for name in "mw")
    fit = semmed.mediate(data, x="x", m=m, y="y", w=w, model=3, latent=latent)
    close(fit.indirect(at={w: [-1, 0, 1]}, method="delta1")["estimate"], [0.05, 0.15, 0.25], 0.015)
    close(semmed.fit(fit.syntax, data).coefficients()["estimate"], fit.coefficients()["estimate"], 1e-6)


def test_beside_gaps_a_moderator_of_the_direct_effect_may_predict_the_mediator():
    data = moderator_predicts_mediator().assign(y=lambda d: d["y"] - 0.2 * d["w"] * d["m"])
    data["m"] = data["m"].mask(data.index % 3 > 0)
    fit = semmed.process(data, model=5, x="x", m="m", y="y", w="w", missing="fiml")
    close(fit.indirect(method="delta1")["estimate"], 0.15, 0.015)


@pytest.mark.parametrize("model", [2, 3, 5])
def test_beside_a_latent_covariate_centring_changes_no_effect(model):
    data, latent = with_indicators(simulated(400).assign(c=lambda d: d["c"] + 0.5 * d["x"]), "c")
    raw, centred = (numbered(model, data, covariates=["C"], latent=latent, center=c) for c in (False, True))
    columns = ["estimate", "se"]
    close(raw.indirect(method="delta1")[columns], centred.indirect(method="delta1")[columns], 1e-5)
    close(raw.fit_indices()[["chisq", "loglik"]], centred.fit_indices()[["chisq", "loglik"]], 1e-6)


def test_a_detached_cause_is_named():
    with warns(r"x ~~ c is held at zero.*fixed_x=False"):
        semmed.fit("m ~ x + c; y ~ m + x + c; c ~~ c", simulated())


@pytest.mark.parametrize(
    ("gaps", "options", "theirs"),
    [
        (False, {"fixed_x": False}, "fixed.x = FALSE"),
        (True, {"fixed_x": False, "missing": "ml"}, 'fixed.x = FALSE, missing = "ml"'),
    ],
)
def test_free_causes_equal_lavaans(gaps, options, theirs):
    data, syntax = simulated(), "m ~ x + c\ny ~ m + c"
    if gaps:
        data = data.assign(c=data["c"].mask(data.index % 4 == 0), m=data["m"].mask(data.index % 7 == 0))
    table, indices = lavaan(syntax, data, f"fit <- lavaan::sem(model, data = d, {theirs})")
    fit = semmed.fit(syntax, data, **options)
    close(fit.coefficients().loc[table.index, ["estimate", "se"]], table[["est", "se"]], 1e-4)
    close(
        fit.fit_indices()[["chisq", "df", "cfi", "tli", "loglik", "npar"]],
        indices[["chisq", "df", "cfi", "tli", "logl", "npar"]],
        1e-5,
    )
    if gaps:
        kept = semmed.fit(syntax, data, missing="fiml.x")
        assert kept.n == len(data)
        close(kept.coefficients().loc[table.index, "se"], table["se"], 1e-4)


@pytest.mark.parametrize("model", range(6))
def test_the_likelihood_is_that_of_the_equations(model):
    data = simulated().assign(w=lambda d: d["w"] / 100)
    fits, indices = [ols(formula, data) for formula in EQUATIONS[model]], numbered(model, data).fit_indices()
    close(indices["loglik"], sum(fit.llf for fit in fits))
    assert indices["npar"] == sum(len(fit.params) for fit in fits)  # a variance in place of each intercept


def test_the_likelihood_beside_a_latent_product_does_not_depend_on_the_moderators_units():
    data, latent = with_indicators(simulated(400), "m")
    one, other = (
        semmed.mediate(d, x="x", m="M", y="y", w="w", model=5, latent=latent).fit_indices()["aic"]
        for d in (data, data.assign(w=data["w"] * 100))
    )
    close(one, other, 1e-7)


def standard(column):
    return (column - column.mean()) / column.std()


@pytest.mark.parametrize(
    ("made", "term"),
    [
        (lambda d: d["m"] * d["w"], "m:w|w:m"),
        (lambda d: ((d["m"] - 3) * (d["w"] - 4) / 10).round(2), "m:w|w:m"),
        (lambda d: (standard(d["m"]) * standard(d["w"])).round(), "m:w|w:m"),
        (lambda d: d["x"] ** 2, "x:x"),
        (lambda d: d["m"] * (d["group"] == "low"), "m:`group`"),
    ],
)
def test_a_product_made_by_hand_is_recognized(made, term):
    with warns(rf"'made' is the product of.*Write ({term}) "):
        semmed.fit("m ~ x; y ~ x + m + w + group + made", simulated().assign(made=made))


def test_codes_logs_and_labels_raise_no_alarm():
    data = simulated().assign(log=lambda d: np.log(d["w"] + 5), a1=0, level=lambda d: d.index % 4)
    helmert = {f"h{k}": np.select([data["level"] == k, data["level"] > k], [k - 3, 1], 0) for k in range(3)}
    dummies = {f"d{k}": 1 * (data["site"] % 5 == k) for k in range(3)}
    with warnings.catch_warnings(action="error"):
        fit = semmed.fit(
            "m ~ a1*x; y ~ m + w + log + h0 + h1 + h2 + d0 + d1 + d2", data.assign(**helmert, **dummies)
        )
    assert fit.n == len(data)


@pytest.mark.parametrize("rare", ["a", "z"])  # the reference, and another level
@pytest.mark.parametrize("syntax", ["m ~ x + g; y ~ x + m + g", "m ~ a*x + g; y ~ a*x + m + g"])
def test_a_resample_without_a_level_is_fitted_without_it(monkeypatch, rare, syntax):
    data = simulated(41).assign(g=["m", "n"] * 20 + [rare])
    seen, draw = [], counts.draw_counts
    monkeypatch.setattr(counts, "draw_counts", lambda *given: (seen.append(draw(*given)), seen[-1])[1])
    found = semmed.fit(syntax, data, boot=12, n_jobs=1).indirect("x", "y", level=0.5)
    resamples = [data.loc[data.index.repeat(own.astype(int))] for own in np.vstack(seen)]
    assert any(rare not in set(rows["g"]) for rows in resamples)
    draws = [semmed.fit(syntax, rows).indirect("x", "y", method="delta1")["estimate"] for rows in resamples]
    close(found["se"], np.std(draws, ddof=1), 1e-5)
