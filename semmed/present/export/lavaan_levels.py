"""Two levels, and two conditions, as syntax for R's lavaan."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations_with_replacement

from semmed.inference.analysis import Analysis
from semmed.inference.blocks import Blocks
from semmed.model.levels import SCOPES
from semmed.model.paired import PairedRoles
from semmed.model.parameters import CONSTANT, Parameter, Term, without
from semmed.model.writer import write_number
from semmed.present.export import r_code
from semmed.present.export.lavaan import _Writer, assembled
from semmed.present.export.r_names import Names


class _LevelWriter(_Writer):
    def __init__(self, views: Sequence[Analysis], level: int, whole: _Writer) -> None:
        super().__init__(views[level], whole, f"_{SCOPES[level]}")
        within = views[0].partable.model
        self.explained = {name for name in within.observed if level and within.is_endogenous((name,))}

    def parameters(self) -> list[Parameter]:
        """Every variance is written, since that is how a level comes to know a variable."""
        found = {p.key: p for p in super().parameters()}
        for p in self.partable.reported:
            if p.op == "~~" or p.label:
                own = found.get(p.key, p)
                found[p.key] = replace(own, value=p.value)
        for p in self._moments_of_causes():
            found.setdefault(p.key, p)
        return list(found.values())

    def _moments_of_causes(self) -> list[Parameter]:
        """At level 2, lavaan holds the mean of a cause at zero if level 1 explains that variable."""
        causes = self.partable.fixed
        if not any(term[0] in self.explained for term in causes):
            return []
        pairs = [Parameter(one, "~~", other) for one, other in combinations_with_replacement(causes, 2)]
        return pairs + [Parameter(term, "~", CONSTANT) for term in causes]


def two_levels(analysis: Analysis) -> str:
    sample = analysis.sample
    views, whole = Blocks(analysis).views, _Writer(analysis)
    name = whole.name  # which knows the variables of both levels
    name.given |= Names(list(analysis.model.variables)).given
    name.taken |= set(name.given.values())
    writers: list[_Writer] = [_LevelWriter(views, level, whole) for level in (0, 1)]
    columns = {own: name(own) for writer in writers for own in writer.model.observed}
    cluster = sample.sources[sample.design_columns.given["cluster"]].strip()
    call = writers[0].call().removesuffix(")") + f", cluster = {r_code.string(cluster)})"
    steps = [*r_code.preparation(sample, analysis.model.observed, columns), call]
    lines = [
        line for k, own in enumerate(writers, 1) for line in (f"level: {k}", *own.lines(own.parameters()))
    ]
    return assembled(writers, lines, steps, [])


class _PairedWriter(_Writer):
    def term(self, term: Term) -> str:
        assert self.analysis.model.roles
        condition = self.analysis.model.roles.x
        return super().term(without(term, condition) if condition in term else term)


def two_conditions(analysis: Analysis, roles: PairedRoles) -> str:
    writer, sample = _PairedWriter(analysis), analysis.sample
    read = [own for _, pair in roles.pairs for own in pair] + [roles.w] * bool(roles.w)
    plain = {own: writer.name(own) for own in (*map(str, read), *writer.model.observed)}

    def differences() -> Iterator[str]:
        for (name, pair), mean in zip(roles.pairs, [*roles.covariates, None], strict=True):
            first, second = (r_code.column(plain[own]) for own in pair)
            yield f"{r_code.column(plain[name])} = {second} - {first}"
            if mean:
                centre = (sample.columns[pair[0]] + sample.columns[pair[1]]) / 2 - sample.columns[mean]
                yield f"{r_code.column(plain[mean])} = ({first} + {second})/2 - ({write_number(centre[0])})"

    # The expected information would take a difference and its mean as uncorrelated.
    call = writer.call().removesuffix(")") + ', information = "observed")'
    steps = [
        *r_code.preparation(sample, list(map(str, read)), plain),
        *r_code.design(sample, writer.design_names),
    ]
    remarks = [*writer.cautions(), "The model is a set of regressions, so pass over the fit indices."]
    if any(term.parameter.lhs != (roles.y,) for term in analysis.partable.derived):
        remarks.append(
            "lavaan takes the means at each value of the moderator as known, so its errors differ."
        )
    return assembled([writer], writer.lines(writer.parameters()), [*steps, *differences(), call], remarks)
