"""The table of support: which features cannot go together, why not, and what to do instead.

A feature is an option, a way of fitting, a part of a model or a question. The refusals, the signatures, the
manual's page and the tests all read this table. It imports nothing heavy.

>>> refusal(["paired"], "group")
'The option `group` is not available with `repeated`. Give the groups as the moderator `w`.'
>>> refusal(["paired"], "cluster") is None
True
"""

from collections.abc import Collection, Iterator

from semmed.errors import SemmedError
from semmed.support import fitting, planning, questions, reading
from semmed.support.features import COMMON_FEATURES, FEATURES, METHODS, title_of
from semmed.support.records import Need, Refusal

__all__ = ["COMMON_FEATURES", "FEATURES", "METHODS", "title_of"]

REFUSALS = (*fitting.REFUSALS, *questions.REFUSALS, *reading.REFUSALS, *planning.REFUSALS)
NEEDS = (*fitting.NEEDS, *questions.NEEDS, *planning.NEEDS)
_BY_PAIR = {(row.feature, row.beside): row for row in REFUSALS}


def message_of(row: Refusal | Need, named: str = "") -> str:
    """What the user reads. `named` is the variable, parameter or file that the row is about."""
    subject = f"{FEATURES[row.feature]} ({named})" if named else FEATURES[row.feature]
    if isinstance(row, Need):
        return f"{subject} needs {title_of(row.needs)}. {row.reason}"
    return f"{subject} is not available with {title_of(row.beside)}. {row.reason}"


def _refused(given: Collection[str], features: Collection[str]) -> Iterator[Refusal]:
    for beside in given:
        for feature in features:
            if (feature, beside) in _BY_PAIR:
                yield _BY_PAIR[feature, beside]


def _unmet(given: Collection[str], features: Collection[str]) -> Iterator[Need]:
    return (row for row in NEEDS if row.feature in features and row.needs not in given)


def _error_of(row: Refusal | Need, named: str) -> SemmedError:
    return row.error(message_of(row, named))


def error(feature: str, beside: str) -> SemmedError:
    """The refusal of one pair, for code that has found both and cannot go on."""
    return _error_of(_BY_PAIR[feature, beside], "")


def clash(given: Collection[str], feature: str) -> Refusal | None:
    """The row that keeps a feature apart from one of the given ones, whichever of the two it refuses."""
    return next(_refused(given, [feature]), None) or next(_refused([feature], given), None)


def refusal(given: Collection[str], feature: str) -> str | None:
    """Why a feature cannot be added to the given ones, or None if it can."""
    if feature not in FEATURES and feature not in METHODS:
        raise KeyError(feature)
    row = clash(given, feature) or next(_unmet(given, [feature]), None)
    return None if row is None else message_of(row)


def require(given: Collection[str], features: Collection[str], named: str = "") -> None:
    """Raise if one of the `given` features refuses one of `features`. The earlier in `given` speaks first."""
    for row in _refused(given, features):
        raise _error_of(row, named)


def require_needs(given: Collection[str], features: Collection[str], named: str = "") -> None:
    """Raise if one of `features` needs a feature that is not `given`."""
    for row in _unmet(given, features):
        raise _error_of(row, named)


def check(features: Collection[str]) -> None:
    """Raise unless these, all the features of a request, go together."""
    require(features, features)
    require_needs(features, features)
