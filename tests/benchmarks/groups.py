"""Two groups beside one group of the same total size."""

from support import numbered, simulated, with_indicators
from timing import in_turns

import semmed


def groups():
    data, latent = with_indicators(simulated(1000), ["x", "m", "y"])
    data["arm"] = data.index % 2
    calls = [lambda: numbered(5, data, group="arm").indirect(), lambda: numbered(5, data).indirect()]
    yield "Model 5, N = 1,000: two groups / one", *in_turns(calls, 15), "<= 2.5"

    def measured(**options):
        return semmed.mediate(data, x="X", m="M", y="Y", latent=latent, **options).indirect()

    calls = [lambda: measured(group="arm", group_equal="loadings"), measured]
    yield "Three factors, N = 1,000: two groups with equal loadings / one", *in_turns(calls, 3), "<= 2.5"
