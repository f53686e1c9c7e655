"""Solving the sample itself, and checking that the solution is one."""

from dataclasses import dataclass, replace

import numpy as np

from semmed.errors import EstimationError, quoted, warn
from semmed.estimate.normal import backend
from semmed.estimate.normal.far_origin import minimize_profiled
from semmed.estimate.normal.problem import Problem
from semmed.estimate.normal.regression import least_squares
from semmed.estimate.normal.start import REASONED, starting_values
from semmed.estimate.normal.structure import Structure
from semmed.model.parameters import term_name

TOLERANCE = 1e-15
_SAME = 1e-5


@dataclass(frozen=True)
class Solution:
    theta: np.ndarray
    why_not_semopy: str = ""  # empty if the estimates are semopy's
    information: tuple[tuple[np.ndarray, np.ndarray], ...] = ()  # semopy's: places in theta, and their block
    batches_agree: bool = True  # whether the batched refit reproduces the solution on the sample
    has_rivals: bool = False  # whether the likelihood has other maxima

    @property
    def engine(self) -> str:
        return "semmed" if self.why_not_semopy else "semopy"


def solve(problem: Problem, wants_information: bool = False) -> Solution:
    """semopy fits, from our own solution where there is one: from afar it often stops short."""
    structure, statistics = problem.structure, problem.statistics
    has_rivals = False
    if problem.regressions is not None:
        start = own = least_squares(problem.regressions, structure.size, statistics.moments[0, ..., None])[
            :, 0
        ]
    else:
        starts = starting_values(structure, statistics.saturated, problem.user_scale.entry_scales)
        start = starts[0]
        _check_identified(problem, start + np.random.default_rng(0).uniform(0.01, 0.03, len(start)), "")
        own, has_rivals = _highest(problem, starts)
    start = own if np.isfinite(own).all() else start
    solution = _by_semopy(problem, start, wants_information and not statistics.has_gaps)
    if not np.allclose(solution.theta, own, rtol=0, atol=_SAME):
        solution = _settled(problem, solution, own)
    if problem.regressions is None:
        _check_identified(problem, solution.theta, " by these data")
        warn_if_inadmissible(problem, solution.theta)
    return replace(solution, has_rivals=has_rivals)


def _by_semopy(problem: Problem, start: np.ndarray, wants_information: bool) -> Solution:
    if not backend.can_hold(problem):
        return Solution(start, "the model is too large for semopy")
    theta, information = start.copy(), []
    try:
        for model in backend.models(problem):
            theta[model.places] = model.fit(problem.statistics.moments, start)
            if wants_information:
                information.append((model.places, model.information(problem.statistics.n)))
    except Exception as error:  # semopy raises plain Exceptions
        warn(f"semopy failed ({type(error).__name__}: {error}). The results are from semmed's own solver.")
        return Solution(start, "semopy failed")
    return Solution(theta, information=tuple(information))


def refitted_by_semopy(problem: Problem, moments: np.ndarray, start: np.ndarray) -> np.ndarray:
    """As `Problem.refit`, one sample at a time."""
    theta = np.full((len(start), moments.shape[-1]), np.nan)
    nuisance = [regression for regression in problem.regressions or () if regression.is_nuisance]
    models = backend.models(problem)
    for place, own in enumerate(np.moveaxis(moments, -1, 0)):
        found = start.copy()
        for regression in nuisance:
            found[regression.places] = least_squares([regression], len(start), own[0, ..., None])[
                regression.places, 0
            ]
        for _ in range(3):  # SLSQP sometimes stops early, and goes on when restarted
            try:
                for model in models:
                    found[model.places] = model.fit(own, found)
            except Exception:  # counted among the resamples that could not be fitted
                break
            if is_stationary(problem, found, own):
                theta[:, place] = found
                break
    return theta


def _polished(problem: Problem, starts: np.ndarray) -> np.ndarray:
    moments = np.broadcast_to(problem.statistics.moments, (len(starts), *problem.statistics.moments.shape))
    return minimize_profiled(problem.likelihood, starts, moments, TOLERANCE, problem.profiled)


def _highest(problem: Problem, starts: np.ndarray) -> tuple[np.ndarray, bool]:
    found, statistics = _polished(problem, starts), problem.statistics
    moments = np.broadcast_to(statistics.moments, (len(found), *statistics.moments.shape))
    with np.errstate(all="ignore"):
        losses = problem.likelihood.loss_and_gradient(found, moments)[0]
    return highest(found, statistics.n * losses, problem.is_admissible(np.nan_to_num(found).T), statistics.n)


def highest(
    found: np.ndarray, deviances: np.ndarray, admissible: np.ndarray, n: int
) -> tuple[np.ndarray, bool]:
    """The highest maximum that the starts led to, and whether they led to others too."""
    # A scattered start may end among negative variances, where the likelihood means little.
    usable = np.isfinite(deviances) & (admissible | (np.arange(len(found)) < REASONED))
    if not usable.any():
        return found[0], False
    found, excess = found[usable], deviances[usable] - deviances[usable].min()
    rivals = excess[(excess > 1e-4 + 1e-10 * n) & admissible[usable]]
    if len(rivals):
        warn(
            "The likelihood has several maxima. These estimates are at the highest one found; the next has a "
            f"chi-square higher by {rivals.min():.1f}. Other programs may stop at a lower one, with other "
            "estimates. This is a sign of misfit, such as a factor that is really two: check the measurement."
        )
    return found[np.argmax(excess < 1e-4 + 1e-10 * n)], bool(len(rivals))


def is_stationary(problem: Problem, theta: np.ndarray, moments: np.ndarray) -> bool:
    with np.errstate(all="ignore"):
        gradient = problem.likelihood.loss_and_gradient(theta[None], moments[None])[1][0]
        hessian = problem.likelihood.expected_hessian(theta[None], moments[None])[0]
    if not (np.isfinite(hessian).all() and np.isfinite(gradient).all()):
        return False
    return bool(gradient @ np.linalg.lstsq(hessian, gradient, rcond=1e-13)[0] < 1e-10)


def _settled(problem: Problem, semopys: Solution, own: np.ndarray) -> Solution:
    """The best of the candidates at which the gradient vanishes."""
    moments, why = problem.statistics.moments, semopys.why_not_semopy or "semopy's estimates were less sound"
    polished = _polished(problem, semopys.theta[None])[0]
    candidates = [
        Solution(own, why),
        replace(semopys, batches_agree=np.allclose(polished, semopys.theta, rtol=0, atol=_SAME)),
        Solution(polished, why),
    ]
    sound = [candidate for candidate in candidates if is_stationary(problem, candidate.theta, moments)]
    if not sound:
        structure = problem.structure
        largest = np.argmax(np.abs(np.nan_to_num(semopys.theta)))
        raise EstimationError(
            "The fit has not converged: "
            f"'{structure.entries[np.argmax(structure.free == largest)].name}' runs "
            "away or no maximum was found. Look for a factor whose indicators hardly correlate, a weak first "
            "indicator, or fixed values that the data contradict; or simplify the model."
        )
    losses = [problem.likelihood.loss_and_gradient(c.theta[None], moments[None])[0][0] for c in sound]
    best = next(candidate for candidate, loss in zip(sound, losses, strict=True) if loss < min(losses) + 1e-9)
    if not semopys.why_not_semopy:
        warn(
            f"semopy and semmed's own solver disagree. The estimates are {best.engine}'s, since they are at "
            "the higher maximum of the likelihood. If the model is barely identified, simplify it."
        )
    return best


def _check_identified(problem: Problem, theta: np.ndarray, where: str) -> None:
    structure = problem.structure
    with np.errstate(all="ignore"):
        hessian = problem.likelihood.expected_hessian(theta[None], problem.statistics.moments[None])[0]
    check_identified(
        hessian,
        [(p.name, free) for p, free in zip(structure.entries, structure.free, strict=True) if free >= 0],
        where,
    )


def check_identified(hessian: np.ndarray, parameters: list[tuple[str, int]], where: str) -> None:
    """`parameters` gives each free one's name and place."""
    if not np.isfinite(hessian).all():
        if where:
            raise EstimationError("The implied covariance matrix is not positive definite. Free a variance.")
        return
    spread = np.sqrt(np.maximum(np.diag(hessian), 1e-20))
    values, vectors = np.linalg.eigh(hessian / np.outer(spread, spread))
    loose = np.linalg.norm(vectors[:, values < 1e-11], axis=1) > 1e-3
    if loose.any():
        names = dict.fromkeys(name for name, place in parameters if loose[place])
        raise EstimationError(
            f"The model is not identified{where}: {quoted(names)} can change without changing the fit. Each "
            "latent variable needs a fixed loading or variance and enough indicators; a path and a residual "
            "covariance between the same two variables need an instrument. Fix or remove a parameter."
        )


def warn_if_inadmissible(problem: Problem, theta: np.ndarray) -> None:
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
