"""Survey designs, against R's survey and lavaan. All data are simulated."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import close, lavaan, numbered, refused, run_r, simulated, warns, with_indicators

import semmed

N = 600
DATA, LATENT = with_indicators(simulated(N), ["m"])
DATA = DATA.assign(
    pw=np.exp(0.25 * (DATA["y"] - 5)) * 40,
    region=np.array(["north", "south", "west"])[np.arange(N) % 3],
    unit=np.arange(N) // 3 % 10,  # the same names in each stratum
    arm=np.arange(N) // 7 % 2,
    event=1 * (DATA["y"] > 5),
)
DATA.loc[(DATA["region"] == "west") & (DATA["unit"] == 0), "m"] = np.nan  # a whole unit drops out
DESIGN = {"weights": "pw", "strata": "region", "cluster": "unit"}
KEPT = DATA.dropna()
SCRIPT = r"""
full <- svydesign(~unit, strata = ~region, weights = ~pw, data = d, nest = TRUE)
plain <- svydesign(~1, weights = ~pw, data = d)
show <- function(name, fit, term) cat(name, coef(fit)[term], sqrt(diag(vcov(fit)))[term], "\n")
show("full", svyglm(y ~ x + m * w, full), "m:w")
show("plain", svyglm(y ~ x + m * w, plain), "m:w")
show("strata", svyglm(y ~ x + m * w, svydesign(~1, strata = ~region, weights = ~1, data = d)), "m:w")
show("logit", svyglm(event ~ x + m, full, family = quasibinomial(), epsilon = 1e-12), "m")
show("second", svyglm(y ~ x + m, subset(full, arm == 1)), "m")
show("gap", svyglm(y ~ (x + m) * arm, full), "m:arm")
kept <- subset(full, !is.na(m))
cat("w", coef(svymean(~w, kept)), sqrt(coef(svyvar(~w, kept))), "\n")
cat("df", degf(full), 0, "\n")
set.seed(1)
show("boot", svyglm(y ~ x + m * w, as.svrepdesign(full, "subbootstrap", replicates = 400)), "m:w")
"""


@pytest.fixture(scope="module")
def in_r():
    return pd.read_csv(run_r("survey", SCRIPT, DATA), sep=r"\s+", header=None, index_col=0)


def slope(fit, name, **options):
    return fit.coefficients(**options).loc[name, ["estimate", "se"]]


def test_errors_are_those_of_r(in_r):
    close(slope(numbered(3, DATA, **DESIGN), "y ~ m:w"), in_r.loc["full"], 1e-6)
    close(slope(numbered(3, DATA, weights="pw"), "y ~ m:w"), in_r.loc["plain"], 1e-6)
    close(slope(numbered(3, DATA, strata="region"), "y ~ m:w"), in_r.loc["strata"], 1e-6)
    as_process = semmed.process(DATA, model=14, x="x", m="m", y="y", w="w", **DESIGN)
    close(slope(as_process, "y ~ m:w"), in_r.loc["full"], 1e-6)
    binary = semmed.mediate(DATA, x="x", m="m", y="event", family={"event": "logit"}, **DESIGN)
    close(slope(binary, "event ~ m"), in_r.loc["logit"], 1e-5)


def test_groups_are_domains_of_one_design(in_r):
    fit = numbered(0, DATA, group="arm", **DESIGN)
    close(slope(fit, "y ~ m").iloc[1], in_r.loc["second"], 1e-6)
    close(fit.differences("m", "y", effect="direct")[["estimate", "se"]].iloc[0], in_r.loc["gap"], 1e-6)
    tied = semmed.fit("m ~ a*x; y ~ x + m", DATA, group="arm", **DESIGN)
    close(slope(tied, "y ~ m").iloc[1], in_r.loc["second"], 1e-5)


def test_probe_points_and_degrees_of_freedom_follow_the_design(in_r):
    fit = numbered(3, DATA, **DESIGN)
    mean, sd = in_r.loc["w"]
    close(fit.indirect(method="delta1")["at_w"], [mean - sd, mean, mean + sd], 1e-6)
    row = fit.coefficients().loc["y ~ m:w"]
    close((row["upper"] - row["estimate"]) / row["se"], stats.t.ppf(0.975, in_r.loc["df", 1]))


def test_the_bootstrap_is_rao_and_wus(in_r):
    fit = numbered(3, DATA, boot=2000, **DESIGN)
    for method in ("percentile", "bca"):
        close(slope(fit, "y ~ m:w", method=method)["se"] / in_r.loc["boot", 2], 1, 0.06)


def test_a_latent_model_with_gaps_is_lavaans():
    syntax = "M =~ m_1 + m_2 + m_3\nM ~ x\ny ~ M + x"
    data = DATA.assign(m_2=DATA["m_2"].mask(DATA.index % 5 == 0))
    steps = 'fit <- lavaan::sem(model, d, sampling.weights = "pw", missing = "ml")'
    theirs = lavaan(syntax, data, steps)[0].loc[["M =~ m_2", "M ~ x", "y ~ M"]]
    ours = semmed.fit(syntax, data, weights="pw", missing="fiml").coefficients().loc[theirs.index]
    close(ours["estimate"], theirs["est"], 1e-4)
    close(ours["se"] / theirs["se"], np.sqrt(N / (N - 1)), 1e-3)


def test_whole_weights_are_repeated_rows():
    counts = 1 + np.arange(len(KEPT)) % 4
    weighted = numbered(5, KEPT.assign(pw=counts), weights="pw", center=True)
    repeated = numbered(5, KEPT.loc[KEPT.index.repeat(counts)], center=True)
    close(weighted.coefficients()["estimate"], repeated.coefficients()["estimate"])
    for asked in ({"at": {"w": 4}, "standardize": "xy"}, {"at": "percentiles"}, {"at": "process"}):
        close(*(fit.indirect(method="delta1", **asked)["estimate"] for fit in (weighted, repeated)), 5e-3)
    close(weighted.r_squared, repeated.r_squared)


@pytest.mark.parametrize("options", [{}, {"group": "arm"}, {"group": "arm", "group_equal": "regressions"}])
def test_the_scale_of_the_weights_changes_nothing(options):
    one, other = (
        numbered(2, DATA.assign(pw=DATA["pw"] * by), boot=100, **DESIGN, **options) for by in (1, 1e-7)
    )
    for method in ("delta2", "bca"):
        close(
            *(fit.indirect(method=method).drop(columns=["path", "statistic"]) for fit in (one, other)), 1e-6
        )
    close(*(fit.fit_indices()[["chisq", "loglik"]] for fit in (one, other)), 1e-6)


def test_the_summary_states_the_design():
    text = " ".join(str(numbered(0, DATA, boot=100, **DESIGN).summary()).split())
    assert (
        "weights pw, 3 strata of region and 30 clusters of unit as sampling units, which gives 27 degrees"
        in text
    )
    assert f"effective sample size is {KEPT['pw'].sum() ** 2 / (KEPT['pw'] ** 2).sum():.1f}" in text


def test_rows_without_weight_are_counted():
    with warns("3 rows have the weight 0"):
        assert (
            numbered(0, KEPT.assign(pw=KEPT["pw"] * (np.arange(len(KEPT)) > 2)), weights="pw").n
            == len(KEPT) - 3
        )


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("pw", np.nan, "'pw', row 7 has a missing weight"),
        ("pw", -2, "'pw', row 7 has a negative weight"),
        ("pw", np.inf, "'pw'.*7"),
        ("region", None, "'region', row 7 has no stratum"),
        ("region", "east", "stratum 'east' has only one sampling unit"),
    ],
)
def test_mistakes_are_named(column, value, message):
    data = DATA.copy()
    data.loc[7, column] = value
    with refused(message):
        numbered(0, data, **DESIGN)


def test_weights_are_a_column():
    with refused("name of one column"):
        numbered(0, DATA, weights=DATA["pw"])
