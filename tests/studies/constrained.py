import semmed
from studies import sample, syntax, with_gaps


def fit(feature, **options):
    return semmed.fit(
        syntax(feature).replace("y ~ x", "y ~ c*x") + "\nc == b^2 + 0.04",
        with_gaps(sample(feature), feature),
        **options,
    )
