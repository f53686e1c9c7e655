"""The translation for semopy, which sees only generated text with safe names, in inner units.

Node i is called vi, and parameter j is labelled pj.
"""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType

import numpy as np

from semmed.estimate.normal.problem import Problem
from semmed.estimate.normal.structure import Regression, Structure
from semmed.loading import importing

_MOST_CELLS = 30_000_000
_MOST_WORK = 5e9
_MOST_FOR_SLSQP = 300  # parameters


@contextmanager
def quiet() -> Iterator[None]:
    """semopy logs through the root logger, which would print, and would gain a handler if it has none."""
    guard = logging.NullHandler()
    thread = threading.get_ident()

    def is_from_another_thread(record: logging.LogRecord) -> bool:
        return record.thread != thread

    logging.root.addHandler(guard)
    logging.root.addFilter(is_from_another_thread)
    try:
        yield
    finally:
        logging.root.removeFilter(is_from_another_thread)
        logging.root.removeHandler(guard)


def imported() -> ModuleType:
    with quiet(), importing("semopy"):
        import semopy
    return semopy


def _stages(problem: Problem) -> list[Regression]:
    """Where a mediator enters a product, the equations are fitted apart, each with its own information."""
    return problem.reported_regressions if problem.partable.links else []


def can_hold(problem: Problem) -> bool:
    """Whether the model is small enough. semopy keeps a matrix per parameter, and multiplies each pair."""
    whole = problem.structure.size, len(problem.structure.nodes)
    sizes = [(len(stage.places), len(stage.columns)) for stage in _stages(problem)] or [whole]
    return all(size * nodes**2 <= _MOST_CELLS and (size * nodes) ** 2 <= _MOST_WORK for size, nodes in sizes)


def models(problem: Problem) -> list["SemopyModel"]:
    """One model for the whole problem, or one for each of its stages."""
    present = problem.statistics.present
    stages = _stages(problem)
    if stages:
        return [SemopyModel(_regression_syntax(stage), stage.predictors, present) for stage in stages]
    return [SemopyModel(_syntax(problem.structure), np.arange(problem.structure.n_fixed), present)]


def _regression_syntax(regression: Regression) -> str:
    """semopy's text for one regression: each target's slopes, then the residuals' covariances."""
    targets = regression.targets
    lines = []
    for target, slopes in zip(targets, regression.slopes.T, strict=True):
        terms = [f"p{slope}*v{node}" for slope, node in zip(slopes, regression.predictors, strict=True)]
        lines.append(f"v{target} ~ {' + '.join(terms)}")
    for i, j in zip(*np.tril_indices(len(targets)), strict=True):
        lines.append(f"v{targets[i]} ~~ p{regression.covariances[i, j]}*v{targets[j]}")
    return "\n".join(lines)


def _syntax(structure: Structure) -> str:
    """Every parameter written out, so that none of semopy's defaults applies.

    Loadings are written as regressions. All residuals then stand in one of semopy's matrices, and
    covariances between indicators and other variables are not lost.
    """
    random = range(structure.n_fixed, len(structure.nodes))
    lines = [f"v{node} ~ 0*v{node}" for node in random]
    for e, free in enumerate(structure.free):
        modifier = f"p{free}" if free >= 0 else f"{structure.value[e]:.25f}"
        operator = "~" if structure.is_path[e] else "~~"
        lines.append(f"v{structure.row[e]} {operator} {modifier}*v{structure.column[e]}")
    with_variance = set(structure.row[structure.is_variance])
    lines += [f"v{node} ~~ 0*v{node}" for node in random if node not in with_variance]
    # A slope of zero names each fixed column that no entry does, so that semopy knows of it.
    unused = set(range(structure.n_fixed)).difference(structure.column)
    lines += [f"v{structure.n_fixed} ~ 0*v{node}" for node in sorted(unused)]
    latent = range(structure.n_observed, len(structure.nodes))
    if latent:
        lines.append("DEFINE(latent) " + " ".join(f"v{node}" for node in latent))
    return "\n".join(lines)


class SemopyModel:
    """One semopy model, fitted to moments. The constant is one of its columns, which gives it means.

    `fixed` holds the nodes on which it conditions. `places` and `columns` give our numbers for its
    parameters and its observed variables, in its order.
    """

    def __init__(self, syntax: str, fixed: np.ndarray, present: np.ndarray) -> None:
        self.model = model = imported().Model(syntax, mimic_lavaan=True, cov_diag=True)
        for parameter in model.parameters.values():
            parameter.start = parameter.start or 0.0
            parameter.bound = (None, None)  # a negative variance must show, not hide at 0
        model.load_starting_values()
        model.prepare_params()
        # Under its own name, semopy would first rebuild the patterns from rows of data.
        model.objectives["patterns"] = model.objectives["FIML"]

        self.places = np.array([int(name[1:]) for name, p in model.parameters.items() if p.active])
        self.columns = np.array([int(name[1:]) for name in model.vars["observed"]])
        self.fixed = fixed
        self.fixed_in_psi = [model.names_psi[0].index(f"v{node}") for node in fixed]
        self.present = present[:, self.columns]

    def fit(self, moments: np.ndarray, start: np.ndarray) -> np.ndarray:
        """Fit one sample's moments, patterns by columns by columns, from `start`, which has all parameters.

        It returns the parameters at `places`. The caller must check them, since semopy's success flag is no
        guide.
        """
        model = self.model
        of_fixed = moments[:, self.fixed[:, None], self.fixed].sum(axis=0)
        model.mx_psi[np.ix_(self.fixed_in_psi, self.fixed_in_psi)] = of_fixed
        model.param_vals = start[self.places]
        objective = self._load(moments[:, self.columns[:, None], self.columns])
        if len(self.places) <= _MOST_FOR_SLSQP:
            solver = "SLSQP"
            tolerances = {"ftol": 1e-16}
        else:
            solver = "L-BFGS-B"
            tolerances = {"ftol": 1e-15, "gtol": 1e-9}
        with quiet(), np.errstate(all="ignore"):
            model.fit(obj=objective, solver=solver, options=tolerances | {"maxiter": 2000})
        return np.array(model.param_vals, float)

    def _load(self, moments: np.ndarray) -> str:
        """Give semopy the moments, and return the name of the objective that reads them.

        semopy takes a loss below 0 for a failure, so both losses get a constant that keeps them above it.
        """
        model = self.model
        model.mx_cov = moments[0]
        if self.present.all():
            model.cov_logdet = np.linalg.slogdet(moments[0])[1] - 1e-9
            return "MLW"
        is_constant = self.columns == 0
        model.fiml_data = {}
        for pattern, (products, present) in enumerate(zip(moments, self.present, strict=True)):
            missing = tuple(np.flatnonzero(~present))
            share = products[is_constant, is_constant][0]
            model.fiml_data[pattern] = (products[np.ix_(present, present)], missing, share)
        # The constant comes as one more pattern, of column 0 alone and with no share of the cases.
        offset = np.full((1, 1), 2.0 * len(self.columns))
        model.fiml_data["offset"] = (offset, tuple(np.flatnonzero(~is_constant)), 0)
        return "patterns"

    def information(self, n: int) -> np.ndarray:
        """The expected information of the last fit."""
        self.model.n_samples = n
        return np.array(self.model.calc_fim(), float).reshape(len(self.places), len(self.places))
