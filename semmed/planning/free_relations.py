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
from semmed.inference.analysis import Analysis
from semmed.model.categories import expanded
from semmed.model.parameters import CONSTANT, Parameter, Term

_LEAST_CORRELATION = 0.1


class Shift(NamedTuple):
    """A part of a residual. It is unrelated to the equation's own predictors, so their slopes stay."""

    weights: dict[Term, float]
    share: float  # of the residual's variance


def free_relations(pilot: Analysis) -> dict[str, Shift]:
    """Each linear equation's shift by all earlier variables, which then stand in for the covariances too.

    There are none unless the model leaves a relation free, or the pilot clearly shows one.
    """
    model, columns = expanded(pilot.model, pilot.sample.categories), _complete_rows(pilot.sample)
    covariances = {p.key for p in pilot.partable.reported if p.op == "~~" and p.lhs != p.rhs}
    for name in model.equations:
        if any(
            Parameter((name,), "~~", (own,)).key in covariances for own in nx.ancestors(model.graph, name)
        ):
            return {}  # such a model rests on the relations that it omits: they are its instruments
    earlier: list[Term] = [(name,) for name in model.variables if name not in model.equations]
    causes, shifts, is_needed = list(earlier), {}, False
    for name in (name for name in nx.topological_sort(model.graph) if name in model.equations):
        own = [p.rhs for p in model.equations[name]]
        lacking = [term for term in earlier if not any(term[0] in other for other in own)]
        apart = [term for term in lacking if Parameter((name,), "~~", term).key not in covariances]
        is_clear = bool(apart) and _is_clear(_shift(columns, name, own, apart), len(apart), pilot.sample.n)
        if not model.family(name):
            shifts[name] = _shift(columns, name, own, lacking)
            # A numbered model holds no such relation to a cause at zero, and neither does a product.
            is_free = (t in causes and (model.roles or (t, (name,)) in pilot.partable.links) for t in apart)
            is_needed |= is_clear or any(is_free)
        elif is_clear:
            warn(
                f"In the pilot, '{name}' goes with {quoted((term[0] for term in apart), 'or')}, which its "
                "equation lacks. The simulation leaves that out, so the power can be too high. Add it to the "
                "equation."
            )
        earlier.append((name,))
    return shifts if is_needed else {}


def _complete_rows(sample: Sample) -> dict[str, np.ndarray]:
    """For a matrix, a few rows that have its covariances."""
    if sample.covariance is not None:
        root = np.linalg.cholesky(sample.covariance.to_numpy())
        return dict(zip(sample.covariance.columns, np.hstack([root, -root]), strict=True))
    columns = sample.stacked.columns
    complete = ~np.isnan(list(columns.values())).any(axis=0)
    return {name: values[complete] for name, values in columns.items()}


def _shift(columns: dict[str, np.ndarray], name: str, own: list[Term], others: list[Term]) -> Shift:
    """By the regression on `others`, once the equation's `own` terms are partialled out of both sides."""
    own, ones = [CONSTANT, *own], np.ones(len(columns[name]))
    if not others or len(ones) <= len(own) + len(others):
        return Shift({}, 0.0)
    given, rest = (
        np.column_stack([prod((columns[factor] for factor in term), start=ones) for term in terms])
        for terms in (own, [*others, (name,)])
    )
    on_given = np.linalg.lstsq(given, rest, rcond=None)[0]
    left = rest - given @ on_given
    slopes = np.linalg.lstsq(left[:, :-1], left[:, -1], rcond=None)[0]
    weights = dict(zip(own + others, [*(-on_given[:, :-1] @ slopes), *slopes], strict=True))
    return Shift(weights, float(np.var(left[:, :-1] @ slopes) / np.var(left[:, -1])))


def _is_clear(shift: Shift, df: int, n: int) -> bool:
    return shift.share > max(_LEAST_CORRELATION**2, special.chdtri(df, 1e-3) / n)
