"""Reading a million rows, beside an earlier release from this repository's history."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pyreadstat
from released import ROOT, release
from support import simulated

CALLS = {
    "read_data": "semmed.read_data(path)",
    "a clustered fit": "semmed.mediate(path, x='x', m='m', y='y', covariates='group', cluster='site')",
}
TIMER = """
import sys, time, semmed
for path in sys.argv[1:]:  # a small file first, to warm the imports
    start = time.perf_counter()
    {call}
print(time.perf_counter() - start)
"""
WRITERS = {
    "csv": lambda data, path: data.to_csv(path, index=False),
    "sav": lambda data, path: pyreadstat.write_sav(data, str(path), variable_value_labels={"site": {0: "a"}}),
    "parquet": lambda data, path: data.to_parquet(path),
}


def seconds_in(package, call, paths):
    command = [sys.executable, "-W", "ignore", "-c", TIMER.format(call=call), *paths]
    return float(subprocess.run(command, cwd=package, capture_output=True, check=True).stdout)


def reading():
    data = simulated(10**6)[["x", "m", "y", "group"]].round({"m": 2}).assign(site=np.arange(10**6) % 5000)
    with release() as folder:
        for format, write in WRITERS.items():
            paths = [Path(folder, f"{size}.{format}") for size in ("small", "large")]
            write(data[:500], paths[0])
            write(data, paths[1])
            for title, call in CALLS.items():
                rounds = [[seconds_in(own, call, paths) for own in (ROOT, folder)] for _ in range(3)]
                yield f"A million rows of {format}, {title}: now / 0.1.0", *np.min(rounds, axis=0), "<= 1.2"
