"""Johnson-Neyman regions in words."""

import math
from collections.abc import Iterator
from itertools import pairwise

from semmed.errors import listing
from semmed.inference.analysis import Analysis, EffectCurve

_MOST_DIGITS = 12


def boundary_digits(analysis: Analysis, curve: EffectCurve, least: int) -> int:
    """Enough digits to tell the boundaries apart, however close they lie."""
    boundaries = curve.band.boundaries
    for digits in range(least, _MOST_DIGITS):
        texts = {analysis.probes.number(curve.moderator, value, digits) for value in boundaries}
        if len(texts) == len(boundaries):
            return digits
    return _MOST_DIGITS


class _Regions:
    """The parts of a sentence about one curve."""

    def __init__(self, analysis: Analysis, curve: EffectCurve) -> None:
        self.analysis = analysis
        self.curve = curve
        self.low, self.high = curve.band.span
        self.is_observed = analysis.probes.is_observed(curve.moderator)
        self.digits = boundary_digits(analysis, curve, 5)
        self.inside = [value for value in curve.band.boundaries if self.low < value < self.high]
        self.outside = [value for value in curve.band.boundaries if not self.low < value < self.high]

    def shown(self, value: float) -> str:
        return self.analysis.probes.number(self.curve.moderator, value, self.digits)

    @property
    def span(self) -> str:
        name = self.curve.moderator
        low, high = (self.analysis.probes.shown(name, end) for end in (self.low, self.high))
        return f"{'the observed range' if self.is_observed else '±3 SD'} of {name} ({low} to {high})"

    def _clauses(self, verb: str) -> Iterator[str]:
        """One for each region of significance that reaches into the data."""
        signs = {-1: "below 1", 1: "above 1"} if self.curve.band.is_ratio else {-1: "negative", 1: "positive"}
        whom = "cases" if self.is_observed else "a normal population"
        for region in self.analysis.regions(self.curve).query("inside_data").itertuples():
            claim = f"significantly {signs[region.sign]}"
            starts_inside = region.lower > self.low
            ends_inside = region.upper < self.high
            if starts_inside and ends_inside:
                where = f"between {self.shown(region.lower)} and {self.shown(region.upper)}"
            elif starts_inside:
                where = f"above {self.shown(region.lower)}"
            elif ends_inside:
                where = f"below {self.shown(region.upper)}"
            else:
                yield claim
                continue
            yield f"{claim} where {self.curve.moderator} {verb} {where} ({region.share:.1%} of {whom})"

    def finding(self, verb: str) -> str:
        clauses = list(self._clauses(verb))
        if not clauses:
            return f"significant nowhere in {self.span}"
        if self.inside:
            return f"{' and '.join(clauses)}, within {self.span}"
        return f"{clauses[0]} over all of {self.span}"

    def untested(self) -> list[str]:
        """The stretches between boundaries that have no interval."""
        return [
            f"from {self.shown(start)} to {self.shown(end)}"
            for start, end in pairwise([self.low, *self.inside, self.high])
            if math.isnan(self.curve.band.at((start + end) / 2).lower)
        ]


def region_in_words(analysis: Analysis, curve: EffectCurve, opening: str = "") -> str:
    """Where an effect is significant.

    With an `opening` of the caller's, such as "It was", only what lies within the data is told, in the past.
    """
    start = f"At {analysis.described(curve.point)}, the" if curve.point else "The"
    subject = f"{start} effect {curve.estimand.title}"
    if curve.band.is_fixed:
        return f"{subject} is fixed by the model, so it is not tested."
    regions = _Regions(analysis, curve)
    finding = regions.finding("was" if opening else "is")
    untested = regions.untested()
    reason = "Goodman's variance is negative" if curve.band.method == "goodman" else "There is no interval"
    if len(untested) == len(regions.inside) + 1:  # every stretch between boundaries
        return f"{subject} cannot be tested in {regions.span}. {reason} there."
    sentences = [f"{opening or f'{subject} is'} {finding}."]
    if untested:
        sentences.append(f"{reason} {listing(untested)}, so there is no test there.")
    if regions.outside and not opening:
        beyond = listing(map(regions.shown, regions.outside))
        sentences.append(f"Outside that range, significance changes at {beyond}.")
    return " ".join(sentences)
