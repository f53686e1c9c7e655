"""From a table or a matrix to a checked Sample."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from semmed.arguments import names as as_names
from semmed.data import suspects, weighted
from semmed.data.columns import Column, Order, Use, holds_truths, level_names, read_column
from semmed.data.files.matrices import covariance_of
from semmed.data.gaps import rows_to_keep
from semmed.data.ids import need_text
from semmed.data.imputations import warn_if_stacked
from semmed.data.kinds import Kind, kind_of_numbers
from semmed.data.levels import by_place, in_order
from semmed.data.names import folded, locate, locate_all
from semmed.data.products import warn_of_handmade_products
from semmed.data.responses import Response, latent_response, response, two_levels
from semmed.data.sample import Sample
from semmed.data.sampling import (
    TOO_FEW,
    DesignColumns,
    Sampling,
    check_roles,
    lack_of_clusters,
    warn_of_uneven_weights,
)
from semmed.data.table import Table
from semmed.errors import DataError, OptionError, quoted, suggestion, warn, with_context
from semmed.model.categories import Category
from semmed.model.checks import warn_of_variables_as_labels
from semmed.model.levels import TwoLevels
from semmed.model.parameters import Model

_FAR = 5  # SDs


@dataclass
class _Variables:
    """The model's variables and the auxiliary ones, coded as they are analysed."""

    columns: dict[str, np.ndarray] = field(default_factory=dict)
    categories: dict[str, Category] = field(default_factory=dict)
    responses: dict[str, Response] = field(default_factory=dict)


def from_covariance(model: Model, cov: object, n: int, overrides: dict[str, Any]) -> Sample:
    matrix = covariance_of(cov, model.observed, overrides)
    table = pd.DataFrame(matrix, index=model.observed, columns=model.observed)
    return Sample(n, covariance=table)


def from_rows(
    model: Model,
    table: Table,
    *,
    categorical: Sequence[str],
    levels: Mapping[str, list[Any]],
    center: object,
    sampled: DesignColumns,
    missing: str,
    auxiliary: Sequence[str],
) -> Sample:
    """Read the columns of model and design, drop the rows that cannot be used, and code and centre.

    `sampled` names the design's columns, and the other keywords are the options of those names. With
    missing="imputed", the rows are one ready-made imputation.
    """
    header = table.header
    _warn_if_matrix(table.frame)
    _warn_of_clashing_names(model, header)
    orders = by_place(levels, header)
    grouped = {locate(name, header) for name in categorical} | set(orders)

    def column_at(place: int, use: Use) -> Column:
        column = read_column(table, place, use)
        return in_order(header[place], column, orders[place], table.rows) if place in orders else column

    places = locate_all(model.observed, header)
    warn_if_stacked(table.frame)
    _check_auxiliary(model, auxiliary, header, set(places.values()))
    places |= locate_all(auxiliary, header)
    read = {
        name: column_at(place, Use.GROUPS if place in grouped else Use.VARIABLE)
        for name, place in places.items()
    }

    design_places = {name: locate(name, header) for name in sampled.given.values()}

    def design_column(name: str, use: Use) -> Column:
        place = design_places[name]
        column = column_at(place, use)
        if column.levels and pd.api.types.is_bool_dtype(table.frame.dtypes.iloc[place]):
            return replace(column, levels=tuple(map(bool, column.levels)))
        return column

    check_roles(sampled, design_places, places, orders)
    sampling = Sampling(sampled, design_column, table.rows)
    places = design_places | places  # from here on, of all columns that are used
    is_missing = {name: np.isnan(read[name].values) for name in model.observed}
    keep = sampling.weighted(rows_to_keep(model, is_missing, sampling.gaps, missing, sampled))
    groups = sampling.groups(keep)

    variables = _coded(model, read, keep, table.rows, auxiliary)
    columns = variables.columns
    responses = variables.responses
    _warn_of_two_valued_outcomes(model, columns, missing)
    _warn_of_reversed_moderators(model, responses)
    _warn_of_lone_cases(model, columns)
    warn_of_handmade_products(model, columns, variables.categories, missing == "impute")

    design = sampling.design(keep, groups)
    centred = _to_centre(model, center, columns)
    centred += _far_causes(model, {name: values for name, values in columns.items() if name not in centred})
    centres = {name: weighted.mean(columns[name], design.weights) for name in centred}
    columns |= {name: columns[name] - centre for name, centre in centres.items()}
    if design.is_clustered:
        _warn_of_groups_in_one_cluster(model, columns, variables.categories, design.unit)

    labels = {name: column.labels for name, column in read.items() if column.labels and column.levels is None}
    labels |= {name: coded.labels for name, coded in responses.items()}
    all_read = read | sampling.by_name
    sample = Sample(
        int(keep.sum()),
        columns,
        categories=variables.categories,
        centres=centres,
        recodings={name: coded.recoding for name, coded in responses.items() if coded.recoding},
        labels=labels,
        variable_labels=_variable_labels(table, places),
        stated_design=design,
        design_columns=sampled,
        groups=groups,
        sources={name: header[place] for name, place in places.items()},
        missing_marks={name: list(column.marks) for name, column in read.items() if column.marks},
        truths=tuple(header[place] for place in places.values() if holds_truths(table, place)),
        with_units=tuple(name for name, column in read.items() if column.has_unit),
        spelled=tuple(name for name, column in all_read.items() if need_text(column.levels or ())),
        summary_rows=table.summary_rows,
        rows=np.flatnonzero(keep),
        n_read=len(keep),
        missing=missing,
        auxiliary=tuple(auxiliary),
        scores={name: coded.scores for name, coded in responses.items() if coded.scores},
        rescored={name: coded.rescored for name, coded in responses.items() if coded.rescored},
        stated_orders={
            name: tuple(coded.labels.values())
            for name, coded in responses.items()
            if read[name].order is Order.STATED
        },
        stated_kinds={name: coded.kind for name, coded in responses.items()},
    )
    for group, part in zip(groups, sample.in_groups, strict=True):
        with with_context(f"In group '{group.name}': "):
            _check_group(part)
    return sample


def _coded(
    model: Model, read: Mapping[str, Column], keep: np.ndarray, rows: pd.Index, auxiliary: Sequence[str]
) -> _Variables:
    """The columns in the rows to `keep`. A predictor's levels become indicators."""
    variables = _Variables()
    for name, column in read.items():
        values = column.values if keep.all() else column.values[keep]
        _check_varies(name, values)
        if model.family(name) or name in model.ordered:
            variables.responses[name] = _response(model, name, column, values, rows[keep])
            variables.columns[name] = variables.responses[name].values
        elif column.levels is None:
            variables.columns[name] = values
        else:
            category, indicators = _category(name, column, values)
            if name not in auxiliary and model.is_endogenous((name,)):
                _check_two_levels(model, category, column.order)
                variables.responses[name] = two_levels(indicators[0], category.values, category.levels)
                variables.columns[name] = variables.responses[name].values
            else:
                variables.categories[name] = category
                variables.columns.update(zip(category.indicators, indicators, strict=True))
    return variables


def _response(model: Model, name: str, column: Column, values: np.ndarray, rows: pd.Index) -> Response:
    """Code a variable that has a family, or that `ordered` lists. Missing values stay missing.

    `values` are the column's in the rows used, and `rows` is what messages call those.
    """
    is_present = ~np.isnan(values)
    family = model.family(name)
    if family:
        coded = response(name, family, column, values[is_present], rows[is_present])
    else:
        coded = latent_response(name, column, values[is_present], rows[is_present])
    all_values = values.copy()
    all_values[is_present] = coded.values
    return replace(coded, values=all_values)


def _category(name: str, column: Column, codes: np.ndarray) -> tuple[Category, list[np.ndarray]]:
    """The levels that occur, and an indicator of each but the first.

    `codes` has each used row's place among the column's levels. Where it is NaN, so are the indicators.
    """
    assert column.levels is not None
    is_missing = np.isnan(codes)
    used, counts = np.unique(codes[~is_missing].astype(int), return_counts=True)
    levels = [column.levels[code] for code in used]
    category = Category(name, tuple(level_names(name, levels, column.labels)), tuple(levels))
    suspects.warn_of_single_levels(name, np.array(category.levels)[counts == 1].tolist())
    if column.order is not Order.STATED:
        suspects.check_levels(name, levels, counts, column.labels)
    return category, [np.where(is_missing, np.nan, codes == code) for code in used[1:]]


def _variable_labels(table: Table, places: Mapping[str, int]) -> dict[str, str]:
    stored = table.frame.attrs.get("variable_labels", {})
    labels = {name: str(stored.get(table.header[place]) or "").strip() for name, place in places.items()}
    return {name: label for name, label in labels.items() if label}


def _warn_of_clashing_names(model: Model, header: Sequence[str]) -> None:
    warn_of_variables_as_labels(model, set(header))
    latent = [name for name in model.indicators if name in header]
    if latent:
        warn(f"{quoted(latent)} is latent in the model, so the column of that name is not used.")


def _check_auxiliary(model: Model, auxiliary: Sequence[str], header: list[str], used: set[int]) -> None:
    doubled = [name for name in auxiliary if name in model.variables or locate(name, header) in used]
    if doubled:
        raise OptionError(f"`auxiliary` lists {quoted(doubled)}, which the model has already. Leave it out.")


def _warn_if_matrix(frame: pd.DataFrame) -> None:
    if not 2 < len(frame) <= frame.shape[1]:
        return
    numbers = frame.select_dtypes("number").to_numpy(float, na_value=np.nan)
    if numbers.shape[1] == len(numbers) and np.allclose(numbers, numbers.T):
        warn(
            f"The data look like a covariance or correlation matrix, but are analysed as {len(frame)} cases. "
            "For a matrix, write semmed.fit(syntax, cov=matrix, n=its sample size)."
        )


def _check_group(sample: Sample) -> None:
    """Refuse a group that lacks a level, a varying column or a second sampling unit.

    Uneven weights give a warning, and so do few clusters, unless the whole sample has given it.
    """
    for category in sample.categories.values():
        counts = [np.nansum(sample.columns[name]) for name in category.indicators]
        n_present = np.isfinite(sample.columns[category.indicators[0]]).sum()
        counts.insert(0, n_present - sum(counts))  # the reference level
        absent = [level for level, count in zip(category.levels, counts, strict=True) if not count]
        if absent:
            raise DataError(
                f"'{category.name}' never has the level {quoted(absent)}. Merge levels or groups."
            )
    for name, values in sample.columns.items():
        _check_varies(name, values)
    for name, scores in sample.scores.items():
        absent = [sample.labels[name].get(s, f"{s:g}") for s in scores if s not in sample.columns[name]]
        if absent:
            raise DataError(f"'{name}' never has the category {quoted(absent)}. Merge categories or groups.")
    if sample.design.n_units < 2:
        raise DataError("All rows are in one cluster, so nothing shows their error. Merge groups.")
    warn_of_uneven_weights(sample.design)
    lack = lack_of_clusters(sample.design)
    if lack and not lack_of_clusters((sample.whole or sample).design):
        warn(f"There are {lack}. {TOO_FEW}")


def _check_varies(name: str, values: np.ndarray) -> None:
    """Refuse a column that is empty, too short, constant, or too large or small to compute with."""
    present = values[~np.isnan(values)]
    if not len(present):
        raise DataError(f"Column '{name}' is empty. Leave it out of the model.")
    if len(values) < 3:
        raise DataError(f"Too few rows: only {len(values)} are complete. The model needs more cases.")
    size = np.abs(present).max()
    if np.ptp(present) <= 1e-14 * size:
        raise DataError(
            f"Column '{name}' is constant in the rows used, so it has no effect to estimate. Leave it out."
        )
    if not 1e-50 < size < 1e50:
        raise DataError(
            f"Column '{name}' has values of size {size:.0e}, too extreme to compute with. Rescale it."
        )


def _check_two_levels(model: Model, category: Category, order: Order) -> None:
    """Refuse more than two categories in a column that a linear equation explains.

    Of two, say which is coded 1, unless `levels` has stated it.
    """
    name = category.name
    if len(category.levels) > 2 and order is Order.STATED:
        raise DataError(
            f"`levels` orders '{name}', but gives a linear equation no scores. For one, the column must hold "
            "numbers, and stay out of `levels`. In a model with one level, `ordered` or an ordered `family` "
            "takes it as it is."
        )
    if len(category.levels) > 2:
        if model.multilevel or isinstance(model, TwoLevels):
            way_out = "recode it as scores, which `levels` alone does not do"
        elif model.indicators:
            way_out = "state it in `levels`, and list the column in `ordered`"
        else:
            family = f"family={{'{name}': 'ordered_logit'}}"
            way_out = f"state it in `levels`, and give {family} or list the column in `ordered`"
        raise DataError(
            f"'{name}' is a mediator, outcome or indicator, but it holds the categories "
            f"{quoted(category.levels)}. If they have an order, {way_out}. If they have none, semmed has no "
            "equation for it, and numbers in their place would give effects that depend on the codes: "
            "merge them into two, such as one category against the rest."
        )
    if order is not Order.STATED:
        first, second = category.levels
        warn(f"'{name}' was coded 0 for '{first}' and 1 for '{second}'. To choose, list them in `levels`.")


def _warn_of_two_valued_outcomes(model: Model, columns: dict[str, np.ndarray], missing: str) -> None:
    """Warn of each variable with two values that a linear equation explains."""
    has_levels = model.multilevel or isinstance(model, TwoLevels)
    for name, values in columns.items():
        if name not in model.graph or not model.is_endogenous((name,)) or model.family(name) or model.ordered:
            continue
        if kind_of_numbers(values) is not Kind.TWO_VALUED:
            continue
        way_out = ""
        if not (has_levels or model.indicators or "fiml" in missing):
            way_out = f" For a logistic model, write family={{'{name}': 'logit'}}."
        warn(
            f"'{name}' has only two values and is fitted as linear, so its effects are changes in a "
            f"proportion, and need robust standard errors or the bootstrap.{way_out}"
        )


def _warn_of_reversed_moderators(model: Model, responses: dict[str, Response]) -> None:
    """Warn of a factor of a product whose smaller number is coded 1, so that its steps run downwards."""
    for name in dict.fromkeys(factor for term in model.products for factor in term):
        recoding = responses[name].recoding if name in responses else None
        if recoding and recoding.one < recoding.zero:
            warn(
                f"'{name}' moderates, and its order makes {recoding.one:g} the event. Its slopes and its "
                f"index are for the step from {recoding.zero:g} to {recoding.one:g}, while `at` and the "
                "`at_` columns keep the data's values. `levels` sets the order."
            )


def _predictors(model: Model) -> list[str]:
    return [name for name in model.arrows if model.arrows.out_degree(name)]


def _warn_of_lone_cases(model: Model, columns: dict[str, np.ndarray]) -> None:
    """Warn of a two-valued predictor of which one value occurs only once.

    That case is fitted exactly, so no sandwich or resample sees it vary.
    """
    for name in _predictors(model):
        if name not in columns:
            continue
        values = columns[name]
        n_highest = np.sum(values == np.nanmax(values))
        n_lowest = np.sum(values == np.nanmin(values))
        is_two_valued = n_highest + n_lowest == np.sum(~np.isnan(values))
        if is_two_valued and min(n_highest, n_lowest) == 1:
            warn(
                f"In column '{name}', one of the two values occurs only once. Robust standard errors and "
                "bootstrap intervals of its slopes are then far too small."
            )


def _to_centre(model: Model, center: object, columns: dict[str, np.ndarray]) -> list[str]:
    """The columns that the option `center` means.

    True means the factors of products, except those with two values or a family. A list is checked, and given
    in the model's own spelling.
    """
    columns = {name: values for name, values in columns.items() if not model.family(name)}
    if center is None or isinstance(center, bool | np.bool_):
        factors = dict.fromkeys(factor for term in model.products for factor in term) if center else {}
        return [name for name in factors if name in columns and kind_of_numbers(columns[name]).has_range]
    numeric = [name for name in model.observed if name in columns]
    for name in as_names(center):
        if model.family(name):
            raise OptionError(f"`center` lists '{name}', whose family needs its own values. Leave it out.")
        if folded(name) in map(folded, model.ordered):
            raise OptionError(f"`center` lists '{name}', which is ordered. Leave it out.")
        if folded(name) not in map(folded, numeric):
            raise OptionError(
                f"`center` lists '{name}', no number column of the model. {suggestion(name, numeric)}"
            )
    return [numeric[locate(name, numeric)] for name in as_names(center)]


def _far_causes(model: Model, columns: dict[str, np.ndarray]) -> list[str]:
    """The predictors that must be centred for groups to have equal thresholds. It warns of them.

    WLSMV weighs thresholds where the predictors are zero. Far from the data, equal ones then mean little.
    """
    if not (model.ordered and "thresholds" in model.group_equal):
        return []
    causes = [name for name in model.arrows if name in columns and not model.is_endogenous((name,))]
    far = [name for name in causes if abs(np.nanmean(columns[name])) > _FAR * np.nanstd(columns[name])]
    far = [name for name in far if name not in model.ordered]
    if far:
        warn(
            f"{quoted(far)} lies far from zero, where the groups' thresholds would be compared, so it was "
            "centred. The thresholds and intercepts are those at its mean."
        )
    return far


def _warn_of_groups_in_one_cluster(
    model: Model, columns: dict[str, np.ndarray], categories: dict[str, Category], clusters: np.ndarray
) -> None:
    """Warn of a categorical or two-valued predictor with a level that occurs in one cluster only.

    The residuals of that level sum to zero, so no sandwich or resample sees it vary. `clusters` has each
    row's cluster.
    """
    lonely = []
    for name in _predictors(model):
        if name in categories:
            # Each row's level, by its place: 0 for the reference, and k for the kth indicator.
            codes = sum(k * columns[column] for k, column in enumerate(categories[name].indicators, 1))
        elif name in columns and not kind_of_numbers(columns[name]).has_range:
            codes = columns[name]
        else:
            continue
        if pd.Series(clusters).groupby(codes).nunique().min() == 1:
            lonely.append(name)
    if lonely:
        warn(
            f"A level of {quoted(lonely)} occurs in one cluster only, so the errors, tests and intervals "
            "that compare it with other levels are not valid: do not report them. Adjusting for it is sound."
        )
