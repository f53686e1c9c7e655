"""The benchmark table: python tests/benchmarks/run.py [SECTION ...]

Each figure is a ratio of two timings from this run, with imports warm. It needs the extra `bench`, and R
with lavaan for those rows. A slow peer draws fewer resamples, and its time is scaled up.
"""

import os
import platform
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from families import families
from timing import in_turns, seconds

import semmed

sys.path.insert(0, str(Path(__file__).parents[1]))
from first_call import first_call  # noqa: E402
from groups import groups  # noqa: E402
from growth import growth  # noqa: E402
from imputation import imputation  # noqa: E402
from lms import lms  # noqa: E402
from multilevel import multilevel  # noqa: E402
from ordinal import ordinal  # noqa: E402
from questionnaire import questionnaire  # noqa: E402
from reading import reading  # noqa: E402
from released import released  # noqa: E402
from support import DEMOCRACY, has_lavaan, numbered, simulated  # noqa: E402

BOOT = 5000


def process_macro(data, boot):
    from pyprocessmacro import Process

    found = Process(
        data[["x", "m", "w", "y"]], model=59, x="x", m=["m"], w="w", y="y", boot=boot, seed=1, suppr_init=True
    )
    return found.indirect_model.coeff_summary()


def lavaan_seconds(model, data, resamples):
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(Path(folder, "d.csv"), index=False)
        Path(folder, "model.txt").write_text(model + "\n")
        script = (
            'd <- read.csv("d.csv"); m <- readLines("model.txt"); warm <- lavaan::sem(m, d);'
            f'cat(system.time(lavaan::sem(m, d, se = "bootstrap", bootstrap = {resamples}))[["elapsed"]])'
        )
        run = subprocess.run(
            ["Rscript", "-e", script], cwd=folder, capture_output=True, text=True, check=True
        )
    return float(run.stdout) * BOOT / resamples


def bootstrap():
    for n, goal, rounds in ((200, 6, 31), (1000, 8, 15), (10_000, 15, 5)):
        data, rng = simulated(n), np.random.default_rng(0)
        calls = [
            lambda data=data: process_macro(data, BOOT),
            lambda n=n, rng=rng: [rng.integers(n, size=(50, n)).size for _ in range(BOOT // 50)],
            lambda data=data: numbered(5, data).indirect(method="bca"),
            lambda data=data: numbered(5, data).indirect(),
        ]
        peer, floor, bca, ours = in_turns(calls, rounds)
        yield f"Model 5, N = {n:,}: PyProcessMacro / semmed", peer, ours, f">= {goal}"
        yield f"Model 5, N = {n:,}: semmed / drawing the row numbers", ours, floor, ""
        yield f"Model 5, N = {n:,}: BCa / percentile", bca, ours, "<= 1.5"


def peers():
    import pingouin
    import statsmodels.api as sm

    data = simulated(1000)[["x", "m", "y"]]
    models = sm.OLS.from_formula("y ~ x + m", data), sm.OLS.from_formula("m ~ x", data)
    ours = seconds(lambda: numbered(0, data).indirect())
    yield (
        "Model 0, N = 1,000: pingouin / semmed",
        seconds(lambda: pingouin.mediation_analysis(data, x="x", m="m", y="y", n_boot=BOOT), 1),
        ours,
        "",
    )
    statsmodels = seconds(lambda: sm.stats.Mediation(*models, "x", "m").fit(method="bootstrap", n_rep=100), 1)
    yield "Model 0, N = 1,000: statsmodels / semmed", statsmodels * BOOT / 100, ours, ""
    if has_lavaan():
        yield (
            "Model 0, N = 1,000: lavaan / semmed",
            lavaan_seconds("m ~ x; y ~ x + m", data, 500),
            ours,
            ">= 1000",
        )


def latent():
    import semopy

    data, rng = semmed.datasets.political_democracy(), np.random.default_rng(0)
    ours = seconds(lambda: semmed.fit(DEMOCRACY, data).indirect(), 3)
    text = "\n".join(line.strip() for line in DEMOCRACY.replace(";", "\n").splitlines())
    loop = seconds(
        lambda: [
            semopy.Model(text).fit(data.sample(frac=1, replace=True, random_state=rng)) for _ in range(200)
        ],
        1,
    )
    yield "Political democracy: semopy loop / semmed", loop * BOOT / 200, ours, ">= 50"
    if has_lavaan():
        yield "Political democracy: lavaan / semmed", lavaan_seconds(text, data, 300), ours, ">= 60"


def product():
    exact, drawn = (
        seconds(lambda method=method: semmed.product_interval([0.39, -0.88], [0.19, 0.19], method=method), 30)
        for method in ("product", "montecarlo")
    )
    yield "One interval: 100,000 Monte Carlo draws / exact", drawn, exact, ">= 1"


def power():
    population, data = dict.fromkeys(["a1", "a3", "b1", "b2"], 0.14), simulated(200)
    ours = seconds(lambda: semmed.power(population, model=5, at={"w": 1}, n=200), 3)
    yield (
        "Power, Model 5, N = 200: PyProcessMacro per replication / semmed",
        1000 * seconds(lambda: process_macro(data, 1000), 20),
        ours,
        ">= 20",
    )
    large, small = (
        seconds(lambda n=n: semmed.power({"a1": 0.14, "b1": 0.14}, n=n, test="delta1", reps=10_000))
        for n in (20_000, 100)
    )
    yield "Power, Model 0, delta1: N = 20,000 / N = 100", large, small, "<= 2"


def scale():
    def resampling(n, boot, method="percentile"):
        data = simulated(n)
        return seconds(lambda: numbered(5, data, boot=boot).indirect(method=method), 3)

    million, tenth = resampling(10**6, 1000), resampling(10**5, 1000)
    yield "1,000 resamples: 1,000,000 rows / 100,000", million, tenth, "about 10"
    yield (
        "1,000 resamples, 1,000,000 rows: BCa / percentile",
        resampling(10**6, 1000, "bca"),
        million,
        "<= 1.5",
    )
    yield "100,000 rows: 10,000 resamples / 1,000", resampling(10**5, 10_000), tenth, "about 10"
    wide, names = (
        pd.DataFrame(np.random.default_rng(0).normal(size=(1000, 53))).add_prefix("v"),
        [f"v{i}" for i in range(3, 53)],
    )
    plain = seconds(lambda: semmed.mediate(wide, x="v0", y="v1", m="v2").indirect())
    yield (
        "N = 1,000: 20 mediators / 1",
        seconds(lambda: semmed.mediate(wide, x="v0", y="v1", m=names[:20]).indirect(), 3),
        plain,
        "",
    )
    yield (
        "N = 1,000: 50 covariates / none",
        seconds(lambda: semmed.mediate(wide, x="v0", y="v1", m="v2", covariates=names).indirect(), 3),
        plain,
        "",
    )


SECTIONS = (
    bootstrap,
    peers,
    latent,
    questionnaire,
    product,
    power,
    scale,
    growth,
    first_call,
    families,
    groups,
    imputation,
    lms,
    ordinal,
    multilevel,
    reading,
    released,
)

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    sections = {section.__name__: section for section in SECTIONS}
    print(
        f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}, numpy "
        f"{np.__version__}\n"
    )
    print("| Ratio of | Seconds | Ratio | Goal |\n|---|---|---:|---|")
    for name in sys.argv[1:] or sections:
        for title, above, below, goal in sections[name]():
            ratio = above / below
            print(
                f"| {title} | {above:.3g} / {below:.3g} | "
                f"{ratio:,.{0 if ratio > 30 else 1 if ratio > 1.3 else 2}f} | {goal} |",
                flush=True,
            )
