import numpy as np
from support import close

import semmed
from studies import TRUTH, sample


def fit(feature, **options):
    """The population's x moves by 1 between the conditions. Cases differ in their levels of m and y."""
    data, (level, other, e, u) = sample(feature), np.random.default_rng(1).standard_normal((4, 4000))
    w = {"products": "w", "center": "w", "categorical": "level", "levels": "level"}.get(feature)
    m = 0.5 + 0.3 * (data["w"] - 2) * (w == "w") + e
    y = 0.2 + 0.4 * m + u
    data = data.assign(m1=level - m / 2, m2=level + m / 2, y1=other, y2=other + y)
    options |= {"std_lv": True} if feature in ("latent", "reliability") else {}
    return semmed.repeated(data, m=("m1", "m2"), y=("y1", "y2"), w=w, **options)


def near(table, truth):
    assert len(table)
    assert np.all(np.abs(table["estimate"] - truth) < 4 * table["se"]), table
    assert np.all(table["se"] < 0.2 * truth), table


def effects(fit, truth):
    at = {"w": 2} if ":w" in fit.syntax else None
    for name in ("indirect", "direct", "total"):
        near(getattr(fit, name)(at=at, method="delta1"), truth[name])
    if at:
        near(fit.moderation_index(at=at, method="delta1"), truth["index"])


def interval(method):
    def check(fit, truth):
        found, normal = (fit.indirect(method=name) for name in (method, "delta1"))
        near(found, truth["indirect"])
        close(found[["lower", "upper"]], normal[["lower", "upper"]], normal["se"].item())

    return check


def steps(fit, truth):
    assert fit.mediation_tests()["significant"].all()
    near(fit.causal_steps().loc[["total"]], truth["total"])


def explained(fit, _):
    assert "a1·b1" in str(fit.explain())


def sensitivity(fit, truth):
    near(table := fit.sensitivity([0], method="delta1"), truth["indirect"])
    close(table["rho_zero"], 0.4 / np.hypot(0.4, 1), 0.05)


METHODS = {"delta": "delta2", "bootstrap": "percentile", "engine=semopy": "percentile"}
METHODS |= {name: name for name in ("product", "montecarlo", "bca")}
CHECKS = {
    **dict.fromkeys(
        ("products", "center", "categorical", "levels", "cluster", "weights", "strata", "effects"), effects
    ),
    **dict.fromkeys((f"se={se}" for se in ("ols", "hc0", "hc1", "hc2", "hc3")), effects),
    **{feature: interval(method) for feature, method in METHODS.items()},
    "constraints": lambda fit, _: fit._analysis.estimator.require("constraints"),
    "standardize": lambda fit, _: near(fit.indirect(standardize="y"), TRUTH["indirect"] / np.hypot(0.4, 1)),
    "mediation_tests": steps,
    "effect_sizes": lambda fit, _: near(fit.effect_sizes().loc[["proportion_mediated"]], 0.5),
    "decomposition": lambda fit, truth: near(fit.decomposition(0, 1).loc[["total"]], truth["total"]),
    "sensitivity": sensitivity,
    "explain": explained,
}
