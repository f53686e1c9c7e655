"""A Sample with imputations: those that semmed draws, and those that the user brings."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np
import pandas as pd

from semmed import limits
from semmed.data import weighted
from semmed.data.columns import Use, read_column
from semmed.data.names import locate
from semmed.data.sample import Sample
from semmed.data.table import Table
from semmed.errors import (
    DataError,
    OptionError,
    by_kind,
    holding_warnings,
    listing,
    quoted,
    warn,
    with_context,
)

_ORIGINAL = re.compile("0+|Original data")  # the second is SPSS's label, which its text files can hold
_TELLING_CLUSTERS = 5  # with two observed values or more; fewer could be constant by chance
_NUMBERING_COLUMNS = (".imp", "Imputation_", "_mi_m", "_Imputation_")  # of mice, SPSS, Stata and SAS

_Data = TypeVar("_Data")  # one imputation, in whatever form it is held


def with_imputations(sample: Sample, filled: Sequence[Mapping[str, np.ndarray]]) -> Sample:
    """Attach the `filled` columns of each imputation to a sample, which keeps its missing values.

    Centres move to the mean of all imputations, and auxiliary columns go.
    """
    auxiliary_columns = set(sample.auxiliary)
    for category in sample.categories.values():
        if category.name in sample.auxiliary:
            auxiliary_columns.update(category.indicators)
    weights = sample.design.weights
    shifts = {
        name: float(np.mean([weighted.mean(columns[name], weights) for columns in filled]))
        for name in sample.centres
    }

    def recentred(columns: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        return {
            name: values - shifts[name] if name in shifts else values
            for name, values in columns.items()
            if name not in auxiliary_columns
        }

    sample = replace(
        sample,
        columns=recentred(sample.columns),
        categories={
            name: category for name, category in sample.categories.items() if name not in sample.auxiliary
        },
        centres={name: centre + shifts[name] for name, centre in sample.centres.items()},
    )
    imputations = tuple(replace(sample, columns=recentred(columns)) for columns in filled)
    return replace(sample, imputations=imputations)


def warn_if_stacked(frame: pd.DataFrame) -> None:
    for name in _NUMBERING_COLUMNS:
        is_one_column = name in frame.columns and np.ndim(frame[name]) == 1
        if is_one_column and frame[name].nunique() > 1:
            warn(
                f"Column '{name}' looks like the numbers of stacked imputations. Then each case counts "
                f"several times here, and all standard errors are too small: write imputed_by='{name}'."
            )


def unstacked(table: Table, by: str) -> tuple[dict[str, Table], Table | None]:
    """Each imputation by its number, and the original rows, which are marked 0."""
    # A mark such as 9, meant for the answers, must not take away the ninth imputation.
    column = read_column(replace(table, na_values=None), locate(by, table.header), Use.IDS)
    lacks_number = np.isnan(column.values)
    if lacks_number.any():
        row = table.rows[np.argmax(lacks_number)]
        raise DataError(f"In column '{by}', row {row} has no imputation's number. Give it one.")
    levels = column.levels or ()
    limits.IMPUTATIONS.check(len(levels), f"Column '{by}': ")
    parts = {
        str(level): table.part(column.values == code)
        for code, level in enumerate(levels)
        if code in column.values
    }
    imputations = {name: part for name, part in parts.items() if not _ORIGINAL.fullmatch(name)}
    original = next((part for name, part in parts.items() if name not in imputations), None)
    return imputations, original


def with_missing_values_of(original: Table, sample: Sample) -> Sample:
    """The sample of ready-made imputations, with the cells missing that the `original` lacks.

    A cell that every imputation fills alike, as is common with few levels, shows only there. The sample stays
    as it is if the original has another number of rows, or has a value where the imputations differ.
    """
    if len(original.frame) != sample.n_read:
        warn(
            f"The original, marked 0, has {len(original.frame)} rows, but each imputation has "
            f"{sample.n_read}, and only those are analysed. If they are just the incomplete cases, as in "
            "Stata's style mlong, the results are wrong: save every case in each imputation."
        )
        return sample
    columns = dict(sample.columns)
    explains_all_differences = True
    for variable, source in sample.sources.items():
        category = sample.categories.get(variable)
        if not category and variable not in columns:
            continue
        with holding_warnings():  # the imputations have given them
            in_original = read_column(original, original.header.index(source), Use.GROUPS)
        is_missing = np.isnan(in_original.values)[sample.rows]
        for name in category.indicators if category else (variable,):
            # A score that was computed after imputing differs where the original has a value.
            if np.isnan(columns[name][~is_missing]).any():
                explains_all_differences = False
            columns[name] = np.where(is_missing, np.nan, columns[name])
    if explains_all_differences:
        return replace(sample, columns=columns, has_original=True)
    if not original.frame[list(sample.sources.values())].isna().any(axis=None):
        warn(
            "The rows marked 0 were taken for the original and left out, but they have no missing values. "
            "If they are an imputation, number the imputations from 1."
        )
    return sample


def ready_made(sources: Mapping[str, _Data], prepared: Callable[[_Data], Sample], has_levels: bool) -> Sample:
    """One sample from the user's imputations. The cells that differ between them count as missing.

    `sources` has each imputation by its number, and `prepared` turns one into a Sample. `has_levels` says
    that the model is multilevel.
    """
    limits.IMPUTATIONS.check(len(sources))
    if len(sources) < 2:
        raise OptionError(
            f"Pooling needs two or more imputations, and the data hold {len(sources)}. Give them all."
        )
    samples = _prepared_alike(sources, prepared)
    first = samples[0]
    filled = [_centred_as(first, imputation) for imputation in samples]
    observed = _shared_values(first, filled)
    if min(np.isnan(values).mean() for values in observed.values()) > 0.5:
        warn(
            "Every column differs between the imputations in most rows. If these are different samples, do "
            "not pool them: join them in one table. If only the rows' order differs, the estimates hold, but "
            "the table of missing values does not."
        )
    sample = replace(first, columns=observed)
    if has_levels:
        _check_cluster_variables(sample, filled)
    return with_imputations(sample, filled)


def _prepared_alike(sources: Mapping[str, _Data], prepared: Callable[[_Data], Sample]) -> list[Sample]:
    """Each imputation's sample, if all have the same rows, levels and design. Each warning is given once."""
    samples = {}
    warnings = []
    for name, source in sources.items():
        opening = f"In imputation {name}: "
        with holding_warnings() as messages, with_context(opening):
            samples[name] = prepared(source)
        warnings.append([message.removeprefix(opening) for message in messages])
    first_name, *later_names = samples
    for name in later_names:
        difference = _difference(samples[first_name], samples[name])
        if difference:
            raise DataError(f"Imputations {first_name} and {name} {difference}")
    for message, _ in by_kind(warnings):
        warn(message)
    return list(samples.values())


def _centred_as(first: Sample, imputation: Sample) -> dict[str, np.ndarray]:
    """An imputation's columns, with the centres of the first in place of its own."""
    return {
        name: values + (imputation.centres.get(name, 0.0) - first.centres.get(name, 0.0))
        for name, values in imputation.columns.items()
    }


def _shared_values(first: Sample, filled: Sequence[Mapping[str, np.ndarray]]) -> dict[str, np.ndarray]:
    """The columns of the first imputation, with NaN where any other differs from it."""
    shared = {}
    for name, values in first.columns.items():
        rounding = 1e-12 * np.abs(values).max()
        is_same = np.all([np.abs(columns[name] - values) <= rounding for columns in filled], axis=0)
        shared[name] = np.where(is_same, values, np.nan)
    for category in first.categories.values():  # its indicators are missing together
        is_missing = np.isnan([shared[name] for name in category.indicators]).any(axis=0)
        shared |= {name: np.where(is_missing, np.nan, shared[name]) for name in category.indicators}
    return shared


def _check_cluster_variables(sample: Sample, filled: Sequence[Mapping[str, np.ndarray]]) -> None:
    """Refuse imputed values that vary within clusters where the observed ones do not.

    An imputer that knows no clusters moves a level-2 variable to level 1, with slopes of pure noise.
    """

    def by_cluster(values: np.ndarray) -> pd.DataFrame:
        return pd.Series(values).groupby(sample.design.unit).agg(["count", "std"])

    variable_of = {
        name: category.name for category in sample.categories.values() for name in category.indicators
    }
    for name, values in sample.columns.items():
        observed = by_cluster(values)
        rounding = 1e-6 * filled[0][name].std()
        if (observed["count"] > 1).sum() < _TELLING_CLUSTERS or (observed["std"] > rounding).any():
            continue
        if any((by_cluster(columns[name])["std"] > rounding).any() for columns in filled):
            raise DataError(
                f"'{variable_of.get(name, name)}' is constant within clusters where it was observed, but its "
                "imputed values vary within them. Impute one value for each cluster, as mice's "
                "'2lonly.pmm' does."
            )


def _difference(first: Sample, second: Sample) -> str | None:
    """If two imputations cannot be pooled, the rest of a message that begins "Imputations 1 and 2"."""
    if first.n_read != second.n_read:
        return f"have {first.n_read} and {second.n_read} rows. Each must hold every case once."
    first_levels = _levels(first)
    second_levels = _levels(second)
    for name in first_levels | second_levels:
        in_first = first_levels.get(name, ())
        in_second = second_levels.get(name, ())
        if in_first != in_second:
            return (
                f"differ in the levels of '{name}': {quoted(in_first) or 'numbers'}, against "
                f"{quoted(in_second) or 'numbers'}. Give each the same levels."
            )
    first_design = _design_arrays(first)
    second_design = _design_arrays(second)
    if len(first_design) != len(second_design) or not all(map(np.array_equal, first_design, second_design)):
        names = listing(map(repr, first.design_columns.given.values()), "or")
        return (
            f"differ in {names}. The design cannot be imputed: give each the same values, with the rows in "
            "the same order."
        )
    return None


def _levels(sample: Sample) -> dict[str, Sequence[object]]:
    """The scores, labels or levels of each variable that has any."""
    return {
        **sample.scores,
        **{name: list(labels.values()) for name, labels in sample.labels.items() if labels},
        **{name: category.levels for name, category in sample.categories.items()},
    }


def _design_arrays(sample: Sample) -> list:
    design = sample.design
    return [
        sample.rows,
        design.unit,
        design.stratum_sizes,
        design.weights,
        *(group.rows for group in sample.groups),
    ]
