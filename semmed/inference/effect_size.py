"""Tables of how large an effect is and how firm: effect sizes, decomposition and sensitivity."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from semmed import limits
from semmed.arguments import as_list, number
from semmed.effects import causal, sizes
from semmed.effects.estimands import Estimand
from semmed.effects.integration import parts as integrated
from semmed.effects.integration.change import Change
from semmed.effects.integration.tracer import Counterfactuals
from semmed.effects.kappa import KAPPA_DOUBT
from semmed.effects.slopes import Point
from semmed.errors import ModelError, OptionError, listing, warn
from semmed.inference.analysis import Analysis, frame, heading
from semmed.inference.methods import METHODS, method_name
from semmed.inference.rows import COLUMNS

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
    analysis: Analysis, paths: Sequence[Estimand], at: Any, method: str | None, level: float
) -> pd.DataFrame:
    analysis.estimator.require("effect_sizes")
    method = method_name(method, analysis.uncertainty)
    if METHODS[method].family not in ("bootstrap", "simulation"):
        raise OptionError(
            "Effect sizes are far from normal. Use method 'percentile', 'bc', 'bca' or 'montecarlo'."
        )
    rows, index = [], []
    for path in paths:
        for name, measure in sizes.measures(analysis.tracer, path).items():
            if isinstance(measure, str):
                rows.append({"path": path.name} | dict.fromkeys(COLUMNS, np.nan) | {"note": measure})
                index.append(name)
                continue
            # κ² belongs to the sample as a whole, so a moderating cause stands at its mean.
            is_kappa = name.startswith("kappa2")
            for point in (
                [analysis.held(measure.moderators, None)]
                if is_kappa
                else analysis.probes.points(measure.moderators, at)
            ):
                row = heading(measure, point) | analysis.infer(measure.at(point), method, level)
                note = KAPPA_DOUBT if is_kappa else _caution(analysis, name, measure, point)
                rows.append(
                    row | {"note": note if np.isfinite(row["estimate"]) else "Undefined at these estimates."}
                )
                index.append(name)
            limits.PROBE_POINTS.check(len(rows))
    # A size that cannot be negative has no meaningful test against zero.
    return frame(rows, index).drop(columns=["statistic", "p"])


def _caution(analysis: Analysis, name: str, measure: Estimand, point: Point) -> str:
    value, notes = analysis.value(measure.at(point)), []
    if name in sizes.RATIOS and (value < 0 or (name == "proportion_mediated" and value > 1)):
        warn(f"{measure.name}: {_SUPPRESSION[name]}")
        notes.append(_SUPPRESSION[name])
    if analysis.sample.n < _STABLE_RATIO_N.get(name, 0):
        notes.append(f"Unstable with fewer than about {_STABLE_RATIO_N[name]:,} cases.")
    if name == "r2_mediated" and value < 0:
        notes.append("Negative under suppression, so no share of variance.")
    return " ".join(notes)


def _parts(
    analysis: Analysis, x: Sequence[str], y: Sequence[str], change: Change, m: Any
) -> list[dict[str, Estimand]]:
    """One decomposition, or one for each category of an ordered outcome."""
    if not analysis.model.families:
        tracer = analysis.on(scale=change.scale).tracer
        return [causal.decomposition(tracer, analysis.probes, tracer.indirect(x, y), change.x0, change.x1, m)]
    own = Counterfactuals(analysis.probes, analysis.estimator.require, change)
    change.check_names(analysis.model)
    if len(pairs := {(q.arrows[0][0], q.outcome) for q in own.total(x, y, direct=False)}) > 1:
        raise ModelError("The decomposition is about one cause and one outcome. Name them with `x` and `y`.")
    return [integrated.decomposition(own, case, m) for case in own.cases(pairs.pop())]


def decomposition(
    analysis: Analysis,
    x: Sequence[str],
    y: Sequence[str],
    change: Change,
    m: Any,
    at: Any,
    method: str | None,
    level: float,
) -> pd.DataFrame:
    analysis.estimator.require("decomposition")
    found = _parts(analysis, x, y, change, m)
    analysis.tracer.check([found[0]["total"]], at)
    method = method_name(method, analysis.uncertainty)
    rows, index, sums = [], [], {}
    for parts, point in product(found, analysis.probes.points(found[0]["total"].moderators, at)):
        for name, part in parts.items():
            effect, own = part.at(point), method
            if METHODS[method].family == "product" and effect.factors is None:
                own = sums[name] = "montecarlo"
            rows.append(heading(part, point) | analysis.infer(effect, own, level) | {"method": own})
            index.append(name)
    if sums:
        warn(f"An effect that is no single product has its interval by method='montecarlo': {listing(sums)}.")
    return frame(rows, index)


def sensitivity(
    analysis: Analysis, paths: list[Estimand], rho: Any, at: Any, method: str | None, level: float
) -> pd.DataFrame:
    analysis.estimator.require("sensitivity")
    values = DEFAULT_RHO.tolist() if rho is None else [number("rho", value) for value in as_list(rho)]
    if not values or max(map(abs, values)) >= 1:
        raise OptionError("`rho` needs one or more correlations that lie strictly between -1 and 1.")
    confounded = causal.Sensitivity(analysis.tracer, paths, analysis.estimator.tied())
    cases = analysis.cases(paths, at)
    limits.PROBE_POINTS.check(len(cases) * len(values))
    return frame(
        [
            heading(path, point)
            | {"rho": value}
            | analysis.infer(confounded.effect(path, point, value), method, level)
            | {"rho_zero": confounded.vanishing_point(point)}
            for path, point in cases
            for value in values
        ]
    )
