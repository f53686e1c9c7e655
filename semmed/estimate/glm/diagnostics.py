"""Why an equation has no estimates, and when its family does not suit the data."""

from collections.abc import Mapping
from itertools import combinations

import networkx as nx
import numpy as np
from scipy import optimize

from semmed.errors import DataError, quoted, warn
from semmed.estimate.dispersion import Dispersion
from semmed.estimate.glm.discrete import DiscreteEquation
from semmed.estimate.glm.equations import design_matrix
from semmed.model.parameters import Model, term_name

_ROWS_PER_ROUND = 300
_SLACK = 1e-6
_LEAST_CORRELATION = 0.15  # it moves the error of a sum by 7%
_BY_CHANCE = 3.3  # z at p = .001
_EVENTS_PER_SLOPE = 5  # with fewer, intervals often fail (Vittinghoff and McCulloch, 2007)


def check_separation(equation: DiscreteEquation) -> None:
    """Name the fewest predictors along which the likelihood rises for ever (Albert and Anderson, 1984)."""
    terms = [p.rhs for p in equation.parameters if p.is_slope and p.value is None]
    design = design_matrix(equation.sample, terms)[equation.weights > 0]
    y, kind = equation.y[equation.weights > 0], equation.family.kind
    design = (design - design.mean(axis=0)) / np.maximum(design.std(axis=0), 1e-300)
    if kind == "count":
        rows = np.column_stack([design, np.ones(len(y))])
        rows = np.vstack([-rows, rows[y > 0]])
    else:
        codes = np.unique(y, return_inverse=True)[1]
        cuts, below, above = np.eye(codes.max()), codes < codes.max(), codes > 0
        rows = np.vstack(
            [
                np.hstack([-design[below], cuts[codes[below]]]),
                np.hstack([design[above], -cuts[codes[above] - 1]]),
            ]
        )

    def separate(places: list[int]) -> bool:
        return _has_direction(rows[:, [*places, *range(len(terms), rows.shape[1])]])

    if not separate(needed := list(range(len(terms)))):
        return
    if alone := [place for place in needed if separate([place])]:
        needed = alone
    for place in () if alone else needed[::-1]:
        needed = fewer if separate(fewer := [other for other in needed if other != place]) else needed
    names = quoted(term_name(terms[place]) for place in needed)
    subject = (
        f"{names} separates" if len(needed) == 1 else f"{names} {'each' if alone else 'together'} separate"
    )
    what = "zeros from the other counts" if kind == "count" else "categories"
    raise DataError(
        f"{subject} the {what} of '{equation.targets[0]}': some rows are predicted perfectly, so the "
        f"{equation.family.title} slopes have no finite estimate. Leave out that predictor or those rows, "
        "or merge rare levels."
    )


def _has_direction(rows: np.ndarray) -> bool:
    """Whether some d has rows @ d >= 0, and not all 0. Rows join the linear program as they object."""
    chosen = np.arange(0, len(rows), len(rows) // _ROWS_PER_ROUND + 1)
    while True:
        found = optimize.linprog(-rows.sum(axis=0), -rows[chosen], np.zeros(len(chosen)), bounds=(-1, 1))
        if not found.success or -found.fun < 100 * _SLACK:
            return False
        margins = rows @ found.x
        margins[chosen] = 0
        if margins.min() > -_SLACK:
            return True
        chosen = np.union1d(chosen, np.argsort(margins)[:_ROWS_PER_ROUND])


def warn_of_few_events(equation: DiscreteEquation) -> None:
    if equation.family.kind != "binary":
        return
    rarer = min(np.count_nonzero(equation.y), np.count_nonzero(equation.y == 0))
    slopes = sum(p.is_slope and p.value is None for p in equation.parameters)
    if rarer < _EVENTS_PER_SLOPE * slopes:
        warn(
            f"Only {rarer} rows have the rarer value of '{equation.targets[0]}', which is fewer than "
            f"{_EVENTS_PER_SLOPE} per slope. Slopes then tend to be too large, and intervals are doubtful."
        )


def warn_of_dependent_equations(model: Model, residuals: Mapping[str, np.ndarray]) -> None:
    """Beside a family, parallel mediators or outcomes have no covariance, nor do their estimates."""
    for one, other in combinations(residuals, 2):
        is_parallel = not (nx.has_path(model.arrows, one, other) or nx.has_path(model.arrows, other, one))
        if not is_parallel or not (model.family(one) or model.family(other)):
            continue
        r = np.corrcoef(residuals[one], residuals[other])[0, 1]
        if abs(r) > max(_LEAST_CORRELATION, _BY_CHANCE / np.sqrt(len(residuals[one]))):
            warn(
                f"The residuals of '{one}' and '{other}' correlate by {r:.2f}, but with a family their "
                "equations are fitted as independent. Normal-theory and Monte Carlo errors of what involves "
                "both, such as a sum or a contrast of effects, are then wrong. Use se='hc0'."
            )
            return


def warn_of_dispersion(
    equation: DiscreteEquation, inner: np.ndarray, is_robust: bool, is_mediator: bool
) -> None:
    name, family, y = equation.targets[0], equation.family, equation.y
    if family.has_dispersion and abs(inner[-1]) < 1e-6:
        warn(
            f"'{name}' varies no more than a Poisson count, so its dispersion is at the bound of 0 and has "
            f"no test. The other estimates are those of family={{'{name}': 'poisson'}}."
        )
    if family.kind != "count":
        return
    dispersion = Dispersion.of(y, equation.means(inner), equation.weights, len(inner))
    varies = f"it varies {dispersion.ratio:.1f} times as much as a Poisson count would"
    if dispersion.is_over and not family.has_dispersion:
        harm = (
            "The robust errors allow for that, but the likelihood and the counts' distribution are wrong"
            if is_robust
            else "The standard errors are too small"
        )
        warn(f"'{name}' is overdispersed: {varies}. {harm}. Use family={{'{name}': 'negbin'}}.")
    elif dispersion.is_under and is_mediator:
        better = "logit" if y.max() == 1 else "ordered_logit"
        warn(
            f"'{name}' is underdispersed: {varies}. Effects through it sum over Poisson counts, so they may "
            f"be biased. Use family={{'{name}': '{better}'}}, or leave its family out."
        )
    elif dispersion.is_under and not is_robust:
        warn(f"'{name}' is underdispersed: {varies}. The standard errors are too large. Use se='hc0'.")
