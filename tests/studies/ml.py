import semmed
from studies import sample, syntax, with_gaps


def fit(feature, **options):
    """An equation with a fixed slope makes the model more than regressions."""
    data = with_gaps(sample(feature), feature).assign(z=lambda d: 0.5 * d["x"] + d["site"] % 7)
    return semmed.fit(syntax(feature) + "\nz ~ 0.5*x; z ~~ 0*y", data, **options)
