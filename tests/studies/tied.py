import semmed
from studies import syntax
from studies.groups import in_groups


def fit(feature, **options):
    """One label in both groups makes a slope equal."""
    return semmed.fit(syntax(feature), in_groups(feature), **{"group": "half"} | options)
