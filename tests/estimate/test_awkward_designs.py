"""Groups, surveys and families together, in awkward samples. All data are simulated."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from support import close, refused, run_r, warns

import semmed
from semmed.inference.methods import sampling

N = 720
RNG = np.random.default_rng(3)
DATA = pd.DataFrame({"region": np.arange(N) // 120, "unit": np.arange(N) // 20, "arm": np.arange(N) % 2})
DATA["place"] = np.where(DATA["region"] < 2, "few", "rest")
DATA["x"], DATA["c"] = RNG.normal(size=(2, N)) + 1.5 * DATA["arm"].to_numpy()
DATA["m"] = 0.5 * DATA["x"] + 0.4 * DATA["c"] + RNG.normal(size=N)
DATA["y"] = 0.5 * DATA["m"] + 0.1 * DATA["x"] + RNG.normal(size=N)
DATA["event"] = 1 * (0.6 * DATA["m"] + RNG.logistic(size=N) > 1)
DATA["pw"] = RNG.gamma(4, size=N)
for item in ("c1", "c2", "c3"):
    DATA[item] = 3 + DATA["c"] + 0.3 * RNG.normal(size=N)
DESIGN = {"weights": "pw", "strata": "region", "cluster": "unit"}
LOGIT = {"y": "event", "family": {"event": "logit"}}
FACTOR = {"C": ["c1", "c2", "c3"]}


def fitted(data=DATA, **options):
    return semmed.mediate(data, **({"x": "x", "m": "m", "y": "y", "boot": 100} | options))


def has_df(table, df):
    close(table["p"], 2 * stats.t.sf(table["statistic"].abs(), df))
    close(table["upper"] - table["estimate"], stats.t.ppf(0.975, df) * table["se"])


def test_a_domain_has_the_degrees_of_freedom_of_its_own_strata():
    script = """
    full <- svydesign(~unit, strata = ~region, weights = ~pw, data = d)
    few <- subset(full, place == "few")
    cat(degf(few), degf(subset(full, place == "rest")), degf(full), SE(svyglm(y ~ x + m, few))["x"])
    """
    few, rest, whole, se = map(float, run_r("survey", script, DATA).read().split())
    fit = fitted(group="place", **DESIGN)
    has_df(fit.direct(), [few, rest])
    close(fit.direct()["se"][0], se, 1e-6)
    has_df(fit.differences(effect="direct", method="delta1"), few)
    assert "Group few is in only a part of the design, and has 10." in " ".join(str(fit.summary()).split())
    with warns("only 12 clusters with rows"):
        has_df(fitted(DATA.assign(pw=DATA["pw"] * (DATA["place"] == "few")), **DESIGN).direct(), few)
    tied = fitted(group="place", group_equal="regressions", **DESIGN).coefficients()
    has_df(tied.loc["y ~ x"], whole)
    has_df(tied.loc["y ~ 1"], [few, rest])
    has_df(fitted(group="place", **LOGIT, **DESIGN).coefficients().loc["event ~ m"], [few, rest])


def test_a_handful_of_rows_do_not_borrow_the_designs_degrees_of_freedom():
    data = DATA.assign(size=np.where(DATA.index < 8, "small", "large"))
    has_df(fitted(data, group="size", weights="pw").direct()[:1], 7)
    has_df(fitted(data.assign(pw=data["pw"] * (data.index < 8)), weights="pw").direct(), 7)


@pytest.mark.parametrize(
    ("freer", "other"),
    [
        ({"group": "arm"}, {"group": "place", "group_equal": "regressions"}),
        ({"covariates": ["c"], **LOGIT}, {"y": "event", "family": {"event": "probit"}}),
    ],
)
def test_other_groups_or_another_link_are_not_nested(freer, other):
    with warns("is not nested"):
        table = semmed.compare(fitted(**freer), fitted(**other))
    assert table[["chisq_diff", "p"]].isna().all(axis=None)


def test_a_subpopulation_within_one_cluster_is_refused():
    with refused("in one cluster of 'unit'"):
        fitted(DATA.assign(pw=1.0 * (DATA["unit"] == 3)), **DESIGN)


def test_the_acceleration_follows_the_influences_within_strata():
    data = DATA[:160].assign(pair=np.minimum(np.arange(160) // 2, 40))
    data["y"] += np.random.default_rng(0).exponential(3, 160) * (data["pair"] == 40)
    analysis = fitted(data, strata="pair")._analysis
    slope = analysis.slopes.column((("y",), "~", ("m",)))
    # Davison and Hinkley (1997), 5.28, with each row's exact effect on a least-squares slope.
    design = np.column_stack([np.ones(160), data["x"], data["m"]])
    solver = np.linalg.pinv(design)
    leverage = np.diag(design @ solver)
    own = solver[2] * (data["y"] - design @ solver @ data["y"]) / (1 - leverage)
    own -= own.groupby(data["pair"]).transform("mean")
    expected = (own**3).sum() / 6 / (own**2).sum() ** 1.5
    assert sampling(slope, analysis.uncertainty, "bca").acceleration == pytest.approx(expected, rel=0.05)


def test_a_small_group_limits_the_t_test_of_a_difference():
    data = DATA.assign(size=np.where(DATA.index < 9, "small", "large"))
    has_df(fitted(data, group="size", se="ols").differences(effect="direct", method="delta1"), 9 - 3)


def test_a_weight_that_outweighs_the_rest_is_named():
    heavy = DATA.assign(pw=np.where(DATA.index == 5, 1e4, 1.0))
    with warns("720 rows count as 1.1; the heaviest has 93%"):
        fitted(heavy, weights="pw")
    with warns("In group '1'.* 360 rows count as 1.1"):
        fitted(heavy, weights="pw", group="arm")


def test_few_events_are_named_by_group():
    rare = DATA.assign(event=np.where(DATA["arm"], DATA["event"], DATA.index % 180 == 0))
    with warns("In group '0'.* Only 4 rows have the rarer value of 'event'"):
        fitted(rare, group="arm", **LOGIT)


@pytest.mark.parametrize("method", ["delta1", "montecarlo", "percentile"])
def test_effects_that_are_held_equal_differ_by_a_fixed_zero(method):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        fit = fitted(group="arm", group_equal="regressions")
        row = fit.differences(method=method).iloc[0]
        binary = fitted(group="arm", group_equal="regressions", **LOGIT)
        link = binary.differences(method=method, scale="link").iloc[0]
    for own in (row, link):
        assert (own["estimate"], own["se"], own["lower"], own["upper"]) == (0, 0, 0, 0)
        assert np.isnan(own["p"])


def test_the_summary_says_ratio_and_t_where_they_are():
    fit = fitted(group="arm", **LOGIT, **DESIGN)
    text = str(fit.summary(scale="odds_ratio"))
    assert "as the ratio of the second to the first" in text
    assert "second less" not in text
    header = next(line for line in text.splitlines() if line.endswith("Odds ratio"))
    assert "t" in header.split()
    with warns("design say. Test the difference"):
        semmed.compare(fit, fitted(group="arm", group_equal="regressions", **LOGIT, **DESIGN))


def test_a_latent_moderator_in_groups_warns_of_their_own_means():
    options = {"w": "C", "model": 2, "latent": FACTOR, "group": "arm"}
    with warns("'C' is centred within each group"):
        fitted(group_equal="loadings", **options)
    with refused("Leave the intercepts free"):
        fitted(group_equal=["loadings", "intercepts"], **options)


def test_a_later_groups_latent_mean_reaches_its_predictions():
    fit = fitted(covariates=["C"], latent=FACTOR, group="arm", group_equal=["loadings", "intercepts"])
    panels = fit.plot("slopes", x="x", y="m").figure.axes
    for ax, (_, own) in zip(panels, DATA.groupby("arm"), strict=True):
        # A regression line passes through the means.
        close(np.interp(own["x"].mean(), *ax.lines[0].get_data()), own["m"].mean(), 0.01)


def test_weighted_effects_in_groups_match_an_intervention():
    fit = fitted(covariates=["c"], group="arm", weights="pw", **LOGIT)
    nodes, masses = np.polynomial.hermite_e.hermegauss(40)
    expected = []
    for arm, own in DATA.groupby("arm"):
        b = fit.coefficients().query(f"group == {arm}")["estimate"]
        c, risks = own["c"].to_numpy()[:, None], []
        for seen in (0, 2):
            m = b["m ~ 1"] + b["m ~ x"] * seen + b["m ~ c"] * c + b["m ~~ m"] ** 0.5 * nodes
            eta = b["event ~ 1"] + b["event ~ x"] * 2 + b["event ~ m"] * m + b["event ~ c"] * c
            risks.append(np.average(special.expit(eta) @ masses / masses.sum(), weights=own["pw"]))
        expected.append(risks[1] / risks[0])
    close(fit.indirect(x0=0, x1=2, scale="ratio", method="delta1")["estimate"], expected, 1e-7)
