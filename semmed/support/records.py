"""The two kinds of row in the table of support."""

from dataclasses import dataclass

from semmed.errors import OptionError, SemmedError


@dataclass(frozen=True)
class Refusal:
    """Two features that cannot go together. `reason` says why, and gives the way out."""

    feature: str
    beside: str
    reason: str
    error: type[SemmedError] = OptionError


@dataclass(frozen=True)
class Need:
    """A feature that is refused without another. `reason` says why, and gives the way out."""

    feature: str
    needs: str
    reason: str
    error: type[SemmedError] = OptionError


def refusals(
    features: str, beside: str, reason: str, error: type[SemmedError] = OptionError
) -> list[Refusal]:
    """A row for each of `features` beside each of `beside`. Both are keys with spaces between them."""
    return [Refusal(feature, key, reason, error) for key in beside.split() for feature in features.split()]


def needs(features: str, needed: str, reason: str, error: type[SemmedError] = OptionError) -> list[Need]:
    """A row for each of `features`, which are keys with spaces between them."""
    return [Need(feature, needed, reason, error) for feature in features.split()]
