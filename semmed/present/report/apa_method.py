"""The paragraph that says what was fitted, to whom, and how."""

from collections.abc import Iterator

from semmed.errors import listing
from semmed.present.report.wording import with_minus, with_symbols
from semmed.present.summary.summary import Summary
from semmed.present.text import families, prose
from semmed.version import __version__

_QUANTITIES = {
    "index": "indices",
    "indirect": "indirect effects",
    "total_indirect": "indirect effects",
    "contrasts": "contrasts",
    "total": "total effects",
    "defined": "defined parameters",
    "differences": "differences between indirect effects",
}
_STANDARDIZED = {"xy": "Effects are standardized.", "y": "Effects are in standard deviations of the outcome."}


def _kind_of_paths(summary: Summary) -> list[str]:
    """Such as "moderated", "serial" and "mediation"."""
    indirect = [path for part in summary.parts for path in part.listed.indirect]
    if not indirect:
        if any(part.listed.moderated_arrows for part in summary.parts):
            return ["moderation"]
        return ["path" if summary.model.equations else "measurement"]
    words = ["moderated"] if any(path.moderators for path in indirect) else []
    if any(len(path.arrows) > 2 for path in indirect):
        words.append("serial")
    elif len({path.path for path in indirect}) > len({(path.source, path.outcome) for path in indirect}):
        words.append("parallel")
    return [*words, "mediation"]


def _kind_of_model(summary: Summary) -> str:
    words = [summary.description.qualifier, *_kind_of_paths(summary), "model"]
    if any(part.model.indicators for part in summary.parts) and "measurement" not in words:
        words.append("with latent variables")
    return " ".join(filter(None, words))


def _variables(summary: Summary) -> Iterator[str]:
    """The sentences on how the variables were measured, coded, centred and modelled."""
    sample = summary.analysis.sample
    factors = {name: items for part in summary.parts for name, items in part.model.indicators.items()}
    if factors:
        measured = (f"{name} by {listing(items)}" for name, items in factors.items())
        yield f"We measured {'; '.join(measured)}."
    if any(part.analysis.partable.product_indicators for part in summary.parts):
        yield "Latent products were measured by double-mean-centred products of indicators."
    for category in sample.categories.values():
        if category.coding != "indicator":  # the findings name the reference level
            yield prose.coding_in_words(category)
    if sample.centres:
        yield f"We centred {listing(sample.centres)} at the mean."
    yield from summary.description.manuscript_sentences()
    yield families.equations_in_words(summary.analysis)
    yield summary.scale_in_words


def _interval_methods(summary: Summary, key: str) -> Iterator[str]:
    """The methods behind the intervals of one table, in each part whose findings tell of it."""
    if key == "defined":
        yield from (row.method for row in summary.defined.values())
    for part in (summary, *summary.of_blocks):
        if key in part.rows and not (key == "total" and part.listed.moderated_paths):
            yield part.rows[key][0].method


def _intervals(summary: Summary) -> Iterator[str]:
    """A sentence for each method of intervals, with the quantities that it served."""
    quantities_by_method: dict[str, list[str]] = {}
    for key, quantity in _QUANTITIES.items():
        for method in _interval_methods(summary, key):
            quantities_by_method.setdefault(method, []).append(quantity)
    for method, quantities in quantities_by_method.items():
        intervals = prose.intervals_in_words(summary.analysis, method, summary.level)
        yield f"For {listing(dict.fromkeys(quantities))}, we report {intervals}."
    if quantities_by_method and any("direct" in part.rows for part in summary.parts):
        yield "Direct effects have normal-theory tests and intervals."


def _sentences(summary: Summary) -> Iterator[str]:
    """The sentences of the method paragraph, as plain text. Some may be empty."""
    description = summary.description
    fitted = f"Using semmed {__version__}, we fitted a {_kind_of_model(summary)} to {description.cases}"
    if description.covariates:
        fitted += f", adjusting for {listing(description.covariates, most=30)}"
    yield f"{fitted}."
    yield from description.design_sentences()
    yield from _variables(summary)
    if description.imputations:
        yield description.imputations.in_words
    yield description.estimation
    yield from _intervals(summary)
    indices = summary.data["fit_indices"].to_dict()
    if indices.get("df", 0) > 0:
        yield f"The model's fit was {prose.fit_in_words(indices)}."
    if indices.get("products_df", 0) > 0:
        yield prose.products_in_words(indices)
    if summary.request.standardize:
        yield _STANDARDIZED[summary.request.standardize]


def method_paragraph(summary: Summary) -> str:
    return " ".join(with_symbols(with_minus(sentence)) for sentence in _sentences(summary) if sentence)
