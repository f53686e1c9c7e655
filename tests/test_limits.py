"""Each limit, and the largest stated sizes, in a process with a cap on memory and on processor time."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from semmed import limits

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the caps are Linux's")

START = """
import resource, warnings, zipfile
resource.setrlimit(resource.RLIMIT_DATA, (2 * 2**30,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (150, 150))
import numpy as np, pandas as pd, semmed
from support import numbered, simulated
warnings.simplefilter("ignore")
data = simulated()

def wide(k, n=400):
    return pd.DataFrame(np.random.default_rng(0).normal(size=(n, k))).add_prefix("v")

def names(first, last):
    return [f"v{i}" for i in range(first, last)]

def in_clusters(rows, size, **roles):
    return semmed.multilevel(rows.assign(id=rows.index // size), x="v0", y="v1", cluster="id", **roles)

def chain_of_counts(k):
    counts = pd.DataFrame(np.random.default_rng(0).poisson(2, (400, k + 2))).add_prefix("v")
    family = dict.fromkeys(names(1, k + 2), "poisson")
    return semmed.process(counts, model=6, x="v0", y="v1", m=names(2, k + 2), family=family)

def bomb():
    with zipfile.ZipFile("a.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as book:
        with book.open("xl/worksheets/sheet1.xml", "w") as part:
            for _ in range(101):
                part.write(bytes(10**7))
    return "a.xlsx"

def far_cell():
    import openpyxl
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1048576"] = "x", 1
    book.save("b.xlsx")
    return "b.xlsx"

def r_bomb():
    import gzip
    with open("c.rds", "wb") as file:
        file.write(gzip.compress(b"X\\n" + bytes([0, 0, 0, 2])) + gzip.compress(bytes(10**7)) * 101)
    return "c.rds"

def claims_many_rows():
    data[["x", "y"]].to_stata("d.dta", version=114, byteorder="<")
    with open("d.dta", "r+b") as file:
        file.seek(6)
        file.write((10**9).to_bytes(4, "little"))
    return "d.dta"
"""
BEYOND = {
    "SYNTAX_SIZE": "semmed.fit('y ~ x' + ' + x' * 10**6, data)",
    "NESTING": "semmed.fit('y ~ a*x; d := ' + '(' * 20000 + 'a' + ')' * 20000, data)",
    "PRODUCT_ORDER": "semmed.fit('y ~ ' + ':'.join(['x'] * 5000), data)",
    "VARIABLES": "semmed.fit('y ~ ' + ' + '.join(names(0, 5000)), data)",
    "PARAMETERS": "semmed.fit(' + '.join(names(0, 140)) + ' ~ ' + ' + '.join(names(140, 280)), wide(280))",
    "PATHS": "semmed.process(wide(27), model=6, x='v0', y='v1', m=names(2, 27)).indirect()",
    "CONTRASTS": "semmed.process(wide(11), model=6, x='v0', y='v1', m=names(2, 11)).contrasts()",
    "DIFFERENCES": "numbered(2).differences(at={'w': np.linspace(3, 5, 9000)})",
    "GROUPS": "numbered(0, data.assign(g=data.index // 2), group='g')",
    "STRATA": "numbered(0, simulated(12000).assign(s=np.arange(12000) // 2), strata='s')",
    "R_BYTES": "semmed.read_data(r_bomb())",
    "TABLE_CELLS": "semmed.read_data(claims_many_rows())",
    "IMPUTATIONS": "numbered(0, missing='impute', imputations=10**9)",
    "IMPUTED_COLUMNS": "semmed.fit('v0 ~ v1', wide(250), missing='impute', auxiliary=names(2, 250))",
    "IMPUTED_CELLS": "numbered(0, simulated(10**5), missing='impute', imputations=1000)",
    "SCALED_MOMENTS": "semmed.fit(';'.join(map('~'.join, zip(names(1, 92), names(0, 91)))), wide(92), "
    "estimator='mlr').fit_indices()",
    "DIMENSIONS": "semmed.fit(';'.join(f'F{i} =~ v{i} + v{i + 9}; v8 ~ F{i} + F{i}:F{i}' for i in range(4)), "
    "wide(13), estimator='lms')",
    "ORDERED_LEVELS": "numbered(0, ordered=True)",
    "ORDINAL_STATISTICS": "semmed.fit('F =~ ' + '+'.join(names(0, 90)), 1 * (wide(90) > 0), ordered=True)",
    "ORDINAL_CELLS": "semmed.fit('F =~ ' + '+'.join(names(0, 70)), 1 * (wide(70, 30000) > 0), ordered=True)",
    "LEVELS": "numbered(0, data.assign(x=[f'id{i}' for i in range(200)]))",
    "RANDOM_EFFECTS": "in_clusters(wide(14), 8, m=names(2, 14), random=['a1', 'b1'])",
    "CLUSTER_PRODUCTS": "in_clusters(wide(53, 4000), 2, m='v2', covariates=names(3, 53))",
    "RESAMPLES": "numbered(0, boot=10**12)",
    "STORED_DRAWS": "semmed.mediate(wide(22), x='v0', y='v1', m=names(2, 22), boot=10**6).indirect()",
    "PROBE_POINTS": "numbered(4).indirect(at={'w': np.linspace(3, 5, 9000), 'z': np.linspace(-2, 0, 9000)})",
    "WORKBOOK_BYTES": "semmed.read_data(bomb())",
    "WORKBOOK_CELLS": "semmed.read_data(far_cell())",
    "REPLICATIONS": "semmed.power({}, n=50, reps=10**12)",
    "SIMULATED_ROWS": "semmed.power({}, n=10**10)",
    "FACTORS": "semmed.product_interval([1] * 10**5, [1] * 10**5)",
    "CURVATURE": "semmed.mediate(wide(42).assign(v1=lambda d: d.v1 > 0), x='v0', y='v1', m=names(2, 42), "
    "family={'v1': 'logit'}).indirect(through='v2', method='delta2')",
    "CLUSTER_SIZE": "semmed.power({}, n=50, cluster_size=10**5, icc=0.1)",
    "NODES": "chain_of_counts(6).total(method='delta1')",
    "COVARYING": "semmed.mediate(wide(64).assign(v1=lambda d: d.v1 > 0), x='v0', y='v1', m=names(2, 64), "
    "family={'v1': 'logit'})",
    "TWO_LEVEL_PARAMETERS": "semmed.fit('\\n'.join(f'level: {k}\\n' + ' + '.join(names(0, 25)) + ' ~ v25' "
    "for k in (1, 2)), wide(26).assign(id=np.arange(400) // 5), cluster='id')",
    "DRAWN_ARROWS": "semmed.diagram('y ~ ' + ' + '.join(names(0, 250)))",
    "PANELS": "numbered(2).plot('distribution', at='range')",
    "EXPLAINED_PATHS": "semmed.process(wide(11), model=6, x='v0', y='v1', m=names(2, 11)).explain()",
}


def capped(code, folder):
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join([str(Path(__file__).parent), *sys.path]),
        "OPENBLAS_NUM_THREADS": "2",
        "ARROW_DEFAULT_MEMORY_POOL": "system",  # Arrow's own pool reserves a gibibyte that it never touches
    }
    run = subprocess.run(
        [sys.executable, "-c", START + code], cwd=folder, env=environment, capture_output=True, text=True
    )
    assert not run.returncode, run.stderr[-2000:]
    return run.stdout.splitlines()


def test_each_limit_refuses(tmp_path):
    assert set(BEYOND) == {name for name, value in vars(limits).items() if isinstance(value, limits.Limit)}
    code = "".join(
        f"try: {call}; print('accepted')\nexcept semmed.SemmedError as e: print(repr(e))\n"
        for call in BEYOND.values()
    )
    for name, message in zip(BEYOND, capped(code, tmp_path), strict=True):
        assert f"{getattr(limits, name).what} exceeds" in message


def test_large_work_stays_under_a_gibibyte(tmp_path):
    code = """
fit = semmed.mediate(wide(4, 10**6), x='v0', m='v1', y='v2', w='v3', model=5, boot=1000, n_jobs=2)
print(fit.indirect(method='bca')['lower'].count())
fit = semmed.mediate(wide(72, 1000), x='v0', y='v1', m=names(2, 22), covariates=names(22, 72), n_jobs=2)
print(fit.indirect()['lower'].count())
print(next(line for line in open('/proc/self/status') if 'VmHWM' in line).split()[1])
"""
    intervals, paths, kibibytes = map(int, capped(code, tmp_path))
    assert (intervals, paths) == (3, 20)
    assert kibibytes < 2**20
