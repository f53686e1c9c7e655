"""Data for which WLSMV's statistics do not exist, or cannot be trusted."""

from collections.abc import Sequence

import numpy as np

from semmed.data.sample import Sample
from semmed.errors import DataError, quoted, warn
from semmed.estimate.linalg import cholesky
from semmed.estimate.ordinal.margins import Causes, Linear, Margin, MarginFit, Weighting, tally
from semmed.estimate.ordinal.pairs import Pair, PairFit, Polychoric
from semmed.model.ordered import observed_causes
from semmed.model.parameters import Model, Term, term_name


def check_causes(causes: Causes, terms: Sequence[Term]) -> None:
    """Refuse predictors that are constant or collinear, and name them."""
    x = causes.patterns[causes.pattern]
    if terms and np.isnan(cholesky(x.T @ x)).any():
        null_direction = np.abs(np.linalg.eigh(x.T @ x)[1][:, 0])
        names = [term_name(term) for term, size in zip(terms, null_direction, strict=True) if size > 1e-3]
        raise DataError(f"The predictors {quoted(names)} are constant or collinear. Leave one out.")


def check_margin(
    margin: Margin, fit: MarginFit, causes: Sequence[Term], model: Model, sample: Sample
) -> None:
    """Refuse a two-valued variable that is taken as continuous, and one that is predicted perfectly.

    A continuous variable that is far from normal gets a warning.
    """
    if not margin.levels and len(margin.values) == 2:
        categories = sample.categories.values()
        name = next((c.name for c in categories if margin.name in c.indicators), margin.name)
        if margin.name in observed_causes(model):
            raise DataError(
                f"The predictor '{name}' holds groups, which WLSMV cannot take as normal. Leave it out "
                f"of variances and covariances, and write F ~ {name} in place of F ~~ {name}."
            )
        raise DataError(f"'{name}' has only two values. List it in `ordered`.")
    if not np.isfinite(fit.influence).all():
        raise DataError(
            f"The predictors {quoted(map(term_name, causes))} predict '{margin.name}', or one of "
            "its categories, perfectly, so its slopes have no estimate. Merge categories or leave "
            "a predictor out."
        )
    if isinstance(margin, Linear):
        _warn_if_not_normal(margin, fit)


def _warn_if_not_normal(margin: Linear, fit: MarginFit) -> None:
    """Warn of skewed or heavy-tailed residuals, if the departure is large in itself and beyond chance."""
    of_cells = (margin.y - fit.linear_forms[0, 0]) / np.sqrt(fit.beta[0, -1])
    residuals = of_cells[margin.cell[margin.is_present[margin.cell]]]
    skewness = np.mean(residuals**3)
    excess_kurtosis = np.mean(residuals**4) - 3
    skewness_se = np.sqrt(6 / len(residuals))
    if abs(skewness) > max(1, 3 * skewness_se) or excess_kurtosis > max(2, 8 * skewness_se):
        warn(
            f"'{margin.name}' is far from normal (skewness {skewness:.1f}, excess kurtosis "
            f"{excess_kurtosis:.1f}), and WLSMV's standard errors and test assume that continuous "
            "variables are normal. Transform it, or use method='percentile'."
        )


def check_pairs(pairs: Sequence[Pair], fits: Sequence[PairFit], weighting: Weighting) -> None:
    """Refuse a pair without a correlation or with a perfect one. Warn of 2 by 2 tables with an empty cell."""
    with_empty_cell = []
    for pair, fit in zip(pairs, fits, strict=True):
        names = quoted(margin.name for margin in pair.margins)
        if not _both_vary(pair):
            raise DataError(
                f"Too few rows have both {names}, so they have no correlation. Leave one of them out."
            )
        is_perfect = not np.isfinite(fit.influence).all()
        if isinstance(pair, Polychoric):
            table = tally(pair.cell, pair.n_cells, weighting.plain) * pair.is_present
            is_perfect |= pair.is_staircase(table)
            if pair.has_empty_quarter(table)[0]:
                with_empty_cell.append(names)
        if is_perfect:
            reason = "Empty cells in their table put" if isinstance(pair, Polychoric) else "The data put"
            raise DataError(
                f"{names} cannot be told apart. {reason} their correlation at 1 or -1. Leave one out, or "
                "combine the two."
            )
    if with_empty_cell:
        first, *rest = with_empty_cell
        more = f" So do {len(rest)} more pairs." if rest else ""
        warn(
            f"The table of {first} has an empty cell, which puts their correlation at 1 or -1.{more} "
            "As in lavaan, half a case was moved there, and the results depend on that choice. Consider "
            "leaving an item out."
        )


def _both_vary(pair: Pair) -> bool:
    """Whether each variable takes two values or more in the rows that have both."""
    occupied = np.unique(pair.cell)
    complete = occupied[pair.is_present[occupied]]
    return all(
        len(np.unique(margin.code[cells[complete]])) >= 2
        for margin, cells in zip(pair.margins, pair.margin_cells, strict=True)
    )


def warn_if_not_positive_definite(correlations: np.ndarray, names: Sequence[str]) -> None:
    eigenvalues, eigenvectors = np.linalg.eigh(correlations)
    if eigenvalues[0] < 1e-8:
        sizes = np.abs(eigenvectors[:, 0])
        involved = quoted(name for name, size in zip(names, sizes, strict=True) if size > sizes.max() / 2)
        warn(
            f"The matrix of polychoric correlations is not positive definite (smallest eigenvalue "
            f"{eigenvalues[0]:.3f}), mostly because of {involved}. No population has such correlations, so "
            "the fit is doubtful. Merge rare categories, or leave an item out."
        )
