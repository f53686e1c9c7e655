"""Solving the sample itself, and checking that the solution is one."""

from dataclasses import dataclass, replace

import numpy as np

from semmed.errors import EstimationError, quoted, warn
from semmed.estimate.normal import backend
from semmed.estimate.normal.far_origin import minimize_profiled
from semmed.estimate.normal.problem import Problem
from semmed.estimate.normal.regression import least_squares
from semmed.estimate.normal.start import REASONED, generic_point
from semmed.model.parameters import Parameter, term_name

TOLERANCE = 1e-15
_SAME = 1e-5  # two solutions this close, in inner units, agree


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
    """The sample's maximum in inner units, checked for identification and admissibility.

    semopy fits, from our own solution where there is one: from afar it often stops short. With
    `wants_information` and no missing values, the Solution holds semopy's information matrix too.
    """
    if problem.regressions is not None:
        moments = problem.statistics.moments[0, ..., None]
        start = ours = least_squares(problem.regressions, problem.structure.size, moments)[:, 0]
        has_rivals = False
    else:
        starts = problem.starts()
        _check_identified(problem, generic_point(starts[0]), at_estimates=False)
        ours, has_rivals = _highest_from(problem, starts)
        start = ours if np.isfinite(ours).all() else starts[0]

    solution = _by_semopy(problem, start, wants_information and not problem.statistics.has_missing)
    if not _agree(solution.theta, ours):
        solution = _settle_disagreement(problem, solution, ours)
    if problem.regressions is None:
        _check_identified(problem, solution.theta, at_estimates=True)
        warn_if_inadmissible(problem, solution.theta)
    return replace(solution, has_rivals=has_rivals)


def _agree(first: np.ndarray, second: np.ndarray) -> bool:
    return np.allclose(first, second, rtol=0, atol=_SAME)


def _by_semopy(problem: Problem, start: np.ndarray, wants_information: bool) -> Solution:
    """semopy's fit from `start`; or `start` itself with the reason, if semopy cannot fit the model."""
    if not backend.can_hold(problem):
        return Solution(start, "the model is too large for semopy")
    theta = start.copy()
    information = []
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
    """Fit each sample with semopy, from `start`. The result is parameters by samples, NaN where it fails.

    `moments` is patterns by columns by columns by samples. Regressions with no reported parameter are solved
    by least squares.
    """
    thetas = np.full((len(start), moments.shape[-1]), np.nan)
    nuisances = [regression for regression in problem.regressions or () if regression.is_nuisance]
    models = backend.models(problem)
    for sample, of_sample in enumerate(np.moveaxis(moments, -1, 0)):
        theta = start.copy()
        for regression in nuisances:
            solved = least_squares([regression], len(start), of_sample[0, ..., None])
            theta[regression.places] = solved[regression.places, 0]
        for _ in range(3):  # SLSQP sometimes stops early, and goes on when restarted
            try:
                for model in models:
                    theta[model.places] = model.fit(of_sample, theta)
            except Exception:  # counted among the resamples that could not be fitted
                break
            if _is_stationary(problem, theta, of_sample):
                thetas[:, sample] = theta
                break
    return thetas


def _repeated_moments(problem: Problem, times: int) -> np.ndarray:
    return np.broadcast_to(problem.statistics.moments, (times, *problem.statistics.moments.shape))


def _maxima_from(problem: Problem, starts: np.ndarray) -> np.ndarray:
    moments = _repeated_moments(problem, len(starts))
    return minimize_profiled(problem.likelihood, starts, moments, TOLERANCE, problem.profiled)


def _highest_from(problem: Problem, starts: np.ndarray) -> tuple[np.ndarray, bool]:
    maxima = _maxima_from(problem, starts)
    with np.errstate(all="ignore"):
        losses, _ = problem.likelihood.loss_and_gradient(maxima, _repeated_moments(problem, len(maxima)))
    admissible = problem.is_admissible(np.nan_to_num(maxima).T)
    return highest(maxima, losses, admissible, problem.statistics.n)


def highest(
    maxima: np.ndarray, losses: np.ndarray, admissible: np.ndarray, n: int
) -> tuple[np.ndarray, bool]:
    """The highest usable one of the `maxima`, starts by parameters, and whether lower ones are admissible.

    `losses` and `admissible` have an element for each start. Of maxima that are equally high but for
    rounding, the first stands. If no start is usable, the first is returned as it is.
    """
    # A scattered start may end among negative variances, where the likelihood means little.
    is_reasoned = np.arange(len(maxima)) < REASONED
    usable = np.isfinite(losses) & (admissible | is_reasoned)
    if not usable.any():
        return maxima[0], False
    deviances = n * losses[usable]
    excess = deviances - deviances.min()
    negligible = 1e-4 + 1e-10 * n
    rivals = excess[(excess > negligible) & admissible[usable]]
    if len(rivals):
        warn(
            "The likelihood has several maxima. These estimates are at the highest one found; the next has a "
            f"chi-square higher by {rivals.min():.1f}. Other programs may stop at a lower one, with other "
            "estimates. This is a sign of misfit, such as a factor that is really two: check the measurement."
        )
    return maxima[usable][np.argmax(excess < negligible)], bool(len(rivals))


def _is_stationary(problem: Problem, theta: np.ndarray, moments: np.ndarray) -> bool:
    """Whether g'H⁻¹g, the measure of what a further step would gain, is all but zero."""
    with np.errstate(all="ignore"):
        _, (gradient,) = problem.likelihood.loss_and_gradient(theta[None], moments[None])
        (hessian,) = problem.likelihood.expected_hessian(theta[None], moments[None])
    if not (np.isfinite(hessian).all() and np.isfinite(gradient).all()):
        return False
    return bool(gradient @ np.linalg.lstsq(hessian, gradient, rcond=1e-13)[0] < 1e-10)


def _settle_disagreement(problem: Problem, semopys: Solution, ours: np.ndarray) -> Solution:
    """The best stationary point among our solution, semopy's, and our search onward from semopy's."""
    moments = problem.statistics.moments
    why = semopys.why_not_semopy or "semopy's estimates were less sound"
    (onward,) = _maxima_from(problem, semopys.theta[None])
    candidates = [
        Solution(ours, why),
        replace(semopys, batches_agree=_agree(onward, semopys.theta)),
        Solution(onward, why),
    ]
    sound = [candidate for candidate in candidates if _is_stationary(problem, candidate.theta, moments)]
    if not sound:
        largest = np.argmax(np.abs(np.nan_to_num(semopys.theta)))
        runaway = problem.structure.entries[np.argmax(problem.structure.free == largest)]
        raise EstimationError(
            f"The fit has not converged: '{runaway.name}' runs away or no maximum was found. Look for a "
            "factor whose indicators hardly correlate, a weak first indicator, or fixed values that the data "
            "contradict; or simplify the model."
        )
    losses = [problem.likelihood.loss_and_gradient(c.theta[None], moments[None])[0][0] for c in sound]
    best = next(candidate for candidate, loss in zip(sound, losses, strict=True) if loss < min(losses) + 1e-9)
    if not semopys.why_not_semopy:
        warn(
            f"semopy and semmed's own solver disagree. The estimates are {best.engine}'s, since they are at "
            "the higher maximum of the likelihood. If the model is barely identified, simplify it."
        )
    return best


def _check_identified(problem: Problem, theta: np.ndarray, at_estimates: bool) -> None:
    with np.errstate(all="ignore"):
        hessian = problem.expected_hessian(theta)
    check_identified(hessian, problem.structure.free_entries(), at_estimates)


def check_identified(hessian: np.ndarray, entries: list[tuple[Parameter, int]], at_estimates: bool) -> None:
    """Name the free `entries`, each given with its place, that lie in the null space of the Hessian.

    At a generic point such a fault is the model's. If it shows only `at_estimates`, it is the data's.
    """
    if not np.isfinite(hessian).all():
        if at_estimates:
            raise EstimationError("The implied covariance matrix is not positive definite. Free a variance.")
        return
    scales = np.sqrt(np.maximum(np.diag(hessian), 1e-20))
    eigenvalues, eigenvectors = np.linalg.eigh(hessian / np.outer(scales, scales))
    is_loose = np.linalg.norm(eigenvectors[:, eigenvalues < 1e-11], axis=1) > 1e-3
    if is_loose.any():
        names = dict.fromkeys(p.name for p, place in entries if is_loose[place])
        where = " by these data" if at_estimates else ""
        raise EstimationError(
            f"The model is not identified{where}: {quoted(names)} can change without changing the fit. Each "
            "latent variable needs a fixed loading or variance and enough indicators; a path and a residual "
            "covariance between the same two variables need an instrument. Fix or remove a parameter."
        )


def warn_if_inadmissible(problem: Problem, theta: np.ndarray) -> None:
    """Name the variables at fault, if the residuals' covariance matrix is not positive semidefinite."""
    if problem.is_admissible(theta[:, None])[0]:
        return
    structure = problem.structure
    (residuals,) = structure.residuals(structure.entry_values(theta)[None], np.eye(structure.n_fixed))
    advice = "The solution is inadmissible: the model may be wrong, or the sample too small for it."
    negative = np.flatnonzero(np.diag(residuals) < 0)
    if len(negative):
        warn(f"{quoted(term_name(structure.nodes[i]) for i in negative)} has a negative variance. {advice}")
    else:
        lowest_axis = np.linalg.eigh(residuals)[1][:, 0]
        names = quoted(term_name(structure.nodes[i]) for i in np.flatnonzero(np.abs(lowest_axis) > 0.1))
        warn(f"The estimated covariance matrix of {names} is not positive definite. {advice}")
