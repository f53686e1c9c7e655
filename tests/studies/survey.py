import semmed
from studies import sample, syntax, with_gaps


def fit(feature, **options):
    data = with_gaps(sample(feature), feature)
    return semmed.fit(syntax(feature), data, **{"weights": "weight", "strata": "region"} | options)
