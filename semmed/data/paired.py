"""From a column for each condition to differences and centred means."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from semmed.data import weighted
from semmed.data.kinds import Kind, kind_of_numbers
from semmed.data.sample import Sample
from semmed.errors import DataError, OptionError, quoted, warn
from semmed.model.paired import Pair, PairedRoles

RESHAPE = (
    "`repeated` needs wide data: a row for each case, with a column for each condition. If the data are "
    "long, with a row for each case and condition, reshape them first: wide = long.pivot(index='id', "
    "columns='condition', values=['m', 'y']); wide.columns = [f'{v}_{c}' for v, c in wide.columns]. "
    "Or keep them long, and use `multilevel`."
)


def as_pair(role: str, given: object) -> Pair:
    """The names of a variable's columns in the two conditions."""
    if isinstance(given, Iterable) and not isinstance(given, str | set | frozenset | dict):
        names = list(given)
    else:
        names = [given]
    if len(names) == 2 and all(isinstance(name, str | int) for name in names):
        return str(names[0]), str(names[1])
    way_out = "For more than two conditions, use `multilevel` on long data." if len(names) > 2 else RESHAPE
    raise OptionError(f"`{role}` takes a pair of columns, in the conditions' order, not {given!r}. {way_out}")


def with_differences(sample: Sample, roles: PairedRoles) -> Sample:
    """Add each pair's difference, second less first, and each mediator's centred mean of the two."""
    columns = dict(sample.columns)
    mean_names = [*roles.covariates, None]  # the outcome, which is last, needs no mean
    for (name, pair), mean_name in zip(roles.pairs, mean_names, strict=True):
        _refuse_categories(sample, pair)
        first = columns[pair[0]]
        second = columns[pair[1]]
        if kind_of_numbers(np.concatenate([first, second])) is Kind.TWO_VALUED:
            warn(
                f"{quoted(pair)} have only two values and are fitted as linear, so their effects are changes "
                "in a proportion, and need robust standard errors or the bootstrap."
            )
        rounding = 1e-12 * np.abs(first).max()
        columns[name] = second - first
        _refuse_constant(name, pair, columns[name], rounding)
        if mean_name:
            means = (first + second) / 2
            _refuse_constant(mean_name, pair, means, rounding)
            columns[mean_name] = means - _grand_mean(sample, pair, means)
    return replace(
        sample,
        columns=columns | {roles.x: np.ones(sample.n)},
        labels=sample.labels | {roles.x: {0: "first", 1: "second"}},
        stated_kinds={roles.x: Kind.TWO_VALUED} | {name: Kind.CONTINUOUS for name, _ in roles.pairs},
    )


def _refuse_categories(sample: Sample, pair: Pair) -> None:
    categorical = [name for name in pair if name in sample.categories]
    if categorical:
        raise DataError(
            f"{quoted(categorical)} holds categories, which have no difference. Recode it as numbers, and "
            "keep it out of `levels` and `categorical`."
        )


def _refuse_constant(name: str, pair: Pair, values: np.ndarray, rounding: float) -> None:
    if np.ptp(values) <= rounding:  # never, while there are missing values
        raise DataError(f"'{name}', of {quoted(pair)}, is the same for all cases. Check the columns.")


def _grand_mean(sample: Sample, pair: Pair, means: np.ndarray) -> float:
    """The mean over all cases of their `means` of a pair; or that of the imputations, if there are any."""
    if sample.imputations:
        first, second = pair
        imputed = [(filled.columns[first] + filled.columns[second]) / 2 for filled in sample.imputations]
        means = np.mean(imputed, axis=0)
    return weighted.mean(means, sample.design.weights)
