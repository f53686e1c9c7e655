"""The kind of each variable. It is decided once, here; later code asks the kind and not the values."""

from enum import Enum

import numpy as np

from semmed.families.family import Family


class Kind(Enum):
    CONTINUOUS = "continuous"  # counts too
    TWO_VALUED = "two-valued"
    NOMINAL = "nominal"
    ORDERED = "ordered"
    LATENT = "latent"

    @property
    def has_range(self) -> bool:
        """Whether there are values between the ends, so that a slope along the variable means something."""
        return self not in (Kind.TWO_VALUED, Kind.NOMINAL)


def kind_of_numbers(values: np.ndarray) -> Kind:
    is_between = (values > np.nanmin(values)) & (values < np.nanmax(values))
    return Kind.CONTINUOUS if is_between.any() else Kind.TWO_VALUED


def kind_of_family(family: Family) -> Kind:
    if family.has_thresholds:
        return Kind.ORDERED
    return Kind.TWO_VALUED if family.has_categories else Kind.CONTINUOUS
