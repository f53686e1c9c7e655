"""Two conditions, and syntax with two levels, in words."""

import numpy as np

from semmed.data.sample import Sample
from semmed.errors import listing
from semmed.model.paired import PairedRoles


def differences_in_words(roles: PairedRoles) -> str:
    differences = "; ".join(f"{name} = {second} - {first}" for name, (first, second) in roles.pairs)
    means = listing(roles.covariates)
    return (
        f"Each case is measured in two conditions, and '{roles.x}' is the step from the first to the second: "
        f"{differences}. A mediator's effect is adjusted for its centred mean over both conditions ({means})."
    )


def two_levels_in_words(sample: Sample, se: str) -> str:
    sizes = np.bincount(sample.design.unit)
    span = f"{sizes.min()} to " * bool(np.ptp(sizes)) + f"{sizes.max()}"
    errors = "by maximum likelihood" if se == "ml" else f"robust ({se.upper()}, over clusters)"
    return (
        f"N = {sample.n}, in {len(sizes)} clusters of {sample.design_columns.cluster} with {span} cases. "
        f"Standard errors are {errors}."
    )
