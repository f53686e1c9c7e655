"""The R code around the syntax: it makes the columns that lavaan needs, and calls `sem`."""

from collections.abc import Iterator

from semmed.data.sample import Sample
from semmed.model.groups import equality_of, is_held_equal
from semmed.present.export import r_code
from semmed.present.export.group_writer import GroupWriter


def _whole(writer: GroupWriter) -> Sample:
    return writer.analysis.sample.whole or writer.analysis.sample


def design_names(writer: GroupWriter) -> dict[str, str]:
    """The name in R of each column of the design that lavaan takes, by its role."""
    roles: list[str] = [role for role in ("group", "weights") if role in _whole(writer).design_columns.given]
    if writer.analysis.description.in_lavaan.takes_clusters:
        roles.append("cluster")
    return {role: writer.names.made(f"the_{role}", role) for role in roles}


def preparation(writer: GroupWriter) -> Iterator[str]:
    """The lines of R that make the data `d`, or the matrix `S`, ready for `sem`."""
    sample = _whole(writer)
    analysis = writer.analysis
    names = {name: writer.names(name) for name in writer.model.observed}
    if not sample.has_rows and list(names) != list(names.values()):
        as_given = r_code.vector(names)
        yield f"S = S[{as_given}, {as_given}]"
        yield f"rownames(S) = colnames(S) = {r_code.vector(names.values())}"
    yield from r_code.preparation(
        sample, analysis.model.observed, names, analysis.description.latent_responses
    )
    yield from r_code.design(sample, design_names(writer))
    yield from _products(writer)


def _products(writer: GroupWriter) -> Iterator[str]:
    """The columns of the products that lavaan's ':' cannot make."""
    if writer.partable.product_indicators:
        yield f"centred = function(v) v - {_mean(design_names(writer))}"
    for term, name in writer.products.items():
        columns = [r_code.column(writer.names(factor)) for factor in term]
        if term in writer.partable.product_indicators:
            product = " * ".join(f"centred({column})" for column in columns)
            yield f"{r_code.column(name)} = centred({product})"
        elif ":" not in name and not writer.model.is_latent(term):
            yield f"{r_code.column(name)} = {' * '.join(columns)}"


def _mean(design: dict[str, str]) -> str:
    """R code for the mean of `v`: weighted, and within groups, if the design has those."""
    if not design.keys() & {"weights", "group"}:
        return "mean(v)"
    weights = r_code.column(design["weights"]) if "weights" in design else "1"
    within = f", {r_code.column(design['group'])}" if "group" in design else ""
    # The mean of v times the weights, over that of the weights; v^0 is a vector of ones.
    return f"ave(v * {weights}{within}) / ave(v^0 * {weights}{within})"


def call(writer: GroupWriter, **further: str) -> str:
    """The call of `sem`. `further` options are text."""
    sample = writer.analysis.sample
    description = writer.analysis.description
    wanted = description.in_lavaan
    design = {role: r_code.string(name) for role, name in design_names(writer).items()}
    options = {"data": "d"} if sample.has_rows else {"sample.cov": "S", "sample.nobs": str(sample.n)}
    if wanted.missing:
        options["missing"] = f'"{wanted.missing}"'
    if not writer.model.fixed_x:
        options["fixed.x"] = "FALSE"
    if wanted.estimator:
        options["estimator"] = f'"{wanted.estimator}"'
    if "cluster" in design:
        options["cluster"] = design["cluster"]
    if description.latent_responses:
        options["ordered"] = r_code.vector(map(writer.names, description.latent_responses))
    if wanted.se:
        options["se"] = f'"{wanted.se}"'
    if "weights" in design:
        options["sampling.weights"] = design["weights"]
    if "group" in design:
        options["group"] = design["group"]
        options["group.label"] = r_code.vector(range(1, len(_whole(writer).groups) + 1))
    options |= _equalities(writer)
    options |= {name: r_code.string(text) for name, text in further.items()}
    return f"fit = sem(model, {', '.join(f'{name} = {value}' for name, value in options.items())})"


def _equalities(writer: GroupWriter) -> dict[str, str]:
    """The options `group.equal` and `group.partial` of `sem`, as R code, where the model has them."""
    model = writer.model
    options = {"group.equal": r_code.vector(model.group_equal)} if model.group_equal else {}
    exempt = [
        f"{writer.term(p.lhs)}{p.op}{writer.term(p.rhs)}"
        for p in writer.partable.reported
        if equality_of(model, p) in model.group_equal and not is_held_equal(model, p)
    ]
    if model.group_partial and exempt:
        options["group.partial"] = r_code.vector(exempt)
    return options
