"""This checkout beside an earlier release from the repository's history, on the same work.

Each has a process of its own, which runs this file and times what it is asked for. They take turns.
"""

import compileall
import subprocess
import sys
import tempfile
import warnings
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np
from timing import timed

RELEASE = "1c5c431"
ROOT = Path(__file__).parents[2]
SECONDS_EACH = 2.0  # of each kind of work, in each process, unless three rounds take longer
GOAL = "<= 1.1"


@contextmanager
def release():
    """A folder that holds the release's package."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", RELEASE, "semmed"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        yield folder


def work():
    """What the other sections time, by name, with fewer resamples where they are slow."""
    import questionnaire
    from support import DEMOCRACY, designs, numbered, simulated

    import semmed

    def bootstrapped(fitted, boot, method="percentile"):
        return fitted(boot=boot).indirect(method=method)

    named = {}
    for n, boot in ((200, 5000), (1000, 5000), (10_000, 5000), (1_000_000, 200)):
        named[f"Model 5, N = {n:,}"] = partial(bootstrapped, partial(numbered, 5, simulated(n)), boot)
    model_5 = partial(numbered, 5, simulated(1000))
    named["Model 5, BCa"] = partial(bootstrapped, model_5, 5000, "bca")
    named["Model 5, summary"] = lambda: str(model_5().summary())
    democracy = partial(semmed.fit, DEMOCRACY, semmed.datasets.political_democracy())
    named["Political democracy"] = partial(bootstrapped, democracy, 2000)
    for missing, share in (("listwise", 0.0), ("fiml", 0.007)):
        items = partial(semmed.fit, questionnaire.MODEL, questionnaire.answers(gaps=share), missing=missing)
        named[f"25 items, {missing}"] = partial(bootstrapped, items, 1000)
    for name, fitted in designs(1000).items():
        named[name] = partial(bootstrapped, fitted, 40 if name in ("LMS", "imputation") else 200)
    named["One exact interval"] = partial(semmed.product_interval, [0.39, -0.88], [0.19, 0.19])
    moderated = dict.fromkeys(["a1", "a3", "b1", "b2"], 0.14)
    named["Power, Model 5"] = partial(semmed.power, moderated, model=5, at={"w": 1}, n=200)
    named["Power, delta1"] = partial(
        semmed.power, {"a1": 0.14, "b1": 0.14}, n=100, test="delta1", reps=10_000
    )
    return named


def serve(package):
    """List the work, and then answer each name with its seconds, or with NaN if this version refuses it."""
    sys.path[:0] = [package, str(ROOT / "tests"), str(ROOT)]
    import semmed

    warnings.simplefilter("ignore")
    named = work()
    print(*named, sep="\t", flush=True)
    for name in sys.stdin:
        try:
            print(timed(named[name.rstrip("\n")]), flush=True)
        except semmed.SemmedError:
            print(np.nan, flush=True)


def asked(process, name):
    print(name, file=process.stdin, flush=True)
    return float(process.stdout.readline())


def first_calls(packages):
    from support import simulated

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "study.csv")
        simulated()[["x", "m", "w", "y"]].to_csv(path, index=False)
        command = [
            sys.executable,
            "-m",
            "semmed",
            "mediate",
            path,
            "--model=5",
            "--x=x",
            "--m=m",
            "--y=y",
            "--w=w",
        ]
        run = partial(subprocess.run, command, capture_output=True, check=True)
        return np.min([[timed(partial(run, cwd=package)) for package in packages] for _ in range(7)], axis=0)


def released():
    with release() as folder:
        packages = (str(ROOT), folder)
        for package in packages:
            compileall.compile_dir(Path(package, "semmed"), quiet=1)  # as pip does when it installs
        yield "A whole command: now / 0.1.0", *first_calls(packages), GOAL
        start = partial(subprocess.Popen, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
        with (
            start([sys.executable, __file__, packages[0]]) as now,
            start([sys.executable, __file__, folder]) as then,
        ):
            names = now.stdout.readline().rstrip("\n").split("\t")
            then.stdout.readline()
            for name in names:
                warming = [asked(process, name) for process in (now, then)]
                assert not np.isnan(warming[0]), name
                if np.isnan(warming[1]):
                    continue
                rounds = int(np.clip(SECONDS_EACH / min(warming), 3, 200))
                times = [[asked(process, name) for process in (now, then)] for _ in range(rounds)]
                yield f"{name}: now / 0.1.0", *np.min(times, axis=0), GOAL


if __name__ == "__main__":
    serve(sys.argv[1])
