"""How the condition's slopes move when the mediators' means are centred anew, and their errors with them."""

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
    columns: np.ndarray, index: Mapping[Key, int], model: Model, roles: PairedRoles, means: Mapping
) -> None:
    """In place. A mean's slope adds to the condition's, and its product's to the condition's product's."""
    for p in (p for p in model.parameters if p.is_slope):
        for name in means.keys() & p.rhs:
            own = Parameter(p.lhs, "~", (roles.x, *without(p.rhs, name)))
            columns[index[own.key]] += columns[index[p.key]] * means[name]


def _variance_of_mean(sample: Sample, values: np.ndarray) -> float:
    scores = (values - weighted.mean(values, sample.design.weights))[None] / sample.n
    return meat(sample.design, partial(np.take, scores, axis=1), 1).item()


def error_ratios(
    estimates: Estimates, model: Model, roles: PairedRoles, sample: Sample
) -> Iterator[tuple[str, float]]:
    """Standard errors that allow for the centres', over those that do not. There is no moderator."""
    if not roles.covariates or not any(name in model.arrows for name in roles.covariates):
        return
    totals, roots = {roles.x: 1.0}, {roles.x: np.zeros(estimates.root.shape[1])}
    for target in (name for name in nx.topological_sort(model.arrows) if name in model.equations):
        columns = {p.rhs[0]: estimates.index[p.key] for p in model.equations[target]}
        slopes = {name: estimates.values[column] for name, column in columns.items()}
        moved = [name for name in columns if name in totals]
        totals[target] = sum(slopes[name] * totals[name] for name in moved)
        roots[target] = np.sum(
            [slopes[name] * roots[name] + totals[name] * estimates.root[columns[name]] for name in moved], 0
        )
        if means := [name for name in columns if name in roles.covariates]:
            passed_on = np.sum([slopes[name] * sample.columns[name] for name in means], axis=0)
            known = np.sum(estimates.root[columns[roles.x]] ** 2)
            yield f"'{target} ~ {roles.x}'", np.sqrt(1 + _variance_of_mean(sample, passed_on) / known)
    # The total effect is the mean difference.
    right = np.sqrt(_variance_of_mean(sample, sample.columns[roles.y]))
    yield "the total effect", right / np.linalg.norm(roots[roles.y])
