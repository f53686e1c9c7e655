"""The translation for semopy, which sees only generated text with safe names, in inner units."""

from typing import Any

import numpy as np

from semmed.estimate.structure import Structure

_MOST_CELLS = 30_000_000


def fits_in_memory(structure: Structure) -> bool:
    """semopy keeps a full matrix for each parameter."""
    return structure.size * len(structure.nodes) ** 2 <= _MOST_CELLS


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

    def __init__(self, structure: Structure, present: np.ndarray) -> None:
        import semopy

        self.model: Any = semopy.Model(description(structure), mimic_lavaan=True, cov_diag=True)
        for parameter in self.model.parameters.values():
            parameter.start = parameter.start or 0.0
            parameter.bound = (None, None)  # a negative variance must show, not hide at 0
        self.model.load_starting_values()
        self.model.prepare_params()
        self.order = [int(name[1:]) for name, parameter in self.model.parameters.items() if parameter.active]
        self.columns = np.array([int(name[1:]) for name in self.model.vars["observed"]])
        self.fixed = np.array(
            [self.model.names_psi[0].index(f"v{node}") for node in range(structure.n_fixed)]
        )
        self.present = present[:, self.columns]

    def fit(self, moments: np.ndarray, start: np.ndarray) -> np.ndarray:
        """semopy's solution for one sample's moments by pattern. Its success flag is not to be trusted."""
        from semopy.solver import Solver

        model, f = self.model, len(self.fixed)
        model.mx_psi[np.ix_(self.fixed, self.fixed)] = moments[:, :f, :f].sum(axis=0)
        moments = moments[:, self.columns[:, None], self.columns]
        # semopy takes a loss below 0 for a failure, so both losses get a constant that keeps them above it.
        if self.present.all():
            model.mx_cov, model.cov_logdet = moments[0], np.linalg.slogdet(moments[0])[1] - 1e-9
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
        loss, gradient = model.get_objective("MLW" if self.present.all() else "FIML")
        method, options = (
            ("SLSQP", {"ftol": 1e-16}) if len(start) <= 300 else ("L-BFGS-B", {"ftol": 1e-15, "gtol": 1e-9})
        )
        solver = Solver(
            method, loss, gradient, start[self.order], None, (), options=options | {"maxiter": 2000}
        )
        theta = np.empty(len(start))
        with np.errstate(all="ignore"):
            theta[self.order] = solver.scipy_solve().x
        return theta
