"""Fits with a family in words: what each equation models, and what each effect compares."""

from collections.abc import Sequence
from typing import Any

from semmed.effects.estimands import Estimand
from semmed.effects.integration.contrast import RATIOS
from semmed.errors import listing
from semmed.inference.analysis import Analysis
from semmed.model import paths

_UNITS = {"logit": "log odds", "probit": "probits", "log": "log counts"}


def null_value(analysis: Analysis) -> float:
    """What an effect is where there is none."""
    return 1.0 if analysis.tracer.scale in RATIOS else 0.0


def event(analysis: Analysis, name: str) -> str:
    return f"{name} = {analysis.probes.shown(name, analysis.sample.in_own_units(name, 1))}"


def _kind(analysis: Analysis, y: str) -> str | None:
    """A count that is only ever 0 or 1 is an event, whose mean is a probability."""
    family = analysis.model.family(y)
    if family and family.kind == "count" and analysis.probes.span(y) == (0, 1):
        return "binary"
    return family.kind if family else None


def quantity(analysis: Analysis, y: str, category: Any = None) -> str:
    """What is averaged, such as "probability of vote = 1"."""
    kind = _kind(analysis, y)
    if kind in (None, "count"):
        return f"{'expected count' if kind else 'mean'} of {y}"
    if kind == "binary":
        return f"probability of {event(analysis, y)}"
    return f"probability of each category of {y}" if category is None else f"probability of {y} = {category}"


def scale_name(analysis: Analysis, y: str) -> str:
    """Such as "risk ratio"."""
    family, scale = analysis.model.family(y), analysis.tracer.scale
    if scale == "link":
        return _UNITS[family.link] if family else f"units of {y}"
    if scale == "odds_ratio":
        return "odds ratio"
    ratio, difference = {
        None: ("ratio of means", "difference in means"),
        "count": ("rate ratio", "difference in counts"),
    }.get(_kind(analysis, y), ("risk ratio", "difference in probability"))
    return ratio if scale == "ratio" else difference


def axis_label(analysis: Analysis, y: str, plain: str) -> str:
    return f"{plain} ({scale_name(analysis, y)})" if analysis.model.families else plain


def move(analysis: Analysis, estimand: Estimand) -> str:
    x = estimand.arrows[0][0]
    if "x0" not in estimand.columns:
        is_level = x in analysis.sample.categories
        return f"{x} between levels" if is_level else f"one unit in {x}"
    x0, x1 = (analysis.probes.shown(x, estimand.columns[end]) for end in ("x0", "x1"))
    return f"{x} from {x0} to {x1}"


def effects_in_words(analysis: Analysis, estimands: Sequence[Estimand]) -> str:
    """Which change of which cause the effects are for, and on which scale."""
    sentences, scale = [], analysis.tracer.scale
    for y in dict.fromkeys(q.outcome for q in estimands):
        moves = listing(dict.fromkeys(move(analysis, q) for q in estimands if q.outcome == y))
        if scale == "link":
            sentences.append(f"Effects on {y} are in {scale_name(analysis, y)}, for a change of {moves}.")
            continue
        kind = {"difference": "differences in the", "ratio": "ratios of the"}.get(scale, "odds ratios of the")
        sentences.append(f"Effects are {kind} {quantity(analysis, y)}, for a change of {moves}.")
    return " ".join(sentences + ["A ratio of 1 is no effect."] * (scale in RATIOS))


def equations_in_words(analysis: Analysis) -> str:
    return " ".join(
        f"{name} follows {'an' if family.title[0] == 'o' else 'a'} {family.title} regression"
        + f", with {event(analysis, name)} as the event" * (family.kind == "binary")
        + "."
        for name, family in analysis.model.families
    )


def coefficient_units(analysis: Analysis) -> str:
    """For the caption of a diagram."""
    names: dict[str, list[str]] = {}
    for name, family in analysis.model.families:
        names.setdefault(_UNITS[family.link], []).append(name)
    return "".join(f"\nArrows into {listing(own)} are in {units}." for units, own in names.items())


def notes(analysis: Analysis, indirect: Sequence[Estimand]) -> list[str]:
    model, scale, found = analysis.model, analysis.tracer.scale, list[str]()
    if not model.families or (scale == "link" and not analysis.change.has_ends):
        return found
    if indirect:
        found.append(
            "The direct effect moves the cause while the mediators stay as they would be at its first value. "
            "The indirect effect then lets the mediators follow. Together they "
            f"{'multiply' if scale in RATIOS else 'add up'} to the total effect."
        )
    found.append("Each mean is integrated over the mediators, and averaged over the sample's covariates.")
    graphs = [paths.between(model, *pair) for pair in {(q.arrows[0][0], q.outcome) for q in indirect}]
    if any(len(graph) > 3 for graph in graphs):
        found.append(
            "A path's effect is what is lost when that path alone sees the cause's first value. Such effects "
            "need not add up to the total indirect effect."
        )
        if any(model.family(name) for graph in graphs for name in graph if graph.out_degree(name)):
            found.append("A mediator with a family is independent of the others, given its predictors.")
    if scale in RATIOS:
        found.append(
            "Ratios are tested on the log scale; an SE is the ratio times that of its logarithm. A contrast "
            "is a ratio of ratios, and an index the factor by which the ratio changes."
        )
    return found
