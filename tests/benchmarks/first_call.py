"""A whole command from the shell, imports and all."""

import compileall
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from support import simulated
from timing import in_turns

import semmed

PEER = """
import sys, pandas
from pyprocessmacro import Process
Process(pandas.read_csv(sys.argv[1]), model=59, x="x", m=["m"], w="w", y="y", suppr_init=True).summary()
"""


def first_call():
    compileall.compile_dir(Path(semmed.__file__).parent, quiet=1)  # as pip does when it installs
    with tempfile.TemporaryDirectory() as folder:
        simulated()[["x", "m", "w", "y"]].to_csv(path := Path(folder, "study.csv"), index=False)
        commands = [
            ["-m", "semmed", "mediate", path, "--model=5", "--x=x", "--m=m", "--y=y", "--w=w"],
            ["-c", "import pandas, semopy, networkx"],
            ["-c", PEER, path],
        ]
        run = partial(subprocess.run, capture_output=True, check=True)
        ours, imports, peer = in_turns([partial(run, [sys.executable, *own]) for own in commands], 5)
    yield "semmed mediate / importing pandas, semopy and networkx", ours, imports, "<= 1.15"
    yield "semmed mediate / a PyProcessMacro script", ours, peer, ""
