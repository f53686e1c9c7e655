import numpy as np
from support import close

import semmed
from studies import sample, syntax, with_gaps

CUTS = [2.5, 3.2, 4.1]


def fit(feature, **options):
    """Given its causes, m has variance 1, so its latent response is m itself. m1 is continuous."""
    data = with_gaps(sample(feature), feature)
    ordered = ["m2", "m3"] if feature in ("latent", "reliability") else ["m"]
    items = {name: data[name].where(data[name].isna(), np.digitize(data[name], CUTS)) for name in ordered}
    return semmed.fit(syntax(feature), data.assign(**items), ordered=ordered, **options)


def reliability(fit, _):
    """Omega is the correlation of the sum with that of a parallel test."""
    rng = np.random.default_rng(0)
    items = 3 + np.sqrt(1.25) * rng.normal(size=50_000) + 0.6 * rng.normal(size=(2, 3, 50_000))
    close(
        fit.reliability(), np.corrcoef(items[:, 0] + np.digitize(items[:, 1:], CUTS).sum(axis=1))[0, 1], 0.005
    )


CHECKS = {"reliability": reliability}
