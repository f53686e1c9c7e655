"""The options `coding` and `reference`: other columns for the same groups."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from semmed.arguments import choice
from semmed.data.names import folded, locate
from semmed.data.sample import Sample
from semmed.errors import OptionError, suggestion
from semmed.model.categories import CODINGS, Category
from semmed.model.parameters import Model


def by_predictor(option: str, given: object, model: Model) -> dict[str, object]:
    """The dict `given` for `coding` or `reference`, under the model's own spelling of each name.

    A name that is no observed predictor, moderator or covariate is refused.
    """
    if not isinstance(given, Mapping | None):
        example = "helmert" if option == "coding" else "control"
        raise OptionError(
            f"`{option}` is a dict by variable, such as {{'group': '{example}'}}, not {given!r}."
        )
    predictors = [name for name in model.observed if not model.is_endogenous((name,))]
    responses = [name for name in model.observed if name not in predictors]
    by_name = {}
    for name, value in (given or {}).items():
        if option == "reference" and folded(name) in map(folded, responses):
            raise OptionError(
                f"`{option}` names '{name}', a mediator, outcome or indicator. To order its values, list "
                "them in `levels`; the last of two is the event."
            )
        if folded(name) not in map(folded, predictors):
            raise OptionError(
                f"`{option}` names '{name}', which is no predictor, moderator or covariate of the model. "
                f"{suggestion(str(name), predictors)} The order of `group` is set by `levels`."
            )
        predictor = predictors[locate(str(name), predictors)]
        if predictor in by_name:
            raise OptionError(f"`{option}` names '{predictor}' twice. Give it once.")
        by_name[predictor] = value
    return by_name


def recoded(sample: Sample, coding: Mapping[str, object], reference: Mapping[str, object]) -> Sample:
    """The sample with these codings. A reference becomes the first level, and the rest keep their order."""
    for name in {**coding, **reference}:
        old = sample.categories[name]
        first = old.levels.index(old.level(reference[name])) if name in reference else 0
        order = [first, *(place for place in range(len(old.levels)) if place != first)]
        new_coding = choice(f"coding['{name}']", coding.get(name, old.coding), CODINGS)
        new = replace(_with_levels(old, order), coding=new_coding)
        old_places = old.places(sample.columns)
        codes = np.full((len(old_places), len(new.indicators)), np.nan)  # missing values stay so
        for new_place, old_place in enumerate(order):
            codes[old_places == old_place] = new.codes[new_place]
        sample = _with_category(sample, new, codes)
    return sample


def without_absent_levels(sample: Sample, names: Sequence[str]) -> Sample:
    """The sample as it would have been read: these variables have only the levels that occur in it."""
    for name in names:
        old = sample.categories.get(name)
        if old is None:
            continue
        present, new_places = np.unique(old.places(sample.columns).astype(int), return_inverse=True)
        if len(present) not in (1, len(old.levels)):
            new = _with_levels(old, present.tolist())
            sample = _with_category(sample, new, new.codes[new_places])
    return sample


def _with_levels(category: Category, places: list[int]) -> Category:
    """The category with only the levels at `places`, in that order."""
    levels = tuple(category.levels[place] for place in places)
    values = tuple(category.values[place] for place in places)
    return replace(category, levels=levels, values=values)


def _with_category(sample: Sample, new: Category, codes: np.ndarray) -> Sample:
    """Put `new` in place of the category of its name. `codes` has shape (rows, its indicators)."""
    old = sample.categories[new.name]
    columns = {name: values for name, values in sample.columns.items() if name not in old.indicators}
    columns |= dict(zip(new.indicators, codes.T.copy(), strict=True))
    return replace(sample, columns=columns, categories=sample.categories | {new.name: new})
