"""Omnibus tests: all levels of a categorical predictor at once."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

import pandas as pd

from semmed.effects.probes import At
from semmed.errors import Absent, ModelError, warn
from semmed.inference.analysis import Analysis
from semmed.inference.rows import Cells, frame, heading
from semmed.inference.wald import wald
from semmed.model import paths
from semmed.model.categories import expanded
from semmed.model.parameters import Model, Parameter, term_name


def omnibus(analysis: Analysis, x: Sequence[str], y: Sequence[str], at: At) -> pd.DataFrame:
    """Each categorical term's coefficients together, then a categorical cause's relative effects together."""
    model = analysis.model
    categories = analysis.sample.categories
    terms = [p for slopes in model.equations.values() for p in slopes if categories.keys() & p.rhs]
    lines = [line for p in terms for line in _tests_of_term(analysis, p, at)]
    if not lines:
        raise Absent(
            "An omnibus test is about a categorical predictor, and the model has none. See `categorical`."
        )
    for cause, outcome in paths.ends(model, x, y):
        if cause in categories and len(paths.between(model, cause, outcome)) > 2:
            lines += _tests_of_relative_effects(analysis, cause, outcome, at)
    return frame(lines)


def _tests_of_term(analysis: Analysis, p: Parameter, at: At) -> Iterator[Cells]:
    """A term's coefficients together, at each probe point of the variables that it interacts with."""
    target = p.lhs[0]
    factors = Counter(p.rhs)
    terms = [Counter(slope.rhs) for slope in analysis.model.equations[target]]
    moderators = list(dict.fromkeys(name for term in terms if factors < term for name in term - factors))
    columns = [slope.rhs for slope in expanded(Model((p,)), analysis.sample.categories).parameters]
    name = f"{target} ~ {term_name(p.rhs)}"
    for point in analysis.probes.points(moderators, at):
        effects = [analysis.slopes.derivative(target, column, point) for column in columns]
        if any(effect.support for effect in effects):
            probe_points = {f"at_{moderator}": value for moderator, value in point.items()}
            yield {"path": name, **probe_points, **wald(effects, analysis.uncertainty, f"'{name}'")}


def _tests_of_relative_effects(analysis: Analysis, cause: str, outcome: str, at: At) -> Iterator[Cells]:
    """For each indirect path and the total, the effects of all levels of the cause together."""
    relative = analysis.tracer.indirect([cause], [outcome])
    try:
        relative += analysis.tracer.total([cause], [outcome])
    except ModelError as error:
        warn(str(error))
    # Of an ordered outcome's categories, the last stands for all: their effects vanish together.
    relative = list({estimand.name: estimand for estimand in relative}.values())
    n_levels = len(analysis.sample.categories[cause].indicators)
    for start in range(0, len(relative), n_levels):
        of_levels = relative[start : start + n_levels]
        first = of_levels[0]
        together = replace(first, name=cause + first.name.removeprefix(first.cause), columns={})
        for point in analysis.probes.points(together.moderators, at):
            effects = [estimand.at(point) for estimand in of_levels]
            yield heading(together, point) | wald(effects, analysis.uncertainty, f"'{together.name}'")
