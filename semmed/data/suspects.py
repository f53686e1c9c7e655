"""Values that are read as they stand, but may be mistakes: stray codes, and levels that look alike."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from semmed.data.cells import MISSING_MARKS, codes_of
from semmed.data.ids import identity
from semmed.data.names import folded
from semmed.errors import quoted, warn

_USUAL_CODES = np.array(
    [sign * float(d * n) for sign in (1, -1) for d in "9876" for n in range(1, 8)]
    + [sign * float("9" * n + d) for sign in (1, -1) for d in "876" for n in range(1, 6)]
    + [-1.0]
    + [float(kind(code)) for code in (99.9, 99.99, 999.9, 999.99) for kind in (float, np.float32)]
)
_NO_ANSWER = re.compile(
    r"(do(es)? ?n.?t|do not) know|can.?t (say|choose)|\bdk\b|\brefus(ed|al)\b|no (answer|response)"
    r"|not (answered|applicable|asked|ascertained)|inapplicable|prefer not|^(system )?missing\b|^n/?a$"
    r"|wei(ß|ss) nicht|keine angabe|verweigert|ne sait pas|no sabe|no contesta|weet (het )?niet",
    re.IGNORECASE,
)
_SIGNS_OF_NOTHING = MISSING_MARKS | {"?", "??", "???", "--", "---"}
_NO_ID = re.compile(r"[-–—]|missing|unknown|none|not known|unbekannt|fehlt", re.IGNORECASE)
_LEAST_USUAL_SIZE = 4  # of all other clusters, for one of a single row to stand out


def _scale_ends(distinct: np.ndarray, sure: np.ndarray) -> tuple[float, float]:
    """The range of the `sure` values, and of those that go on from it without a gap, as 6 to 9 do from 5."""
    step = max(2.0, np.diff(sure).min()) if len(sure) > 1 else 2.0
    low, high = sure[0], sure[-1]
    for value in distinct[distinct > high]:
        high = value if value - high <= step else high
    for value in distinct[distinct < low][::-1]:
        low = value if low - value <= step else low
    return low, high


def _stray_codes(present: np.ndarray) -> tuple[np.ndarray, float, float]:
    """The usual codes of missing values that lie far from the other values, and the range of those."""
    none = np.zeros(0), np.nan, np.nan
    if not len(present) or not (present.min() in _USUAL_CODES or present.max() in _USUAL_CODES):
        return none
    distinct = np.unique(present)
    if np.array_equal(distinct, np.arange(len(distinct)) ** 2) or np.array_equal(distinct, [1, 4, 9]):
        return none  # the squares of a few visits
    rest = distinct[~np.isin(distinct, _USUAL_CODES)]
    if not len(rest):
        rest = np.quantile(present, [0.5], method="lower")
    low, high = _scale_ends(distinct, rest)
    if low == high:
        return none
    gap = np.maximum(low - distinct, distinct - high)
    below_positives = (distinct < 0) & (rest[0] >= 0) & (distinct <= -7) & (np.sum(distinct < 0) <= 3)
    far = (gap > (high - low) * np.where(np.abs(distinct) >= 99, 0.5, 1.0)) & (gap > 2)
    return distinct[far | below_positives], low, high


def _listed(codes: Iterable[float]) -> str:
    return ", ".join(f"{code:.7g}" if code % 1 else f"{code:.0f}" for code in codes)


def check_amounts(name: str, values: np.ndarray, labels: dict[Any, str], is_nominal: bool) -> None:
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
    # In the middle of a scale, "Don't know" is meant as its neutral point.
    answers = distinct - {code for code, label in used.items() if _NO_ANSWER.search(label)}
    unanswered = distinct - answers - set(codes.tolist())
    if ends := sorted(code for code in unanswered if answers and not min(answers) < code < max(answers)):
        warn(
            f"Column '{name}' holds {_listed(ends)} in {np.isin(present, ends).sum()} rows, labelled "
            f"{quoted(used[code] for code in ends)}, and that counts as a score. If it is a missing value, "
            "list the label in `na_values`."
        )


def check_levels(name: str, levels: Sequence[Any], counts: np.ndarray, labels: dict[Any, str]) -> None:
    """Of groups and ids. A code with a label says itself what it is."""
    numbers = {level: own[0] for level in levels if level not in labels and (own := codes_of([level]))}
    values = np.array(list(numbers.values()))
    if len(numbers) > len(levels) / 2:
        codes = _stray_codes(values)[0].tolist()
        codes += [-1.0] * bool(len(values) > 5 and values[values <= 0].tolist() == [-1])
    else:
        codes = [code for code in values if code in _USUAL_CODES and (code < 0 or code >= 99)]
    codes = [code for code in codes if not 0 < code < 9]  # as likely a dose or a month
    stray = [level for level in levels if numbers.get(level) in codes or level in _SIGNS_OF_NOTHING]
    _warn_of_no_group(name, stray, levels, counts)


def _warn_of_no_group(name: str, stray: list[Any], levels: Sequence[Any], counts: np.ndarray) -> None:
    if stray:
        size = sum(count for level, count in zip(levels, counts, strict=True) if level in stray)
        shown = ", ".join(repr(identity(level)) for level in stray)
        warn(
            f"Column '{name}' holds {shown} in {size} rows, which count as a group of their own. If that "
            f"means a missing value, set na_values={{'{name}': [{shown}]}}."
        )


def warn_of_lookalikes(name: str, names: Iterable[str]) -> None:
    alike = defaultdict(list)
    for word in names:
        alike[folded(word).rstrip(".,;")].append(word)
    if found := [words for words in alike.values() if len(words) > 1]:
        first, *more = found
        others = f", as do {sum(map(len, more))} more" if more else ""
        warn(
            f"In column '{name}', the levels {quoted(first)} differ only in case, spacing or the form of a "
            f"character{others}. They count as different groups; correct the data if they are one."
        )


def warn_of_single_levels(name: str, single: Sequence[Any]) -> None:
    if single:
        verb = "occurs" if len(single) == 1 else "each occur"
        warn(f"In column '{name}', {quoted(single)} {verb} only once. If that is a typing error, correct it.")


def check_ids(name: str, levels: Sequence[Any], counts: np.ndarray) -> None:
    """Of clusters and strata. Clusters of one row are common, so only those that stand out are named."""
    words = [level for level in levels if isinstance(level, str)]
    warn_of_lookalikes(name, words)
    _warn_of_no_group(name, [word for word in words if _NO_ID.fullmatch(word)], levels, counts)
    single = [level for level, count in zip(levels, counts, strict=True) if count == 1]
    if not single or len(single) > max(1, len(levels) / 10):
        return
    if np.any((counts > 1) & (counts < _LEAST_USUAL_SIZE)):
        stems = {word: re.sub(r"\d+", "", word) for word in words}
        uses = Counter(stems.values())
        has_pattern = len(uses) < len(levels) / 2  # as "School 1" to "School 40" have
        single = [level for level in single if has_pattern and uses[stems.get(level, "")] == 1]
    warn_of_single_levels(name, single)
