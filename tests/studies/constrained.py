import semmed
from studies import sample, syntax, with_gaps


def fit(feature, **options):
    return semmed.fit(syntax(feature) + "\na^2 == 0.625*b", with_gaps(sample(feature), feature), **options)
