import numpy as np

import semmed
from studies import sample, syntax


def fit(feature, **options):
    """Three copies, in which a few values of the outcome differ a little."""
    data, rng = sample(feature), np.random.default_rng(1)
    copies = [data.assign(y=data["y"] + rng.normal(size=len(data)) * (data.index < 40)) for _ in range(3)]
    return semmed.fit(syntax(feature), copies, **options)
