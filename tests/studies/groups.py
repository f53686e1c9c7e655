import semmed
from studies import sample, syntax, with_gaps


def in_groups(feature):
    """The same population twice. Its sites have rows in both groups."""
    return with_gaps(sample(feature, n=8000), feature)


def fit(feature, **options):
    own = syntax(feature).replace("a*x", "c(a, a2)*x").replace("b*", "c(b, b2)*")
    return semmed.fit(own, in_groups(feature), **{"group": "half"} | options)
