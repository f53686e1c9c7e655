"""The fit as a semopy model in the user's own names and units."""

import re
from collections.abc import Iterable
from itertools import combinations, combinations_with_replacement
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from semmed.errors import OptionError, warn
from semmed.estimate.estimates import Estimates
from semmed.estimate.normal import backend
from semmed.estimate.normal.problem import Problem
from semmed.model.parameters import Term, canonical

_MOST_FREED_CAUSES = 20  # with more, their covariances make semopy's information matrix slow


def plain_names(terms: Iterable[Term]) -> dict[Term, str]:
    """Distinct names that semopy reads. Those that it reads already stay as they are."""
    wishes = {term: re.sub(r"\W+", "_", "_x_".join(term), flags=re.ASCII).strip("_") for term in terms}
    found: dict[Term, str] = {}
    for term in sorted(wishes, key=lambda term: (wishes[term],) != term):
        name = stem = wishes[term] if wishes[term][:1].isalpha() else f"v{wishes[term]}"
        while name in found.values():
            name = f"{stem}_{len(found)}" if name == stem else f"{name}_"
        found[term] = name
    return found


def to_semopy(problem: Problem, theta: np.ndarray, estimates: Estimates) -> Any:
    structure = problem.structure
    if not backend.can_hold(problem):
        raise OptionError("The model is too large for semopy. Use `to_lavaan` to take it elsewhere.")
    if not structure.has_free_means:
        raise OptionError(
            "semopy.Model has no means, and this model fixes or equates some. Use `to_lavaan`, or free them."
        )
    name = plain_names(structure.nodes[1:])
    raw = _raw_entries(problem, theta, estimates)
    labels = _labels(problem)
    implied = _raw_implied(problem, theta)
    starts = {labels[e]: value for e, value in _completed(problem, theta, raw, implied).items()}
    lines = [_description(problem, name, labels)]
    # Unless the causes' covariances are parameters, semopy counts them as degrees of freedom.
    if structure.n_fixed - 1 <= _MOST_FREED_CAUSES:
        for one, other in combinations_with_replacement(range(1, structure.n_fixed), 2):
            lines.append(f"{name[structure.nodes[one]]} ~~ c{one}_{other}*{name[structure.nodes[other]]}")
            starts[f"c{one}_{other}"] = implied[one, other]
    else:
        warn(
            "With so many causes, semopy's `calc_stats` counts their covariances as degrees of freedom, so "
            "its test and indices are too good. Use `fit_indices`."
        )
    with backend.quiet():
        model = backend.imported().Model("\n".join(lines), mimic_lavaan=True, cov_diag=True)
        # semopy's search for a factor's marker never ends where there is none, unless the lookup fails.
        model.first_manifs = {factor: item for factor, item in model.first_manifs.items() if item}
        frame, covariance = _data(problem, name)
        model.load(data=frame, cov=covariance, n_samples=problem.sample.n)
        for label, start in starts.items():
            model.parameters[label].bound, model.parameters[label].start = (None, None), start
        model.prepare_params()
        with np.errstate(all="ignore"):
            model.fit(options={"ftol": 1e-15, "maxiter": 5000})
    found = dict(zip((key for key, p in model.parameters.items() if p.active), model.param_vals, strict=True))
    scales = problem.user_scale.entry_scales
    if any(not abs(found[labels[e]] - value) < 2e-3 * abs(scales[e]) for e, value in raw.items()):
        warn(
            "In the data's own units, semopy's model does not arrive at this fit's estimates. Trust this "
            "fit; rescale or centre the columns if you need semopy's model."
        )
    for column, _, node in problem.user_scale.mixed:
        (target,), _, (factor,) = list(estimates.index)[column]
        warn(
            f"In semopy's model, '{target} ~ {factor}' is the slope at the mean of "
            f"'{structure.nodes[node][0]}', not at 0, since product indicators are centred."
        )
    if problem.statistics.has_gaps:
        warn(
            "semopy's model holds the covariances that FIML estimated, as if no value were missing. Its "
            "errors are too small, and its estimates may differ a little unless the model fits exactly."
        )
    return model


def _labels(problem: Problem) -> dict[int, str]:
    """A name for each free entry but the intercepts; equal entries share one."""
    structure = problem.structure
    free = np.flatnonzero((structure.free >= 0) & ~structure.is_intercept)
    return {int(e): f"p{structure.free[e]}" for e in free}


def _raw_entries(problem: Problem, theta: np.ndarray, estimates: Estimates) -> dict[int, float]:
    """The maximum-likelihood value of each entry whose meaning does not depend on the inner units."""
    structure, user_scale = problem.structure, problem.user_scale
    values = structure.entry_values(theta) * user_scale.entry_scales
    for column, entry in user_scale.copies.T:
        if structure.is_path[entry] and column not in [mixed[0] for mixed in user_scale.mixed]:
            values[entry] = estimates.values[column]
    shifted = [
        structure.place[t] for t in problem.scaling.shifts if t not in problem.partable.product_indicators
    ]
    return {
        e: values[e]
        for e in _labels(problem)
        if not {structure.row[e], structure.column[e]} & {*shifted}
        or structure.entries[e].key in estimates.index
    }


def _to_raw(problem: Problem) -> np.ndarray:
    """From the inner nodes to the user's, up to constants."""
    structure = problem.structure
    # Inner products are of shifted factors, so each is multiplied out and solved for the user's product.
    inner = np.eye(len(structure.nodes))
    for term in set(problem.scaling.shifts).difference(problem.partable.product_indicators):
        for lower, weight in problem.scaling.expansion(term).items():
            if lower:
                inner[structure.place[term], structure.place[canonical(lower)]] = weight
    return np.linalg.inv(inner) * problem.scaling.scales


def _raw_implied(problem: Problem, theta: np.ndarray) -> np.ndarray:
    """The covariances of all nodes that the fit implies, in the user's units."""
    k, to_raw = problem.structure.n_fixed, _to_raw(problem)
    moments = problem.structure.implied(theta[None], problem.statistics.saturated[None, :k, :k])[0]
    return to_raw @ (moments - np.outer(moments[0], moments[0])) @ to_raw.T


def _completed(
    problem: Problem, theta: np.ndarray, raw: dict[int, float], implied: np.ndarray
) -> dict[int, float]:
    """`raw` with the entries that link products to the rest, which follow from the implied covariances."""
    structure, free = problem.structure, _labels(problem)
    values = structure.entry_values(theta) * problem.user_scale.entry_scales
    values[list(raw)] = list(raw.values())
    left = np.eye(len(implied))
    for node, entries in enumerate(structure.incoming):
        entries = entries[~structure.is_intercept[entries]]
        sources = structure.column[entries]
        if any(e in free and e not in raw for e in entries):
            values[entries] = np.linalg.solve(implied[np.ix_(sources, sources)], implied[sources, node])
        left[node, sources] = -values[entries]
    residuals = (left @ implied @ left.T)[structure.row, structure.column]
    return {e: raw.get(e, values[e] if structure.is_path[e] else residuals[e]) for e in free}


def _description(problem: Problem, name: dict[Term, str], labels: dict[int, str]) -> str:
    structure, scales = problem.structure, problem.user_scale.entry_scales
    kept = np.flatnonzero(~structure.is_intercept)
    # semopy loses the covariance of a pure indicator with any other variable, unless both are regressed.
    measures = {structure.row[e] for e in kept if structure.entries[e].op == "=~"}
    pure = measures - set(structure.column[kept[structure.is_path[kept]]])
    regressed = any(
        (structure.row[e] in pure) != (structure.column[e] in pure) for e in kept if not structure.is_path[e]
    )
    lines = []
    for e in kept:
        modifier = labels.get(int(e)) or f"{structure.value[e] * scales[e]:.25f}"
        one, other = name[structure.nodes[structure.row[e]]], name[structure.nodes[structure.column[e]]]
        if structure.entries[e].op == "=~" and not regressed:
            lines.append(f"{other} =~ {modifier}*{one}")
        else:
            lines.append(f"{one} {'~' if structure.is_path[e] else '~~'} {modifier}*{other}")
    # Without these zeros, semopy would fix the covariances of all causes at the sample's.
    said = {frozenset((structure.row[e], structure.column[e])) for e in kept if not structure.is_path[e]}
    random = range(structure.n_fixed, len(structure.nodes))
    causes = sorted(set(range(1, structure.n_observed)) - set(structure.row[kept[structure.is_path[kept]]]))
    pairs = [(node, node) for node in random] + [
        pair for pair in combinations(causes, 2) if pair[1] in random
    ]
    lines += [
        f"{name[structure.nodes[one]]} ~~ 0*{name[structure.nodes[other]]}"
        for one, other in pairs
        if frozenset((one, other)) not in said
    ]
    idle = set(range(1, structure.n_observed)).difference(
        structure.row[kept[structure.is_path[kept]]], structure.column[kept[structure.is_path[kept]]]
    )
    lines += [
        f"{name[structure.nodes[structure.row[kept[0]]]]} ~ 0*{name[structure.nodes[node]]}"
        for node in sorted(idle)
    ]
    if regressed:
        lines.append("DEFINE(latent) " + " ".join(name[t] for t in structure.nodes[structure.n_observed :]))
    return "\n".join(lines)


def _data(problem: Problem, name: dict[Term, str]) -> tuple[pd.DataFrame | None, pd.DataFrame]:
    """The rows, if there are any, and the covariance matrix that semmed fitted, with divisor N."""
    sample, k = problem.sample, problem.structure.n_observed
    terms, moments = problem.structure.nodes[1:k], problem.statistics.saturated
    to_raw = _to_raw(problem)[1:k, 1:k]
    columns = [name[term] for term in terms]
    covariance = to_raw @ (moments - np.outer(moments[0], moments[0]))[1:, 1:] @ to_raw.T
    covariance = pd.DataFrame(covariance, index=columns, columns=columns)
    if not sample.has_rows:
        return None, covariance

    def column(term: Term) -> Any:
        centred = term in problem.partable.product_indicators
        return prod(sample.columns[n] - (sample.columns[n].mean() if centred else 0) for n in term)

    return pd.DataFrame({name[term]: column(term) for term in terms}), covariance
