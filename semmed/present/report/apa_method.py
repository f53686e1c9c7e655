"""The paragraph that says what was fitted, to whom, and how."""

from collections.abc import Iterator, Sequence

import numpy as np

from semmed.errors import listing
from semmed.inference.analysis import Analysis
from semmed.model.categories import CODINGS
from semmed.model.levels import TwoLevels
from semmed.model.paired import paired_roles
from semmed.present.report.wording import with_minus, with_symbols
from semmed.present.text import families, prose
from semmed.present.text.design import design_in_words
from semmed.present.text.gaps import imputation_in_words
from semmed.present.text.levels import occasions_in_words
from semmed.present.text.summary import Summary
from semmed.version import __version__

_ESTIMATORS = {
    "mlr": "maximum likelihood with robust standard errors and a scaled test (MLR)",
    "lms": "maximum likelihood with latent moderated structural equations (LMS)",
    "wlsmv": "diagonally weighted least squares with robust standard errors and an adjusted test (WLSMV)",
}
_QUANTITIES = {
    "index": "indices",
    "indirect": "indirect effects",
    "total_indirect": "indirect effects",
    "contrasts": "contrasts",
    "total": "total effects",
    "defined": "defined parameters",
    "differences": "differences between indirect effects",
}


def _kind(summary: Summary, parts: Sequence[Summary]) -> str:
    indirect, model = [q for part in parts for q in part.indirect], summary.model
    if not indirect:
        is_moderated = any(part.moderated_arrows for part in parts)
        kind = "moderation" if is_moderated else "path" if model.equations else "measurement"
    else:
        is_serial = any(len(q.arrows) > 2 for q in indirect)
        is_parallel = len({q.path for q in indirect}) > len({(q.path[0], q.outcome) for q in indirect})
        kind = "moderated " * any(q.moderators for q in indirect)
        kind += ("serial " if is_serial else "parallel " * is_parallel) + "mediation"
    if isinstance(model, TwoLevels) or model.multilevel:
        kind = f"two-level {kind}"
    elif summary.analysis.sample.groups:
        kind = f"multigroup {kind}"
    kind = f"within-participant {kind}" if paired_roles(model) else kind
    has_factors = any(part.model.indicators for part in parts) and not kind.endswith("measurement")
    return f"{kind} model" + " with latent variables" * has_factors


def _cases(analysis: Analysis) -> str:
    sample = analysis.sample
    size = f"N = {sample.n:,}"
    if not sample.has_rows:
        return f"a covariance matrix ({size})"
    if not (isinstance(analysis.model, TwoLevels) or analysis.model.multilevel):
        return f"{size} cases"
    sizes = np.bincount(sample.design.unit)
    span = f"{sizes.min()} to " * bool(np.ptp(sizes)) + f"{sizes.max()}"
    return f"{size} cases in {len(sizes):,} clusters of {sample.design_columns.cluster} ({span} cases each)"


def _estimation(analysis: Analysis) -> str:
    model, sample, settings = analysis.model, analysis.sample, analysis.estimator.settings
    named = "wlsmv" if model.ordered else settings.estimator
    how = "full-information " * sample.has_gaps + _ESTIMATORS.get(named, "maximum likelihood")
    how = "weighted " * (sample.design.weights is not None and named != "wlsmv") + how
    if model.multilevel:
        how = "restricted " * model.multilevel.reml + "maximum likelihood"
    elif settings.se in ("ols", "hc1", "hc2", "hc3") and not model.families:
        how = "weighted least squares" if sample.design.weights is not None else "ordinary least squares"
    errors = ""
    if sample.design.is_survey:
        errors = "based on the survey's design"
    elif sample.design.is_clustered and not (model.multilevel or isinstance(model, TwoLevels)):
        errors = f"robust to the {sample.design.n_units:,} clusters of {sample.design_columns.cluster}"
        errors += f" ({settings.se.upper()})" * (settings.se in ("hc2", "hc3"))
    elif settings.se.startswith("hc") and named not in ("mlr", "wlsmv"):
        errors = f"robust ({settings.se.upper()})"
    how += ", with missing values left out pair by pair" * (sample.missing == "pairwise")
    return f"Estimation was by {how}" + f", and standard errors were {errors}" * bool(errors) + "."


def _variables(summary: Summary, parts: Sequence[Summary]) -> Iterator[str]:
    analysis, model = summary.analysis, summary.model
    factors = {name: items for part in parts for name, items in part.model.indicators.items()}
    if factors:
        measured = (f"{name} by {listing(items)}" for name, items in factors.items())
        yield f"We measured {'; '.join(measured)}."
    if any(part.analysis.partable.product_indicators for part in parts):
        yield "Latent products were measured by double-mean-centred products of indicators."
    for c in analysis.sample.categories.values():
        if c.coding != "indicator":
            yield f"The slopes of {c.name} ({', '.join(c.levels)}) compare {CODINGS[c.coding]}."
    if centred := analysis.sample.centres:
        yield f"We centred {listing(centred)} at the mean."
    if model.ordered:
        yield f"We treated {listing(model.ordered)} as ordered, with normal responses cut at thresholds."
        if own := [name for name in model.ordered if name in model.arrows]:
            yield f"Effects that involve {listing(own)} are on the scale of the latent response."
    if paired := paired_roles(model):
        differences = "; ".join(f"{name} = {second} − {first}" for name, (first, second) in paired.pairs)
        yield f"Each case was measured in two conditions, and we analysed the differences ({differences})."
        if paired.covariates:
            yield "Each mediator's effect was adjusted for its centred mean over both conditions."
    if clustering := analysis.estimator.clustering():
        varying = [p for p in clustering.random if p.is_slope]
        slopes = [f"{' × '.join(p.rhs)} → {p.lhs[0]}" for p in varying]
        random = ["the intercepts"] if len(varying) < len(clustering.random) else []
        if slopes:
            random.append(f"the {'slopes' if len(slopes) > 1 else 'slope'} of {listing(slopes)}")
        verb = "were" if len(clustering.random) > 1 or len(varying) < len(clustering.random) else "was"
        yield f"In this {clustering.design} design, {' and '.join(random) or 'no coefficient'} {verb} random."
        if any(p.lhs[0] in other.rhs for p in varying for other in varying):
            yield "An indirect effect is the average over clusters, with the covariance of its random slopes."
        if not analysis.estimator.blocks:
            yield "Each slope blends the effects within and between clusters."
        else:
            yield "Predictors were split into their cluster means and the deviations from them."
            yield from occasions_in_words(analysis)
    if model.families:
        yield families.equations_in_words(analysis)
        yield summary.effects_in_words


def _intervals(summary: Summary, parts: Sequence[Summary]) -> Iterator[str]:
    by_method: dict[str, dict[str, None]] = {}
    for key, name in _QUANTITIES.items():
        for own in (summary, *parts):
            is_told = key != "total" or not any(q.moderators for q in own.indirect)
            if key in own.methods and is_told:
                by_method.setdefault(own.methods[key], {})[name] = None
    for method, names in by_method.items():
        intervals = prose.intervals_in_words(summary.analysis, method, summary.level)
        yield f"For {listing(names)}, we report {intervals}."
    if by_method and any("direct" in part.methods for part in parts):
        yield "Direct effects have normal-theory tests and intervals."


def method_paragraph(summary: Summary, parts: Sequence[Summary]) -> str:
    analysis, model, indices = summary.analysis, summary.model, summary.data["fit_indices"].to_dict()
    covariates = model.roles.covariates if model.roles and not paired_roles(model) else ()
    sentences = [
        f"Using semmed {__version__}, we fitted a {_kind(summary, parts)} to {_cases(analysis)}"
        + f", adjusting for {listing(covariates, most=30)}" * bool(covariates)
        + ".",
        *design_in_words(model, analysis.sample),
        *_variables(summary, parts),
    ]
    if analysis.sample.imputations:
        sentences.append(imputation_in_words(model, analysis.sample))
    sentences += [_estimation(analysis), *_intervals(summary, parts)]
    if indices.get("df", 0) > 0:
        sentences.append(f"The model's fit was {prose.fit_in_words(indices)}.")
    if indices.get("products_df", 0) > 0:
        sentences.append(prose.products_in_words(indices))
    if kind := summary.request.standardize:
        scale = "standardized" if kind == "xy" else "in standard deviations of the outcome"
        sentences.append(f"Effects are {scale}.")
    return " ".join(with_symbols(with_minus(sentence)) for sentence in sentences)
