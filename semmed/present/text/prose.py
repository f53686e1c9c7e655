"""The model, the sample, the intervals and the fit in words."""

import math
from collections.abc import Iterator, Mapping

from semmed.errors import listing
from semmed.estimate.description.base import Description
from semmed.inference.analysis import Analysis
from semmed.inference.methods import METHODS
from semmed.model import paths
from semmed.model.categories import CODINGS, Category
from semmed.model.parameters import Model
from semmed.present.text.numbers import bounded, fixed, p_clause, percent

ASSUMPTIONS = [
    "A1. Nothing unmeasured affects both the predictor and the mediator.",
    "A2. Nothing unmeasured affects both the predictor and the outcome.",
    "A3. Nothing unmeasured affects both the mediator and the outcome. Randomizing the predictor secures A1 "
    "and A2, but not this.",
    "A4. Nothing that affects both the mediator and the outcome is itself affected by the predictor.",
    "The arrows point the right way, the equations hold as written, and observed variables have no "
    "measurement error.",
]
_MOST_PAIRS = 8


def model_in_words(description: Description) -> str:
    """What the model states: who affects whom, and its moderators, covariates and factors."""
    passages = [description.premise]
    for opening, model in description.stated_models.items():
        sentences = [*_pairs_in_words(model), *_moderators_in_words(model)]
        if description.covariates:
            sentences.append(f"Each equation adjusts for {listing(description.covariates)}.")
        sentences += [f"{name} is measured by {listing(items)}." for name, items in model.indicators.items()]
        if sentences:
            passages.append(opening + " ".join(sentences))
    return " ".join(filter(None, passages))


def _pairs_in_words(model: Model) -> list[str]:
    """How each cause reaches each outcome."""
    sentences = []
    for x, y in paths.ends(model, (), ()):
        graph = paths.between(model, x, y)
        if not graph:
            continue
        ways = ["directly"] if graph.has_edge(x, y) else []
        mediators = [name for name in model.equations if name in graph and name not in (x, y)]
        if mediators:
            ways.append(f"through {listing(mediators)}")
        sentences.append(f"{x} affects {y} {' and '.join(ways)}.")
    further = len(sentences) - _MOST_PAIRS
    if further > 0:
        return [*sentences[:_MOST_PAIRS], f"{further} more pairs of a predictor and an outcome follow below."]
    return sentences


def _moderators_in_words(model: Model) -> Iterator[str]:
    arrows_by_moderators: dict[tuple[str, ...], list[str]] = {}
    for (source, target), terms in paths.moderations(model).items():
        for moderators in terms:
            arrows_by_moderators.setdefault(moderators, []).append(f"of {source} on {target}")
    for moderators, arrows in arrows_by_moderators.items():
        verb = "moderates" if len(moderators) == 1 else "jointly moderate"
        noun = "effect" if len(arrows) == 1 else "effects"
        yield f"{listing(moderators)} {verb} the {noun} {listing(arrows)}."


def sample_in_words(analysis: Analysis) -> str:
    description = analysis.description
    sentences = list(description.summary_sentences())
    if description.imputations:
        sentences.append(description.imputations.in_words)
    if analysis.sample.centres:
        centres = listing(f"{name} at {centre:.6g}" for name, centre in analysis.sample.centres.items())
        sentences.append(
            f"The coefficients are for centred variables ({centres}); probe points are in the "
            "data's own units."
        )
    sentences += map(coding_in_words, analysis.sample.categories.values())
    return " ".join(sentences)


def coding_in_words(category: Category) -> str:
    if category.coding == "indicator":
        return f"The reference level of {category.name} is {category.levels[0]}."
    return f"The slopes of {category.name} ({', '.join(category.levels)}) compare {CODINGS[category.coding]}."


def intervals_in_words(analysis: Analysis, method: str, level: float) -> str:
    """Such as "95% percentile bootstrap intervals from 5,000 resamples (seed 0)"."""
    title = METHODS[method].title
    if not METHODS[method].has_draws:
        return f"{percent(level)} intervals by {f'the {title}' if title[0].islower() else title}"
    uncertainty = analysis.uncertainty
    if METHODS[method].approach == "bootstrap":
        source = f"{uncertainty.n_resamples:,} {analysis.description.resamples}"
    else:
        source = f"{uncertainty.draws:,} draws"
    return f"{percent(level)} {title} intervals from {source} (seed {uncertainty.seed})"


def _best(indices: Mapping[str, float], name: str) -> tuple[str, str]:
    """The word that goes before an index, and its key: the robust one, else the scaled, else the plain."""
    for kind in ("robust", "scaled"):
        if f"{name}_{kind}" in indices:
            return f"{kind} ", f"{name}_{kind}"
    return "", name


def fit_in_words(indices: Mapping[str, float]) -> str:
    """The test of fit and the usual indices. Those that are undefined are left out."""
    parts = []
    kind, key = _best(indices, "chisq")
    if math.isfinite(indices[key]):
        parts.append(f"{kind}χ²({indices['df']:.0f}) = {fixed(indices[key], 2)}")
    _, key = _best(indices, "p")
    if math.isfinite(indices[key]):
        parts.append(p_clause(indices[key]))
    for name in ("cfi", "tli", "rmsea", "srmr"):
        kind, key = _best(indices, name)
        if not math.isfinite(indices.get(key, math.nan)):
            continue
        parts.append(f"{kind}{name.upper()} = {bounded(indices[key])}")
        lower = indices.get(f"{key}_lower", math.nan)
        upper = indices.get(f"{key}_upper", math.nan)
        if math.isfinite(lower) and math.isfinite(upper):
            parts.append(f"90% CI [{bounded(lower)}, {bounded(upper)}]")
    return ", ".join(parts)


def products_in_words(indices: Mapping[str, float]) -> str:
    """The test of a model's latent products, which stands in place of a test of fit."""
    kind, chisq = _best(indices, "products_chisq")
    _, p = _best(indices, "products_p")
    loglik = indices["loglik"]
    likelihood = f"; the log likelihood is {fixed(loglik, 2)}" if math.isfinite(loglik) else ""
    return (
        f"LMS has no χ² of fit{likelihood}. Against the same model without its latent products, "
        f"{kind}χ²({indices['products_df']:.0f}) = {fixed(indices[chisq], 2)}, {p_clause(indices[p])}."
    )
