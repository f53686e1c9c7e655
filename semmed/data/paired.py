"""From a column for each condition to differences and centred means."""

from dataclasses import replace
from typing import Any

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


def as_pair(role: str, given: Any) -> Pair:
    is_list = hasattr(given, "__iter__") and not isinstance(given, str | set | frozenset | dict)
    names = list(given) if is_list else [given]
    if len(names) == 2 and all(isinstance(name, str | int) for name in names):
        return str(names[0]), str(names[1])
    way_out = "For more than two conditions, use `multilevel` on long data." if len(names) > 2 else RESHAPE
    raise OptionError(f"`{role}` takes a pair of columns, in the conditions' order, not {given!r}. {way_out}")


def with_differences(sample: Sample, roles: PairedRoles) -> Sample:
    columns, weights = dict(sample.columns), sample.design.weights
    for (name, pair), mean in zip(roles.pairs, [*roles.covariates, None], strict=True):
        if text := [own for own in pair if own in sample.categories]:
            raise DataError(
                f"{quoted(text)} holds categories, which have no difference. Recode it as numbers, and keep "
                "it out of `levels` and `categorical`."
            )
        first, second = (columns[own] for own in pair)
        if kind_of_numbers(np.concatenate([first, second])) is Kind.TWO_VALUED:
            warn(
                f"{quoted(pair)} have only two values and are fitted as linear, so their effects are changes "
                "in a proportion, and need robust standard errors or the bootstrap."
            )
        made = {name: second - first} | ({mean: (first + second) / 2} if mean else {})
        for own, values in made.items():
            if np.ptp(values) <= 1e-12 * np.abs(first).max():  # never, while there are gaps
                raise DataError(f"'{own}', of {quoted(pair)}, is the same for all cases. Check the columns.")
        columns |= made
        if mean:
            each = [(own.columns[pair[0]] + own.columns[pair[1]]) / 2 for own in sample.imputations]
            filled = np.mean(each, axis=0) if each else columns[mean]
            columns[mean] = columns[mean] - weighted.mean(filled, weights)
    return replace(
        sample,
        columns=columns | {roles.x: np.ones(sample.n)},
        labels=sample.labels | {roles.x: {0: "first", 1: "second"}},
        stated_kinds={roles.x: Kind.TWO_VALUED} | {name: Kind.CONTINUOUS for name, _ in roles.pairs},
    )
