from support import close

import semmed
from studies import sample, with_gaps

ROLES = {"x": "x", "m": "m", "y": "y", "cluster": "site", "split": False}


def fit(feature, **options):
    """Sites with intercepts of their own. tests/estimate/test_multilevel.py has the two scopes."""
    data = with_gaps(sample(feature), feature)
    data = data.assign(
        m=data["m"] + data["site"] % 5 / 2, y=data["y"] + data["site"] % 5 / 5 + data["site"] % 3
    )
    more = {
        "products": {"model": 2, "w": "w"},
        "center": {"model": 2, "w": "w"},
        "categorical": {"covariates": ["level"]},
        "levels": {"covariates": ["level"]},
        "latent": {"latent": {"m": ["m1", "m2", "m3"]}},
    }
    return semmed.multilevel(data, **ROLES | more.get(feature, {}) | options)


def indices(fit, _):
    close(fit.fit_indices()[["n", "clusters", "npar"]], [4000, 100, 10])


def constraints(fit, _):
    """No argument states one, so there is only the estimator to ask."""
    fit._analysis.estimator.require("constraints")


CHECKS = {"fit_indices": indices, "constraints": constraints}
