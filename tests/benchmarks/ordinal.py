"""Three factors of three six-point items."""

import numpy as np
from support import has_lavaan, run_r, simulated, with_indicators
from timing import seconds

import semmed

RESAMPLES, IN_R = 2000, 30


def ordinal():
    if not has_lavaan():
        return
    data, latent = with_indicators(simulated(2800), ["x", "m", "y"])
    items = [item for own in latent.values() for item in own]
    data = data[items].apply(lambda own: np.digitize(own, own.quantile([0.05, 0.15, 0.3, 0.55, 0.8])))
    model = "".join(f"{name} =~ {' + '.join(own)}; " for name, own in latent.items()) + "M ~ X; Y ~ M + X"
    script = (
        f"; fit = sem('{model}', d[-1], ordered = TRUE, estimator = 'DWLS', se = 'none', test = 'none'); "
        f"cat(system.time(bootstrapLavaan(fit, R = {IN_R}))[['elapsed']])"
    )
    theirs = float(run_r("lavaan", script, data).read()) / IN_R
    ours = seconds(
        lambda: semmed.fit(model, data, ordered=True, boot=RESAMPLES, n_jobs=1).indirect(method="percentile"),
        3,
    )
    yield "Nine ordered items, N = 2,800, per resample: lavaan / semmed", theirs, ours / RESAMPLES, ">= 50"
