import numpy as np

import semmed
from studies import sample, syntax, with_gaps


def fit(feature, **options):
    """The population twice: once within 2,000 sites of 4, and once between them."""
    within, between = sample(feature, n=8000), sample(feature, n=2000, seed=1)
    site, measured = np.arange(8000) // 4, ["x", "m", "y", "m1", "m2", "m3"]
    data = within.assign(site=site, **(within[measured] + between[measured].to_numpy()[site]))
    first = syntax(feature)
    second = syntax(feature if feature in ("latent", "reliability") else None).partition("\nab")[0]
    first = first.replace("+ w + x:w", "") if feature == "center" else first
    model = f"level: 1\n{first}\nlevel: 2\n{second.replace('a*', 'a2*').replace('b*', 'b2*')}"
    return semmed.fit(model, with_gaps(data, feature), **{"cluster": "site"} | options)


def residuals(fit, _):
    assert (fit.residuals().drop(columns="scope").abs().to_numpy() < 0.01).all()


CHECKS = {"residuals": residuals, "explain": lambda fit, _: fit.explain()}
