"""Groups, weights, strata, clusters and the order of values, in words."""

from collections.abc import Iterator

import numpy as np

from semmed.data.sample import Sample
from semmed.errors import listing
from semmed.model.parameters import Model


def orders_in_words(model: Model, sample: Sample) -> Iterator[str]:
    """The orders that `levels` gave. Variables with the same order share a sentence."""
    variables_by_order: dict[tuple[str, ...], list[str]] = {}
    for name, order in sample.stated_orders.items():
        is_told_as_event = model.family(name) and len(order) == 2
        if not is_told_as_event:
            variables_by_order.setdefault(order, []).append(name)
    for order, variables in variables_by_order.items():
        if len(order) == 2:
            yield f"In {listing(variables)}, {order[1]} counts as 1 and {order[0]} as 0."
        else:
            yield f"The categories of {listing(variables)} are, from low to high, {listing(order, most=50)}."


def groups_in_words(model: Model, sample: Sample) -> Iterator[str]:
    if sample.groups:
        column = sample.design_columns.group
        sizes = listing((f"{group.name} (n = {len(group.rows)})" for group in sample.groups), most=50)
        yield f"The groups of {column} are, in order, {sizes}; the first is {sample.groups[0].name}."
    if model.group_equal:
        kinds = (kind.replace("lv.", "latent ").replace(".", " ") for kind in model.group_equal)
        exceptions = f", except {listing(model.group_partial)}" if model.group_partial else ""
        yield f"They have equal {listing(kinds)}{exceptions}."


def survey_in_words(sample: Sample) -> Iterator[str]:
    design = sample.design
    if design.is_survey:
        parts = _survey_parts(sample)
        yield f"The survey design has {parts}, which gives {design.df:.0f} degrees of freedom."
        if design.df < design.n_units - len(design.stratum_sizes):
            yield "Parts of the design without any rows do not count toward them."
        for group in sample.groups:
            df = design.df_within(group.rows)
            if df < design.df:
                yield f"Group {group.name} is in only a part of the design, and has {df}."
    if design.weights is not None:
        yield f"By the weights alone, the effective sample size is {design.effective_n:.1f} (Kish)."


def _survey_parts(sample: Sample) -> str:
    columns = sample.design_columns
    parts = []
    if columns.weights:
        parts.append(f"weights {columns.weights}")
    if columns.strata:
        parts.append(f"{len(sample.design.stratum_sizes)} strata of {columns.strata}")
    units = f"clusters of {columns.cluster}" if columns.cluster else "cases"
    parts.append(f"{sample.design.n_units} {units} as sampling units")
    return listing(parts)


def resamples_in_words(sample: Sample) -> str:
    """What the bootstrap draws, such as "resamples of whole clusters within strata"."""
    design = (sample.whole or sample).design
    words = "resamples of whole clusters" if design.is_clustered else "resamples"
    if design.is_survey:
        if len(design.stratum_sizes) > 1:
            words += " within strata"
        return f"{words}, rescaled after Rao and Wu"
    if design.is_stratified_by_groups:
        words += " within groups"
    return f"{words}, each imputed anew" if sample.imputations else words


def cluster_sizes_in_words(sample: Sample) -> tuple[int, str]:
    """The number of clusters, and their sizes, such as "8" or "5 to 12"."""
    sizes = np.bincount(sample.design.unit)
    smallest = sizes.min()
    largest = sizes.max()
    return len(sizes), f"{largest}" if smallest == largest else f"{smallest} to {largest}"
