"""Effects along their moderators: Johnson-Neyman regions, and MODMED's table over the range."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from typing import Any

from semmed.effects.estimand import Estimand
from semmed.inference.analysis import Analysis, EffectCurve
from semmed.inference.rows import table_of
from semmed.present.summary.summary import Summary
from semmed.present.text.blocks import Heading, Items
from semmed.present.text.region_words import region_in_words

_MOST_REGIONS = 24


def johnson_neyman(summary: Summary) -> None:
    """The regions of the moderated indirect effects or, without any, of the moderated arrows."""
    listed = summary.listed
    arrows = listed.moderated_arrows if summary.tracer.gives_slopes else listed.direct
    estimands = listed.moderated_paths or arrows
    summary.curves = first_curves(summary, summary.analysis, estimands, summary.test_method, "regions")
    heading = f"Johnson-Neyman regions{summary.unstandardized}"
    add_regions(summary, "johnson_neyman", heading, summary.analysis, summary.curves)


def over_range(summary: Summary) -> None:
    """MODMED's table: the indirect effects over the range of the first moderated path's last moderator."""
    moderated = summary.listed.moderated_paths
    if not (summary.origin.shows_range and moderated):
        return
    moderator = moderated[0].moderators[-1]
    others = summary.request.at if isinstance(summary.request.at, Mapping) else {}
    analysis = summary.analysis
    cases = analysis.cases(moderated, {**others, moderator: "range"}, summary.test_method, summary.level)
    title = f"Conditional indirect effect over the range of {moderator}{summary.unstandardized}"
    summary.add_table("range", title, table_of(analysis.rows(cases, summary.test_method, summary.level)))


def first_curves(
    summary: Summary, analysis: Analysis, estimands: Sequence[Estimand], method: str, what: str
) -> list[EffectCurve]:
    """Each effect along each moderator that has a range, at the probe points of the others.

    Of very many, only the first are kept, with a remark that calls them `what`.
    """

    def every_curve() -> Iterator[EffectCurve]:
        for estimand in estimands:
            for moderator in filter(analysis.probes.has_range, estimand.moderators):
                others = estimand.moderators_besides(moderator)
                for point in analysis.probes.points(others, summary.request.few_points):
                    yield analysis.curve(estimand, moderator, point, method, summary.level)

    curves = list(islice(every_curve(), _MOST_REGIONS + 1))
    if len(curves) > _MOST_REGIONS:
        summary.remark(f"Only the first {what} are listed. See `johnson_neyman`.")
    return curves[:_MOST_REGIONS]


def add_regions(
    summary: Summary, key: str, heading: str, analysis: Analysis, curves: Sequence[EffectCurve]
) -> None:
    if curves:
        summary.blocks += [Heading(heading), Items([region_in_words(analysis, curve) for curve in curves])]
        summary.data[key] = [_as_data(analysis, curve) for curve in curves]


def _as_data(analysis: Analysis, curve: EffectCurve) -> dict[str, Any]:
    return {
        "path": curve.estimand.name,
        "moderator": curve.moderator,
        "at": dict(curve.point),
        **curve.estimand.columns,
        "boundaries": curve.band.boundaries,
        "regions": analysis.regions(curve),
    }
