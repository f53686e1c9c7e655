"""A results section in APA style, made from a summary's numbers: a sentence for each finding."""

from collections.abc import Iterable, Iterator
from itertools import chain, permutations

from semmed.effects.estimands import Estimand
from semmed.errors import listing
from semmed.inference.analysis import EffectCurve
from semmed.inference.methods import METHODS
from semmed.present.report.apa_method import method_paragraph
from semmed.present.report.wording import (
    Row,
    ends,
    figures,
    safe,
    through,
    variable,
    where,
    with_minus,
)
from semmed.present.text import families, prose
from semmed.present.text.block_names import block_title, is_level
from semmed.present.text.block_summary import BlockSummary
from semmed.present.text.summary import Summary

_MOST_SENTENCES = 12  # of one kind
_MOST_BLOCKS = 6
_MOST_ASIDES = 3  # regions and contrasts; more of them would bury the effects
_UNTESTED = {"fixed": "fixed by the model", "not testable": "not testable", "undefined": "undefined"}


def parts_of(summary: Summary) -> list[Summary]:
    """The summary of each group or level. A fit without blocks is its own."""
    return summary.parts if isinstance(summary, BlockSummary) else [summary]


class _Findings:
    """Sentences open in lower case with a word of ours, so that a group's name can go before them."""

    def __init__(self, summary: Summary, estimands: dict[str, Estimand]) -> None:
        self.summary, self.analysis, self.estimands = summary, summary.analysis, estimands
        self.null = families.null_value(self.analysis)
        self.named = ""  # the last sentence's subject, for which "it" can stand
        self.is_cut = False

    def rows(self, key: str) -> list[Row]:
        found = self.summary.data[key].to_dict("records") if key in self.summary.data else []
        self.is_cut |= len(found) > _MOST_SENTENCES
        return found[:_MOST_SENTENCES]

    def subject(self, key: str, q: Estimand) -> str:
        kind = {"total_indirect": "total indirect", "index": "indirect"}.get(key, key) + " "
        kind *= key != "direct" or any(len(own.arrows) > 1 for own in self.estimands.values())
        return f"the {kind}effect {ends(self.analysis, q)}" + f" {through(q)}" * (
            key in ("indirect", "index")
        )

    def it(self, subject: str, short: str = "it") -> str:
        is_known, self.named = subject == self.named, subject
        return short if is_known else subject

    def symbol(self, q: Estimand) -> str:
        if self.summary.model.families and self.summary.tracer.scale != "link":
            return safe(families.scale_name(self.analysis, q.outcome)).replace("odds ratio", "<i>OR</i>")
        return {None: "<i>b</i>", "xy": "β", "y": "<i>b</i>/<i>SD</i>"}[self.summary.request.standardize]

    def numbers(self, row: Row, symbol: str, with_test: bool = False) -> str:
        if prose.verdict(row) == "undefined":
            return "."
        return f", {figures(row, self.summary.level, symbol, with_test, bool(self.null))}."

    def effects(self, key: str) -> Iterator[str]:
        for place, row in enumerate(self.rows(key)):
            q, verdict = self.estimands[row["path"]], prose.verdict(row, self.null)
            subject = self.it(self.subject(key, q), "it" if place else "this indirect effect")
            numbers = self.numbers(row, self.symbol(q), key == "direct")
            claim = f"{subject} was {_UNTESTED.get(verdict, verdict)}"
            yield where(self.analysis, row, q.outcome) + claim + numbers

    def indices(self) -> Iterator[str]:
        for row in self.rows("index"):
            q, verdict = self.estimands[row["path"]], prose.verdict(row, self.null)
            subject, by = self.it(self.subject("index", q)), variable(self.analysis, row["moderator"])
            verb = "did not depend significantly" if verdict == "not significant" else "depended"
            claim = f"{subject} {verb} on {by}"
            if verdict in _UNTESTED:
                claim = f"how {subject} depended on {by} was {_UNTESTED[verdict]}"
            symbol = "index of moderated mediation" + " (a ratio)" * bool(self.null)
            yield f"{where(self.analysis, row, q.outcome)}{claim}{self.numbers(row, symbol)}"

    def products(self) -> Iterator[str]:
        """Where no indirect effect is moderated, a product's coefficient takes the index's place."""
        own = [p for p in self.analysis.partable.reported if p.op == "~" and len(p.rhs) > 1]
        table = self.summary.data["coefficients"].set_index("parameter")
        self.is_cut |= len(own) > _MOST_SENTENCES
        for p in own[:_MOST_SENTENCES]:
            verdict = prose.verdict(row := table.loc[p.name].to_dict())
            term = " × ".join(variable(self.analysis, name) for name in p.rhs)
            symbol = "unstandardized " * bool(self.summary.request.standardize) + "<i>b</i>"
            if self.summary.model.family(p.lhs[0]):
                symbol += f" (in {families.scale_name(self.analysis.on_link, p.lhs[0])})"
            numbers, self.named = self.numbers(row, symbol, True), ""
            yield f"the {term} interaction on {safe(p.lhs[0])} was {_UNTESTED.get(verdict, verdict)}{numbers}"

    def regions(self) -> Iterator[str]:
        curves = [curve for curve in self.summary.curves if not curve.band.is_fixed]
        for curve in curves if len(curves) <= _MOST_ASIDES else ():
            q = curve.estimand
            subject = self.it(self.subject("indirect" if len(q.arrows) > 1 else "direct", q))
            row = {"category": q.columns.get("category")} | {f"at_{n}": v for n, v in curve.point.items()}
            subject = where(self.analysis, row, q.outcome) + subject
            is_linear = len(q.arrows) == 1 and not self.summary.model.families
            method = f" ({METHODS[self.summary.normal_method].title})" * (not is_linear)
            finding = safe(with_minus(prose.region_in_words(self.analysis, curve, "was")))
            yield f"by the Johnson-Neyman technique{method}, {subject} {finding}"
            if disputed := self.disputed(curve):
                yield f"that test and the interval disagree at {safe(curve.moderator)} = {disputed}."

    def disputed(self, curve: EffectCurve) -> str:
        """The probe points at which a region says other than the intervals that were just told."""
        wanted = {"path": curve.estimand.name, **curve.estimand.columns}
        wanted |= {f"at_{name}": value for name, value in curve.point.items()}
        return listing(
            safe(self.analysis.probes.shown(curve.moderator, row[f"at_{curve.moderator}"]))
            for row in self.rows("indirect")
            if all(row.get(name) == value for name, value in wanted.items())
            and (verdict := prose.verdict(row, self.null)) not in _UNTESTED
            and (row["p"] < 1 - self.summary.level) == (verdict == "not significant")
        )

    def contrasts(self) -> Iterator[str]:
        if len(self.summary.data.get("contrasts", ())) > _MOST_ASIDES:
            return
        pairs = {
            f"({one.name}) {'/' if self.null else '-'} ({other.name})": (one, other)
            for one, other in (
                permutations(self.summary.indirect, 2) if "contrasts" in self.summary.data else ()
            )
        }
        for row in self.rows("contrasts"):
            (one, other), verdict = pairs[row["path"]], prose.verdict(row, self.null)
            if verdict not in _UNTESTED:
                self.named = ""
                verb = "did not differ significantly" if verdict == "not significant" else "differed"
                whose = f" {ends(self.analysis, one)}" * (len(self.summary.direct) > 1)
                symbol = "ratio (first to second)" if self.null else "difference (first less second)"
                claim = f"the effect{whose} {through(one)} {verb} from that {through(other)}"
                yield f"{where(self.analysis, row, one.outcome)}{claim}{self.numbers(row, symbol)}"

    def differences(self, key: str) -> Iterator[str]:
        for row in self.rows("differences" + f"_{key}" * (key != "indirect")):
            q, verdict = self.estimands[row["path"]], prose.verdict(row, self.null)
            subject = self.subject(key, q)
            if key == "index":
                subject = f"the index for {variable(self.analysis, row['moderator'])} of {subject}"
            start = where(self.analysis, row, q.outcome) + self.it(subject)
            between = f"between {safe(row['first'])} and {safe(row['second'])}"
            if verdict in _UNTESTED:
                yield f"{start} was not compared {between}: the difference was {_UNTESTED[verdict]}."
                continue
            verb = "did not differ significantly" if verdict == "not significant" else "differed"
            symbol = "ratio (second to first)" if self.null else "difference (second less first)"
            yield f"{start} {verb} {between}{self.numbers(row, symbol)}"

    def defined(self) -> Iterator[str]:
        for row in self.rows("defined"):
            verdict = prose.verdict(row)
            symbol = "unstandardized " * bool(self.summary.request.standardize) + "estimate"
            subject = f"the defined parameter {safe(row['label'])}"
            yield f"{subject} was {_UNTESTED.get(verdict, verdict)}{self.numbers(row, symbol)}"

    def of_one_block(self) -> Iterator[str]:
        if "index" in self.summary.data:
            kinds = [self.indices(), self.effects("indirect"), self.regions(), self.contrasts()]
            return chain(*kinds, self.effects("direct"))
        mediated = self.effects("indirect"), self.effects("total_indirect"), self.contrasts()
        is_plain = not self.summary.moderated_arrows
        return chain(
            *mediated,
            self.products(),
            self.effects("direct"),
            self.regions(),
            self.effects("total") if is_plain else (),
        )

    def paragraph(self, sentences: Iterable[str], opening: str = "") -> str:
        self.named, self.is_cut = "", False
        found = list(sentences)
        found[:1] = [opening + first for first in found[:1]]
        found += ["the tables give the rest."] * self.is_cut
        return " ".join(sentence[0].upper() + sentence[1:] for sentence in found)


def _opening(part: Summary) -> str:
    if not (title := safe(block_title(part.analysis))):
        return ""
    return f"{title}, " if is_level(part.analysis) else f"in the group with {title}, "


def results_paragraphs(summary: Summary) -> list[str]:
    """The method, then the findings of each group or level, as HTML in which only <i> occurs."""
    parts, found = parts_of(summary), []
    for part in parts[:_MOST_BLOCKS]:
        own = _Findings(part, part.estimands)
        found.append(own.paragraph(own.of_one_block(), _opening(part)))
    found += ["The tables give the other groups."] * (len(parts) > _MOST_BLOCKS)
    whole = _Findings(summary, {name: q for part in parts for name, q in part.estimands.items()})
    compared = whole.paragraph(chain(*map(whole.differences, ("index", "indirect", "direct"))))
    # Without a moderator, the difference between groups is the index of moderated mediation.
    found.insert(len(found) if "index" in summary.data else 0, compared)
    found.append(whole.paragraph(whole.defined()))
    return [method_paragraph(summary, parts), *filter(None, found)]
