"""A results section in APA style: a sentence for each row of a summary."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import TypeVar

from semmed.effects.estimand import Estimand
from semmed.errors import listing
from semmed.inference.analysis import EffectCurve
from semmed.inference.methods import METHODS
from semmed.inference.rows import COLUMNS, EffectRow, Row
from semmed.present.report.apa_method import method_paragraph
from semmed.present.report.wording import ends, figures, safe, through, variable, where, with_minus
from semmed.present.summary.sections.blocks import DIFFERENCES
from semmed.present.summary.summary import Summary
from semmed.present.text import families
from semmed.present.text.region_words import region_in_words

_MOST_SENTENCES = 12  # of one kind
_MOST_BLOCKS = 6
_MOST_ASIDES = 3  # regions and contrasts; more of them would bury the effects
_SLOPE_SYMBOLS = {None: "<i>b</i>", "xy": "β", "y": "<i>b</i>/<i>SD</i>"}

Item = TypeVar("Item")


def _verdict(row: Row) -> str:
    return "fixed by the model" if row.verdict == "fixed" else row.verdict


def _differed(row: Row) -> str:
    return "differed" if row.is_significant else "did not differ significantly"


def _closed(claim: str, row: Row, symbol: str, with_test: bool = False) -> str:
    """The claim as a sentence, with the numbers behind it."""
    return f"{claim}." if row.verdict == "undefined" else f"{claim}, {figures(row, symbol, with_test)}."


class _Paragraph:
    """One summary's findings. Sentences open in lower case, so that a group's name can go before them."""

    def __init__(self, summary: Summary) -> None:
        self.summary = summary
        self.analysis = summary.analysis
        self.has_paths = any(
            len(row.estimand.arrows) > 1
            for part in summary.parts
            for rows in part.rows.values()
            for row in rows
        )
        self.last_subject = ""  # for which "it" can stand
        self.is_cut = False

    def written(self, sentences: Iterable[str], opening: str = "") -> str:
        texts = list(sentences)
        if texts:
            texts[0] = opening + texts[0]
        if self.is_cut:
            texts.append("the tables give the rest.")
        return " ".join(text[0].upper() + text[1:] for text in texts)

    def _first(self, items: Sequence[Item]) -> Sequence[Item]:
        """As many of the items as get a sentence. If some are left out, the paragraph will say so."""
        self.is_cut |= len(items) > _MOST_SENTENCES
        return items[:_MOST_SENTENCES]

    def _rows(self, key: str) -> Sequence[EffectRow]:
        return self._first(self.summary.rows.get(key, []))

    def _subject(self, estimand: Estimand) -> str:
        """Such as "the indirect effect of x on y through m". Without mediators, none is called direct."""
        between = ends(self.analysis, estimand)
        if estimand.kind == "indirect":
            return f"the indirect effect {between} {through(estimand)}"
        if estimand.kind == "direct" and not self.has_paths:
            return f"the effect {between}"
        return f"the {estimand.kind.replace('_', ' ')} effect {between}"

    def _or_it(self, subject: str, short: str = "it") -> str:
        """The subject, or `short` if the last sentence had the same one. It becomes the last subject."""
        is_known = subject == self.last_subject
        self.last_subject = subject
        return short if is_known else subject

    def _where(self, row: EffectRow) -> str:
        return where(self.analysis, row.estimand, row.point)

    def _symbol(self, estimand: Estimand) -> str:
        if estimand.compares_means:
            scale = families.scale_name(self.analysis, estimand.outcome, estimand.scale)
            return safe(scale).replace("odds ratio", "<i>OR</i>")
        return _SLOPE_SYMBOLS[estimand.standardized]

    def _unstandardized(self, symbol: str) -> str:
        return f"unstandardized {symbol}" if self.summary.request.standardize else symbol

    def effects(self, key: str) -> Iterator[str]:
        for place, row in enumerate(self._rows(key)):
            subject = self._or_it(self._subject(row.estimand), "it" if place else "this indirect effect")
            claim = f"{self._where(row)}{subject} was {_verdict(row)}"
            yield _closed(claim, row, self._symbol(row.estimand), with_test=row.estimand.kind == "direct")

    def indices(self) -> Iterator[str]:
        for row in self._rows("index"):
            subject = self._or_it(self._subject(row.estimand))
            moderator = variable(self.analysis, row.estimand.columns["moderator"])
            if row.is_tested:
                verb = "depended" if row.is_significant else "did not depend significantly"
                claim = f"{subject} {verb} on {moderator}"
            else:
                claim = f"how {subject} depended on {moderator} was {_verdict(row)}"
            symbol = "index of moderated mediation"
            yield _closed(self._where(row) + claim, row, f"{symbol} (a ratio)" if row.is_ratio else symbol)

    def products(self) -> Iterator[str]:
        """Where no indirect effect is moderated, a product's coefficient takes the index's place."""
        products = [p for p in self.analysis.partable.reported if p.op == "~" and len(p.rhs) > 1]
        for p in self._first(products):
            outcome = p.lhs[0]
            numbers = self.summary.coefficients.loc[p.name, COLUMNS].to_dict()
            row = Row(**numbers, method="delta1", level=self.summary.level)
            symbol = self._unstandardized("<i>b</i>")
            if self.summary.model.family(outcome):
                symbol += f" (in {families.scale_name(self.analysis, outcome, 'link')})"
            term = " × ".join(variable(self.analysis, name) for name in p.rhs)
            self.last_subject = ""
            claim = f"the {term} interaction on {safe(outcome)} was {_verdict(row)}"
            yield _closed(claim, row, symbol, with_test=True)

    def regions(self) -> Iterator[str]:
        """A sentence for each Johnson-Neyman region, unless there are many, and one on disputed points."""
        curves = [curve for curve in self.summary.curves if not curve.band.is_fixed]
        if len(curves) > _MOST_ASIDES:
            return
        for curve in curves:
            estimand = curve.estimand
            subject = where(self.analysis, estimand, curve.point) + self._or_it(self._subject(estimand))
            technique = "the Johnson-Neyman technique"
            is_linear = estimand.kind == "direct" and estimand.scale is None  # then all methods agree
            if not is_linear:
                technique += f" ({METHODS[curve.band.method].title})"
            finding = safe(with_minus(region_in_words(self.analysis, curve, "was")))
            yield f"by {technique}, {subject} {finding}"
            disputed = listing(self._disputed(curve))
            if disputed:
                yield f"that test and the interval disagree at {safe(curve.moderator)} = {disputed}."

    def _disputed(self, curve: EffectCurve) -> Iterator[str]:
        """The probe points at which a region says other than the intervals that were just told."""
        for row in self._rows("indirect"):
            is_on_curve = (
                row.estimand.name == curve.estimand.name
                and row.estimand.columns == curve.estimand.columns
                and curve.point.items() <= row.point.items()
            )
            if is_on_curve and row.is_tested and (row.p < 1 - row.level) != row.is_significant:
                yield safe(self.analysis.probes.shown(curve.moderator, row.point[curve.moderator]))

    def contrasts(self) -> Iterator[str]:
        """A sentence for each tested contrast of two paths, unless there are many."""
        rows = self.summary.rows.get("contrasts", [])
        if len(rows) > _MOST_ASIDES:
            return
        for row in rows:
            if not (row.is_tested and row.estimand.compared):
                continue
            first, second = row.estimand.compared
            has_several_pairs = len(self.summary.listed.direct) > 1
            effect = f"the effect {ends(self.analysis, first)}" if has_several_pairs else "the effect"
            claim = f"{effect} {through(first)} {_differed(row)} from that {through(second)}"
            symbol = "ratio (first to second)" if row.is_ratio else "difference (first less second)"
            self.last_subject = ""
            yield _closed(self._where(row) + claim, row, symbol)

    def of_one_block(self) -> Iterator[str]:
        """The sentences of one group or level. An index of moderated mediation, if there is one, leads."""
        if "index" in self.summary.rows:
            yield from self.indices()
            yield from self.effects("indirect")
            yield from self.regions()
            yield from self.contrasts()
            yield from self.effects("direct")
            return
        yield from self.effects("indirect")
        yield from self.effects("total_indirect")
        yield from self.contrasts()
        yield from self.products()
        yield from self.effects("direct")
        yield from self.regions()
        if not self.summary.listed.moderated_arrows:
            yield from self.effects("total")

    def differences(self, key: str) -> Iterator[str]:
        """A sentence for each difference between groups in the effects of the table with this key."""
        for row in self._rows(DIFFERENCES[key]):
            subject = self._subject(row.estimand)
            if key == "index":
                moderator = variable(self.analysis, row.estimand.columns["moderator"])
                subject = f"the index for {moderator} of {subject}"
            start = self._where(row) + self._or_it(subject)
            between = f"between {' and '.join(map(safe, row.between or ()))}"
            if row.is_tested:
                symbol = "ratio (second to first)" if row.is_ratio else "difference (second less first)"
                yield _closed(f"{start} {_differed(row)} {between}", row, symbol)
            else:
                yield f"{start} was not compared {between}: the difference was {_verdict(row)}."

    def defined(self) -> Iterator[str]:
        for label, row in self._first(list(self.summary.defined.items())):
            claim = f"the defined parameter {safe(label)} was {_verdict(row)}"
            yield _closed(claim, row, self._unstandardized("estimate"))


def _of_one_block(part: Summary) -> str:
    block = part.description.block
    paragraph = _Paragraph(part)
    return paragraph.written(paragraph.of_one_block(), f"{safe(block.in_sentence)}, " if block else "")


def _between_groups(summary: Summary) -> str:
    paragraph = _Paragraph(summary)
    return paragraph.written(chain(*map(paragraph.differences, ("index", "indirect", "direct"))))


def _defined(summary: Summary) -> str:
    paragraph = _Paragraph(summary)
    return paragraph.written(paragraph.defined())


def results_paragraphs(summary: Summary) -> list[str]:
    """The method, then the findings of each group or level, as HTML in which only <i> occurs."""
    findings = [_of_one_block(part) for part in summary.parts[:_MOST_BLOCKS]]
    if len(summary.parts) > _MOST_BLOCKS:
        findings.append("The tables give the other groups.")
    if "index" in summary.data:
        findings.append(_between_groups(summary))
    else:  # without a moderator, the difference between groups is the index of moderated mediation
        findings.insert(0, _between_groups(summary))
    return [method_paragraph(summary), *filter(None, [*findings, _defined(summary)])]
