"""Values that are read as they stand, but may be mistakes: stray codes, and levels that look alike."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from semmed.data.cells import MISSING_MARKS, codes_of, is_number
from semmed.data.ids import identity
from semmed.data.names import folded
from semmed.errors import quoted, warn


def _usual_codes() -> np.ndarray:
    """The numbers by which people mark missing values."""
    repeated = [digit * length for digit in "9876" for length in range(1, 8)]  # 9, 88, 777
    after_nines = ["9" * length + digit for digit in "876" for length in range(1, 6)]  # 98, 997
    whole = np.array(repeated + after_nines, float)
    with_decimals = np.array([99.9, 99.99, 999.9, 999.99])
    return np.concatenate([whole, -whole, [-1.0], with_decimals, with_decimals.astype(np.float32)])


_USUAL_CODES = _usual_codes()
# Value labels that say that no answer was given, in English, German, French, Spanish and Dutch.
_NO_ANSWER = re.compile(
    r"(do(es)? ?n.?t|do not) know|can.?t (say|choose)|\bdk\b|\brefus(ed|al)\b|no (answer|response)"
    r"|not (answered|applicable|asked|ascertained)|inapplicable|prefer not|^(system )?missing\b|^n/?a$"
    r"|wei(ß|ss) nicht|keine angabe|verweigert|ne sait pas|no sabe|no contesta|weet (het )?niet",
    re.IGNORECASE,
)
_SIGNS_OF_NOTHING = MISSING_MARKS | {"?", "??", "???", "--", "---"}
# Words that stand where an id is missing.
_NO_ID = re.compile(r"[-–—]|missing|unknown|none|not known|unbekannt|fehlt", re.IGNORECASE)
_LEAST_USUAL_SIZE = 4  # of all other clusters, for one of a single row to stand out


class _StrayCodes(NamedTuple):
    codes: np.ndarray
    low: float = np.nan  # the range of the other values
    high: float = np.nan


def _scale_ends(distinct: np.ndarray, sure: np.ndarray) -> tuple[float, float]:
    """The range of the `sure` values, and of those that go on from it without a gap, as 6 to 9 do from 5.

    `distinct` has all the column's different values, and `sure` those that are taken for no code of a missing
    value. Both ascend.
    """
    step = max(2.0, np.diff(sure).min()) if len(sure) > 1 else 2.0
    high = sure[-1]
    for value in distinct[distinct > high]:
        if value - high <= step:
            high = value
    low = sure[0]
    for value in distinct[distinct < low][::-1]:
        if low - value <= step:
            low = value
    return low, high


def _stray_codes(present: np.ndarray) -> _StrayCodes:
    """The usual codes of missing values that lie far from the other values, with the range of those.

    Beside values that are not negative, a few codes of -7 or less count however near they lie.
    """
    none = _StrayCodes(np.zeros(0))
    if not len(present) or not (present.min() in _USUAL_CODES or present.max() in _USUAL_CODES):
        return none
    distinct = np.unique(present)
    if np.array_equal(distinct, np.arange(len(distinct)) ** 2) or np.array_equal(distinct, [1, 4, 9]):
        return none  # the squares of a few visits
    sure = distinct[~np.isin(distinct, _USUAL_CODES)]
    if not len(sure):
        sure = np.quantile(present, [0.5], method="lower")
    low, high = _scale_ends(distinct, sure)
    if low == high:
        return none
    distance = np.maximum(low - distinct, distinct - high)
    # A small code such as 9 could well be a value, so it must lie further out than 99.
    least_distance = (high - low) * np.where(np.abs(distinct) >= 99, 0.5, 1.0)
    is_far = (distance > least_distance) & (distance > 2)
    has_few_negatives = sure[0] >= 0 and np.sum(distinct < 0) <= 3
    is_negative_code = has_few_negatives & (distinct <= -7)
    return _StrayCodes(distinct[is_far | is_negative_code], low, high)


def _listed(codes: Iterable[float]) -> str:
    return ", ".join(f"{code:.7g}" if code % 1 else f"{code:.0f}" for code in codes)


def check_amounts(name: str, values: np.ndarray, labels: dict[object, str], is_nominal: bool) -> None:
    """Warn of values in a column of numbers that seem to be codes, of missing values or of groups."""
    present = values[~np.isnan(values)]
    codes, low, high = _stray_codes(present)
    if len(codes):
        warn(
            f"Column '{name}' holds {_listed(codes)} in {np.isin(present, codes).sum()} rows, far from its "
            f"other values ({low:.4g} to {high:.4g}). If that means a missing value, set "
            f"na_values={{'{name}': [{_listed(codes)}]}}."
        )
    if not labels:
        return
    distinct = set(np.unique(present).tolist())
    used = {code: str(label) for code, label in labels.items() if code in distinct}
    if is_nominal and len(used) > 2:
        warn(
            f"Column '{name}' is marked as nominal, with the labels {quoted(used.values())}, but its codes "
            "are used as numbers. If they stand for groups, list it in `categorical`."
        )
    answers = distinct - {code for code, label in used.items() if _NO_ANSWER.search(label)}
    if not answers:
        return
    unanswered = distinct - answers - set(codes.tolist())
    # In the middle of a scale, "Don't know" is meant as its neutral point.
    at_ends = sorted(code for code in unanswered if not min(answers) < code < max(answers))
    if at_ends:
        warn(
            f"Column '{name}' holds {_listed(at_ends)} in {np.isin(present, at_ends).sum()} rows, labelled "
            f"{quoted(used[code] for code in at_ends)}, and that counts as a score. If it is a missing "
            "value, list the label in `na_values`."
        )


def check_levels(name: str, levels: Sequence[object], counts: np.ndarray, labels: dict[object, str]) -> None:
    """Warn of groups or ids that look like marks of missing values. A labelled code says what it is.

    `counts` has the number of rows of each level. Where most levels are numbers, a code must stand apart from
    them. Among words, any usual code below 0 or from 99 on is suspect.
    """
    unlabelled = [level for level in levels if level not in labels and is_number(level)]
    number_of = dict(zip(unlabelled, codes_of(unlabelled), strict=True))
    numbers = np.array(list(number_of.values()))
    if len(numbers) > len(levels) / 2:
        codes = _stray_codes(numbers).codes.tolist()
        if len(numbers) > 5 and numbers[numbers <= 0].tolist() == [-1]:  # among ids that count from 1
            codes.append(-1.0)
    else:
        codes = [code for code in numbers if code in _USUAL_CODES and (code < 0 or code >= 99)]
    codes = [code for code in codes if not 0 < code < 9]  # as likely a dose or a month
    stray = [level for level in levels if number_of.get(level) in codes or level in _SIGNS_OF_NOTHING]
    _warn_of_no_group(name, stray, levels, counts)


def _warn_of_no_group(
    name: str, stray: Sequence[object], levels: Sequence[object], counts: np.ndarray
) -> None:
    if stray:
        size = sum(count for level, count in zip(levels, counts, strict=True) if level in stray)
        shown = ", ".join(repr(identity(level)) for level in stray)
        warn(
            f"Column '{name}' holds {shown} in {size} rows, which count as a group of their own. If that "
            f"means a missing value, set na_values={{'{name}': [{shown}]}}."
        )


def warn_of_lookalikes(name: str, names: Iterable[str]) -> None:
    spellings = defaultdict(list)
    for word in names:
        spellings[folded(word).rstrip(".,;")].append(word)
    lookalikes = [words for words in spellings.values() if len(words) > 1]
    if not lookalikes:
        return
    first, *rest = lookalikes
    more = f", as do {sum(map(len, rest))} more" if rest else ""
    warn(
        f"In column '{name}', the levels {quoted(first)} differ only in case, spacing or the form of a "
        f"character{more}. They count as different groups; correct the data if they are one."
    )


def warn_of_single_levels(name: str, single: Sequence[object]) -> None:
    if single:
        verb = "occurs" if len(single) == 1 else "each occur"
        warn(f"In column '{name}', {quoted(single)} {verb} only once. If that is a typing error, correct it.")


def check_ids(name: str, levels: Sequence[object], counts: np.ndarray) -> None:
    """Warn of ids of clusters or strata that look mistyped.

    Clusters of one row are common, so only those that stand out are named.
    """
    words = [level for level in levels if isinstance(level, str)]
    warn_of_lookalikes(name, words)
    _warn_of_no_group(name, [word for word in words if _NO_ID.fullmatch(word)], levels, counts)
    single = [level for level, count in zip(levels, counts, strict=True) if count == 1]
    if not single or len(single) > max(1, len(levels) / 10):
        return
    if np.any((counts > 1) & (counts < _LEAST_USUAL_SIZE)):
        # Among small clusters, only a name that breaks a pattern such as "School 1" to "School 40" tells.
        stem_of: dict[object, str] = {word: re.sub(r"\d+", "", word) for word in words}
        uses = Counter(stem_of.values())
        has_pattern = len(uses) < len(levels) / 2
        single = [level for level in single if has_pattern and uses[stem_of.get(level, "")] == 1]
    warn_of_single_levels(name, single)
