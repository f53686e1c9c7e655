"""Searches start near the solution, whatever the units. From afar they are slow, and can end elsewhere."""

import numpy as np
import pytest
from seeded import ITEMS, ORDERED, X, study

import semmed

DATA = study(3000)
DATA = DATA.assign(
    x_1=1000 * DATA["x_1"] + 5000, x_2=DATA["x_2"] / 100, m2=50 * DATA["m2"], c=DATA["c"] / 100
)
REVERSED = "M =~ m_o3 + m_o1 + m_o2\nY =~ -2*y_o1 + y_o2 + y_o3\n"
MODELS = {
    "a chain": (ORDERED + "Y ~ M; m2 ~ M + Y + c", {}),
    "continuous items": (ORDERED + X + "M ~ X; Y ~ M + X", {}),
    "covarying factors": (ORDERED + X, {}),
    "unit variances": (ORDERED + X, {"std_lv": True}),
    "a stated variance": ("M =~ NA*m_o1 + m_o2 + m_o3; Y =~ y_o1 + y_o2 + y_o3; M ~~ 25*M", {}),
    "reversed markers": (REVERSED + "Y ~ M", {}),
    "second order": (ORDERED + X + "G =~ M + X + Y", {}),
}


@pytest.mark.parametrize("name", MODELS)
def test_wlsmv(name):
    syntax, options = MODELS[name]
    # WLSMV's parameters count from the start, in units of a standardized coefficient.
    distances = np.abs(semmed.fit(syntax, DATA, ordered=ITEMS, **options)._analysis.estimator.theta)
    assert distances.max() < (0.35 if name == "second order" else 0.12) and distances.mean() < 0.025


def test_the_unrestricted_model_of_two_levels():
    fit = semmed.fit("level: 1\nm ~ x; y ~ m + w\nlevel: 2\nm ~ x; y ~ m + w + climate", DATA, cluster="site")
    clusters = fit._analysis.estimator.likelihood.clusters
    start = clusters.rough()
    for own, maximum in zip(start, clusters.saturated(clusters.whole, start, 1e-8, 1000), strict=True):
        assert np.abs(own - maximum).max() < 0.05
