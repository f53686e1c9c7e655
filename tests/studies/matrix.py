import semmed
from studies import N, sample, syntax


def fit(feature, **options):
    return semmed.fit(syntax(feature), cov=sample(feature).cov(), n=N, **options)
