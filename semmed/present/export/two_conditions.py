"""Two conditions for lavaan: R takes the differences, and lavaan fits their regressions."""

from collections.abc import Iterator, Mapping

from semmed.data.sample import Sample
from semmed.inference.analysis import Analysis
from semmed.model.paired import PairedRoles
from semmed.model.parameters import Term, without
from semmed.model.writer import write_number
from semmed.present.export import r_code, r_steps
from semmed.present.export.group_writer import GroupWriter
from semmed.present.export.script import Script


class _DifferenceWriter(GroupWriter):
    """The condition is 1 for every case, so its slopes are written as intercepts."""

    def __init__(self, analysis: Analysis, condition: str) -> None:
        self.condition = condition
        super().__init__(analysis)

    def term(self, term: Term) -> str:
        return super().term(without(term, self.condition) if self.condition in term else term)


def two_conditions(analysis: Analysis, roles: PairedRoles) -> Script:
    writer = _DifferenceWriter(analysis, roles.x)
    sample = analysis.sample
    read = [column for _, pair in roles.pairs for column in pair]
    if roles.w:
        read.append(roles.w)
    names = {name: writer.names(name) for name in (*read, *writer.model.observed)}
    # The expected information would take a difference and its mean as uncorrelated.
    call = r_steps.call(writer, information="observed")
    steps = [
        *r_code.preparation(sample, read, names),
        *r_code.design(sample, r_steps.design_names(writer)),
        *_differences_and_means(sample, roles, names),
        call,
    ]
    cautions = [*writer.cautions(), "The model is a set of regressions, so pass over the fit indices."]
    if any(term.parameter.lhs != (roles.y,) for term in analysis.partable.derived):
        cautions.append(
            "lavaan takes the means at each value of the moderator as known, so its standard errors differ."
        )
    return Script([writer], writer.lines(writer.parameters()), steps, cautions)


def _differences_and_means(sample: Sample, roles: PairedRoles, names: Mapping[str, str]) -> Iterator[str]:
    """The lines of R that make each pair's difference, and each mediator's centred mean of the two.

    The outcome, which is last, has no mean.
    """
    for (difference, pair), mean in zip(roles.pairs, [*roles.covariates, None], strict=True):
        first, second = (r_code.column(names[column]) for column in pair)
        yield f"{r_code.column(names[difference])} = {second} - {first}"
        if mean:
            uncentred = (sample.columns[pair[0]] + sample.columns[pair[1]]) / 2
            centre = (uncentred - sample.columns[mean])[0]  # the same in every row
            yield f"{r_code.column(names[mean])} = ({first} + {second})/2 - ({write_number(centre)})"
