"""The equations at their estimates, in each row of the sample or of its imputations."""

from math import prod

import numpy as np

from semmed.effects.integration.worlds import Worlds
from semmed.families.family import Family
from semmed.families.records import Further
from semmed.model.families import further_values

BIAS_THAT_MATTERS = 1 / 3  # in standard errors; a 95% confidence interval then covers 93.7%


def _linear_predictor(worlds: Worlds, name: str) -> np.ndarray:
    values = worlds.slopes.estimates.values
    columns = worlds.sample.stacked.columns
    terms = (values[worlds.index[p.key]] * prod(columns[f] for f in p.rhs) for p in worlds.equations[name])
    return worlds.slopes.intercept(name)(values) + sum(terms)


def _further(worlds: Worlds, name: str, family: Family) -> Further:
    values = worlds.slopes.estimates.values
    return further_values(
        name, family, worlds.sample.scores.get(name, ()), lambda key: values[worlds.index[key]]
    )


def residuals_of(worlds: Worlds, name: str) -> np.ndarray:
    """A variable less its mean given its predictors."""
    eta = _linear_predictor(worlds, name)
    family = worlds.slopes.model.family(name)
    mean = family.expected(eta, _further(worlds, name, family)) if family else eta
    return worlds.sample.stacked.columns[name] - mean


def outcome_given_mediators(worlds: Worlds, category: int | None) -> np.ndarray:
    """The mean of an outcome with a family, or the probability of one category, at each row's mediators."""
    family = worlds.outcome_family
    assert family
    eta = _linear_predictor(worlds, worlds.y)
    with np.errstate(over="ignore"):
        return np.asarray(family.outcome_mean(eta, None, _further(worlds, worlds.y, family), category))
