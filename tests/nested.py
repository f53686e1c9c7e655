"""Simulated cases in clusters, and R's mixed models."""

import io
import shutil
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

# Both equations in one column, as Bauer, Preacher and Gil (2006) arrange them.
STACKED = """
long <- rbind(transform(d, v = m, sm = 1, sy = 0), transform(d, v = y, sm = 0, sy = 1))
stacked <- function(method) nlme::lme(
  v ~ 0 + sm + sm:x + sy + sy:x + sy:m, long, ~ 0 + sm + sm:x + sy + sy:x + sy:m | id, method = method,
  weights = nlme::varIdent(form = ~ 1 | sm), control = nlme::lmeControl(maxIter = 500, msMaxIter = 500))
"""


def nested(clusters=60, size=None, seed=0):
    """Slopes that covary, in shuffled rows. w, treated, climate and kind belong to the clusters."""
    rng = np.random.default_rng(seed)
    id = np.repeat(np.arange(clusters), size or rng.integers(1, 16, clusters))
    x, z, c, e1, e2, e3 = rng.normal(size=(6, len(id))) + 0.7 * rng.normal(size=(6, clusters))[:, id]
    shared, a, b, direct, w, climate = rng.normal(size=(6, clusters))[:, id]
    m = (0.5 + 0.3 * (shared + a) + 0.2 * w) * x + 0.2 * c + e1
    m2 = 0.3 * x + 0.5 * e1 + e2
    y = (0.2 + 0.4 * direct) * x + (0.4 + 0.3 * (shared + b) + 0.1 * z) * m + 0.3 * m2 + 0.3 * climate + e3
    columns = {"x": x + 1, "m": m + 2, "m2": m2, "y": y, "w": w + 3, "z": z + 1, "c": c, "id": id}
    columns |= {"treated": id % 2, "climate": climate + id % 2, "kind": np.array(list("abc"))[id % 3]}
    columns["shift"] = rng.choice(["day", "late", "night"], len(id))
    return pd.DataFrame(columns).sample(frac=1, random_state=seed).reset_index(drop=True)


@cache
def has_r(*packages):
    script = "; ".join(f"library({name})" for name in packages)
    return (
        shutil.which("Rscript")
        and not subprocess.run(["Rscript", "-e", script], capture_output=True).returncode
    )


def in_r(script, data):
    """What the script passes to `put(name, numbers)`. It finds the data in `d`."""
    opening = (
        'd <- read.csv("d.csv")\nput <- function(name, v) cat(sprintf("%s,%.12g\\n", name, v), sep = "")\n'
    )
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(Path(folder, "d.csv"), index=False)
        Path(folder, "run.R").write_text(opening + script)
        run = subprocess.run(["Rscript", "run.R"], cwd=folder, capture_output=True, text=True)
    assert not run.returncode, run.stderr
    table = pd.read_csv(io.StringIO(run.stdout), names=["name", "value"])
    return {name: rows["value"].to_numpy() for name, rows in table.groupby("name")}
