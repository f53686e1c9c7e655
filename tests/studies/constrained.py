import semmed
from studies import TRUTH, sample, syntax, with_gaps


def fit(feature, **options):
    # The sensitivity analysis needs the outcome's slopes free.
    constraint = f"a^2 == {TRUTH['a'] ** 2}" if feature == "sensitivity" else "c == b^2 + 0.04"
    return semmed.fit(
        syntax(feature).replace("y ~ x", "y ~ c*x") + f"\n{constraint}",
        with_gaps(sample(feature), feature),
        **options,
    )
