"""Each estimator's scores, against what a little more weight on one case or cluster does to a refit."""

import numpy as np
import pytest
from calls import NAMES, calls, study

from semmed.estimate.resampling.weights import Given

WITHOUT = ("balanced condition", "arm by time", "random slopes", "imputation")  # they have no row scores


@pytest.mark.parametrize("name", [name for name in NAMES if name not in WITHOUT])
def test_a_units_influence_is_how_its_weight_moves_the_slopes(name):
    estimator = calls(study(800))[name].fit()._analysis.estimator
    design, estimates, step = estimator.sample.design, estimator.estimates, 0.5
    parts = [(own.partable, own.index) for own in estimator.blocks] or [(estimator.partable, estimates.index)]
    slopes = [index[p.key] for partable, index in parts for p in partable.reported if p.is_slope]
    weights = np.ones((2, design.n_units))
    weights[:, :6] += [[step], [-step]]
    estimator.prepare_refits()
    more, less = estimator.refit(Given(design, weights)).columns[slopes].T
    rows = np.flatnonzero(design.unit < 6)
    own = np.ones(len(rows)) if design.weights is None else design.weights[rows]
    moved = (more - less) / (2 * step)
    assert np.linalg.norm(estimator.influence(rows)[slopes] @ own - moved) < 0.15 * np.linalg.norm(moved)
