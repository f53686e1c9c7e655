import semmed
from studies import sample, syntax


def with_gaps(data):
    """At random, given the outcome."""
    gap = (data.index % 3 == 0) & (data["y"] > 0)
    return data.assign(m=data["m"].mask(gap), m2=data["m2"].mask(gap))


def fit(feature, **options):
    """FIML takes the place of the imputer."""
    own = {} if feature == "fiml" else {"missing": "impute", "imputations": 5}
    return semmed.fit(syntax(feature), with_gaps(sample(feature)), **own | options)
