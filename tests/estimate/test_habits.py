"""What users of lavaan type, held against lavaan."""

import numpy as np
import pytest
from support import close, lavaan, ols, refused, simulated, warns

import semmed
from semmed.estimate.resampling import weights

PUPILS = semmed.datasets.holzinger39()
FACTORS = "visual =~ x1 + x2 + x3\nspeed =~ x7 + x8 + x9\nvisual ~ a*ageyr\nspeed ~ b*visual\n"
PARALLEL = "m ~ a1*x\nm2 ~ a2*x\ny ~ b1*m + b2*m2 + x\nm ~~ m2\n"
CASES = {
    "arithmetic": ("m ~ x\ny ~ (1-0.8)*1.3*m + (1/4)*x + + m2", {}),
    "a parameter's name": ('m ~ x + "m~x"*w\ny ~ equal("m~x")*m + start(2)*x', {}),
    "linear": (PARALLEL + "a1 == a2\nb1 + b2 == 1", {}),
    "nonlinear": (PARALLEL + "one := a1*b1\none == 2*a2*b2", {}),
    "a number": (PARALLEL + "a1 == 0.4", {}),
    "latent": (FACTORS + "x1 ~~ v*x1\nx2 ~~ u*x2\nexp(v) == 2*sqrt(u)", {}),
    "std_lv": (FACTORS, {"std_lv": True}),
    "robust": (PARALLEL + "a1*b1 == a2*b2", {"se": "hc0"}),
}
IN_R = {"std_lv": ", std.lv = TRUE", "se": ', se = "robust.huber.white"'}


@pytest.mark.parametrize(("syntax", "options"), CASES.values(), ids=CASES)
def test_estimates_errors_and_fit_equal_lavaans(syntax, options):
    data = PUPILS if "visual" in syntax else simulated()
    theirs, indices = lavaan(syntax, data, f"fit <- lavaan::sem(model, d{''.join(map(IN_R.get, options))})")
    fit = semmed.fit(syntax, data, **options)
    ours = fit.coefficients()
    shared = ours.index.intersection(theirs.index)
    close(ours.loc[shared, ["estimate", "se"]], theirs.loc[shared, ["est", "se"]].fillna({"se": 0}), 5e-4)
    close(fit.fit_indices()[["chisq", "df", "cfi", "aic"]], indices[["chisq", "df", "cfi", "aic"]], 1e-4)
    close(semmed.fit(fit.syntax, data).coefficients()["estimate"], ours["estimate"], 1e-6)


def test_spaces_and_pasted_signs_change_nothing():
    typed = "F = ~ x1 + + x2 + x3; x4 ˜ a*F; x1 ~ ~ x2; sq: = a**2; sq := a^2"
    assert semmed.fit(typed, PUPILS).syntax == "F =~ x1 + x2 + x3\nx4 ~ a*F\nx1 ~~ x2\nsq := a^2"


def test_resamples_obey_the_constraints(monkeypatch):
    data, syntax, seen, draw = simulated(), PARALLEL + "a1*b1 == a2*b2", [], weights.draw_counts
    monkeypatch.setattr(weights, "draw_counts", lambda *given: (seen.append(draw(*given)), seen[-1])[1])
    fit = semmed.fit(syntax, data, boot=8, n_jobs=1)
    found = fit.indirect()["se"]
    refits = [semmed.fit(syntax, data.loc[data.index.repeat(own.astype(int))]) for own in np.vstack(seen)]
    close(found, np.std([refit.indirect(method="delta1")["estimate"] for refit in refits], 0, ddof=1), 1e-5)
    for method in ("delta2", "montecarlo", "percentile"):
        assert fit.contrasts(method=method)[["estimate", "se"]].iloc[0].tolist() == [0, 0]


@pytest.mark.parametrize("missing", ["listwise", "ml"])
@pytest.mark.parametrize("more", ["", "a == 0.5*b"])
def test_modification_indices_and_residuals_equal_lavaans(missing, more):
    data = PUPILS.assign(x2=PUPILS["x2"].mask(PUPILS.index % 4 == 0))
    steps = (
        f'fit <- lavaan::sem(model, d, missing = "{missing}"); m <- lavaan::modindices(fit);'
        'r <- lavaan::residuals(fit, "cor")$cov; cat("lhs,op,rhs,mi,epc\\n");'
        'cat(paste(m$lhs, m$op, m$rhs, m$mi, m$epc, sep = ","), paste("r,:=,", r["x7", "x8"], 0, sep = ","),'
        ' "====", ",x", "a,1", sep = "\\n"); quit()'
    )
    theirs, _ = lavaan(FACTORS + more, data, steps)
    fit = semmed.fit(FACTORS + more, data, missing=missing)
    close(fit.residuals().loc["x7", "x8"], theirs.loc["r", "mi"], 1e-4)
    ours, theirs = fit.modification_indices(), theirs.drop("r").query("lhs != 'ageyr' and mi > 0.01")
    assert ours["mi"].is_monotonic_decreasing and len(theirs) > 20
    close(ours.loc[theirs.index], theirs[["mi", "epc"]], 2e-3)


def test_no_modification_index_points_into_a_cause_that_is_held_fixed():
    fixed, free = (
        semmed.fit("m ~ x + w; y ~ m", simulated(), fixed_x=own).modification_indices()
        for own in (True, False)
    )
    assert set(free.index) - set(fixed.index) >= {"x ~ y", "w ~ y"}
    close(fixed, free.loc[fixed.index], 1e-6)


def test_lavaans_parameterization_says_what_to_write():
    with refused("delta parameterization"):
        semmed.fit("m ~ x; y ~ m", simulated(), parameterization="theta")


def test_compare_is_the_likelihood_ratio_test():
    import statsmodels.formula.api as smf

    data = simulated()
    plain, moderated = (semmed.fit(f"m ~ x; y ~ x + m + w{more}", data) for more in ("", " + m:w"))
    expected = smf.ols("y ~ x + m*w", data).fit().compare_lr_test(smf.ols("y ~ x + m + w", data).fit())
    close(semmed.compare(plain, moderated).loc["fit 1", ["chisq_diff", "p", "df_diff"]], expected)
    with refused("not on the same rows"):
        semmed.compare(plain, semmed.fit(plain.syntax, simulated(seed=1)))
    with refused("same variables.*'m'"):
        semmed.compare(plain, semmed.fit("y ~ x + m", data))
    with warns("not nested"):
        assert semmed.compare(plain, semmed.fit("m ~ x; y ~ x + m + c", data))["p"].isna().all()


@pytest.mark.parametrize(
    ("syntax", "options", "words"),
    [
        ("m =~ m + m2 + m3", {}, "same name as one of its indicators"),
        ("y ~ x + self-esteem", {}, "`self-esteem`"),
        ('m ~ x; y ~ equal("q")*m', {}, "labels no other parameter"),
        ('m ~ x; y ~ "m~c"*m', {}, "names no parameter"),
        ("m ~ a*x; y ~ (2*a)*m", {}, "=="),
        ("m ~ a*x; a == q", {}, "no parameter has the label 'q'"),
        ("m ~ a*x; y ~ b*m; a == b; a == b + 1", {}, "contradict"),
        ("m ~ a*x; a > 0", {}, "inequality"),
        ("m ~ x", {"std.lv": True}, "Write `std_lv`"),
        ("m ~ x", {"bootstrap": 100}, "boot="),
        ("m ~ x", {"se": "bootstrap"}, "by default"),
        ("m ~ x", {"meanstructure": True}, "always estimated"),
    ],
)
def test_what_is_left_is_refused_by_name(syntax, options, words):
    with refused(words):
        semmed.fit(syntax, simulated(), **options)


def test_free_causes_beside_a_product_count_their_own_moments_alone():
    data, syntax = simulated(), "m ~ x + w + x:w; y ~ m + x"
    fixed, free = (semmed.fit(syntax, data, fixed_x=own).fit_indices() for own in (True, False))
    # Five slopes and two residual variances; then the variances and the covariance of x and w.
    assert (fixed["npar"], free["npar"]) == (7, 10)
    close(free["aic"], 2 * 10 - 2 * free["loglik"])
    close(free[["chisq", "df"]], fixed[["chisq", "df"]], 1e-6)


@pytest.mark.parametrize(("more", "options"), [("; x ~~ w", {}), ("", {"fixed_x": False})])
def test_a_calendar_year_in_a_product_of_free_causes_changes_no_fit(more, options):
    data = simulated()
    near, far = (
        semmed.fit("m ~ x + w + x:w; y ~ m + x" + more, data.assign(w=data["w"] + year), **options)
        for year in (0, 2000)
    )
    close(far.fit_indices(), near.fit_indices(), 1e-6)
    close(far.coefficients()["estimate"]["m ~ x"], ols("m ~ x*I(w + 2000)", data).params["x"], 1e-6)
