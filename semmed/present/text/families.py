"""Fits with a family in words: what each equation models, and what each effect compares."""

from collections.abc import Sequence

from semmed.effects.estimand import RATIOS, Estimand, Scale
from semmed.errors import listing
from semmed.families.words import Words
from semmed.inference.analysis import Analysis
from semmed.model import paths

_COMPARISONS = {
    "difference": "differences in the",
    "ratio": "ratios of the",
    "odds_ratio": "odds ratios of the",
}


def null_in_words(estimand: Estimand) -> str:
    return "1" if estimand.null else "zero"


def filled_in(template: str, analysis: Analysis, name: str, **further: str) -> str:
    """One of a family's `Words`, for this variable."""
    event = f"{name} = {analysis.probes.shown(name, analysis.sample.in_own_units(name, 1))}"
    return template.format(name=name, event=event, **further)


def _words_of_mean(analysis: Analysis, y: str) -> Words | None:
    family = analysis.model.family(y)
    return family.words_for_range(*analysis.probes.span(y)) if family else None


def quantity(analysis: Analysis, y: str, category: object = None) -> str:
    """What is averaged, such as "probability of vote = 1"."""
    if category is not None:
        return f"probability of {y} = {category}"
    words = _words_of_mean(analysis, y)
    return filled_in(words.mean, analysis, y) if words else f"mean of {y}"


def scale_name(analysis: Analysis, y: str, scale: Scale | None) -> str:
    """What the effects on an outcome are, such as "risk ratio"."""
    if scale == "odds_ratio":
        return "odds ratio"
    words = _words_of_mean(analysis, y)
    if scale == "link":
        return words.coefficient_units if words else f"units of {y}"
    if scale == "ratio":
        return words.ratio if words else "ratio of means"
    return words.difference if words else "difference in means"


def axis_label(analysis: Analysis, estimand: Estimand, plain: str) -> str:
    return f"{plain} ({scale_name(analysis, estimand.outcome, estimand.scale)})" if estimand.scale else plain


def move(analysis: Analysis, estimand: Estimand) -> str:
    x = estimand.source
    if not estimand.move:
        is_level = x in analysis.sample.categories
        return f"{x} between levels" if is_level else f"one unit in {x}"
    x0, x1 = (analysis.probes.shown(x, end) for end in estimand.move)
    return f"{x} from {x0} to {x1}"


def effects_in_words(analysis: Analysis, estimands: Sequence[Estimand]) -> str:
    """Which change of which cause the effects are for, and on which scale."""
    scale = analysis.tracer.scale
    sentences = []
    for y in dict.fromkeys(q.outcome for q in estimands):
        moves = listing(dict.fromkeys(move(analysis, q) for q in estimands if q.outcome == y))
        if scale == "link":
            sentences.append(
                f"Effects on {y} are in {scale_name(analysis, y, scale)}, for a change of {moves}."
            )
        else:
            sentences.append(
                f"Effects are {_COMPARISONS[scale]} {quantity(analysis, y)}, for a change of {moves}."
            )
    if scale in RATIOS:
        sentences.append("A ratio of 1 is no effect.")
    return " ".join(sentences)


def equations_in_words(analysis: Analysis) -> str:
    return " ".join(
        f"{name} follows {family.words.regression}{filled_in(family.words.coding, analysis, name)}."
        for name, family in analysis.model.families
    )


def coefficient_units(analysis: Analysis) -> str:
    """The lines of a diagram's caption that give the units of its arrows."""
    names_by_units: dict[str, list[str]] = {}
    for name, family in analysis.model.families:
        names_by_units.setdefault(family.words.coefficient_units, []).append(name)
    return "".join(
        f"\nArrows into {listing(names)} are in {units}." for units, names in names_by_units.items()
    )


def notes(analysis: Analysis, indirect: Sequence[Estimand]) -> list[str]:
    """What a summary says of how counterfactual effects are defined."""
    model = analysis.model
    scale = analysis.tracer.scale
    if analysis.tracer.gives_slopes:
        return []
    sentences = []
    if indirect:
        sentences.append(
            "The direct effect moves the predictor while the mediators stay as they would be at its first "
            "value. The indirect effect then lets the mediators follow. Together they "
            f"{'multiply' if scale in RATIOS else 'add up'} to the total effect."
        )
    sentences.append("Each mean is integrated over the mediators, and averaged over the sample's covariates.")
    graphs = [paths.between(model, *pair) for pair in {(q.source, q.outcome) for q in indirect}]
    if any(len(graph) > 3 for graph in graphs):
        sentences.append(
            "A path's effect is what is lost when that path alone sees the predictor's first value. Such "
            "effects need not add up to the total indirect effect."
        )
        if any(model.family(name) for graph in graphs for name in graph if graph.out_degree(name)):
            sentences.append("A mediator with a family is independent of the others, given its predictors.")
    if scale in RATIOS:
        sentences.append(
            "Ratios are tested on the log scale; an SE is the ratio times that of its logarithm. A contrast "
            "is a ratio of ratios, and an index the factor by which the ratio changes."
        )
    return sentences
