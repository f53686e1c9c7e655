"""Refusals give the cause and the way out, and doubtful answers come with a warning."""

import re

import numpy as np
import pytest
from support import numbered, refused, simulated, warns

import semmed

SIMPLE, SERIAL = "m ~ x; y ~ x + m", "m ~ x; m2 ~ m; y ~ x + m + m2"
PARALLEL, MODERATED = "m + m2 ~ x; y ~ x + m + m2", "m ~ x + w + x:w; y ~ x + m + z + m:z"
GROUPS = "m ~ x + group + x:group; y ~ x + m"


def whole(message):
    """A pattern for the message from its first word to its last. "..." stands for any words between."""
    return "^" + ".*".join(map(re.escape, message.split("..."))) + "$"


@pytest.mark.parametrize(
    ("syntax", "question", "arguments", "message"),
    [
        (SIMPLE, "contrasts", {}, "A contrast needs two indirect paths from one predictor...has one."),
        (SIMPLE, "moderation_index", {}, "No variable moderates an indirect path, so there is no index...."),
        (SIMPLE, "omnibus", {}, "An omnibus test is about a categorical predictor...See `categorical`."),
        (SIMPLE, "indirect", {"standardize": "x"}, "`standardize`...'y'...'xy'..."),
        (SIMPLE, "coefficients", {"standardize": "x"}, "`standardize`...'y'...'xy'..."),
        (SIMPLE, "indirect", {"method": "sobol"}, "`method`...'sobol'..."),
        (SIMPLE, "indirect", {"level": 95}, "`level`...between 0 and 1..."),
        (SIMPLE, "causal_steps", {"level": 95}, "`level`...between 0 and 1..."),
        (SIMPLE, "mediation_tests", {"level": 95}, "`level`...between 0 and 1..."),
        (SIMPLE, "total", {"x": "y", "y": "x"}, "...no path from y to x..."),
        ("y ~ x", "total_indirect", {}, "...no indirect path from x to y..."),
        ("m ~ x; y ~ m", "direct", {}, "...no direct arrow from x to y..."),
        (
            SIMPLE,
            "total",
            {"method": "product"},
            "The distribution of the product is not available..."
            "This one is a sum, a contrast,...Use method='montecarlo'.",
        ),
        (
            SIMPLE,
            "effect_sizes",
            {"method": "delta1"},
            "`effect_sizes` is not available...Effect sizes are far from normal. Use...'montecarlo'.",
        ),
        (SIMPLE, "sensitivity", {"rho": [0, -1]}, "`rho` needs...strictly between -1 and 1."),
        (SIMPLE, "sensitivity", {"rho": []}, "`rho` needs one or more correlations...1."),
        (SIMPLE, "sensitivity", {"rho": "high"}, "`rho`...'high'..."),
        (
            PARALLEL,
            "sensitivity",
            {},
            "The sensitivity analysis is...'m' and 'm2' each have a residual that...keep the others...`x`.",
        ),
        (SERIAL, "sensitivity", {}, "The sensitivity analysis is not defined when one mediator affects..."),
        (
            "m ~ x + c; y ~ x + m; m ~~ y",
            "sensitivity",
            {"x": "x"},
            "The model already lets 'm' and 'y' covary...",
        ),
        (
            "m ~ x + c; y ~ x + m",
            "sensitivity",
            {"x": "x"},
            "...of 'm' in the equation of 'y' too. Add 'c' there.",
        ),
        (
            SERIAL,
            "decomposition",
            {"x0": 1, "x1": 2},
            "The decomposition is not defined when one mediator...",
        ),
        ("m ~ x + c; y ~ m", "decomposition", {"x0": 1, "x1": 2}, "The decomposition is about one pred..."),
        (
            f"{PARALLEL} + m:m2",
            "decomposition",
            {"x0": 1, "x1": 2},
            "...'y' to be linear in the mediators...",
        ),
        (SIMPLE, "decomposition", {"x0": "low", "x1": 2}, "`x0`...'low'..."),
        (SIMPLE, "decomposition", {"x0": 1, "x1": "high"}, "`x1`...'high'..."),
        (MODERATED, "indirect", {"at": 3}, "`at` is 'percentiles', 'process', 'range' or a dict..., not 3."),
        (SIMPLE, "indirect", {"at": "quartiles"}, "`at`...'quartiles'..."),
        (MODERATED, "indirect", {"at": {"w": []}}, "`at` gives no value for 'w'. Give one..."),
        (MODERATED, "indirect", {"at": {"w": "many"}}, "`at['w']`...'many'..."),
        (MODERATED, "johnson_neyman", {"moderator": "ww"}, "'ww' is no moderator...Did you mean 'w'..."),
        (
            MODERATED,
            "johnson_neyman",
            {"moderator": "w", "at": "range"},
            "Here `at` is a dict..., not 'range'.",
        ),
        (MODERATED, "johnson_neyman", {"moderator": "w", "at": {"zz": 0}}, "`at` names 'zz'..."),
        (
            MODERATED,
            "johnson_neyman",
            {"moderator": "w", "at": {"z": [0, 1]}},
            "...one value for 'z', not 2.",
        ),
        (MODERATED, "johnson_neyman", {"moderator": "w", "level": 95}, "`level`...between 0 and 1..."),
        (MODERATED, "johnson_neyman", {"moderator": "w", "effect": "all"}, "`effect`...'total_indirect'..."),
        (
            MODERATED,
            "johnson_neyman",
            {"moderator": "w", "effect": "total", "through": "m"},
            "The option `through` needs `effect='indirect'`. It picks an indirect path. Leave it out.",
        ),
        (GROUPS, "johnson_neyman", {"moderator": "group"}, "'group' is categorical...at each level."),
    ],
)
def test_a_question_without_an_answer(syntax, question, arguments, message):
    with refused(whole(message)):
        getattr(semmed.fit(syntax, simulated(), boot=0), question)(**arguments)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"method": "largest"}, "`method`...'largest'..."),
        ({"a": "big"}, "`a`...'big'..."),
        ({"b": "big"}, "`b`...'big'..."),
        ({"c_prime": "big"}, "`c_prime`...'big'..."),
        ({"interaction": "big"}, "`interaction`...'big'..."),
        ({"confounder": (0, "big")}, "`confounder`...'big'..."),
        ({"a": [0.1, 0.2]}, "`a` and `b` need one value for each mediator, but have 2 and 1."),
        ({"a": [], "b": []}, "`a` and `b` need...but have 0 and 0."),
        ({"confounder": 0.1}, "`confounder` is a pair: its effect on M, and its effect on Y."),
        (
            {"a": [0.1, 0.2], "b": [0.1, 0.2], "interaction": 0.1},
            "With several mediators,...Fit the model instead.",
        ),
        (
            {"method": "preacher_kelley", "confounder": (0.1, 0)},
            "Preacher and Kelley's...Use method='maxie'.",
        ),
        ({"method": "preacher_kelley", "a": [0.1, 0.2], "b": [0.1, 0.2]}, "Preacher and Kelley's...'maxie'."),
        ({"a": 0.9, "confounder": (0.6, 0)}, "No correlation matrix...117.0% of the variance of M. Check..."),
        (
            {"a": 0.5, "b": 0.7, "c_prime": 0.6},
            "No correlation matrix...127.0% of the variance of Y. Check...",
        ),
        (
            {"a": 1, "method": "preacher_kelley"},
            "These coefficients imply a perfect correlation...not defined.",
        ),
    ],
)
def test_kappa_squared_of_impossible_input(arguments, message):
    with refused(whole(message)):
        semmed.kappa_squared(**{"a": 0.3, "b": 0.2, "c_prime": 0.1} | arguments)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"ses": [1, 1, 1]}, "`estimates` and `ses` must have the same length...they have 2 and 3."),
        ({"estimates": [1], "ses": [1]}, "`estimates` and `ses`...two or more factors; they have 1 and 1."),
        ({"estimates": ["a", 1]}, "`estimates`, `ses` and `corr` must hold numbers, in shapes that match."),
        ({"estimates": [np.nan, 1]}, "`estimates` must be finite numbers."),
        ({"ses": [np.inf, 1]}, "`ses` must be positive and finite..."),
        ({"corr": -1.01}, "`corr` is a correlation, so it must lie between -1 and 1."),
        ({"corr": [[1, 0.2], [0.3, 1]]}, "`corr` is no correlation matrix..., with ones on the diagonal."),
        ({"corr": [[0.5, 0], [0, 1]]}, "`corr` is no correlation matrix..."),
        ({"estimates": [1, 2, 3], "ses": [1, 1, 1], "corr": -0.6}, "`corr` is no correlation matrix..."),
        ({"estimates": [np.ones(3), 2]}, "`product_interval` takes one number...use `product_normal`."),
        ({"method": "sobol"}, "`method`...'sobol'..."),
        ({"level": 0}, "`level`..."),
    ],
)
def test_a_product_of_impossible_input(arguments, message):
    with refused(whole(message)):
        semmed.product_interval(**{"estimates": [1, 2], "ses": [1, 1]} | arguments)


def test_the_distribution_names_its_own_arguments():
    with refused("^`means` and `sds` must"):
        semmed.product_normal([1, 2], [1])
    with refused("^`confidence`"):
        semmed.product_normal([1, 2], [1, 1]).interval(95)
    for moments in ("", "mx"):
        with refused(f"letters m, v, s and k, not '{moments}'"):
            semmed.product_normal([1, 2], [1, 1]).stats(moments)


@pytest.mark.parametrize(
    ("syntax", "question", "arguments", "message"),
    [
        (
            "m ~ a*x; d := log(-a)",
            "defined",
            {},
            "An effect is undefined at the estimates:...a negative number.",
        ),
        (
            "m ~ a*x; d := sqrt(a - 0.45)",
            "defined",
            {},
            "An effect is undefined in ... of 200 draws,...its interval.",
        ),
        (SIMPLE, "indirect", {"level": 0.99}, "200 draws are too few for a 0.99 interval:...their extremes."),
        (
            "m ~ group; y ~ m",
            "indirect",
            {"standardize": "xy"},
            "The SD of a group indicator...standardize='y'.",
        ),
        (
            SIMPLE,
            "decomposition",
            {"x0": 2, "x1": 40},
            "The probe point x = 40 lies outside...extrapolation.",
        ),
        (
            SIMPLE,
            "decomposition",
            {"x0": 1, "x1": 2, "method": "product"},
            "An effect...'montecarlo': total.",
        ),
        (
            f"{SIMPLE} + c",
            "johnson_neyman",
            {"moderator": "c"},
            "'c' does not moderate 'x -> m -> y'...values.",
        ),
    ],
)
def test_a_doubtful_answer(syntax, question, arguments, message):
    with warns(whole(message)):
        getattr(semmed.fit(syntax, simulated(), boot=200), question)(**arguments)


def test_a_probe_point_in_centred_units_is_pointed_out():
    w = simulated()["w"]
    with warns(
        whole(f"...w = -2 lies outside the data ({w.min():.6g} to {w.max():.6g}),... not centred ones.")
    ):
        numbered(2, center=True).indirect(at={"w": -2}, method="delta1")


@pytest.mark.filterwarnings("error::semmed.SemmedWarning")
def test_a_sound_question_gets_no_warning():
    data = simulated()
    fit = numbered(4, data, boot=100)
    assert len(fit.indirect(at={"w": [data["w"].min(), data["w"].max()]}, standardize="xy")) == 6
    assert len(fit.johnson_neyman("w", at={"z": -1}).boundaries)
    assert len(semmed.fit("m ~ group; y ~ m", data).indirect(standardize="y", method="delta1")) == 2


@pytest.mark.parametrize("rest", ["y ~ a*m", "y ~ b*m; a == b", "y ~ b*m; b == -2*a"])
def test_a_path_that_holds_a_square_is_warned_of(rest):
    with warns("^Two arrows of this path share a label"):
        semmed.fit(f"m ~ a*x; {rest}", simulated(), boot=0).indirect()


def test_no_proportion_of_a_total_that_is_held_at_zero():
    fit = semmed.fit("m ~ a*x; y ~ b*m + c*x; a*b + c == 0", simulated(), boot=0)
    with warns("^An effect is undefined"):
        sizes = fit.effect_sizes()["estimate"]
    assert np.isnan(sizes["proportion_mediated"])
    assert sizes["ratio_to_direct"] == pytest.approx(-1)


def test_zero_over_zero_is_undefined():
    fit = semmed.fit("m ~ a*x + 0*x; y ~ c*x + 0*x + b*m; share := a*b/(a*b + c)", simulated(), boot=0)
    with warns("^An effect is undefined"):
        sizes, defined = fit.effect_sizes()["estimate"], fit.defined()["estimate"]
    assert sizes[["proportion_mediated", "ratio_to_direct"]].isna().all() and defined.isna().all()
    assert sizes["standardized"] == 0


def test_bca_of_two_clusters_gives_the_estimate_and_no_interval():
    fit = numbered(0, simulated().assign(site=lambda d: d["site"] % 2), cluster="site", boot=100)
    with warns(whole("The BCa interval needs...fewer than three such samples...method='montecarlo'.")):
        row = fit.indirect(method="bca")
    assert row["estimate"][0] == fit.indirect(method="delta1")["estimate"][0]
    assert row[["p", "lower", "upper"]].isna().all(axis=None)
