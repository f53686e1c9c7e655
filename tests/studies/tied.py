import semmed
from studies import syntax
from studies.groups import in_groups


def fit(feature, **options):
    """One label in both groups makes a slope equal."""
    own = syntax(feature)
    if feature == "sensitivity":  # which needs the outcome's slopes free
        own = own.replace("b*", "c(b, b2)*")
    return semmed.fit(own, in_groups(feature), **{"group": "half"} | options)
