"""The fit as a semopy model in the user's own names and units."""

import re
from collections.abc import Iterable
from functools import reduce
from itertools import combinations, combinations_with_replacement
from typing import Any

import numpy as np
import pandas as pd

from semmed.errors import OptionError, warn
from semmed.estimate.estimates import Estimates
from semmed.estimate.normal import backend
from semmed.estimate.normal.moments import centred
from semmed.estimate.normal.problem import Problem
from semmed.estimate.normal.structure import Structure
from semmed.model.parameters import Term, canonical

_MOST_FREED_CAUSES = 20  # with more, their covariances make semopy's information matrix slow


def plain_names(terms: Iterable[Term]) -> dict[Term, str]:
    """Distinct names that semopy reads. Those that it reads already stay as they are."""
    wishes = {term: re.sub(r"\W+", "_", "_x_".join(term), flags=re.ASCII).strip("_") for term in terms}
    unchanged_first = sorted(wishes, key=lambda term: (wishes[term],) != term)
    names: dict[Term, str] = {}
    for term in unchanged_first:
        name = stem = wishes[term] if wishes[term][:1].isalpha() else f"v{wishes[term]}"
        while name in names.values():
            name = f"{stem}_{len(names)}" if name == stem else f"{name}_"
        names[term] = name
    return names


def to_semopy(problem: Problem, theta: np.ndarray, estimates: Estimates) -> Any:
    """A fitted semopy.Model, which has started from this fit's estimates."""
    structure = problem.structure
    if not backend.can_hold(problem):
        raise OptionError("The model is too large for semopy. Use `to_lavaan` to take it elsewhere.")
    if not structure.has_free_means:
        raise OptionError(
            "semopy.Model has no means, and this model fixes or equates some. Use `to_lavaan`, or free them."
        )
    name_of_term = plain_names(structure.nodes[1:])
    names = {node: name_of_term[term] for node, term in enumerate(structure.nodes[1:], 1)}
    labels = _labels(structure)
    known = _known_entries(problem, theta, estimates)
    implied = _implied_in_user_units(problem, theta)
    starts = {labels[e]: value for e, value in _all_entries(problem, theta, known, implied).items()}

    lines = _syntax(problem, names, labels)
    # Unless the causes' covariances are parameters, semopy counts them as degrees of freedom.
    if structure.n_fixed - 1 <= _MOST_FREED_CAUSES:
        for i, j in combinations_with_replacement(range(1, structure.n_fixed), 2):
            lines.append(f"{names[i]} ~~ c{i}_{j}*{names[j]}")
            starts[f"c{i}_{j}"] = implied[i, j]
    else:
        warn(
            "With so many predictors, semopy's `calc_stats` counts their covariances as degrees of freedom, "
            "so its test and indices are too good. Use `fit_indices`."
        )

    with backend.quiet():
        model = backend.imported().Model("\n".join(lines), mimic_lavaan=True, cov_diag=True)
        # semopy's search for a factor's marker never ends where there is none, unless the lookup fails.
        model.first_manifs = {factor: item for factor, item in model.first_manifs.items() if item}
        model.load(data=_rows(problem, names), cov=_covariance(problem, names), n_samples=problem.sample.n)
        for label, start in starts.items():
            model.parameters[label].bound = (None, None)
            model.parameters[label].start = start
        model.prepare_params()
        with np.errstate(all="ignore"):
            model.fit(options={"ftol": 1e-15, "maxiter": 5000})

    active = [label for label, parameter in model.parameters.items() if parameter.active]
    reached = dict(zip(active, model.param_vals, strict=True))
    scales = problem.user_scale.entry_scales
    if not all(abs(reached[labels[e]] - value) < 2e-3 * abs(scales[e]) for e, value in known.items()):
        warn(
            "In the data's own units, semopy's model does not arrive at this fit's estimates. Trust this "
            "fit; rescale or centre the columns if you need semopy's model."
        )
    _warn_of_other_meanings(problem, estimates)
    return model


def _warn_of_other_meanings(problem: Problem, estimates: Estimates) -> None:
    """Warn where semopy's numbers mean something else: beside latent products, or with missing values."""
    for product in problem.user_scale.mixed_products:
        (target,), _, (factor,) = list(estimates.index)[product.column]
        moderator = problem.structure.nodes[product.moderator][0]
        warn(
            f"In semopy's model, '{target} ~ {factor}' is the slope at the mean of "
            f"'{moderator}', not at 0, since product indicators are centred."
        )
    if problem.statistics.has_missing:
        warn(
            "semopy's model holds the covariances that FIML estimated, as if no value were missing. Its "
            "standard errors are too small, and its estimates may differ a little unless the model fits "
            "exactly."
        )


def _labels(structure: Structure) -> dict[int, str]:
    """A name for each free entry but the intercepts; equal entries share one."""
    free = np.flatnonzero((structure.free >= 0) & ~structure.is_intercept)
    return {int(e): f"p{structure.free[e]}" for e in free}


def _shifted_products(problem: Problem) -> set[Term]:
    """The products whose factors are shifted in inner units, but not in the user's."""
    return set(problem.scaling.shifts).difference(problem.partable.product_indicators)


def _known_entries(problem: Problem, theta: np.ndarray, estimates: Estimates) -> dict[int, float]:
    """The maximum-likelihood value of each entry whose meaning does not depend on the inner units."""
    structure = problem.structure
    user_scale = problem.user_scale
    values = structure.entry_values(theta) * user_scale.entry_scales
    moved_to_zero = {product.column for product in user_scale.mixed_products}
    for column, entry in zip(user_scale.copied_columns, user_scale.copied_entries, strict=True):
        if structure.is_path[entry] and column not in moved_to_zero:
            values[entry] = estimates.values[column]

    shifted = {structure.place[term] for term in _shifted_products(problem)}
    return {
        e: values[e]
        for e in _labels(structure)
        if shifted.isdisjoint((structure.row[e], structure.column[e]))
        or structure.entries[e].key in estimates.index
    }


def _all_entries(
    problem: Problem, theta: np.ndarray, known: dict[int, float], implied: np.ndarray
) -> dict[int, float]:
    """The `known` entries, and those that link products to the rest, from the implied covariances Σ.

    A node's paths are its regression on its sources, and the residuals' covariances are (I - A) Σ (I - A)'.

    The result has each free entry but the intercepts, in the user's units. `implied` is Σ, nodes by nodes.
    """
    structure = problem.structure
    free = _labels(structure)
    values = structure.entry_values(theta) * problem.user_scale.entry_scales
    values[list(known)] = list(known.values())
    to_residuals = np.eye(len(implied))
    for node, incoming in enumerate(structure.incoming):
        paths = incoming[~structure.is_intercept[incoming]]
        sources = structure.column[paths]
        if any(e in free and e not in known for e in paths):
            values[paths] = np.linalg.solve(implied[np.ix_(sources, sources)], implied[sources, node])
        to_residuals[node, sources] = -values[paths]
    residuals = (to_residuals @ implied @ to_residuals.T)[structure.row, structure.column]
    return {e: known.get(e, values[e] if structure.is_path[e] else residuals[e]) for e in free}


def _to_user_units(problem: Problem) -> np.ndarray:
    """The matrix that turns the inner nodes into the user's, up to constants."""
    structure = problem.structure
    # Inner products are of shifted factors, so each is multiplied out and solved for the user's product.
    expansions = np.eye(len(structure.nodes))
    for term in _shifted_products(problem):
        for lower, weight in problem.scaling.expansion(term).items():
            if lower:
                expansions[structure.place[term], structure.place[canonical(lower)]] = weight
    return np.linalg.inv(expansions) * problem.scaling.scales


def _implied_in_user_units(problem: Problem, theta: np.ndarray) -> np.ndarray:
    """The covariances of all nodes that the fit implies."""
    f = problem.structure.n_fixed
    (moments,) = problem.structure.implied(theta[None], problem.statistics.saturated[None, :f, :f])
    to_user = _to_user_units(problem)
    return to_user @ centred(moments) @ to_user.T


def _syntax(problem: Problem, names: dict[int, str], labels: dict[int, str]) -> list[str]:
    """The model's lines without its intercepts. `names` is by node, and `labels` by entry."""
    structure = problem.structure
    row = structure.row
    column = structure.column
    kept = np.flatnonzero(~structure.is_intercept)
    paths = kept[structure.is_path[kept]]
    covariances = kept[~structure.is_path[kept]]

    # semopy loses the covariance of a pure indicator with any other variable, unless both are regressed.
    pure = {row[e] for e in paths if structure.entries[e].op == "=~"}.difference(column[paths])
    loadings_as_regressions = any((row[e] in pure) != (column[e] in pure) for e in covariances)
    lines = []
    for e in kept:
        modifier = labels.get(int(e)) or f"{structure.value[e] * problem.user_scale.entry_scales[e]:.25f}"
        if structure.entries[e].op == "=~" and not loadings_as_regressions:
            lines.append(f"{names[column[e]]} =~ {modifier}*{names[row[e]]}")
        else:
            operator = "~" if structure.is_path[e] else "~~"
            lines.append(f"{names[row[e]]} {operator} {modifier}*{names[column[e]]}")

    # Without these zeros, semopy would fix the covariances of all causes at the sample's.
    stated = {frozenset((row[e], column[e])) for e in covariances}
    random = range(structure.n_fixed, len(structure.nodes))
    causes = set(range(1, structure.n_observed)).difference(row[paths])
    pairs = [(node, node) for node in random]
    pairs += [(i, j) for i, j in combinations(sorted(causes), 2) if j in random]
    lines += [f"{names[i]} ~~ 0*{names[j]}" for i, j in pairs if frozenset((i, j)) not in stated]

    # A zero slope, in any equation, makes a predictor of one that is in no path.
    in_no_path = causes.difference(column[paths])
    lines += [f"{names[row[kept[0]]]} ~ 0*{names[node]}" for node in sorted(in_no_path)]
    if loadings_as_regressions:
        latent = range(structure.n_observed, len(structure.nodes))
        lines.append("DEFINE(latent) " + " ".join(names[node] for node in latent))
    return lines


def _covariance(problem: Problem, names: dict[int, str]) -> pd.DataFrame:
    """The covariance matrix that semmed fitted, with the divisor N."""
    k = problem.structure.n_observed
    to_user = _to_user_units(problem)[1:k, 1:k]
    covariance = to_user @ centred(problem.statistics.saturated)[1:, 1:] @ to_user.T
    columns = [names[node] for node in range(1, k)]
    return pd.DataFrame(covariance, index=columns, columns=columns)


def _rows(problem: Problem, names: dict[int, str]) -> pd.DataFrame | None:
    """The observed columns and their products, if the sample has rows."""
    if not problem.sample.has_rows:
        return None
    columns = {}
    for node in range(1, problem.structure.n_observed):
        term = problem.structure.nodes[node]
        factors = [problem.sample.columns[name] for name in term]
        if term in problem.partable.product_indicators:
            factors = [factor - factor.mean() for factor in factors]
        columns[names[node]] = reduce(np.multiply, factors)
    return pd.DataFrame(columns)
