"""A linear mediator and a logistic outcome, with two covariates."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from timing import in_turns

import semmed


def trial(n):
    """Simulated. Both covariates are continuous, so that no two rows share their integral."""
    rng = np.random.default_rng(0)
    c1, c2, e = rng.standard_normal((3, n))
    x = np.arange(n) % 2
    m = 0.5 * x + 0.2 * c1 + e
    y = -0.8 + 0.2 * x + 0.8 * m + 0.2 * c1 + 0.4 * c2 > rng.logistic(size=n)
    return pd.DataFrame({"x": x, "m": m, "y": 1 * y, "c1": c1, "c2": c2})


def indirect(data, boot):
    roles = {"x": "x", "m": "m", "y": "y", "covariates": ["c1", "c2"]}
    return semmed.mediate(data, **roles, family={"y": "logit"}, boot=boot).indirect()


def families():
    import statsmodels.api as sm

    data = trial(265)
    outcome = sm.GLM.from_formula("y ~ x + m + c1 + c2", data, family=sm.families.Binomial())
    mediation = sm.stats.Mediation(outcome, sm.OLS.from_formula("m ~ x + c1 + c2", data), "x", "m")
    peer, ours = in_turns([lambda: mediation.fit(method="bootstrap", n_rep=25), lambda: indirect(data, 5000)])
    yield "Logistic outcome, N = 265: statsmodels / semmed", peer * 5000 / 25, ours, ">= 400"
    peak = float(subprocess.run([sys.executable, __file__], capture_output=True, check=True).stdout)
    yield "Logistic outcome, 100,000 rows, 1,000 resamples: peak GiB / 1", peak, 1, "<= 1"


def peak_gibibytes():
    if sys.platform == "darwin":
        import resource

        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**30
    # On Linux, getrusage would start from the peak of the parent process.
    status = Path("/proc/self/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) / 2**20


if __name__ == "__main__":
    indirect(trial(100_000), 1000)
    print(peak_gibibytes())
