"""What a pilot's model leaves free: how a mediator goes with a cause that only later equations hold.

A moderator of the second stage is such a cause, and so is a mediator's mean over two conditions. The relation
makes the outcome's predictors collinear, so a simulation without it overstates the power.
"""

from math import prod

import numpy as np

from semmed.errors import quoted, warn
from semmed.inference.analysis import Analysis
from semmed.model.parameters import CONSTANT, Term

Shifts = dict[str, dict[Term, float]]
"""By mediator, weights of terms. Their sum is unrelated to its own predictors, so its slopes stay."""


def free_relations(pilot: Analysis) -> tuple[Shifts, dict[str, np.ndarray]]:
    """The shifts, and their values in the pilot's complete rows."""
    model, columns = pilot.partable.model, pilot.sample.stacked.columns
    complete = ~np.isnan([columns[name] for name in model.variables]).any(axis=0)

    def design(terms: list[Term]) -> np.ndarray:
        start = np.ones(complete.sum())
        return np.column_stack([prod((columns[name][complete] for name in t), start=start) for t in terms])

    shifts, values = Shifts(), dict[str, np.ndarray]()
    for name, equation in model.equations.items():
        own, lacking = [CONSTANT, *(p.rhs for p in equation)], _lacking(pilot, name)
        if not lacking or complete.sum() <= len(own) + len(lacking):
            continue
        given, others = design(own), design([*lacking, (name,)])
        on_given = np.linalg.lstsq(given, others, rcond=None)[0]
        left = others - given @ on_given
        slopes = np.linalg.lstsq(left[:, :-1], left[:, -1], rcond=None)[0]
        shift = left[:, :-1] @ slopes
        if not model.family(name):
            shifts[name] = dict(zip(own + lacking, [*(-on_given[:, :-1] @ slopes), *slopes], strict=True))
            values[name] = shift
        elif shift.std() / left[:, -1].std() > max(
            0.1, (2.3 + np.sqrt(len(lacking))) / np.sqrt(pilot.sample.n)
        ):
            warn(
                f"In the pilot, '{name}' goes with {quoted(term[0] for term in lacking)}, which its equation "
                "lacks. The simulation leaves that out, so the power can be too high. Add it to the equation."
            )
    return shifts, values


def _lacking(pilot: Analysis, name: str) -> list[Term]:
    """Syntax holds such a relation at zero, unless a product brings it. A numbered model never does."""
    model, links = pilot.partable.model, pilot.partable.links
    held = {factor for p in model.equations[name] for factor in p.rhs}
    causes = [(other,) for other in model.variables if other not in model.equations and other not in held]
    return [cause for cause in causes if model.roles or (cause, (name,)) in links]
