"""semopy really gives the results, and a fit leaves the process as it was."""

import logging
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import joblib
import pandas as pd
import pytest
import semopy
import threadpoolctl
from support import DEMOCRACY, ODD_NAMES, close, numbered, simulated, warns, with_indicators

import semmed

FITS = {f"Model {k}": lambda k=k: numbered(k) for k in range(6)} | {
    "latent": lambda: semmed.fit(DEMOCRACY, semmed.datasets.political_democracy()),
    "unsaturated": lambda: semmed.fit("m ~ x; y ~ m + c", simulated()),
}
each_fit = pytest.mark.parametrize("fit", FITS.values(), ids=FITS)


def spoil_estimates(monkeypatch, by):
    real = semopy.Model.fit

    def spoiled(model, *given, **named):
        real(model, *given, **named)
        model.param_vals = model.param_vals + by

    monkeypatch.setattr(semopy.Model, "fit", spoiled)


@each_fit
def test_the_estimates_are_semopys(monkeypatch, fit):
    sound = fit()
    assert sound.engine == "semopy"
    assert "semopy, with standard errors from its" in str(sound.summary(method="delta1"))
    spoil_estimates(monkeypatch, 3e-6)
    assert (fit().coefficients() != sound.coefficients())["estimate"].mean() > 0.5


@each_fit
def test_wrong_estimates_are_caught(monkeypatch, fit):
    sound = fit().coefficients()
    spoil_estimates(monkeypatch, 7)
    with warns("semopy and semmed's own solver disagree"):
        found = fit()
    assert found.engine == "semmed"
    close(found.coefficients()[["estimate", "se"]], sound[["estimate", "se"]], 1e-6)


@each_fit
def test_the_errors_are_from_semopys_information_unless_that_is_wrong(monkeypatch, fit):
    sound, real = fit().coefficients().query("se > 0")["se"], semopy.Model.calc_fim
    slopes = [name for name in sound.index if " ~ " in name and not name.endswith("~ 1")]
    monkeypatch.setattr(semopy.Model, "calc_fim", lambda model: real(model) * 1.0002)
    close(fit().coefficients()["se"][slopes] / sound[slopes], 1.0002**-0.5)
    monkeypatch.setattr(semopy.Model, "calc_fim", lambda model: real(model) * 4)
    with warns("information matrix disagrees"):
        close(fit().coefficients()["se"][slopes], sound[slopes])


@pytest.mark.parametrize("name", ["__init__", "fit", "calc_fim"])
def test_an_exception_in_semopy_warns(monkeypatch, name):
    sound = numbered(5).coefficients()["estimate"]
    monkeypatch.setattr(semopy.Model, name, lambda *_, **__: 1 / 0)
    with warns("semopy failed.*ZeroDivisionError"):
        found = numbered(5)
    assert found.engine == "semmed" and "semopy failed" in str(found.summary(method="delta1"))
    close(found.coefficients()["estimate"], sound)


def slopes_of(model):
    table = model.inspect().query("op == '~' and `Std. Err` != '-'")
    return table.set_index(table["lval"] + " ~ " + table["rval"])[["Estimate", "Std. Err"]]


@pytest.mark.filterwarnings("error:In the data.s own units")
@pytest.mark.parametrize("latent", ["", "m", "mw"])
@pytest.mark.parametrize("model", [0, 2, 3, 5])
def test_the_semopy_model_has_our_slopes(model, latent):
    data, factors = with_indicators(simulated(400), latent if model else latent[:1])
    roles = {role: role.upper() if role in latent else role for role in ("m", "w")[: 1 + bool(model)]}
    fit = semmed.mediate(
        data, x="x", y="y", **roles, model=model, latent=factors, covariates=["group"], center=True
    )
    theirs, ours = slopes_of(fit.to_semopy()), fit.coefficients()
    names = [f"{roles['m']} ~ group_low", f"y ~ {roles['m']}", "y ~ x", f"{roles['m']} ~ x"]
    if latent == "m" and model > 2:
        with warns("'y ~ M' is the slope at the mean of 'w'"):
            fit.to_semopy()
        names.remove("y ~ M")
    close(theirs.loc[names], ours.loc[[n.replace("_low", "[low]") for n in names], ["estimate", "se"]], 2e-3)


def test_the_semopy_model_takes_raw_products_odd_names_and_matrices():
    fit = semmed.mediate(simulated().rename(columns=ODD_NAMES), **ODD_NAMES, model=5)
    ours = fit.coefficients().query("label != '' and label not in ('a0', 'b0')")["estimate"]
    theirs = slopes_of(fit.to_semopy())
    own = theirs.index.str.startswith(("a_b_5_1 ~", "y_q_r_end_x ~"))
    close(sorted(theirs["Estimate"][own]), sorted(ours), 1e-5)
    matrix = semmed.fit("m ~ x; y ~ m", cov=simulated().cov(numeric_only=True), n=200)
    close(slopes_of(matrix.to_semopy()), matrix.coefficients().iloc[:2][["estimate", "se"]], 1e-5)


@pytest.mark.filterwarnings("error:In the data.s own units")
@pytest.mark.parametrize(
    ("syntax", "options"),
    [
        ("F =~ x1 + x2 + x3; F ~ ageyr + sex; x4 ~ F", {"std_lv": True}),
        ("F =~ NA*x1 + x2 + x3; F ~~ 1*F; x4 ~ F", {}),
        ("x2 ~ x1 + x7; x3 ~ x2 + x7 + x2:x7", {}),
        ("F =~ x1 + x2 + x3; x4 ~ F + x7; x5 ~ x4 + F + x7 + x4:x7; F ~~ x7", {}),
    ],
)
def test_semopys_own_test_of_fit_is_ours(syntax, options):
    fit = semmed.fit(syntax, semmed.datasets.holzinger39(), **options)
    theirs = semopy.calc_stats(fit.to_semopy()).iloc[0]
    close(theirs[["chi2", "DoF", "chi2 p-value"]], fit.fit_indices()[["chisq", "df", "p"]], 1e-4)


def test_the_users_logging_is_left_alone():
    code = (
        "import logging, semmed; f = semmed.mediate(semmed.datasets.anes96(), x='age', m='PID', y='ClinLR');"
        "f.to_semopy(); print(logging.root.handlers, logging.root.filters, logging.root.level)"
    )
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (run.stdout.strip(), run.stderr) == (f"[] [] {logging.WARNING}", "")


def test_blas_threads_are_restored_after_fits_in_several_threads():
    with threadpoolctl.threadpool_limits(2, user_api="blas"):
        before = threadpoolctl.threadpool_info()
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(lambda k: numbered(k % 6, boot=300).indirect(), range(24)))
        assert threadpoolctl.threadpool_info() == before


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_joblibs_multiprocessing_backend_gives_the_same_result():
    with joblib.parallel_config("multiprocessing", n_jobs=2):
        found = numbered(3, boot=2600).indirect()
    pd.testing.assert_frame_equal(found, numbered(3, boot=2600).indirect())
