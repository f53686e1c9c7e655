"""The options `coding` and `reference`: other columns for the same groups."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from semmed.arguments import choice
from semmed.data.names import folded, locate
from semmed.data.sample import Sample
from semmed.errors import OptionError, suggestion
from semmed.model.categories import CODINGS
from semmed.model.parameters import Model


def by_predictor(option: str, given: Any, model: Model) -> dict[str, Any]:
    """The option's dict, under the model's own names."""
    if not isinstance(given, Mapping | None):
        example = "helmert" if option == "coding" else "control"
        raise OptionError(
            f"`{option}` is a dict by variable, such as {{'group': '{example}'}}, not {given!r}."
        )
    known: Sequence[str] = [name for name in model.observed if not model.is_endogenous((name,))]
    found = {}
    for name, value in (given or {}).items():
        if option == "reference" and folded(name) in map(folded, set(model.observed) - set(known)):
            raise OptionError(
                f"`{option}` names '{name}', a mediator, outcome or indicator. To order its values, list "
                "them in `levels`; the last of two is the event."
            )
        if folded(name) not in map(folded, known):
            raise OptionError(
                f"`{option}` names '{name}', which is no cause, moderator or covariate of the model. "
                f"{suggestion(str(name), known)} The order of `group` is set by `levels`."
            )
        if (own := known[locate(str(name), known)]) in found:
            raise OptionError(f"`{option}` names '{own}' twice. Give it once.")
        found[own] = value
    return found


def recoded(sample: Sample, coding: Mapping[str, Any], reference: Mapping[str, Any]) -> Sample:
    """The reference becomes the first level, and the others keep their order."""
    for name in {**coding, **reference}:
        old = sample.categories[name]
        first = old.levels.index(old.level(reference[name])) if name in reference else 0
        order = sorted(range(len(old.levels)), key=lambda place: place != first)
        new = replace(
            old,
            levels=tuple(old.levels[place] for place in order),
            values=tuple(old.values[place] for place in order),
            coding=choice(f"coding['{name}']", coding.get(name, old.coding), CODINGS),
        )
        places = old.places(sample.columns)
        codes = sum((places == was)[:, None] * new.codes[now] for now, was in enumerate(order))
        codes = codes + 0 * places[:, None]  # gaps stay gaps
        columns = {own: values for own, values in sample.columns.items() if own not in old.indicators}
        columns |= dict(zip(new.indicators, codes.T.copy(), strict=True))
        sample = replace(sample, columns=columns, categories=sample.categories | {name: new})
    return sample


def without_absent_levels(sample: Sample, names: Sequence[str]) -> Sample:
    """The sample as it would have been read: these variables have only the levels that occur in it."""
    for old in (sample.categories[name] for name in names if name in sample.categories):
        present, places = np.unique(old.places(sample.columns).astype(int), return_inverse=True)
        if len(present) in (1, len(old.levels)):
            continue
        levels, values = (tuple(own[place] for place in present) for own in (old.levels, old.values))
        new = replace(old, levels=levels, values=values)
        columns = {own: column for own, column in sample.columns.items() if own not in old.indicators}
        columns |= dict(zip(new.indicators, new.codes[places].T.copy(), strict=True))
        sample = replace(sample, columns=columns, categories=sample.categories | {old.name: new})
    return sample
