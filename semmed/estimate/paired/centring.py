"""How the condition's slopes and their standard errors move when the mediators' means are centred anew."""

from collections.abc import Iterator, Mapping
from functools import partial

import networkx as nx
import numpy as np

from semmed.data import weighted
from semmed.data.sample import Sample
from semmed.estimate.estimates import Estimates, Key
from semmed.estimate.sandwich import meat
from semmed.model.paired import PairedRoles
from semmed.model.parameters import Model, Parameter, without


def centre_anew(
    columns: np.ndarray,
    index: Mapping[Key, int],
    model: Model,
    roles: PairedRoles,
    means: Mapping[str, np.ndarray],
) -> None:
    """Change the `columns` of the Estimates in place, as if each mean level had lost its new mean.

    A mean level's slope adds to the condition's, and its product's to the condition's product's.
    """
    for p in model.parameters:
        if not p.is_slope:
            continue
        for name in means.keys() & p.rhs:
            of_condition = Parameter(p.lhs, "~", (roles.x, *without(p.rhs, name)))
            columns[index[of_condition.key]] += columns[index[p.key]] * means[name]


def _variance_of_mean(sample: Sample, values: np.ndarray) -> float:
    scores = (values - weighted.mean(values, sample.design.weights))[None] / sample.n
    return meat(sample.design, partial(np.take, scores, axis=1), 1).item()


def standard_error_ratios(
    estimates: Estimates, model: Model, roles: PairedRoles, sample: Sample
) -> Iterator[tuple[str, float]]:
    """By what factor standard errors would grow, if they allowed for the uncertain centres of mean levels.

    It yields a name and a factor for the condition's slope in each equation with a mean level, and then for
    the total effect. The model must have no moderator.
    """
    if not roles.covariates or not any(name in model.arrows for name in roles.covariates):
        return
    # The condition's total effect on each variable so far, and by the product rule its row of the root.
    totals = {roles.x: 1.0}
    roots = {roles.x: np.zeros(estimates.root.shape[1])}
    for target in nx.topological_sort(model.arrows):
        if target not in model.equations:
            continue
        columns = {p.rhs[0]: estimates.index[p.key] for p in model.equations[target]}
        slopes = {name: estimates.values[column] for name, column in columns.items()}
        moved = [name for name in columns if name in totals]
        totals[target] = sum(slopes[name] * totals[name] for name in moved)
        roots[target] = np.sum(
            [slopes[name] * roots[name] + totals[name] * estimates.root[columns[name]] for name in moved], 0
        )
        means = [name for name in columns if name in roles.covariates]
        if means:
            passed_on = np.sum([slopes[name] * sample.columns[name] for name in means], axis=0)
            plain_variance = np.sum(estimates.root[columns[roles.x]] ** 2)
            yield (
                f"'{target} ~ {roles.x}'",
                np.sqrt(1 + _variance_of_mean(sample, passed_on) / plain_variance),
            )
    # The total effect is the mean difference.
    correct_se = np.sqrt(_variance_of_mean(sample, sample.columns[roles.y]))
    yield "the total effect", correct_se / np.linalg.norm(roots[roles.y])
