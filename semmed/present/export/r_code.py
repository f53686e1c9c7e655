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
    text = re.sub(r"""[\s'"\\;~˜]+""", " ", text).strip()
    return f'# "{text}"' if _OPERATOR.search(text) else f"# {text}"


def string(text: object) -> str:
    """lavaan misreads quotes around a backslash, so each sign that it might act on is escaped."""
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


def vector(values: Iterable[Any]) -> str:
    return f"c({', '.join(map(_value, values))})"


def _position(source: str, levels: Sequence[Any]) -> str:
    """Among the levels, from 1. Anything else, such as a mark for a missing value, gives NA."""
    if not any(isinstance(level, str) for level in levels):
        return f"match({source}, {vector(levels)})"
    by_text = f"match(trimws({source}), {vector(str(level).strip() for level in levels)})"
    if len(set(numbers := codes_of(levels))) < len(levels):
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
    dropped = np.setdiff1d(np.arange(sample.n_read), sample.rows) + 1
    if sample.summary_rows:
        yield f"if (nrow(d) - {sample.n_read})"  # unless they have been deleted by hand
        yield from _without_rows(np.array(sample.summary_rows) + 1)
    if len(dropped) or sample.summary_rows:
        yield f"stopifnot(all.equal(nrow(d), {sample.n_read}))"
    if len(dropped):
        yield from _without_rows(dropped)
    if any(source != source.strip() for source in sample.sources.values()):
        yield "names(d) = trimws(names(d))"  # as read.csv may have done already
    yield from _checks_of_types(sample)
    for source in (_quoted_column(name.strip()) for name in sample.truths):
        # R reads True and False, as pandas writes them, as text.
        yield f'{source} = c(FALSE, TRUE)[match(toupper(trimws({source})), c("FALSE", "TRUE"))]'
    numbers = []
    for name in observed:
        source = _quoted_column(sample.sources[name].strip())
        if category := sample.categories.get(name):
            position = _position(source, category.values)
            for indicator, codes in zip(category.indicators, category.codes.T, strict=True):
                yield f"{column(names[indicator])} = {vector(codes)}[{position}]"
        elif name in ordered and not all(map(is_number, words := list(sample.labels[name].values()))):
            if marks := sample.missing_marks.get(name):
                yield f"{source}[is.element({source}, {vector(marks)})] = NA"
            # The words may be value labels, in whose place R has read their numbers.
            places = _position(source, words)
            codes = (
                _position(source, list(sample.rescored[name])) if name in sample.rescored else f"+{source}"
            )
            yield f"{column(names[name])} = if ({_is_coded(source)}) {codes} else {places}"
        elif name in ordered and list(map(float, words)) != sorted(map(float, words)):
            yield f"{column(names[name])} = {_position(source, words)}"
        elif levels := _two_levels(sample, name):
            if marks := sample.missing_marks.get(name):
                yield f"{source}[is.element({source}, {vector(marks)})] = NA"
            yield f"{column(names[name])} = {_zero_and_one(source, levels, sample.recodings.get(name))}"
        else:
            numbers.append(name)
            if names[name] != sample.sources[name].strip():
                yield f"{column(names[name])} = {source}"
    has_gaps = any(np.isnan(sample.columns[name]).any() for name in numbers)
    if numbers and (len(dropped) or sample.summary_rows or has_gaps):
        # One mark such as "." makes R read a whole column as text.
        yield f"for (v in {vector(names[name] for name in numbers)})"
        yield "  d[[v]] = suppressWarnings(as.numeric(as.vector(d[[v]])))"
    with_codes: dict[str, list[str]] = {}
    for name in numbers:
        if codes := codes_of(sample.missing_marks.get(name, ())):
            with_codes.setdefault(vector(codes), []).append(names[name])
    for listed, own in with_codes.items():
        yield f"for (v in {vector(own)}) d[[v]][is.element(d[[v]], {listed})] = NA"
    for name, centre in sample.centres.items():
        yield f"{column(names[name])} = {column(names[name])} - {write_number(centre)}"


def design(sample: Sample, names: Mapping[str, str]) -> Iterator[str]:
    """The groups, numbered in semmed's order, and the weights, under `names` in R."""
    for role, name in names.items():
        source = _quoted_column(sample.sources[sample.design_columns.given[role]].strip())
        levels = [group.level for group in sample.groups]
        yield f"{column(name)} = {_position(source, levels) if role == 'group' else source}"


def _without_rows(rows: np.ndarray) -> list[str]:
    return textwrap.wrap(f"d = d[-{vector(rows)}, ]", 100, subsequent_indent="  ")


def _checks_of_types(sample: Sample) -> Iterator[str]:
    """R stops where it has read a column in a way that would give other numbers."""
    for name in (sample.sources[own].strip() for own in sample.with_units):
        advice = string(f"Take the unit off {name}, so that it holds plain numbers")
        yield f"stopifnot({advice} = is.numeric({_quoted_column(name)}))"
    for name in (sample.sources[own].strip() for own in sample.spelled):
        advice = string(f"Read {name} as text, with colClasses, so that its values stay apart")
        yield f"stopifnot({advice} = isFALSE(is.numeric({_quoted_column(name)})))"


def _two_levels(sample: Sample, name: str) -> list[str]:
    """The words that 0 and 1 stand for, if a column holds nothing else."""
    labels = sample.labels.get(name, {})
    if name in sample.recodings:
        return list(labels.values())
    is_coded = {0, 1} <= labels.keys() and set(sample.original(name).round(9)) == {0, 1}
    return [labels[0], labels[1]] if is_coded else []


def _zero_and_one(source: str, levels: list[str], recoding: Recoding | None) -> str:
    if set(levels) == {"False", "True"}:
        levels = [level.upper() for level in levels]
        return f"{_position(f'toupper({source})', levels)} - 1"
    if all(map(is_number, levels)):
        return f"{_position(source, levels)} - 1"
    # The words may be value labels, in whose place R has read two numbers.
    codes = _position(source, [recoding.zero, recoding.one]) if recoding else f"as.numeric(factor({source}))"
    return f"(if ({_is_coded(source)}) {codes} else {_position(source, levels)}) - 1"
