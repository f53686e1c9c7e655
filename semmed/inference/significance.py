"""Tables of tests: the six tests of mediation, the causal steps, and omnibus tests of categories."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from semmed.arguments import proportion
from semmed.effects.estimands import Estimand, PathTracer
from semmed.effects.slopes import Point
from semmed.errors import Absent, ModelError, warn
from semmed.inference.analysis import Analysis, Row, frame, heading
from semmed.inference.classic import CausalSteps, causal_steps, joint_p, reduced_model, wald
from semmed.inference.methods import METHODS
from semmed.inference.rows import COLUMNS
from semmed.inference.sampling import NormalTheory
from semmed.model import paths
from semmed.model.categories import expanded
from semmed.model.parameters import Model, Parameter, term_name

_INTERVAL_TESTS = ("delta1", "prodclin", "percentile", "bc")


def _steps(
    analysis: Analysis, estimands: Sequence[Estimand], at: Any
) -> list[tuple[Estimand, Point, CausalSteps]]:
    analysis.estimator.require("mediation_tests")
    reduced: dict[str, PathTracer | None] = {}
    found = []
    for path, point in analysis.cases([_with_cause(analysis, path) for path in estimands], at):
        y = path.outcome
        if y not in reduced:
            regression = total_effect_regression(analysis, y)
            reduced[y] = regression.tracer if regression else None
        others = [name for name in paths.all_moderators(analysis.model) if name not in point]
        given = at if isinstance(at, dict) else None
        whole = {**analysis.held([name for name in others if name not in (given or {})], None), **point}
        whole |= analysis.held([name for name in others if name in (given or {})], given)
        found.append(
            (
                path,
                point,
                causal_steps(analysis.tracer, path, whole, analysis.uncertainty, reduced[y], given or ()),
            )
        )
    return found


def _with_cause(analysis: Analysis, path: Estimand) -> Estimand:
    """The path, also probed along its cause if the total effect changes along it."""
    (whole,), x = analysis.tracer.total([path.cause], [path.outcome]), path.path[0]
    is_needed = x in whole.moderators and x not in path.moderators
    return replace(path, moderators=(*path.moderators, x)) if is_needed else path


def total_effect_regression(analysis: Analysis, y: str) -> Analysis | None:
    """The outcome on the causes alone, where least squares on them gives the total effects."""
    model = reduced_model(analysis.model, y)
    estimator = None if model is None else analysis.estimator.without_mediators(model)
    return None if estimator is None else Analysis(estimator)


def _tested(test: NormalTheory, level: float) -> Row:
    return dict(
        zip(
            COLUMNS,
            map(float, (test.estimate, test.se, test.statistic, test.p, *test.limits(level))),
            strict=True,
        )
    )


def _in_words(name: str, test: NormalTheory) -> str:
    p = (
        "fixed"
        if test.variance == 0
        else "p < .001"
        if test.p < 0.001
        else f"p = {float(test.p):.3f}".replace("0.", ".")
    )
    return f"{name}: {float(test.estimate):.4g}, {p}"


def steps_table(analysis: Analysis, estimands: Sequence[Estimand], at: Any, level: float) -> pd.DataFrame:
    alpha, rows, index = 1 - proportion("level", level), [], []
    for path, point, steps in _steps(analysis, estimands, at):
        for name, test in {"total": steps.total, **steps.arrows, "direct": steps.direct}.items():
            met = steps.shrinks if name == "direct" else joint_p({name: test}) < alpha
            need = "smaller than the total effect" if name == "direct" else "significant"
            rows.append(heading(path, point) | _tested(test, level) | {"must_be": need, "met": bool(met)})
            index.append(name)
    return frame(rows, index)


def six_tests(analysis: Analysis, estimands: Sequence[Estimand], at: Any, level: float) -> pd.DataFrame:
    alpha, rows, index = 1 - proportion("level", level), [], []
    for path, point, steps in _steps(analysis, estimands, at):
        effect = path.at(point)
        start = heading(path, point) | {"significant": pd.NA} | dict.fromkeys(COLUMNS, np.nan)
        start["estimate"] = analysis.value(effect)
        arrows = "; ".join(_in_words(name, test) for name, test in steps.arrows.items())
        size = "smaller than" if steps.shrinks else "not smaller than"
        story = (
            f"{_in_words('total', steps.total)}; {arrows}; direct: {float(steps.direct.estimate):.4g}, "
            f"{size} the total"
        )
        for name, p, grounds in (("causal_steps", steps.p, story), ("joint", joint_p(steps.arrows), arrows)):
            rows.append(start | {"significant": bool(p < alpha), "p": float(p), "evidence": grounds})
            index.append(name)
        for name in _INTERVAL_TESTS:
            row: Row = start | {"evidence": "There are no resamples."}
            if METHODS[name].family != "bootstrap" or analysis.estimator.resamples.available:
                row |= analysis.infer(effect, name, level)
                row["significant"] = row["lower"] > 0 or row["upper"] < 0
                row["evidence"] = (
                    f"{METHODS[name].title}: the interval "
                    f"{'leaves out' if row['significant'] else 'holds'} zero"
                )
                if np.isnan(row["lower"]):
                    row |= {"significant": pd.NA, "evidence": f"{METHODS[name].title}: no interval"}
            rows.append(row)
            index.append(name)
    table = frame(rows, index)
    return table if table["significant"].notna().all() else table.astype({"significant": "boolean"})


def _term_tests(analysis: Analysis, p: Parameter, at: Any) -> list[Row]:
    """A term's coefficients together, at each probe point of the variables that it interacts with."""
    target, term = p.lhs[0], Counter(p.rhs)
    higher = [Counter(other.rhs) for other in analysis.model.equations[target] if term < Counter(other.rhs)]
    moderators = list(dict.fromkeys(name for other in higher for name in other - term))
    columns = [own.rhs for own in expanded(Model((p,)), analysis.sample.categories).parameters]
    name, rows = f"{target} ~ {term_name(p.rhs)}", []
    for point in analysis.probes.points(moderators, at):
        effects = [analysis.slopes.derivative(target, own, point) for own in columns]
        if any(effect.support for effect in effects):
            place = {f"at_{moderator}": value for moderator, value in point.items()}
            rows.append({"path": name} | place | wald(effects, analysis.uncertainty, f"'{name}'"))
    return rows


def omnibus(analysis: Analysis, x: Sequence[str], y: Sequence[str], at: Any) -> pd.DataFrame:
    """Each categorical term's coefficients together, then a categorical cause's relative effects together."""
    model, categories, tracer = analysis.model, analysis.sample.categories, analysis.tracer
    rows = []
    for p in (p for slopes in model.equations.values() for p in slopes if categories.keys() & p.rhs):
        rows += _term_tests(analysis, p, at)
    if not rows:
        raise Absent(
            "An omnibus test is about a categorical predictor, and the model has none. See `categorical`."
        )
    for cause, outcome in paths.ends(model, x, y):
        if cause not in categories or len(paths.between(model, cause, outcome)) < 3:
            continue
        size = len(categories[cause].indicators)
        relative = tracer.indirect([cause], [outcome])
        try:
            relative += tracer.total([cause], [outcome])
        except ModelError as error:
            warn(str(error))
        # Of an ordered outcome's categories, the last stands for all: their effects vanish together.
        relative = list({q.name: q for q in relative}.values())
        for group in (relative[i : i + size] for i in range(0, len(relative), size)):
            named = replace(group[0], name=cause + group[0].name.removeprefix(group[0].cause))
            for point in analysis.probes.points(named.moderators, at):
                test = wald([q.at(point) for q in group], analysis.uncertainty, f"'{named.name}'")
                rows.append(heading(replace(named, columns={}), point) | test)
    return frame(rows)
