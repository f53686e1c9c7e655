"""The quick refits of large samples, against fits of the same rows by semopy. The data are simulated."""

import numpy as np
import pytest
from support import close, simulated, with_indicators

import semmed
from semmed.estimate import optimizer
from semmed.estimate.resampling.weights import Bootstrap, of_rows

DATA, LATENT = with_indicators(simulated(700), ["m", "m2", "y"])
ITEMS = [item for items in LATENT.values() for item in items]
DATA = DATA.assign(arm=DATA.index % 2, pair=DATA.index // 2, pw=1 + DATA.index % 3)
GAPPY = DATA.assign(
    **DATA[ITEMS].mask(
        np.random.default_rng(0).random((700, 9)) < np.where(DATA.index < 40, 0.25, 0)[:, None]
    )
)
SYNTAX = (
    "".join(f"{name} =~ {' + '.join(items)}\n" for name, items in LATENT.items())
    + "M ~ x + w; M2 ~ M; Y ~ M + M2 + x"
)


@pytest.mark.parametrize(
    ("data", "options", "iterations"),
    [
        (DATA, {}, 30),
        (GAPPY, {"missing": "fiml"}, 30),
        (GAPPY, {"missing": "fiml"}, 7),  # so few that some stray
        (GAPPY, {"missing": "fiml", "cluster": "pair", "weights": "pw"}, 30),
        (GAPPY, {"missing": "fiml", "group": "arm", "group_equal": ["loadings", "intercepts"]}, 30),
        (DATA, {"group": "arm", "group_equal": "loadings"}, 7),
    ],
)
def test_a_resample_is_the_fit_of_its_rows(data, options, iterations, monkeypatch):
    monkeypatch.setattr(optimizer, "_ITERATIONS_WITHOUT_SCORING", iterations)
    fit = semmed.fit(SYNTAX, data, **options)
    estimator = fit._analysis.estimator
    estimator.prepare_refits()
    assert estimator._quick_refit
    design = estimator.sample.design
    batch = Bootstrap(design, 0, 0, 3)
    weights = of_rows(batch)
    if "group" in options:  # each group has a stream of its own
        for g, part in enumerate(estimator.parts):
            weights[:, part.rows] = of_rows(Bootstrap(part.sample.design, 0, 0, 3, (g,)))
    views = fit._blocks.views
    columns = [view.estimates.index[p.key] for view in views for p in view.partable.reported]
    for counts, found in zip(weights, estimator.refit(batch).columns[columns].T, strict=True):
        own = semmed.fit(SYNTAX, data.assign(pw=counts), **options | {"weights": "pw"})
        close(found, own.coefficients()["estimate"], 2e-5)
