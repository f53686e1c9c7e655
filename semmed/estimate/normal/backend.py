"""The translation for semopy, which sees only generated text with safe names, in inner units."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from semmed.estimate.normal.problem import Problem
from semmed.estimate.normal.structure import Regression, Structure
from semmed.loading import importing

_MOST_CELLS = 30_000_000
_MOST_WORK = 5e9


@contextmanager
def quiet() -> Iterator[None]:
    """semopy logs through the root logger, which would print, and would gain a handler if it has none."""
    guard, thread = logging.NullHandler(), threading.get_ident()

    def is_anothers(record: logging.LogRecord) -> bool:
        return record.thread != thread

    logging.root.addHandler(guard)
    logging.root.addFilter(is_anothers)
    try:
        yield
    finally:
        logging.root.removeFilter(is_anothers)
        logging.root.removeHandler(guard)


def imported() -> Any:
    with quiet(), importing("semopy"):
        import semopy
    return semopy


def _stages(problem: Problem) -> list[Regression]:
    """Where a mediator enters a product, the equations are fitted apart, each with its own information."""
    return [r for r in problem.regressions or () if not r.is_nuisance] if problem.partable.links else []


def can_hold(problem: Problem) -> bool:
    """semopy keeps a full matrix for each parameter, and multiplies each pair of them."""
    whole = problem.structure.size, len(problem.structure.nodes)
    sizes = [(len(stage.places), len(stage.columns)) for stage in _stages(problem)] or [whole]
    return all(size * nodes**2 <= _MOST_CELLS and (size * nodes) ** 2 <= _MOST_WORK for size, nodes in sizes)


def models(problem: Problem) -> list["Semopy"]:
    structure, present = problem.structure, problem.statistics.present
    return [Semopy(_regressions(stage), stage.regressors, present) for stage in _stages(problem)] or [
        Semopy(description(structure), np.arange(structure.n_fixed), present)
    ]


def _regressions(regression: Regression) -> str:
    targets = list(enumerate(regression.targets))
    lines = [
        f"v{target} ~ "
        + " + ".join(
            f"p{p}*v{v}" for p, v in zip(regression.slopes[:, i], regression.regressors, strict=True)
        )
        for i, target in targets
    ]
    lines += [
        f"v{one} ~~ p{regression.covariances[i, j]}*v{other}"
        for i, one in targets
        for j, other in targets[: i + 1]
    ]
    return "\n".join(lines)


def description(structure: Structure) -> str:
    """Every parameter written out, so that none of semopy's defaults applies.

    Loadings are written as regressions. All residuals then stand in one of semopy's matrices, and
    covariances between indicators and other variables are not lost.
    """
    lines = [f"v{node} ~ 0*v{node}" for node in range(structure.n_fixed, len(structure.nodes))]
    for e in range(len(structure.entries)):
        modifier = f"p{structure.free[e]}" if structure.free[e] >= 0 else f"{structure.value[e]:.25f}"
        lines.append(
            f"v{structure.row[e]} {'~' if structure.is_path[e] else '~~'} {modifier}*v{structure.column[e]}"
        )
    varying = set(structure.row[~structure.is_path & (structure.row == structure.column)])
    lines += [
        f"v{node} ~~ 0*v{node}"
        for node in range(structure.n_fixed, len(structure.nodes))
        if node not in varying
    ]
    unused = set(range(structure.n_fixed)).difference(structure.column)
    lines += [f"v{structure.n_fixed} ~ 0*v{node}" for node in sorted(unused)]
    if latent := range(structure.n_observed, len(structure.nodes)):
        lines.append("DEFINE(latent) " + " ".join(f"v{node}" for node in latent))
    return "\n".join(lines)


class Semopy:
    """One semopy model, fitted to moments. The constant is one of its columns, which gives it means."""

    def __init__(self, text: str, fixed: np.ndarray, present: np.ndarray) -> None:
        self.model: Any = imported().Model(text, mimic_lavaan=True, cov_diag=True)
        for parameter in self.model.parameters.values():
            parameter.start = parameter.start or 0.0
            parameter.bound = (None, None)  # a negative variance must show, not hide at 0
        self.model.load_starting_values()
        self.model.prepare_params()
        self.places = np.array([int(name[1:]) for name, p in self.model.parameters.items() if p.active])
        self.columns = np.array([int(name[1:]) for name in self.model.vars["observed"]])
        self.fixed, self.in_psi = fixed, [self.model.names_psi[0].index(f"v{node}") for node in fixed]
        self.present = present[:, self.columns]
        # Under its own name, semopy would first rebuild the patterns from rows of data.
        self.model.objectives["patterns"] = self.model.objectives["FIML"]

    def fit(self, moments: np.ndarray, start: np.ndarray) -> np.ndarray:
        """The parameters at `places`, for one sample's moments by pattern. The success flag is no guide."""
        model = self.model
        model.mx_psi[np.ix_(self.in_psi, self.in_psi)] = moments[:, self.fixed[:, None], self.fixed].sum(
            axis=0
        )
        moments = moments[:, self.columns[:, None], self.columns]
        model.mx_cov, model.param_vals = moments[0], start[self.places]
        # semopy takes a loss below 0 for a failure, so both losses get a constant that keeps them above it.
        if self.present.all():
            model.cov_logdet = np.linalg.slogdet(moments[0])[1] - 1e-9
        else:
            constant = self.columns == 0
            model.fiml_data = {
                place: (part[np.ix_(own, own)], tuple(np.flatnonzero(~own)), part[constant, constant][0])
                for place, (part, own) in enumerate(zip(moments, self.present, strict=True))
            }
            model.fiml_data["offset"] = (
                np.full((1, 1), 2.0 * len(constant)),
                tuple(np.flatnonzero(~constant)),
                0,
            )
        solver, options = (
            ("SLSQP", {"ftol": 1e-16})
            if len(self.places) <= 300
            else ("L-BFGS-B", {"ftol": 1e-15, "gtol": 1e-9})
        )
        with quiet(), np.errstate(all="ignore"):
            model.fit(
                obj="MLW" if self.present.all() else "patterns",
                solver=solver,
                options=options | {"maxiter": 2000},
            )
        return np.array(model.param_vals, float)

    def information(self, n: int) -> np.ndarray:
        """The expected information of the last fit."""
        self.model.n_samples = n
        return np.array(self.model.calc_fim(), float).reshape(len(self.places), len(self.places))
