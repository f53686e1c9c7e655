"""Modification indices: the score test of each parameter that the model holds fixed."""

from itertools import combinations, permutations

import numpy as np
import pandas as pd

from semmed.estimate.estimates import Key
from semmed.estimate.normal.likelihood import NormalLikelihood
from semmed.estimate.normal.problem import Problem
from semmed.estimate.paths import rows_and_columns
from semmed.model.parameters import Parameter

_AT_ONCE = 200


def _candidates(problem: Problem) -> list[Parameter]:
    """The parameters that lavaan would try to free, among the model's own variables."""
    model = problem.partable.model
    structure = problem.structure
    items = [name for name in model.observed if any(name in names for names in model.indicators.values())]
    random = [name for name in model.observed if structure.place[(name,)] >= structure.n_fixed]

    proposed = [p for p in problem.partable.reported if p.value is not None and p.rhs]
    proposed += [Parameter((factor,), "=~", (item,)) for factor in model.indicators for item in items]
    for names in (random, list(model.indicators)):
        proposed += [Parameter((first,), "~~", (second,)) for first, second in combinations(names, 2)]
    # An arrow into a predictor on which the model conditions is no parameter of this likelihood.
    arrows = [Parameter((y,), "~", (x,)) for y, x in permutations(model.arrows, 2)]
    proposed += [p for p in arrows if structure.place[p.lhs] >= structure.n_fixed]

    free = {p.key for p, _ in structure.free_entries()}
    candidates: dict[Key, Parameter] = {}
    for p in proposed:
        if p.key not in free and len(p.lhs + p.rhs) == 2:
            # One that is proposed twice keeps its first spelling, and takes its last place.
            candidates[p.key] = candidates.pop(p.key, p)
    return list(candidates.values())


def modification_indices(problem: Problem, theta: np.ndarray, n: float, root: np.ndarray) -> pd.DataFrame:
    """For each candidate, the index s² / v and the expected change s / v, with the largest index first.

    s is its score, and v the part of its information that the free parameters leave. `root @ root.T` is the
    inverse of the expected information of `theta`.
    """
    structure = problem.structure
    moments = problem.statistics.moments
    size = len(theta)
    candidates = _candidates(problem)
    rows = {}
    for first in range(0, len(candidates), _AT_ONCE):
        tried = candidates[first : first + _AT_ONCE]
        row, column = rows_and_columns(tried, structure.place)
        is_path = np.array([p.op != "~~" for p in tried])
        likelihood = NormalLikelihood(structure, problem.statistics.present).extended(row, column, is_path)
        _, (gradient,) = likelihood.loss_and_gradient(theta[None], moments[None])
        score = -n / 2 * gradient[size:]
        information = n / 2 * likelihood.pattern_hessian(theta, moments)[size:]
        alone = np.diag(information[:, size:])
        remaining = alone - ((information[:, :size] @ root) ** 2).sum(axis=1)
        units = problem.scaling.units(row, column, is_path)
        # Nothing remains of a parameter that would not be identified.
        for i in np.flatnonzero(remaining > 1e-8 * alone):
            rows[tried[i].name] = (score[i] ** 2 / remaining[i], score[i] / remaining[i] * units[i])
    table = pd.DataFrame(list(rows.values()), index=list(rows), columns=["mi", "epc"], dtype=float)
    return table.sort_values("mi", ascending=False, kind="stable")
