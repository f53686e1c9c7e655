"""Tables of how large an effect is and how firm: effect sizes, decomposition and sensitivity."""

from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np
import pandas as pd

from semmed import limits, support
from semmed.arguments import as_list, number
from semmed.effects import causal, sizes
from semmed.effects.estimand import Estimand
from semmed.effects.integration import parts as integrated
from semmed.effects.integration.change import Change
from semmed.effects.integration.tracer import Counterfactuals
from semmed.effects.kappa import KAPPA_DOUBT
from semmed.effects.probes import At
from semmed.errors import ModelError, OptionError, listing, warn
from semmed.inference.analysis import Analysis
from semmed.inference.methods import METHODS, method_name
from semmed.inference.rows import COLUMNS, Cells, EffectRow, frame, heading

_STABLE_RATIO_N = {"proportion_mediated": 500, "ratio_to_direct": 2000}
_SUPPRESSION = {
    "proportion_mediated": (
        "Suppression: this path and the rest of the total effect have opposite signs, so the proportion "
        "mediated is no share."
    ),
    "ratio_to_direct": (
        "Suppression: this path and the direct effect have opposite signs, so their ratio is negative."
    ),
}
DEFAULT_RHO = np.round(np.linspace(-0.9, 0.9, 19), 1)


def effect_sizes(
    analysis: Analysis, paths: Sequence[Estimand], at: At, method: str | None, level: float
) -> pd.DataFrame:
    """The table of each path's effect sizes, by measure. One that is not defined has a note of why."""
    analysis.estimator.require("effect_sizes")
    method = method_name(method, analysis.uncertainty)
    support.require([METHODS[method].feature], ["effect_sizes"])
    lines: list[Cells] = []
    index: list[str] = []
    for path in paths:
        for name, measure in sizes.measures(analysis.tracer, path).items():
            if isinstance(measure, str):  # why it is not defined
                of_measure = [{"path": path.name, **dict.fromkeys(COLUMNS, np.nan), "note": measure}]
            else:
                of_measure = list(_sizes(analysis, name, measure, at, method, level))
            lines += of_measure
            index += [name] * len(of_measure)
            limits.PROBE_POINTS.check(len(lines))
    # A size that cannot be negative has no meaningful test against zero.
    return frame(lines, index).drop(columns=["statistic", "p"])


def _sizes(
    analysis: Analysis, name: str, measure: Estimand, at: At, method: str, level: float
) -> Iterator[Cells]:
    """The lines of one measure, one for each probe point, with its cautions as a note."""
    is_kappa = name.startswith("kappa2")
    if is_kappa:  # it belongs to the sample as a whole, so a moderating cause stands at its mean
        points = [analysis.held(measure.moderators, None)]
    else:
        points = analysis.probes.points(measure.moderators, at)
    for point in points:
        row = analysis.row(measure, point, method, level)
        note = KAPPA_DOUBT if is_kappa else _caution(analysis, name, row)
        yield row.cells() | {"note": note if np.isfinite(row.estimate) else "Undefined at these estimates."}


def _caution(analysis: Analysis, name: str, row: EffectRow) -> str:
    """The notes on one effect size: suppression, which in a ratio also warns, and too small a sample."""
    notes = []
    is_too_large = name == "proportion_mediated" and row.estimate > 1
    if name in sizes.RATIOS and (row.estimate < 0 or is_too_large):
        warn(f"{row.estimand.name}: {_SUPPRESSION[name]}")
        notes.append(_SUPPRESSION[name])
    if analysis.sample.n < _STABLE_RATIO_N.get(name, 0):
        notes.append(f"Unstable with fewer than about {_STABLE_RATIO_N[name]:,} cases.")
    if name == "r2_mediated" and row.estimate < 0:
        notes.append("Negative under suppression, so no share of variance.")
    return " ".join(notes)


def _decompositions(
    analysis: Analysis, x: Sequence[str], y: Sequence[str], change: Change, m: object
) -> list[dict[str, Estimand]]:
    """The parts of the effect by name: once, or once for each category of an ordered outcome."""
    if analysis.description.has_slopes_as_effects:
        tracer = analysis.on(scale=change.scale).tracer
        return [causal.decomposition(tracer, analysis.probes, tracer.indirect(x, y), change.x0, change.x1, m)]
    counterfactuals = Counterfactuals(analysis.probes, analysis.estimator.require, change)
    change.check_names(analysis.model)
    pairs = {(mediated.source, mediated.outcome) for mediated in counterfactuals.total(x, y, direct=False)}
    if len(pairs) > 1:
        raise ModelError(
            "The decomposition is about one predictor and one outcome. Name them with `x` and `y`."
        )
    return [integrated.decomposition(counterfactuals, case, m) for case in counterfactuals.cases(pairs.pop())]


def decomposition(
    analysis: Analysis,
    x: Sequence[str],
    y: Sequence[str],
    change: Change,
    m: object,
    at: At,
    method: str | None,
    level: float,
) -> pd.DataFrame:
    """The table of the total effect's parts at each probe point.

    Under a method for products, a part that is no single product gets its interval by Monte Carlo.
    """
    analysis.estimator.require("decomposition")
    decompositions = _decompositions(analysis, x, y, change, m)
    total = decompositions[0]["total"]
    analysis.tracer.check([total], at)
    method = method_name(method, analysis.uncertainty)
    rows = []
    index = []
    for parts, point in product(decompositions, analysis.probes.points(total.moderators, at)):
        for name, part in parts.items():
            is_no_product = METHODS[method].approach == "product" and part.at(point).factors is None
            rows.append(analysis.row(part, point, "montecarlo" if is_no_product else method, level))
            index.append(name)
    simulated = dict.fromkeys(name for name, row in zip(index, rows, strict=True) if row.method != method)
    if simulated:
        names = listing(simulated)
        warn(f"An effect that is no single product has its interval by method='montecarlo': {names}.")
    return frame([row.cells() | {"method": row.method} for row in rows], index)


def sensitivity(
    analysis: Analysis, paths: list[Estimand], rho: object, at: At, method: str | None, level: float
) -> pd.DataFrame:
    """The table of the indirect effect at each correlation `rho` of M's and Y's residuals.

    Its column `rho_zero` has the correlation at which the effect vanishes.
    """
    analysis.estimator.require("sensitivity")
    correlations = DEFAULT_RHO.tolist() if rho is None else [number("rho", value) for value in as_list(rho)]
    if not correlations or max(map(abs, correlations)) >= 1:
        raise OptionError("`rho` needs one or more correlations that lie strictly between -1 and 1.")
    confounded = causal.Sensitivity(analysis.tracer, paths, analysis.estimator.tied())
    cases = analysis.cases(paths, at)
    limits.PROBE_POINTS.check(len(cases) * len(correlations))
    lines = []
    for (path, point), correlation in product(cases, correlations):
        numbers = analysis.infer(confounded.effect(path, point, correlation), method, level)
        rho_zero = confounded.vanishing_point(point)
        lines.append({**heading(path, point), "rho": correlation, **numbers, "rho_zero": rho_zero})
    return frame(lines)
