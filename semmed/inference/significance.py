"""The tables of the six tests of mediation, and of Baron and Kenny's steps."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

from semmed.arguments import proportion
from semmed.effects.estimand import Estimand
from semmed.effects.path_tracer import PathTracer
from semmed.effects.probes import At
from semmed.effects.slopes import Point
from semmed.inference.analysis import Analysis
from semmed.inference.classic import CausalSteps, causal_steps, joint_p, reduced_model
from semmed.inference.intervals import numbers_of
from semmed.inference.methods import METHODS
from semmed.inference.rows import COLUMNS, Cells, frame, heading
from semmed.inference.sampling import NormalTheory
from semmed.model import paths

_INTERVAL_TESTS = ("delta1", "prodclin", "percentile", "bc")


def total_effect_regression(analysis: Analysis, y: str) -> Analysis | None:
    """The outcome on the causes alone, where least squares on them gives the total effects."""
    model = reduced_model(analysis.model, y)
    estimator = None if model is None else analysis.estimator.without_mediators(model)
    return None if estimator is None else Analysis(estimator)


def _also_along_cause(analysis: Analysis, path: Estimand) -> Estimand:
    """The path, also probed along its cause if the total effect changes along it."""
    (total,) = analysis.tracer.total([path.cause], [path.outcome])
    x = path.path[0]
    if x in total.moderators and x not in path.moderators:
        return replace(path, moderators=(*path.moderators, x))
    return path


def _steps(
    analysis: Analysis, estimands: Sequence[Estimand], at: At
) -> list[tuple[Estimand, Point, CausalSteps]]:
    """The steps of each path at each of its probe points."""
    analysis.estimator.require("mediation_tests")

    @cache
    def without_mediators(outcome: str) -> PathTracer | None:
        regression = total_effect_regression(analysis, outcome)
        return regression.tracer if regression else None

    chosen = at if isinstance(at, Mapping) else {}
    each = []
    for path, point in analysis.cases([_also_along_cause(analysis, path) for path in estimands], at):
        reduced = without_mediators(path.outcome)
        # The total effect also runs along other paths, whose moderators need a value too.
        others = [name for name in paths.all_moderators(analysis.model) if name not in point]
        of_all = {**analysis.held(others, chosen), **point}
        steps = causal_steps(analysis.tracer, path, of_all, analysis.uncertainty, reduced, chosen)
        each.append((path, point, steps))
    return each


def steps_table(analysis: Analysis, estimands: Sequence[Estimand], at: At, level: float) -> pd.DataFrame:
    """A line for each of Baron and Kenny's steps, by path and probe point, with whether it is met."""
    alpha = 1 - proportion("level", level)
    lines = []
    index = []
    for path, point, steps in _steps(analysis, estimands, at):
        for name, test in {"total": steps.total, **steps.arrows, "direct": steps.direct}.items():
            if name == "direct":
                verdict = {"must_be": "smaller than the total effect", "met": bool(steps.shrinks)}
            else:
                verdict = {"must_be": "significant", "met": bool(joint_p({name: test}) < alpha)}
            lines.append(heading(path, point) | numbers_of(test, level) | verdict)
            index.append(name)
    return frame(lines, index)


def six_tests(analysis: Analysis, estimands: Sequence[Estimand], at: At, level: float) -> pd.DataFrame:
    """A line for each test of each path at each probe point: causal steps, joint, and four by intervals."""
    alpha = 1 - proportion("level", level)
    lines = []
    index = []
    for path, point, steps in _steps(analysis, estimands, at):
        untested: Cells = {**heading(path, point), "significant": pd.NA, **dict.fromkeys(COLUMNS, np.nan)}
        untested["estimate"] = analysis.value(path.at(point))
        tests = [*_tests_of_arrows(steps, alpha), *_tests_by_interval(analysis, path, point, level)]
        lines += [untested | cells for _, cells in tests]
        index += [name for name, _ in tests]
    table = frame(lines, index)
    return table if table["significant"].notna().all() else table.astype({"significant": "boolean"})


def _in_words(name: str, test: NormalTheory) -> str:
    if test.variance == 0:
        p = "fixed"
    elif test.p < 0.001:
        p = "p < .001"
    else:
        p = f"p = {float(test.p):.3f}".replace("0.", ".")
    return f"{name}: {float(test.estimate):.4g}, {p}"


def _tests_of_arrows(steps: CausalSteps, alpha: float) -> Iterator[tuple[str, Cells]]:
    """The name and the cells of the causal steps, and of the joint test."""
    arrows = "; ".join(_in_words(name, test) for name, test in steps.arrows.items())
    size = "smaller than" if steps.shrinks else "not smaller than"
    direct = f"direct: {float(steps.direct.estimate):.4g}, {size} the total"
    all_steps = f"{_in_words('total', steps.total)}; {arrows}; {direct}"
    for name, p, evidence in (("causal_steps", steps.p, all_steps), ("joint", joint_p(steps.arrows), arrows)):
        yield name, {"significant": bool(p < alpha), "p": float(p), "evidence": evidence}


def _tests_by_interval(
    analysis: Analysis, path: Estimand, point: Point, level: float
) -> Iterator[tuple[str, Cells]]:
    """The name and the cells of each test that asks whether an interval leaves out zero."""
    for name in _INTERVAL_TESTS:
        method = METHODS[name]
        if method.approach == "bootstrap" and not analysis.estimator.resamples.available:
            yield name, {"evidence": "There are no resamples."}
            continue
        row = analysis.row(path, point, name, level)
        if np.isnan(row.lower):
            yield name, {**row.numbers, "evidence": f"{method.title}: no interval"}
            continue
        leaves_out_zero = row.lower > 0 or row.upper < 0
        evidence = f"{method.title}: the interval {'leaves out' if leaves_out_zero else 'holds'} zero"
        yield name, {**row.numbers, "significant": leaves_out_zero, "evidence": evidence}
