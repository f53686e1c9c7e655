"""A Sample with imputations: those that semmed draws, and those that the user brings."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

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
_MARKS = (".imp", "Imputation_", "_mi_m", "_Imputation_")  # of mice, SPSS, Stata and SAS


def with_imputations(sample: Sample, filled: Sequence[Mapping[str, np.ndarray]]) -> Sample:
    """`sample` keeps its gaps. Centres move to the mean of all imputations, and auxiliary columns go."""
    extra = {*sample.auxiliary}.union(
        *(c.indicators for c in sample.categories.values() if c.name in sample.auxiliary)
    )
    weights = sample.design.weights
    shifts = {
        name: float(np.mean([weighted.mean(own[name], weights) for own in filled])) for name in sample.centres
    }

    def moved(columns: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        return {
            name: own - shifts[name] if name in shifts else own
            for name, own in columns.items()
            if name not in extra
        }

    sample = replace(
        sample,
        columns=moved(sample.columns),
        categories={name: own for name, own in sample.categories.items() if name not in sample.auxiliary},
        centres={name: centre + shifts[name] for name, centre in sample.centres.items()},
    )
    return replace(sample, imputations=tuple(replace(sample, columns=moved(own)) for own in filled))


def warn_if_stacked(frame: pd.DataFrame) -> None:
    for name in (name for name in _MARKS if name in frame.columns and np.ndim(frame[name]) == 1):
        if frame[name].nunique() > 1:
            warn(
                f"Column '{name}' looks like the numbers of stacked imputations. Then each case counts "
                f"several times here, and all errors are too small: write imputed_by='{name}'."
            )


def unstacked(table: Table, by: str) -> tuple[dict[str, Table], Table | None]:
    """Each imputation by its number, and the original rows, which are marked 0."""
    # A mark such as 9, meant for the answers, must not take away the ninth imputation.
    column = read_column(replace(table, na_values=None), locate(by, table.header), Use.IDS)
    if (gaps := np.isnan(column.values)).any():
        raise DataError(
            f"In column '{by}', row {table.rows[np.argmax(gaps)]} has no imputation's number. Give it one."
        )
    limits.IMPUTATIONS.check(len(column.levels or ()), f"Column '{by}': ")
    levels = enumerate(column.levels or ())
    parts = {str(level): table.part(column.values == code) for code, level in levels if code in column.values}
    original = [parts.pop(name) for name in list(parts) if _ORIGINAL.fullmatch(name)]
    return parts, original[0] if original else None


def with_gaps_of(original: Table, sample: Sample) -> Sample:
    """A gap that every imputation fills alike, as is common with few levels, shows only in the original."""
    if len(original.frame) != sample.n_read:
        warn(
            f"The original, marked 0, has {len(original.frame)} rows, but each imputation has "
            f"{sample.n_read}, and only those are analysed. If they are just the incomplete cases, as in "
            "Stata's style mlong, the results are wrong: save every case in each imputation."
        )
        return sample
    columns, agrees = dict(sample.columns), True
    for name, source in sample.sources.items():
        category = sample.categories.get(name)
        if category or name in columns:
            with holding_warnings():  # the imputations have given them
                read = read_column(original, original.header.index(source), Use.GROUPS)
            gap = np.isnan(read.values)[sample.rows]
            for own in category.indicators if category else (name,):
                # A score that was computed after imputing differs where the original has a value.
                agrees &= not np.isnan(columns[own][~gap]).any()
                columns[own] = np.where(gap, np.nan, columns[own])
    if not agrees and not original.frame[list(sample.sources.values())].isna().any(axis=None):
        warn(
            "The rows marked 0 were taken for the original and left out, but they have no gaps. If they are "
            "an imputation, number the imputations from 1."
        )
    return replace(sample, columns=columns, has_original=True) if agrees else sample


def ready_made(sources: Mapping[str, Any], prepared: Callable[[Any], Sample], has_levels: bool) -> Sample:
    """The cells that differ between the imputations are taken for the gaps."""
    limits.IMPUTATIONS.check(len(sources))
    if len(sources) < 2:
        raise OptionError(
            f"Pooling needs two or more imputations, and the data hold {len(sources)}. Give them all."
        )
    samples, raised = {}, list[list[str]]()
    for name, source in sources.items():
        with holding_warnings() as messages, with_context(opening := f"In imputation {name}: "):
            samples[name] = prepared(source)
        raised.append([message.removeprefix(opening) for message in messages])
    (first_name, first), *others = samples.items()
    for name, other in others:
        if fault := _difference(first, other):
            raise DataError(f"Imputations {first_name} and {name} {fault}")
    for message, _ in by_kind(raised):
        warn(message)
    filled = [
        {
            name: values + (own.centres.get(name, 0.0) - first.centres.get(name, 0.0))
            for name, values in own.columns.items()
        }
        for own in samples.values()
    ]
    gaps = {}
    for name, values in first.columns.items():
        same = np.all([np.abs(own[name] - values) <= 1e-12 * np.abs(values).max() for own in filled], axis=0)
        gaps[name] = np.where(same, values, np.nan)
    for category in first.categories.values():
        gap = np.isnan([gaps[name] for name in category.indicators]).any(axis=0)
        gaps |= {name: np.where(gap, np.nan, gaps[name]) for name in category.indicators}
    if min(np.isnan(values).mean() for values in gaps.values()) > 0.5:
        warn(
            "Every column differs between the imputations in most rows. If these are different samples, do "
            "not pool them: join them in one table. If only the rows' order differs, the estimates hold, but "
            "the table of gaps does not."
        )
    sample = replace(first, columns=gaps)
    if has_levels:
        _check_cluster_variables(sample, filled)
    return with_imputations(sample, filled)


def _check_cluster_variables(sample: Sample, filled: Sequence[Mapping[str, np.ndarray]]) -> None:
    """An imputer that knows no clusters moves a level-2 variable to level 1, with slopes of pure noise."""

    def by_cluster(values: np.ndarray) -> pd.DataFrame:
        return pd.Series(values).groupby(sample.design.unit).agg(["count", "std"])

    owner = {name: c.name for c in sample.categories.values() for name in c.indicators}
    for name, values in sample.columns.items():
        known, tiny = by_cluster(values), 1e-6 * filled[0][name].std()
        if (known["count"] > 1).sum() < _TELLING_CLUSTERS or (known["std"] > tiny).any():
            continue
        if any((by_cluster(own[name])["std"] > tiny).any() for own in filled):
            raise DataError(
                f"'{owner.get(name, name)}' is constant within clusters where it was observed, but its "
                "imputed values vary within them. Impute one value for each cluster, as mice's "
                "'2lonly.pmm' does."
            )


def _difference(one: Sample, other: Sample) -> str | None:
    if one.n_read != other.n_read:
        return f"have {one.n_read} and {other.n_read} rows. Each must hold every case once."

    def levels(sample: Sample) -> dict[str, Sequence[Any]]:
        return {
            **sample.scores,
            **{n: list(own.values()) for n, own in sample.labels.items() if own},
            **{n: c.levels for n, c in sample.categories.items()},
        }

    for name in levels(one) | levels(other):
        if (first := levels(one).get(name, ())) != (second := levels(other).get(name, ())):
            shown = (quoted(own) or "numbers" for own in (first, second))
            return f"differ in the levels of '{name}': {', against '.join(shown)}. Give each the same levels."
    designs = [
        [
            own.rows,
            own.design.unit,
            own.design.stratum_sizes,
            own.design.weights,
            *(g.rows for g in own.groups),
        ]
        for own in (one, other)
    ]
    if len(designs[0]) != len(designs[1]) or not all(map(np.array_equal, *designs)):
        return (
            f"differ in {listing((f'{name!r}' for name in one.design_columns.given.values()), 'or')}. The "
            "design cannot be imputed: give each the same values, with the rows in the same order."
        )
    return None
