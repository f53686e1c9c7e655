"""MLR against lavaan, on simulated, heavy-tailed data in clusters."""

import re

import numpy as np
import pytest
from support import close, lavaan, refused, simulated, warns, with_indicators

import semmed

DATA, _ = with_indicators(simulated(500), ["m", "y"])
ITEMS = [f"{name}_{i}" for name in "my" for i in (1, 2, 3)]
DATA[ITEMS] += (
    np.random.default_rng(0).standard_t(4, (500, 6)) * 0.4
    + np.sin(DATA[["site"]].to_numpy() * np.arange(1, 7)) / 4
)
DATA = DATA.assign(arm=DATA["site"] % 2, pw=1 + DATA.index % 4, gappy=DATA["m_3"].mask(DATA["y_1"] > 6.5))
SYNTAX = "M =~ m_1 + m_2 + m_3\nY =~ y_1 + y_2 + y_3\nM ~ x + c\nY ~ M + x"
CASES = {
    "latent": (SYNTAX, {}, ""),
    "regressions": ("m ~ x + w + x:w\ny ~ m", {}, ""),
    "free causes": (SYNTAX, {"fixed_x": False}, ", fixed.x = FALSE"),
    "gaps": (SYNTAX.replace("m_3", "gappy"), {"missing": "fiml"}, ', missing = "ml"'),
    "clusters": (SYNTAX, {"cluster": "site"}, ', cluster = "site"'),
    "weights": (SYNTAX, {"weights": "pw"}, ', sampling.weights = "pw"'),
    "groups with gaps": (
        SYNTAX.replace("m_3", "gappy"),
        {"group": "arm", "group_equal": "loadings", "missing": "fiml"},
        ', group = "arm", group.equal = "loadings", missing = "ml"',
    ),
}
INDICES = ["chisq_scaled", "cfi_robust", "tli_robust", "rmsea_robust", "rmsea_robust_upper"]
IN_R = ["chisq.scaled", "cfi.robust", "tli.robust", "rmsea.robust", "rmsea.ci.upper.robust"]


@pytest.mark.parametrize("case", CASES)
def test_as_in_lavaan(case):
    syntax, options, written = CASES[case]
    fit = semmed.fit(syntax, DATA, estimator="MLR", **options)
    table, indices = lavaan(syntax, DATA, f'fit <- lavaan::sem(model, d, estimator = "MLR"{written})')
    ours = fit.coefficients()
    names = [name for name in ours.index.unique() if name in table.index]
    # A survey's errors have the factor N / (N - 1), which lavaan leaves out.
    tolerance = 3e-3 if case == "weights" else 1e-3
    close(ours.loc[names, ["estimate", "se"]], table.loc[names, ["est", "se"]], tolerance)
    close(fit.fit_indices()[INDICES], indices[IN_R], tolerance)


def test_compare_gives_the_scaled_difference():
    smaller = SYNTAX.replace("Y ~ M + x", "Y ~ M + 0*x").replace("x + c", "x + 0*c")
    table = semmed.compare(*(semmed.fit(own, DATA, estimator="mlr") for own in (SYNTAX, smaller)))
    free, fixed = (
        lavaan(own, DATA, 'fit <- lavaan::sem(model, d, estimator = "MLR")')[1] for own in (SYNTAX, smaller)
    )
    factor = (fixed["df"] * fixed["chisq.scaling.factor"] - free["df"] * free["chisq.scaling.factor"]) / 2
    close(table["chisq_diff"].iloc[1], (fixed["chisq"] - free["chisq"]) / factor, 1e-3)
    assert abs(factor - 1) > 0.02


def test_the_scaled_difference_of_a_product_is_near_its_robust_wald_test():
    data = simulated(4000).assign(y=lambda d: d["y"] - 0.22 * (d["m"] - 3) * (d["w"] - 4))
    fits = [semmed.fit(f"m ~ x + w; y ~ x + m + w{more}", data, estimator="mlr") for more in (" + m:w", "")]
    wald = fits[0].coefficients().loc["y ~ m:w", "statistic"] ** 2
    close(semmed.compare(*fits)["chisq_diff"].iloc[1] / wald, 1, 0.05)


def test_copies_of_each_case_in_its_cluster_leave_the_scaled_test():
    plain = semmed.fit(SYNTAX, DATA, estimator="mlr").fit_indices()
    thrice = DATA.loc[DATA.index.repeat(3)].reset_index(names="case")
    close(
        semmed.fit(SYNTAX, thrice, estimator="mlr", cluster="case").fit_indices()["chisq_scaled"],
        plain["chisq_scaled"] * 499 / 500,
        1e-5,
    )


def test_the_export_and_the_summary_follow():
    fit = semmed.fit(SYNTAX, DATA, estimator="mlr", cluster="site", boot=0)
    text = fit.to_lavaan()
    close(
        lavaan(text, DATA, "\n".join(re.findall(r"# \[R\] (.*)", text)))[1]["chisq.scaled"],
        fit.fit_indices()["chisq_scaled"],
        1e-3,
    )
    assert f"scaled χ²(17) = {fit.fit_indices()['chisq_scaled']:.2f}" in str(fit.summary())


def test_what_does_not_go_with_it():
    with refused("Leave `se` out"):
        semmed.fit(SYNTAX, DATA, estimator="mlr", se="hc3")
    with refused("same one"):
        semmed.compare(semmed.fit(SYNTAX, DATA, estimator="mlr"), semmed.fit(SYNTAX, DATA))
    with warns("estimator='mlr'"):
        semmed.fit(SYNTAX, DATA, weights="pw").fit_indices()
