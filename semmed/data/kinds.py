"""The kind of each variable. It is decided once, here; later code asks the kind and not the values."""

from enum import Enum

import numpy as np


class Kind(Enum):
    CONTINUOUS = "continuous"
    TWO_VALUED = "two-valued"
    NOMINAL = "nominal"
    ORDERED = "ordered"
    COUNT = "count"
    LATENT = "latent"

    @property
    def has_range(self) -> bool:
        """Whether there are values between the ends, so that a slope along the variable means something."""
        return self not in (Kind.TWO_VALUED, Kind.NOMINAL)


def kind_of_numbers(values: np.ndarray) -> Kind:
    between = (values > np.nanmin(values)) & (values < np.nanmax(values))
    return Kind.CONTINUOUS if between.any() else Kind.TWO_VALUED
