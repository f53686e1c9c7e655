"""R code and remarks that can stand as comments in lavaan syntax.

lavaan strips a comment only if a line end follows it, and `readLines` has removed those. It then reads any
line with an operator as a formula, and joins any other line to the formula above. So a comment must hold no
operator (not even `<-` or `::`) outside double quotes, and must follow a formula that R itself parses, which
a `:=` line is not.
"""

import re
import textwrap
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from semmed.data.cells import codes_of, is_number
from semmed.data.recoding import Recoding
from semmed.data.sample import Sample
from semmed.model.writer import write_number

CODE_MARK = "# [R] "
_OPERATOR = re.compile(r"[~<>:|%]|=\s*=|e\s*f\s*a")  # "efa" starts a formula, even within a word


def remark(text: str) -> str:
    """The text as a comment that lavaan passes over: in double quotes if it holds an operator."""
    text = re.sub(r"""[\s'"\\;~˜]+""", " ", text).strip()
    return f'# "{text}"' if _OPERATOR.search(text) else f"# {text}"


def string(text: object) -> str:
    """The text as a string of R, with each sign that lavaan might act on as a Unicode escape.

    A backslash before the sign would not do, since lavaan misreads quotes around one.
    """
    unsafe = r"""[~˜<>:|%;'"\\\x00-\x1f]|=(?=\s*=)|e(?=\s*f\s*a)"""
    return '"' + re.sub(unsafe, lambda sign: f"\\u{ord(sign[0]):04x}", str(text)) + '"'


def column(name: str) -> str:
    is_plain = re.fullmatch(r"[A-Za-z][A-Za-z0-9._]*", name) and not _OPERATOR.search(name)
    return f"d${name}" if is_plain else _quoted_column(name)


def _quoted_column(name: str) -> str:
    return f"d[[{string(name)}]]"


def _value(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return str(value).upper()
    return write_number(value) if is_number(value) and not isinstance(value, str) else string(value)


def vector(values: Iterable[object]) -> str:
    return f"c({', '.join(map(_value, values))})"


def _position(source: str, levels: Sequence[object]) -> str:
    """R code for each value's place among the levels, from 1. Anything else, such as a mark, gives NA."""
    if not any(isinstance(level, str) for level in levels):
        return f"match({source}, {vector(levels)})"
    by_text = f"match(trimws({source}), {vector(str(level).strip() for level in levels)})"
    numbers = codes_of(levels)
    if len(set(numbers)) < len(levels):
        return by_text
    # R may have read "01" as 1, and holds 1 and 0 as TRUE and FALSE where the data did.
    return f"(if ({_is_coded(source)}) match({source}, {vector(numbers)}) else {by_text})"


def _is_coded(source: str) -> str:
    return f"any(is.numeric({source}), is.logical({source}))"


def preparation(
    sample: Sample, observed: Sequence[str], names: Mapping[str, str], ordered: Sequence[str] = ()
) -> Iterator[str]:
    """From the data as read, `d`, to the rows and columns that were analysed, under their `names` in R."""
    if not sample.has_rows:
        return
    yield from _analysed_rows(sample)
    if any(source != source.strip() for source in sample.sources.values()):
        yield "names(d) = trimws(names(d))"  # as read.csv may have done already
    yield from _checks_of_types(sample)
    for name in sample.truths:  # R reads True and False, as pandas writes them, as text
        source = _quoted_column(name.strip())
        yield f'{source} = c(FALSE, TRUE)[match(toupper(trimws({source})), c("FALSE", "TRUE"))]'
    plain_numbers = []
    for name in observed:
        coding = list(_coding(sample, name, names, name in ordered))
        yield from coding
        if not coding:
            plain_numbers.append(name)
            if names[name] != sample.sources[name].strip():
                yield f"{column(names[name])} = {_source(sample, name)}"
    yield from _as_numbers(sample, plain_numbers, names)
    for name, centre in sample.centres.items():
        yield f"{column(names[name])} = {column(names[name])} - {write_number(centre)}"


def _source(sample: Sample, name: str) -> str:
    """A variable's column in the data as R has read them."""
    return _quoted_column(sample.sources[name].strip())


def _dropped_rows(sample: Sample) -> np.ndarray:
    """Their places from 1, as R counts."""
    return np.setdiff1d(np.arange(sample.n_read), sample.rows) + 1


def _analysed_rows(sample: Sample) -> Iterator[str]:
    """The lines that drop the summaries and the rows that were not used, and check the number of rows."""
    dropped = _dropped_rows(sample)
    if sample.summary_rows:
        yield f"if (nrow(d) - {sample.n_read})"  # unless they have been deleted by hand
        yield from _without_rows(np.array(sample.summary_rows) + 1)
    if len(dropped) or sample.summary_rows:
        yield f"stopifnot(all.equal(nrow(d), {sample.n_read}))"
    if len(dropped):
        yield from _without_rows(dropped)


def _coding(sample: Sample, name: str, names: Mapping[str, str], is_ordered: bool) -> Iterator[str]:
    """The lines that turn a variable's levels into its numbers. One that holds plain numbers has none."""
    source = _source(sample, name)
    category = sample.categories.get(name)
    if category:
        position = _position(source, category.values)
        for indicator, codes in zip(category.indicators, category.codes.T, strict=True):
            yield f"{column(names[indicator])} = {vector(codes)}[{position}]"
        return
    target = column(names[name])
    in_order = list(sample.labels[name].values()) if is_ordered else []
    if not all(map(is_number, in_order)):
        yield from _marks_as_missing(sample, name)
        # The words may be value labels, in whose place R has read their numbers.
        by_number = (
            _position(source, list(sample.rescored[name])) if name in sample.rescored else f"+{source}"
        )
        yield f"{target} = if ({_is_coded(source)}) {by_number} else {_position(source, in_order)}"
    elif list(map(float, in_order)) != sorted(map(float, in_order)):
        yield f"{target} = {_position(source, in_order)}"
    elif _two_levels(sample, name):
        yield from _marks_as_missing(sample, name)
        yield f"{target} = {_zero_and_one(source, _two_levels(sample, name), sample.recodings.get(name))}"


def _marks_as_missing(sample: Sample, name: str) -> Iterator[str]:
    marks = sample.missing_marks.get(name)
    if marks:
        source = _source(sample, name)
        yield f"{source}[is.element({source}, {vector(marks)})] = NA"


def _as_numbers(sample: Sample, variables: Sequence[str], names: Mapping[str, str]) -> Iterator[str]:
    """The lines that leave these columns with numbers and NA alone."""
    is_incomplete = any(np.isnan(sample.columns[name]).any() for name in variables)
    if variables and (len(_dropped_rows(sample)) or sample.summary_rows or is_incomplete):
        # One mark such as "." makes R read a whole column as text.
        yield f"for (v in {vector(names[name] for name in variables)})"
        yield "  d[[v]] = suppressWarnings(as.numeric(as.vector(d[[v]])))"
    columns_by_codes: dict[str, list[str]] = {}
    for name in variables:
        codes = codes_of(sample.missing_marks.get(name, ()))
        if codes:
            columns_by_codes.setdefault(vector(codes), []).append(names[name])
    for listed, columns in columns_by_codes.items():
        yield f"for (v in {vector(columns)}) d[[v]][is.element(d[[v]], {listed})] = NA"


def design(sample: Sample, names: Mapping[str, str]) -> Iterator[str]:
    """The groups, numbered in semmed's order, and the weights, under `names` in R."""
    for role, name in names.items():
        source = _source(sample, sample.design_columns.given[role])
        levels = [group.level for group in sample.groups]
        yield f"{column(name)} = {_position(source, levels) if role == 'group' else source}"


def _without_rows(rows: np.ndarray) -> list[str]:
    return textwrap.wrap(f"d = d[-{vector(rows)}, ]", 100, subsequent_indent="  ")


def _checks_of_types(sample: Sample) -> Iterator[str]:
    """R stops where it has read a column in a way that would give other numbers."""
    for name in sample.with_units:
        advice = f"Take the unit off {sample.sources[name].strip()}, so that it holds plain numbers"
        yield f"stopifnot({string(advice)} = is.numeric({_source(sample, name)}))"
    for name in sample.spelled:
        advice = (
            f"Read {sample.sources[name].strip()} as text, with colClasses, so that its values stay apart"
        )
        yield f"stopifnot({string(advice)} = isFALSE(is.numeric({_source(sample, name)})))"


def _two_levels(sample: Sample, name: str) -> list[str]:
    """The words that 0 and 1 stand for, if a column holds nothing else."""
    labels = sample.labels.get(name, {})
    if name in sample.recodings:
        return list(labels.values())
    is_coded = {0, 1} <= labels.keys() and set(sample.original(name).round(9)) == {0, 1}
    return [labels[0], labels[1]] if is_coded else []


def _zero_and_one(source: str, levels: list[str], recoding: Recoding | None) -> str:
    """R code that gives 0 and 1 for the two `levels` of the column `source`, however R has read it."""
    if set(levels) == {"False", "True"}:
        levels = [level.upper() for level in levels]
        return f"{_position(f'toupper({source})', levels)} - 1"
    if all(map(is_number, levels)):
        return f"{_position(source, levels)} - 1"
    # The words may be value labels, in whose place R has read two numbers.
    codes = _position(source, [recoding.zero, recoding.one]) if recoding else f"as.numeric(factor({source}))"
    return f"(if ({_is_coded(source)}) {codes} else {_position(source, levels)}) - 1"
