"""Why an equation has no estimates, and when equations that are fitted apart go together."""

from collections.abc import Callable, Mapping
from itertools import combinations

import networkx as nx
import numpy as np
from scipy import optimize

from semmed.errors import DataError, quoted, warn
from semmed.estimate.dependence import LEAST_BETWEEN_RESIDUALS, clear_correlation
from semmed.estimate.glm.equations import design_matrix
from semmed.estimate.glm.family_equation import FamilyEquation
from semmed.model.parameters import Model, term_name

_ROWS_PER_ROUND = 300
_SLACK = 1e-6


def check_separation(equation: FamilyEquation) -> None:
    """Name the fewest predictors along which the likelihood rises for ever (Albert and Anderson, 1984)."""
    terms = [p.rhs for p in equation.free_slopes]
    is_used = equation.weights > 0
    design = design_matrix(equation.sample, terms)[is_used]
    standardized = (design - design.mean(axis=0)) / np.maximum(design.std(axis=0), 1e-300)
    constraints = equation.family.separation_constraints(equation.y[is_used], standardized)
    if constraints is None:
        return
    intercepts = range(len(terms), constraints.shape[1])

    def separate(places: list[int]) -> bool:
        return _has_direction(constraints[:, [*places, *intercepts]])

    all_places = list(range(len(terms)))
    if not separate(all_places):
        return
    alone = [place for place in all_places if separate([place])]
    needed = alone or _fewest(all_places, separate)
    names = quoted(term_name(terms[place]) for place in needed)
    if len(needed) == 1:
        subject = f"{names} separates"
    else:
        subject = f"{names} {'each' if alone else 'together'} separate"
    words = equation.family.words
    raise DataError(
        f"{subject} the {words.separated} of '{equation.name}': some rows are predicted perfectly, so the "
        f"{words.title} slopes have no finite estimate. Leave out that predictor or those rows, "
        "or merge rare levels."
    )


def _fewest(places: list[int], suffice: Callable[[list[int]], bool]) -> list[int]:
    """Drops, from the last to the first, each place without which the rest still suffice."""
    needed = places
    for dropped in reversed(places):
        rest = [place for place in needed if place != dropped]
        if suffice(rest):
            needed = rest
    return needed


def _has_direction(constraints: np.ndarray) -> bool:
    """Whether some d has constraints @ d >= 0, and not all 0. `constraints` is rows by coefficients.

    A linear program maximizes the sum of constraints @ d within a box. To stay small, it starts with a few of
    the rows as constraints, and each round adds those that its answer violates most.
    """
    chosen = np.arange(0, len(constraints), len(constraints) // _ROWS_PER_ROUND + 1)
    costs = -constraints.sum(axis=0)
    while True:
        solution = optimize.linprog(costs, -constraints[chosen], np.zeros(len(chosen)), bounds=(-1, 1))
        if not solution.success or -solution.fun < 100 * _SLACK:
            return False
        margins = constraints @ solution.x
        margins[chosen] = 0
        if margins.min() > -_SLACK:
            return True
        chosen = np.union1d(chosen, np.argsort(margins)[:_ROWS_PER_ROUND])


def warn_of_dependent_equations(model: Model, residuals: Mapping[str, np.ndarray]) -> None:
    """Warn once if two parallel equations, at least one with a family, have correlated `residuals`.

    Beside a family, parallel mediators or outcomes have no covariance, nor do their estimates.
    """
    for first, second in combinations(residuals, 2):
        is_serial = nx.has_path(model.arrows, first, second) or nx.has_path(model.arrows, second, first)
        if is_serial or not (model.family(first) or model.family(second)):
            continue
        n = len(residuals[first])
        r = clear_correlation(residuals[first], residuals[second], n=n, least=LEAST_BETWEEN_RESIDUALS)
        if r is not None:
            warn(
                f"The residuals of '{first}' and '{second}' correlate by {r:.2f}, but with a family their "
                "equations are fitted as independent. Normal-theory and Monte Carlo standard errors of what "
                "involves both, such as a sum or a contrast of effects, are then wrong. Use se='hc0'."
            )
            return
