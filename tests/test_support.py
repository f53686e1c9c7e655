"""Walks the table of support: each cell agrees with a known population, or is refused by name."""

import importlib
import re
from functools import cache

import numpy as np
import pytest
import studies
from support import close, refused

import semmed
from semmed import support

OPTIONS = {
    "categorical": {"categorical": ["level"]},
    "levels": {"levels": {"level": [2, 0, 1]}},
    "center": {"center": True},
    "cluster": {"cluster": "site"},
    "group": {"group": "half"},
    "weights": {"weights": "weight"},
    "strata": {"strata": "region"},
    "mlr": {"estimator": "mlr"},
    "fiml": {"missing": "fiml"},
    "fixed_x": {"fixed_x": False},
    "engine=semopy": {"engine": "semopy", "boot": 40},
    **{f"se={se}": {"se": se} for se in ("ols", "hc0", "hc1", "hc2", "hc3")},
}
CHANGES_MODEL = {"products", "latent", "reliability", "constraints", "sensitivity"}
ENDS = {"x": "x", "y": "y"}


def near(table, truth):
    """Each row is within four errors of the truth, and precise enough for that to mean something."""
    assert len(table)
    assert np.all(np.abs(table["estimate"] - truth) < 4 * table["se"]), table
    assert np.all(table["se"] < 0.2 * np.abs(truth)), table


def effects(fit, truth):
    at = {"w": 2} if ":" in fit.syntax.replace(":=", "").replace("level:", "") else None
    for name in ("indirect", "direct", "total"):
        near(getattr(fit, name)(**ENDS, at=at, method="delta1"), truth[name])


def moderated(fit, truth):
    effects(fit, truth)
    near(fit.moderation_index(**ENDS, method="delta1"), truth["index"])


def interval(method):
    def check(fit, truth):
        """In so large a sample, every interval is close to that of normal theory."""
        found, normal = (fit.indirect(**ENDS, method=name) for name in (method, "delta1"))
        near(found, truth["indirect"])
        for end in ("lower", "upper"):
            assert np.all(np.abs(found[end] - normal[end]) < 0.9 * normal["se"])

    return check


def sizes(fit, truth):
    table = fit.effect_sizes(**ENDS, method="montecarlo")
    near(table.loc[["proportion_mediated"]], truth["indirect"] / truth["total"])


def standardized(fit, truth):
    sd_y = np.sqrt(truth["total"] ** 2 + truth["b"] ** 2 + 1)
    near(
        fit.indirect(**ENDS, standardize="xy", method="delta1"),
        truth.get("standardized", truth["indirect"] / sd_y),
    )


def sensitivity(fit, truth):
    table = fit.sensitivity([0], **ENDS, method="delta1")
    near(table, truth["indirect"])
    close(table["rho_zero"], truth["b"] / np.hypot(truth["b"], 1), 0.05)


def tests_of_mediation(fit, truth):
    assert fit.mediation_tests(**ENDS)["significant"].all()
    near(fit.causal_steps(**ENDS).loc[["total"]], truth["total"])


tests_of_mediation.__test__ = False


def indices(fit, _):
    found = fit.fit_indices()
    assert found["n"] == fit.n
    assert not found.get("p", 1) < 0.001  # the model is true


def explained(fit, _):
    assert "x -> m -> y" in str(fit.explain(**ENDS))


def lavaan_syntax(fit, _):
    # tests/estimate runs such exports in R.
    assert re.search(r"indirect1\w* := a\w*\*b", fit.to_lavaan())


def semopy_model(fit, truth):
    table = fit.to_semopy().inspect().set_index(["lval", "op", "rval"])
    close(table.loc[[("m", "~", "x"), ("y", "~", "m")], "Estimate"], [truth["a"], truth["b"]], 0.05)


def compared(fit, _):
    table = semmed.compare(fit, fit)
    close(table[["chisq_diff", "df_diff"]].iloc[1], 0)


def no_misfit(measure, most):
    """The model is true. tests/estimate holds the values against lavaan's."""

    def check(fit, _):
        assert (measure(fit).to_numpy() < most).all()

    return check


CHECKS = {
    "products": moderated,
    "center": moderated,
    "engine=semopy": lambda fit, truth: near(fit.indirect(**ENDS, method="percentile"), truth["indirect"]),
    "delta": interval("delta2"),
    "product": interval("product"),
    "montecarlo": interval("montecarlo"),
    "bootstrap": interval("percentile"),
    "bca": interval("bca"),
    "standardize": standardized,
    "defined": lambda fit, truth: near(fit.defined(method="delta1"), truth["a"] * truth["b"]),
    "mediation_tests": tests_of_mediation,
    "effect_sizes": sizes,
    "decomposition": lambda fit, truth: near(
        fit.decomposition(1, 2, **ENDS, method="delta1").loc[["total"]], truth["total"]
    ),
    "sensitivity": sensitivity,
    "fit_indices": indices,
    "reliability": lambda fit, truth: close(
        fit.reliability(), truth.get("omega", 1.25 / (1.25 + 0.12)), 0.02
    ),
    "compare": compared,
    "modification_indices": no_misfit(lambda fit: fit.modification_indices()["mi"], 15),
    "residuals": no_misfit(lambda fit: fit.residuals().drop(columns=["group"], errors="ignore").abs(), 0.06),
    "explain": explained,
    "to_lavaan": lavaan_syntax,
    "to_semopy": semopy_model,
}


@cache
def fitted(study, feature):
    return study.fit(feature, **{"boot": 300} | OPTIONS.get(feature, {}))


@pytest.mark.parametrize("feature", support.COMMON_FEATURES)
@pytest.mark.parametrize("method", support.METHODS)
def test_each_cell_is_right_or_refused(method, feature):
    study = importlib.import_module(f"studies.{method}")
    check = (CHECKS | getattr(study, "CHECKS", {})).get(feature, effects)

    def ask():
        fit = fitted(study, feature if feature in OPTIONS.keys() | CHANGES_MODEL else None)
        check(fit, getattr(study, "TRUTH", studies.TRUTH))

    if message := support.refusal([method], feature):
        with refused(re.escape(message.partition(" is not available")[2])):
            ask()
    else:
        ask()
