"""Where an effect and its standard error come from: the model's equations, then the steps of each path."""

from collections.abc import Callable, Iterator, Sequence

import pandas as pd

from semmed import limits
from semmed.effects.estimand import Estimand
from semmed.effects.probes import At
from semmed.errors import listing
from semmed.estimate.estimates import Key
from semmed.inference.analysis import Analysis
from semmed.inference.blocks import Blocks, stacked
from semmed.inference.rows import table_of
from semmed.model.families import threshold_keys
from semmed.model.parameters import CONSTANT
from semmed.present.text.blocks import Block, Formula, Heading, Items, Paragraph
from semmed.present.text.counterfactual_steps import counterfactual_steps
from semmed.present.text.document import Document
from semmed.present.text.families import filled_in
from semmed.present.text.formulas import Symbols, equation, long_sum, number, number_as_factor, times
from semmed.present.text.product_steps import product_steps


def explain(
    blocks: Blocks, estimands: Callable[[Analysis], Sequence[Estimand]], at: At, level: float
) -> Document:
    """The explanation of each group or level in turn."""
    blocks, answers = blocks.answering(lambda view: _of_one_block(view, estimands(view), at, level))
    texts, tables = zip(*answers, strict=True)
    effects = stacked(blocks.blocks, tables) if blocks else tables[0]
    return Document([block for text in texts for block in text], {"effects": effects})


def _of_one_block(
    analysis: Analysis, estimands: Sequence[Estimand], at: At, level: float
) -> tuple[list[Block], pd.DataFrame]:
    """The explanation of these effects in one group or level, and the table of their numbers."""
    limits.EXPLAINED_PATHS.check(len(estimands))
    analysis.tracer.check(estimands, at)
    symbols = Symbols(analysis.partable)
    cases = [(path, analysis.held(path.moderators, at)) for path in estimands]
    table: pd.DataFrame = table_of(analysis.rows(cases, "delta2", level))
    text = [*_equations(analysis, symbols), Heading("The paths"), Items([path.title for path in estimands])]
    for path, point in cases:
        if "x0" in path.columns:  # it compares two settings of the predictor
            text += counterfactual_steps(analysis, path, point, level)
        else:
            text += product_steps(analysis, symbols, path, point, level)
    title = analysis.description.block_title
    if title:
        text = [Heading(f"{title}: {block.text}") if isinstance(block, Heading) else block for block in text]
    return text, table


def _estimate(analysis: Analysis, key: Key) -> float:
    return analysis.value(analysis.slopes.column(key))


def _equations(analysis: Analysis, symbols: Symbols) -> Iterator[Block]:
    yield Heading("The equations")
    if symbols.aliases:
        aliases = listing((f"V{i} is {name}" for i, name in enumerate(symbols.aliases, 1)), most=999)
        yield Paragraph(f"Where formulas are typeset, {aliases}.")
    centred = analysis.sample.centres
    if centred:
        yield Paragraph(f"In the formulas, {listing(centred)} {'are' if len(centred) > 1 else 'is'} centred.")
    for target in analysis.partable.model.equations:
        yield from _equation_of(analysis, symbols, target)
    if symbols.derived:
        yield Paragraph(
            "A mediator's mean over both conditions goes with the moderator. Its regression on the "
            "moderator, times its slope, gives further terms of the condition, with these coefficients."
        )
        for p in symbols.derived:
            yield equation(symbols.coefficient(p), number(_estimate(analysis, p.key)))


def _equation_of(analysis: Analysis, symbols: Symbols, target: str) -> Iterator[Block]:
    """A variable's equation in symbols and in numbers. With a family, it is that of its linear predictor."""
    in_symbols = []
    in_numbers = []
    for p in symbols.coefficients:
        if p.lhs == (target,):
            as_number = number if p.rhs == CONSTANT else number_as_factor
            in_symbols.append(times([symbols.coefficient(p), *symbols.factors(p.rhs)]))
            in_numbers.append(times([as_number(_estimate(analysis, p.key)), *symbols.factors(p.rhs)]))
    name = symbols.variable(target)
    family = analysis.model.family(target)
    if not family:
        residual = Formula("e", "e")
        yield equation(name, long_sum([*in_symbols, residual]), long_sum([*in_numbers, residual]))
        return
    keys = threshold_keys(target, analysis.sample.scores.get(target, ()))
    thresholds = ", ".join(f"{_estimate(analysis, key):.5g}" for key in keys)
    yield Paragraph(filled_in(family.words.equation, analysis, target, thresholds=thresholds))
    eta = Formula(f"η({name.text})", f"\\eta({name.latex})")
    yield equation(eta, long_sum(in_symbols), long_sum(in_numbers))
