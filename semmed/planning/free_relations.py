"""What a pilot shows beyond its equations: how a residual goes with variables that its equation lacks.

A moderator of the second stage is such a variable, and so is a mediator's mean over two conditions, a
covariate of the outcome alone, or a parallel mediator. The relation makes the outcome's predictors collinear,
so a simulation without it overstates the power.
"""

from math import prod
from typing import NamedTuple

import networkx as nx
import numpy as np
from scipy import special

from semmed.data.sample import Sample
from semmed.errors import quoted, warn
from semmed.estimate.estimates import Key
from semmed.inference.analysis import Analysis
from semmed.model.categories import expanded
from semmed.model.parameters import CONSTANT, Model, Parameter, Term

_LEAST_CORRELATION = 0.1


class Shift(NamedTuple):
    """A part of a residual. It is unrelated to the equation's own predictors, so their slopes stay."""

    weights: dict[Term, float]
    share: float  # of the residual's variance


def free_relations(pilot: Analysis) -> dict[str, Shift]:
    """Each linear equation's shift by all earlier variables, which then stand in for the covariances too.

    There are none unless the model leaves a relation free, or the pilot clearly shows one.
    """
    model = expanded(pilot.model, pilot.sample.categories)
    columns = _complete_rows(pilot.sample)
    covariances = {p.key for p in pilot.partable.reported if p.op == "~~" and p.lhs != p.rhs}
    if _rests_on_instruments(model, covariances):
        return {}
    exogenous: list[Term] = [(name,) for name in model.variables if name not in model.equations]

    def is_left_free(term: Term, name: str) -> bool:
        """A numbered model holds no relation to an exogenous variable at zero, and neither does a product."""
        return term in exogenous and (model.roles is not None or (term, (name,)) in pilot.partable.links)

    earlier = list(exogenous)
    shifts = {}
    is_needed = False
    for name in nx.topological_sort(model.graph):
        if name not in model.equations:
            continue
        predictors = [p.rhs for p in model.equations[name]]
        used = {factor for term in predictors for factor in term}
        lacking = [term for term in earlier if term[0] not in used]
        unrelated = [term for term in lacking if Parameter((name,), "~~", term).key not in covariances]
        is_clear = _is_clear(_shift(columns, name, predictors, unrelated), len(unrelated), pilot.sample.n)
        if not model.family(name):
            shifts[name] = _shift(columns, name, predictors, lacking)
            is_needed |= is_clear or any(is_left_free(term, name) for term in unrelated)
        elif is_clear:
            warn(
                f"In the pilot, '{name}' goes with {quoted((term[0] for term in unrelated), 'or')}, which "
                "its equation lacks. The simulation leaves that out, so the power can be too high. Add it to "
                "the equation."
            )
        earlier.append((name,))
    return shifts if is_needed else {}


def _rests_on_instruments(model: Model, covariances: set[Key]) -> bool:
    """Whether a residual covaries with one of its variable's ancestors. Omitted relations identify that."""
    return any(
        Parameter((name,), "~~", (ancestor,)).key in covariances
        for name in model.equations
        for ancestor in nx.ancestors(model.graph, name)
    )


def _complete_rows(sample: Sample) -> dict[str, np.ndarray]:
    """The rows without missing values or, for a covariance matrix, a few rows in proportion to it."""
    if sample.covariance is not None:
        root = np.linalg.cholesky(sample.covariance.to_numpy())
        return dict(zip(sample.covariance.columns, np.hstack([root, -root]), strict=True))
    columns = sample.stacked.columns
    complete = ~np.isnan(list(columns.values())).any(axis=0)
    return {name: values[complete] for name, values in columns.items()}


def _shift(columns: dict[str, np.ndarray], name: str, predictors: list[Term], others: list[Term]) -> Shift:
    """Regress a variable on `others`, once its equation's `predictors` are partialled out of both sides.

    With X the constant and the predictors, Z the others, and Z - XG what X leaves of Z, the shift is
    (Z - XG) b. Its weights are -Gb on X and b on Z.

    G is the regression of Z on X, and b that of what X leaves of the variable on Z - XG.
    """
    in_equation = [CONSTANT, *predictors]
    ones = np.ones(len(columns[name]))
    if not others or len(ones) <= len(in_equation) + len(others):
        return Shift({}, 0.0)

    def matrix_of(terms: list[Term]) -> np.ndarray:
        return np.column_stack([prod((columns[factor] for factor in term), start=ones) for term in terms])

    x = matrix_of(in_equation)
    z_and_y = matrix_of([*others, (name,)])
    on_x = np.linalg.lstsq(x, z_and_y, rcond=None)[0]
    residuals = z_and_y - x @ on_x
    z_left = residuals[:, :-1]
    y_left = residuals[:, -1]
    slopes = np.linalg.lstsq(z_left, y_left, rcond=None)[0]
    weights = dict(zip(in_equation + others, [*(-on_x[:, :-1] @ slopes), *slopes], strict=True))
    return Shift(weights, float(np.var(z_left @ slopes) / np.var(y_left)))


def _is_clear(shift: Shift, df: int, n: int) -> bool:
    """Whether a relation is both sizable and, with n R² as a chi-square, significant at .001."""
    return df > 0 and shift.share > max(_LEAST_CORRELATION**2, special.chdtri(df, 1e-3) / n)
