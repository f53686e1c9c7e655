"""The model, its methods and its regions in words."""

import math
from itertools import pairwise

from semmed.errors import listing
from semmed.inference.analysis import Analysis, EffectCurve
from semmed.inference.methods import METHODS
from semmed.model import paths
from semmed.model.categories import CODINGS
from semmed.model.levels import SCOPES, TwoLevels
from semmed.model.paired import paired_roles
from semmed.model.parameters import Model
from semmed.present.text.design import design_in_words, resampling_in_words
from semmed.present.text.gaps import imputation_in_words
from semmed.present.text.levels import levels_in_words
from semmed.present.text.numbers import bounded, fixed, p_clause, percent
from semmed.present.text.ordered import ordered_in_words
from semmed.present.text.repeated import differences_in_words, two_levels_in_words

ASSUMPTIONS = [
    "A1. Nothing unmeasured affects both the cause and the mediator.",
    "A2. Nothing unmeasured affects both the cause and the outcome.",
    "A3. Nothing unmeasured affects both the mediator and the outcome. Randomizing the cause "
    "secures A1 and A2, "
    "but not this.",
    "A4. Nothing that affects both the mediator and the outcome is itself affected by the cause.",
    "The arrows point the right way, the equations hold as written, and observed variables have no "
    "measurement error.",
]
_ERRORS = {"ml": "maximum likelihood", "ols": "ordinary least squares"}


def title(model: Model) -> str:
    if isinstance(model, TwoLevels):
        return "Two-level model"
    if model.multilevel and model.roles:
        return f"{model.roles.title}, multilevel"
    return (
        model.roles.title
        if model.roles
        else "Structural equation model"
        if model.indicators
        else "Path model"
    )


def model_in_words(model: Model) -> str:
    if isinstance(model, TwoLevels):
        parts = zip(SCOPES, map(model_in_words, model.levels), strict=True)
        return " ".join(f"{scope.capitalize()} clusters, {words}" for scope, words in parts if words)
    sentences = []
    for x, y in paths.ends(model, (), ()):
        if graph := paths.between(model, x, y):
            mediators = [name for name in model.equations if name in graph and name not in (x, y)]
            ways = ["directly"] * graph.has_edge(x, y) + [f"through {listing(mediators)}"] * bool(mediators)
            sentences.append(f"{x} affects {y} {' and '.join(ways)}.")
    if len(sentences) > 8:
        sentences[8:] = [f"{len(sentences) - 8} more pairs of a cause and an outcome follow below."]
    moderated: dict[tuple[str, ...], list[str]] = {}
    for arrow, terms in paths.moderations(model).items():
        for term in terms:
            moderated.setdefault(term, []).append(f"of {arrow[0]} on {arrow[1]}")
    for term, arrows in moderated.items():
        verb = "moderates" if len(term) == 1 else "jointly moderate"
        sentences.append(f"{listing(term)} {verb} the effect{'s' * (len(arrows) > 1)} {listing(arrows)}.")
    if paired := paired_roles(model):
        sentences.insert(0, differences_in_words(paired))
    elif model.roles and model.roles.covariates:
        sentences.append(f"Each equation adjusts for {listing(model.roles.covariates)}.")
    return " ".join(
        sentences + [f"{name} is measured by {listing(items)}." for name, items in model.indicators.items()]
    )


def sample_in_words(analysis: Analysis) -> str:
    sample, se = analysis.sample, analysis.estimator.settings.se
    size = f"N = {sample.n}" + ", from a covariance matrix" * (not sample.has_rows)
    size += ", with missing values handled by full-information maximum likelihood" * analysis.sample.has_gaps
    size += ", with missing values left out pair by pair" * (sample.missing == "pairwise")
    errors = f"by {_ERRORS[se]}" if se in _ERRORS else f"robust ({se.upper()})"
    if se == "ols" and (count := len(analysis.model.families)):
        linear = f", and {errors} in linear equations" * (count < len(analysis.model.equations))
        errors = f"by {_ERRORS['ml']}{linear}"
    errors = "robust (MLR)" if analysis.estimator.settings.estimator == "mlr" else errors
    errors = "robust (WLSMV)" if analysis.model.ordered else errors
    if sample.design.is_survey:
        errors = "based on the design"
    elif sample.design.is_clustered:
        errors = f"robust to clustering, with {sample.design.n_units} clusters" + f" ({se.upper()})" * (
            se not in _ERRORS
        )
    sentences = [f"{size}. Standard errors are {errors}.", *design_in_words(analysis.model, sample)]
    if isinstance(analysis.model, TwoLevels):
        sentences = [two_levels_in_words(sample, se)]
    if clustering := analysis.estimator.clustering():
        sentences = [levels_in_words(analysis, clustering)]
    if analysis.model.ordered:
        sentences.append(ordered_in_words(analysis.model))
    if sample.imputations:
        sentences.append(imputation_in_words(analysis.model, sample))
    if sample.centres:
        centres = listing(f"{name} at {centre:.6g}" for name, centre in sample.centres.items())
        sentences.append(
            f"The coefficients are for centred variables ({centres}); probe points are in the "
            "data's own units."
        )
    sentences += [
        f"The reference level of {c.name} is {c.levels[0]}."
        if c.coding == "indicator"
        else f"The slopes of {c.name} ({', '.join(c.levels)}) compare {CODINGS[c.coding]}."
        for c in sample.categories.values()
    ]
    return " ".join(sentences)


def intervals_in_words(analysis: Analysis, method: str, level: float) -> str:
    """Such as "95% percentile bootstrap intervals from 5,000 resamples (seed 0)"."""
    settings, chosen = analysis.estimator.settings, METHODS[method]
    if chosen.family in ("normal", "product"):
        return f"{percent(level)} intervals by {'the ' * (chosen.title[0].islower())}{chosen.title}"
    source = f"{analysis.uncertainty.draws:,} draws"
    if chosen.family == "bootstrap":
        units = resampling_in_words(analysis.sample)
        source = f"{analysis.estimator.resamples.bootstrap.shape[1]:,} resamples{units}"
    return f"{percent(level)} {chosen.title} intervals from {source} (seed {settings.seed})"


def fit_in_words(indices: "dict[str, float]") -> str:
    """A scaled or robust index stands in place of the plain one. Those that are undefined are left out."""

    def best(name: str) -> tuple[str, str]:
        kind = next((kind for kind in ("robust", "scaled") if f"{name}_{kind}" in indices), "")
        return (f"{kind} ", f"{name}_{kind}") if kind else ("", name)

    kind, chisq = best("chisq")
    parts = [f"{kind}χ²({indices['df']:.0f}) = {fixed(indices[chisq], 2)}"] * math.isfinite(indices[chisq])
    parts += [p_clause(p := indices[best("p")[1]])] * math.isfinite(p)
    for name in ("cfi", "tli", "rmsea", "srmr"):
        kind, key = best(name)
        if math.isfinite(indices.get(key, math.nan)):
            parts.append(f"{kind}{name.upper()} = {bounded(indices[key])}")
            lower, upper = (indices.get(f"{key}_{end}", math.nan) for end in ("lower", "upper"))
            parts += [f"90% CI [{bounded(lower)}, {bounded(upper)}]"] if math.isfinite(lower + upper) else []
    return ", ".join(parts)


def products_in_words(indices: "dict[str, float]") -> str:
    kind, end = ("scaled ", "_scaled") if "products_chisq_scaled" in indices else ("", "")
    loglik = f"; the log likelihood is {fixed(indices['loglik'], 2)}" * math.isfinite(indices["loglik"])
    return (
        f"LMS has no χ² of fit{loglik}. Against the same model without its latent products, "
        f"{kind}χ²({indices['products_df']:.0f}) = {fixed(indices[f'products_chisq{end}'], 2)}, "
        f"{p_clause(indices[f'products_p{end}'])}."
    )


def verdict(row: "dict[str, float]", null: float = 0.0) -> str:
    """What a row of a table says of its effect. Only one with an interval can be "not significant"."""
    if math.isnan(row["estimate"]):
        return "undefined"
    if math.isnan(row["lower"]) or math.isnan(row["upper"]):
        return "not testable"
    if row["upper"] - row["lower"] <= 1e-12 * abs(row["estimate"]):
        return "fixed"
    above, below = ("above 1", "below 1") if null else ("positive", "negative")
    return above if row["lower"] > null else below if row["upper"] < null else "not significant"


def boundary_digits(analysis: Analysis, curve: EffectCurve, least: int) -> int:
    """Enough to tell the boundaries apart, however close they lie."""
    values = curve.band.boundaries
    for digits in range(least, 13):
        if len({analysis.probes.number(curve.moderator, value, digits) for value in values}) == len(values):
            break
    return digits


def region_in_words(analysis: Analysis, curve: EffectCurve, opening: str = "") -> str:
    """With an `opening` of the caller's, such as "It was", what lies within the data is told in the past."""
    name, band = curve.moderator, curve.band
    low, high = band.span
    is_observed = analysis.probes.is_observed(name)

    subject = f"At {analysis.described(curve.point)}, the effect" if curve.point else "The effect"
    if band.is_fixed:
        return f"{subject} {curve.estimand.title} is fixed by the model, so it is not tested."

    digits = boundary_digits(analysis, curve, 5)

    def shown(value: float) -> str:
        return analysis.probes.number(name, value, digits)

    clauses, verb = [], "was" if opening else "is"
    for region in analysis.regions(curve).query("inside_data").itertuples():
        sides = ("below 1", "above 1") if band.is_ratio else ("negative", "positive")
        sign = f"significantly {sides[region.sign > 0]}"
        ends = [shown(end) for end in (region.lower, region.upper) if low < end < high]
        where = (
            f"between {' and '.join(ends)}"
            if len(ends) == 2
            else "above "
            if region.lower > low
            else "below "
        )
        share = f"{region.share:.1%} of {'cases' if is_observed else 'a normal population'}"
        clauses.append(
            f"{sign} where {name} {verb} {where}{ends[0] * (len(ends) == 1)} ({share})" if ends else sign
        )
    span = (
        f"{'the observed range' if is_observed else '±3 SD'} of {name} ({analysis.probes.shown(name, low)} "
        f"to {analysis.probes.shown(name, high)})"
    )
    inside = [value for value in band.boundaries if low < value < high]
    if clauses and inside:
        finding = f"{' and '.join(clauses)}, within {span}"
    else:
        finding = f"{clauses[0]} over all of {span}" if clauses else f"significant nowhere in {span}"
    gaps = [
        f"from {shown(start)} to {shown(end)}"
        for start, end in pairwise([low, *inside, high])
        if math.isnan(band.at((start + end) / 2)[1])
    ]
    reason = "Goodman's variance is negative" if band.method == "goodman" else "There is no interval"
    untested = f" {reason} {listing(gaps)}, so there is no test there." * bool(gaps)
    if len(gaps) == len(inside) + 1:
        return f"{subject} {curve.estimand.title} cannot be tested in {span}. {reason} there."
    if opening:
        return f"{opening} {finding}.{untested}"
    outside = [shown(value) for value in band.boundaries if not low < value < high]
    beyond = f" Outside that range, significance changes at {listing(outside)}." * bool(outside)
    return f"{subject} {curve.estimand.title} is {finding}.{untested}{beyond}"
