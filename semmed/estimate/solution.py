"""Solving the sample itself, and checking that the solution is one."""

from dataclasses import dataclass

import numpy as np

from semmed.errors import EstimationError, quoted, warn
from semmed.estimate.backend import Semopy, fits_in_memory
from semmed.estimate.optimizer import minimize
from semmed.estimate.problem import Problem
from semmed.estimate.regression import least_squares
from semmed.estimate.start import REASONED, starting_values
from semmed.estimate.structure import Structure
from semmed.model.table import term_name

_TOLERANCE = 1e-15
_SAME = 1e-5


@dataclass(frozen=True)
class Solution:
    theta: np.ndarray
    batches_agree: bool  # whether the batched refit reproduces semopy on the sample
    has_rivals: bool  # whether the likelihood has other maxima


def solve(problem: Problem) -> Solution:
    """semopy fits, from our own solution where there is one: from afar it often stops short."""
    structure, table = problem.structure, problem.table
    has_rivals = False
    if problem.districts is not None:
        start = own = least_squares(problem.districts, structure.size, table.moments[0, ..., None])[:, 0]
    else:
        starts = starting_values(structure, table.saturated)
        start = starts[0]
        _check_identified(problem, start + np.random.default_rng(0).uniform(0.01, 0.03, len(start)), "")
        own, has_rivals = _highest(problem, starts)
    theta = own
    if fits_in_memory(structure):
        theta = Semopy(structure, table.present).fit(table.moments, own if np.isfinite(own).all() else start)
    if np.allclose(theta, own, rtol=0, atol=_SAME):
        theta, agree = own, True  # the same solution, to more digits
    else:
        theta, agree = _settled(problem, theta, own)
    if problem.districts is None:
        _check_identified(problem, theta, " by these data")
        _warn_if_inadmissible(problem, theta)
    return Solution(theta, agree, has_rivals)


def _polished(problem: Problem, starts: np.ndarray) -> np.ndarray:
    moments = np.broadcast_to(problem.table.moments, (len(starts), *problem.table.moments.shape))
    return minimize(problem.likelihood, starts, moments, _TOLERANCE)


def _highest(problem: Problem, starts: np.ndarray) -> tuple[np.ndarray, bool]:
    """The highest maximum that the starts lead to, and whether they lead to others too."""
    found = _polished(problem, starts)
    admissible = problem.is_admissible(np.nan_to_num(found).T)
    # A scattered start may end among negative variances, where the likelihood means little.
    usable = np.isfinite(found).all(axis=1) & (admissible | (np.arange(len(found)) < REASONED))
    if not usable.any():
        return found[0], False
    found, table = found[usable], problem.table
    losses = problem.likelihood.loss_and_gradient(
        found, np.broadcast_to(table.moments, (len(found), *table.moments.shape))
    )[0]
    excess = table.n * (losses - losses.min())
    rivals = excess[(excess > 1e-4 + 1e-10 * table.n) & admissible[usable]]
    if len(rivals):
        warn(
            "The likelihood has several maxima. These estimates are at the highest one found; the next has a "
            f"chi-square higher by {rivals.min():.1f}. Other programs may stop at a lower one, with other "
            "estimates. This is a sign of misfit, such as a factor that is really two: check the measurement."
        )
    return found[np.argmax(excess < 1e-4 + 1e-10 * table.n)], bool(len(rivals))


def is_stationary(problem: Problem, theta: np.ndarray, moments: np.ndarray) -> bool:
    with np.errstate(all="ignore"):
        gradient = problem.likelihood.loss_and_gradient(theta[None], moments[None])[1][0]
        hessian = problem.likelihood.expected_hessian(theta[None], moments[None])[0]
    if not (np.isfinite(hessian).all() and np.isfinite(gradient).all()):
        return False
    return bool(gradient @ np.linalg.lstsq(hessian, gradient, rcond=1e-13)[0] < 1e-10)


def _settled(problem: Problem, semopys: np.ndarray, own: np.ndarray) -> tuple[np.ndarray, bool]:
    """The best of the candidates at which the gradient vanishes."""
    moments = problem.table.moments
    candidates = [(own, True), (_polished(problem, semopys[None])[0], True), (semopys, False)]
    sound = [pair for pair in candidates if is_stationary(problem, pair[0], moments)]
    if not sound:
        structure = problem.structure
        largest = np.argmax(np.abs(np.nan_to_num(semopys)))
        raise EstimationError(
            "The fit has not converged: "
            f"'{structure.entries[np.argmax(structure.free == largest)].name}' runs "
            "away or no maximum was found. Look for a factor whose indicators hardly correlate, a weak first "
            "indicator, or fixed values that the data contradict; or simplify the model."
        )
    losses = [problem.likelihood.loss_and_gradient(theta[None], moments[None])[0][0] for theta, _ in sound]
    return next(pair for pair, loss in zip(sound, losses, strict=True) if loss < min(losses) + 1e-9)


def _check_identified(problem: Problem, theta: np.ndarray, where: str) -> None:
    structure = problem.structure
    with np.errstate(all="ignore"):
        hessian = problem.likelihood.expected_hessian(theta[None], problem.table.moments[None])[0]
    if not np.isfinite(hessian).all():
        if where:
            raise EstimationError("The implied covariance matrix is not positive definite. Free a variance.")
        return
    spread = np.sqrt(np.maximum(np.diag(hessian), 1e-20))
    values, vectors = np.linalg.eigh(hessian / np.outer(spread, spread))
    loose = np.linalg.norm(vectors[:, values < 1e-11], axis=1) > 1e-3
    if loose.any():
        names = [
            p.name
            for p, free in zip(structure.entries, structure.free, strict=True)
            if free >= 0 and loose[free]
        ]
        raise EstimationError(
            f"The model is not identified{where}: {quoted(names)} can change without changing the fit. "
            "Each latent "
            "variable needs a fixed loading or variance and enough indicators; a path and a "
            "residual covariance "
            "between the same two variables need an instrument. Fix or remove a parameter."
        )


def _warn_if_inadmissible(problem: Problem, theta: np.ndarray) -> None:
    structure: Structure = problem.structure
    if problem.is_admissible(theta[:, None])[0]:
        return
    residuals = structure.matrices(theta[None], np.eye(structure.n_fixed))[1][0]
    advice = "The solution is inadmissible: the model may be wrong, or the sample too small for it."
    if len(negative := np.flatnonzero(np.diag(residuals) < 0)):
        warn(f"{quoted(term_name(structure.nodes[i]) for i in negative)} has a negative variance. {advice}")
    else:
        involved = np.flatnonzero(np.abs(np.linalg.eigh(residuals)[1][:, 0]) > 0.1)
        names = quoted(term_name(structure.nodes[i]) for i in involved)
        warn(f"The estimated covariance matrix of {names} is not positive definite. {advice}")
