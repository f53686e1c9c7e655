"""The sections of a summary, in reading order."""

from semmed.errors import logging_warnings
from semmed.inference.analysis import Analysis
from semmed.present.origin import Origin
from semmed.present.summary.request import Request
from semmed.present.summary.sections import (
    blocks,
    clusters,
    effects,
    extras,
    notes,
    parameters,
    process,
    regions,
    sample,
)
from semmed.present.summary.summary import Section, Summary

OF_EACH_BLOCK: list[Section] = [
    parameters.measurement,
    parameters.equations,
    process.tests_of_equations,
    parameters.variances,
    parameters.thresholds,
    parameters.omnibus_tests,
    effects.opening,
    effects.direct,
    effects.simple_slopes,
    effects.indirect,
    effects.index,
    process.second_order_index,
    effects.total_indirect,
    effects.contrasts,
    effects.total,
    effects.defined_beside_effects,
    effects.tests,
    regions.johnson_neyman,
    process.regions_of_arrows,
    regions.over_range,
    extras.six_tests,
    extras.effect_sizes,
    extras.sensitivity,
]

OF_THE_FIT: list[Section] = [
    sample.about,
    sample.missing_values,
    clusters.intraclass_correlations,
    parameters.model_fit,
    blocks.for_each_block(OF_EACH_BLOCK),
    blocks.differences_between_groups,
    effects.defined_across_blocks,
    clusters.random_effects,
    parameters.likelihood,
    notes.notes,
]


def summary_of(analysis: Analysis, origin: Origin, request: Request) -> Summary:
    """Run every section, and gather the warnings of the fit, of the sections and of the resamples."""
    summary = Summary(analysis, origin, request)
    analysis.probes.check(request.at)
    analysis.estimator.require(*request.features)
    raised: list[str] = []
    with logging_warnings(raised):
        for section in OF_THE_FIT:
            section(summary)
    warnings = [*origin.warnings, *raised, *analysis.estimator.resamples.warnings]
    summary.data["warnings"] = summary.warnings = list(dict.fromkeys(warnings))
    return summary
