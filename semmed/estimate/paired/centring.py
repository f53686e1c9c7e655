"""How the condition's slopes move when the mediators' means are centred anew."""

from collections.abc import Mapping

import numpy as np

from semmed.estimate.estimates import Key
from semmed.model.paired import PairedRoles
from semmed.model.parameters import Model, Parameter, without


def centre_anew(
    columns: np.ndarray, index: Mapping[Key, int], model: Model, roles: PairedRoles, means: Mapping
) -> None:
    """In place. A mean's slope adds to the condition's, and its product's to the condition's product's."""
    for p in (p for p in model.parameters if p.is_slope):
        for name in means.keys() & p.rhs:
            own = Parameter(p.lhs, "~", (roles.x, *without(p.rhs, name)))
            columns[index[own.key]] += columns[index[p.key]] * means[name]
