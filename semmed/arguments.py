"""Checks on the plain arguments of public functions."""

import math
from collections.abc import Collection, Iterable, Iterator
from numbers import Real
from typing import Any

from semmed.errors import OptionError, quoted, suggestion

_FROM_R = {
    "bootstrap": "Write boot=5000; intervals come from the bootstrap by default.",
    "boot_ci_type": "Give each question method='percentile', 'bc' or 'bca'.",
    "meanstructure": "Leave it out: with rows of data, the intercepts are always estimated.",
    "likelihood": "The likelihood is always lavaan's 'normal' one. For divisor N - q, write se='ols'.",
    "parameterization": "Leave it out: ordered variables are in lavaan's delta parameterization.",
    "mimic": "Leave it out: the defaults are those of lavaan's sem().",
    "information": (
        "Leave it out: it is the expected one, or the observed one with missing values or robust standard "
        "errors."
    ),
    "test": "Leave it out, and see `fit_indices`.",
    "sample_cov": "Write `cov`.",
    "sample_nobs": "Write `n`.",
    "iseed": "Write `seed`.",
    "ncpus": "Write `n_jobs`.",
    "parallel": "Write `n_jobs`.",
    "std_ov": "Give each question standardize='xy'.",
    "standardized": "Give each question standardize='xy'.",
    "orthogonal": "Fix the covariances in the syntax, as in F ~~ 0*G.",
    "sampling_weights": "Write `weights`.",
}


def choice(name: str, value: object, allowed: Collection[str]) -> str:
    if isinstance(value, str) and value in allowed:
        return value
    options = ", ".join(f"'{option}'" for option in allowed)
    raise OptionError(f"`{name}` cannot be {value!r}. Choose from {options}.")


def known_options(function: str, given: Iterable[str], allowed: Collection[str]) -> None:
    for name in given:
        if name not in allowed:
            raise OptionError(f"`{function}` has no option `{name}`. {_way_to_write(name, allowed)}")


def _way_to_write(unknown: str, allowed: Collection[str]) -> str:
    without_dots = unknown.replace(".", "_")
    if without_dots in allowed:
        return f"Write `{without_dots}`."
    return _FROM_R.get(without_dots) or suggestion(unknown, allowed)


def switch(name: str, value: object) -> bool:
    if isinstance(value, str) or value not in (True, False):
        raise OptionError(f"`{name}` must be True or False, not {value!r}.")
    return bool(value)


def number(name: str, value: object) -> float:
    if isinstance(value, Real) and math.isfinite(value):
        return float(value)
    raise OptionError(f"`{name}` must be a finite number, not {value!r}.")


def positive(name: str, value: object) -> float:
    amount = number(name, value)
    if amount <= 0:
        raise OptionError(f"`{name}` must be above 0, not {value!r}.")
    return amount


def whole(name: str, value: object, least: int) -> int:
    if isinstance(value, Real) and not isinstance(value, bool) and value % 1 == 0 and not value < least:
        return int(math.floor(value))
    raise OptionError(f"`{name}` must be a whole number of at least {least}, not {value!r}.")


def proportion(name: str, value: object) -> float:
    share = number(name, value)
    if 0 < share < 1:
        return share
    raise OptionError(f"`{name}` must lie between 0 and 1, as a proportion; it is {value!r}.")


def as_list(value: object) -> list[Any]:
    """One value or several, as a list. None is no value."""
    if value is None:
        return []
    is_scalar_array = getattr(value, "ndim", None) == 0
    if isinstance(value, Iterable) and not isinstance(value, str | bytes) and not is_scalar_array:
        return list(value)
    return [value]


def rereadable(value: object) -> object:
    """The value, or a list in place of an iterator, which would be empty when it is read a second time."""
    return list(value) if isinstance(value, Iterator) else value


def names(value: object) -> list[str]:
    return [str(item) for item in as_list(value)]


def one_name(role: str, value: object) -> str | None:
    given = names(value)
    if len(given) > 1:
        raise OptionError(
            f"`{role}` takes one name, not {quoted(given)}. For several, write the model as syntax."
        )
    return given[0] if given else None


def column_name(option: str, value: object) -> str | None:
    if len(as_list(value)) > 1:
        raise OptionError(
            f"`{option}` takes the name of one column of the data. Put these values in a column."
        )
    return one_name(option, value)
