"""Modification indices: the score test of each parameter that the model holds fixed."""

from itertools import combinations, permutations

import numpy as np
import pandas as pd

from semmed.estimate.normal.likelihood import Likelihood
from semmed.estimate.normal.problem import Problem
from semmed.model.parameters import Parameter

_AT_ONCE = 200


def _candidates(problem: Problem) -> list[Parameter]:
    """Those of lavaan, among the model's own variables."""
    model, structure = problem.partable.model, problem.structure
    measures = [name for name in model.observed if any(name in items for items in model.indicators.values())]
    random = [name for name in model.observed if structure.place[(name,)] >= structure.n_fixed]
    found = [p for p in problem.partable.reported if p.value is not None and p.rhs]
    found += [Parameter((factor,), "=~", (item,)) for factor in model.indicators for item in measures]
    for names in (random, list(model.indicators)):
        found += [Parameter((one,), "~~", (other,)) for one, other in combinations(names, 2)]
    # An arrow into a cause on which the model conditions is no parameter of this likelihood.
    arrows = [Parameter((y,), "~", (x,)) for y, x in permutations(model.arrows, 2)]
    found += [p for p in arrows if structure.place[p.lhs] >= structure.n_fixed]
    free = {p.key for p, number in zip(structure.entries, structure.free, strict=True) if number >= 0}
    return list(
        {p.key: p for p in reversed(found) if p.key not in free and len(p.lhs + p.rhs) == 2}.values()
    )[::-1]


def modification_indices(problem: Problem, theta: np.ndarray, n: float, root: np.ndarray) -> pd.DataFrame:
    """`root @ root.T` is the inverse of the expected information of `theta`."""
    structure, moments, scales = problem.structure, problem.statistics.moments, problem.scaling.scales
    candidates, rows = _candidates(problem), {}
    for first in range(0, len(candidates), _AT_ONCE):
        own = candidates[first : first + _AT_ONCE]
        row, column = np.array(
            [[structure.place[t] for t in ((p.rhs, p.lhs) if p.op == "=~" else (p.lhs, p.rhs))] for p in own]
        ).T
        is_path = np.array([p.op != "~~" for p in own])
        likelihood = Likelihood(structure, problem.statistics.present).extended(row, column, is_path)
        score = -n / 2 * likelihood.loss_and_gradient(theta[None], moments[None])[1][0, len(theta) :]
        information = n / 2 * likelihood.pattern_hessian(theta, moments)[len(theta) :]
        alone = np.diag(information[:, len(theta) :])
        left = alone - ((information[:, : len(theta)] @ root) ** 2).sum(axis=1)
        units = scales[row] * np.where(is_path, 1 / scales[column], scales[column])
        # Nothing is left of a parameter that would not be identified.
        for i in np.flatnonzero(left > 1e-8 * alone):
            rows[own[i].name] = score[i] ** 2 / left[i], score[i] / left[i] * units[i]
    table = pd.DataFrame(list(rows.values()), index=list(rows), columns=["mi", "epc"], dtype=float)
    return table.sort_values("mi", ascending=False, kind="stable")
