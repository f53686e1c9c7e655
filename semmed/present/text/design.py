"""Groups, weights, strata and the order of values, in words."""

from collections.abc import Iterator

from semmed.data.sample import Sample
from semmed.errors import listing
from semmed.model.parameters import Model


def _by_order(model: Model, sample: Sample) -> dict[tuple[str, ...], list[str]]:
    """The variables that share each order. The words on a binary family name its event already."""
    found: dict[tuple[str, ...], list[str]] = {}
    for name, order in sample.stated_orders.items():
        if not (model.family(name) and len(order) == 2):
            found.setdefault(order, []).append(name)
    return found


def design_in_words(model: Model, sample: Sample) -> Iterator[str]:
    names, design = sample.design_columns, sample.design
    for order, variables in _by_order(model, sample).items():
        if len(order) == 2:
            yield f"In {listing(variables)}, {order[1]} counts as 1 and {order[0]} as 0."
        else:
            yield f"The categories of {listing(variables)} are, from low to high, {listing(order, most=50)}."
    if sample.groups:
        sizes = listing((f"{group.name} (n = {len(group.rows)})" for group in sample.groups), most=50)
        yield f"The groups of {names.group} are, in order, {sizes}; the first is {sample.groups[0].name}."
    if model.group_equal:
        exceptions = f", except {listing(model.group_partial)}" * bool(model.group_partial)
        kinds = (kind.replace("lv.", "latent ").replace(".", " ") for kind in model.group_equal)
        yield f"They have equal {listing(kinds)}{exceptions}."
    if design.is_survey:
        parts = [f"weights {names.weights}"] * bool(names.weights)
        parts += [f"{len(design.stratum_sizes)} strata of {names.strata}"] * bool(names.strata)
        units = f"clusters of {names.cluster}" if names.cluster else "cases"
        parts.append(f"{design.n_units} {units} as sampling units")
        yield f"The survey design has {listing(parts)}, which gives {design.df:.0f} degrees of freedom."
        if design.df < design.n_units - len(design.stratum_sizes):
            yield "Parts of the design without any rows do not count toward them."
        for group in sample.groups:
            if (df := design.df_within(group.rows)) < design.df:
                yield f"Group {group.name} is in only a part of the design, and has {df}."
    if design.weights is not None:
        yield f"By the weights alone, the effective sample size is {design.effective_n:.1f} (Kish)."


def resampling_in_words(sample: Sample) -> str:
    """What follows "resamples"."""
    design = (sample.whole or sample).design
    words = " of whole clusters" * design.is_clustered
    if design.is_survey:
        return words + " within strata" * (len(design.stratum_sizes) > 1) + ", rescaled after Rao and Wu"
    words += " within groups" * design.is_stratified_by_groups
    return words + ", each imputed anew" * bool(sample.imputations)
