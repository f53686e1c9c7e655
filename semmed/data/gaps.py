"""Which rows with missing values a fit can keep, and which values nothing can fill."""

import numpy as np
import pandas as pd

from semmed.data.kinds import Kind
from semmed.data.sample import Sample
from semmed.data.sampling import DesignColumns
from semmed.errors import DataError, listing, quoted, warn
from semmed.model.paired import paired_roles
from semmed.model.parameters import Model, term_name


def _way_to_keep(model: Model, sampled: DesignColumns) -> str:
    """A sentence on how this model and design can use incomplete rows, if they can."""
    if any(map(model.is_latent, model.products)):  # imputers shrink a latent product
        if sampled.group is not None or model.ordered:
            return ""
        return " To keep those that lack items, use estimator='lms' with missing='fiml'."
    if sampled.cluster is None and not sampled.is_survey and not paired_roles(model):
        return " To keep them, use missing='impute'."
    return " To keep them, give ready-made imputations that allow for this model and design as `data`."


def _counts(is_missing: dict[str, np.ndarray]) -> str:
    """Such as "x: 3 and y: 1", for the columns that have missing values."""
    return listing(f"{name}: {rows.sum()}" for name, rows in is_missing.items() if rows.any())


def _always_needed(
    model: Model, is_missing: dict[str, np.ndarray], missing: str, sampled: DesignColumns
) -> list[str]:
    """The columns that a row cannot lack under the option `missing`.

    Under FIML, they are those on which the model conditions. `is_missing` tells the rows that lack a value,
    by column. Missing values that ready-made imputations have left, or that a product cannot take, are
    refused.
    """
    if missing == "imputed" and any(rows.any() for rows in is_missing.values()):
        raise DataError(
            f"Missing values are left ({_counts(is_missing)}). Impute all of the model's columns, or drop "
            "those rows from every imputation. The original rows of a stacked file must be marked 0."
        )
    if missing == "listwise":
        return list(is_missing)
    if "fiml" not in missing and missing != "pairwise":
        return []
    if model.integrates:  # it conditions on predictors and on observed factors, and integrates the rest
        factors = {name for term in model.products for name in term}
        return [name for name in is_missing if name in factors or not model.is_endogenous((name,))]
    _refuse_incomplete_products(model, is_missing, missing, sampled)
    if missing == "fiml.x" or not model.fixed_x:
        return []
    # A predictor whose variance, covariance or mean the model states is not conditioned on.
    random = {name for p in model.parameters if not p.is_slope for name in p.lhs + p.rhs}
    return [name for name in is_missing if name not in random and not model.is_endogenous((name,))]


def _refuse_incomplete_products(
    model: Model, is_missing: dict[str, np.ndarray], missing: str, sampled: DesignColumns
) -> None:
    if missing == "pairwise":
        reason = "A product needs both its factors in each row"
    else:
        reason = "FIML assumes normal variables, and a product is not"
    for term in model.products:
        columns = [name for factor in term for name in model.indicators.get(factor, (factor,))]
        for name in columns:
            if name in is_missing and is_missing[name].any():
                raise DataError(
                    f"'{name}' has {is_missing[name].sum()} missing values and enters the product "
                    f"'{term_name(term)}'. {reason}. Drop those rows with missing='listwise'."
                    f"{_way_to_keep(model, sampled)}"
                )


def rows_to_keep(
    model: Model,
    is_missing: dict[str, np.ndarray],
    is_missing_in_design: dict[str, np.ndarray],
    missing: str,
    sampled: DesignColumns,
) -> np.ndarray:
    """For each row, whether the fit can use it under the option `missing`. Dropped rows give a warning.

    The two dicts tell the rows that lack a value, by column of the model and of the design.
    """
    needed = {name: is_missing[name] for name in _always_needed(model, is_missing, missing, sampled)}
    needed |= is_missing_in_design
    is_empty: np.ndarray = np.logical_and.reduce(list(is_missing.values()))
    is_dropped = is_empty
    for rows in needed.values():
        is_dropped = is_dropped | rows
    # A column that is not needed is counted only in the rows that lack every value.
    counts = _counts(dict.fromkeys(is_missing, is_empty) | needed)
    if is_dropped.all():
        raise DataError(
            f"No row is complete ({counts or 'the data have no rows'}). Check the data and `na_values`."
        )
    if not is_dropped.any():
        return ~is_dropped

    incomplete = [name for name, rows in is_missing.items() if rows.any()]
    is_normal_fiml = not (model.integrates or model.ordered) and any(
        name not in needed for name in is_missing
    )
    if missing == "listwise" and incomplete:
        advice = _way_to_keep(model, sampled)
    elif is_normal_fiml and any(name in needed for name in incomplete):
        advice = " FIML conditions on observed predictors; missing='fiml.x' keeps rows that lack one."
    else:
        advice = ""
    warn(f"{is_dropped.sum()} of {len(is_dropped)} rows were dropped for missing values ({counts}).{advice}")
    return ~is_dropped


def warn_of_unmeasured_levels(model: Model, sample: Sample) -> None:
    """Warn of a variable that is missing in all rows of another's level.

    Imputations and FIML carry over what other rows show. For that level's own slope, there are none.
    """
    if sample.missing == "listwise":
        return
    names = [name for name in model.arrows if name in sample.columns or name in sample.categories]
    levels_by_name = {name: _levels_of_rows(sample, name) for name in names}
    for name in names:
        column = sample.categories[name].indicators[0] if name in sample.categories else name
        is_present = ~np.isnan(sample.columns[column])
        # Plausible values, and columns that were rescaled in each imputation, differ in every row.
        if is_present.all() or not is_present.any():
            continue
        for factor, levels in levels_by_name.items():
            if factor == name or levels is None:
                continue
            unmeasured = sorted(set(levels.dropna()) - set(levels[is_present].dropna()))
            if unmeasured:
                warn(
                    f"'{name}' has no value in the rows where '{factor}' is {quoted(unmeasured, 'or')}. No "
                    "data show what it is there, so do not report slopes or effects that compare those rows "
                    "with others. Leave those rows out."
                )


def _levels_of_rows(sample: Sample, name: str) -> pd.Series | None:
    """Each row's level of a categorical or two-valued variable, by name."""
    if name in sample.categories:
        category = sample.categories[name]
        return pd.Series(category.places(sample.columns)).map(dict(enumerate(category.levels)))
    if sample.kind(name) is not Kind.TWO_VALUED:
        return None
    values = pd.Series(sample.in_own_units(name, sample.columns[name]))
    return values.map({value: f"{value:g}" for value in values.dropna().unique()})
