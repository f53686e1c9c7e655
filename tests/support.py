"""Simulated data, and the outside programs that give expected values."""

import io
import re
import runpy
import shutil
import subprocess
import tempfile
import warnings
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from wording import check_message

import semmed

ROLES = {0: {}, 1: {}, 2: {"w": "w"}, 3: {"w": "w"}, 4: {"w": "w", "z": "z"}, 5: {"w": "w"}}
EQUATIONS = {
    0: ("m ~ x", "y ~ x + m"),
    1: ("m ~ x", "y ~ x*m"),
    2: ("m ~ x*w", "y ~ x*w + m"),
    3: ("m ~ x", "y ~ x + m*w"),
    4: ("m ~ x*w", "y ~ x*w + m*z"),
    5: ("m ~ x*w", "y ~ x*w + m*w"),
}
DEMOCRACY = """
    ind60 =~ x1 + x2 + x3
    dem60 =~ y1 + y2 + y3 + y4
    dem65 =~ y5 + y6 + y7 + y8
    dem60 ~ ind60
    dem65 ~ ind60 + dem60
    y1 ~~ y5; y2 ~~ y4 + y6; y3 ~~ y7; y4 ~~ y8; y6 ~~ y8
"""
ODD_NAMES = {
    "x": "<img src=x onerror=alert(1)>",
    "m": "$a_b$ 5% & #1",
    "y": "y|\"q\" 'r' \\end{x}",
    "w": "</script>{{7*7}}",
}


def simulated(n=200, seed=0):
    """Moderated mediation with means away from zero, three groups and 25 clusters."""
    rng = np.random.default_rng(seed)
    x, w, z, c, *noise = rng.normal(size=(9, n))
    w = w + 0.3 * x
    m = 0.5 * x + 0.2 * w + 0.3 * x * w + 0.2 * c + noise[0]
    m2 = 0.3 * x + 0.3 * m + noise[1]
    m3 = 0.2 * x + 0.3 * m2 + noise[2]
    y = 0.2 * x + (0.4 + 0.25 * w + 0.1 * z) * m + 0.3 * m2 + 0.2 * m3 + noise[3] * (1 + 0.3 * np.abs(x))
    group = np.array(["control", "low", "high"])[np.digitize(x + noise[4], [-0.6, 0.6])]
    columns = {"x": x + 2, "w": w + 4, "z": z - 1, "c": c, "m": m + 3, "m2": m2, "m3": m3, "y": y + 5}
    return pd.DataFrame({**columns, "group": group, "site": np.arange(n) % 25})


def with_indicators(data, names, seed=1):
    """Three simulated measures of each named column, as f"{name}_1" and so on."""
    rng = np.random.default_rng(seed)
    items = {
        f"{name}_{i}": own * data[name] + rng.normal(0, 0.6, len(data))
        for name in names
        for i, own in enumerate((1, 0.9, 0.8), 1)
    }
    return data.assign(**items), {name.upper(): [f"{name}_{i}" for i in (1, 2, 3)] for name in names}


def numbered(model, data=None, **options):
    data = simulated() if data is None else data
    return semmed.mediate(data, x="x", m="m", y="y", model=model, **ROLES[model], **options)


@cache
def every_design():
    """The names that examples/every_design.py defines."""
    return runpy.run_path(str(Path(__file__).parents[1] / "examples" / "every_design.py"))


@cache
def designs(n=600):
    """One fit of each kind, waiting for its options."""
    return every_design()["designs"](n)


def ols(formula, data, **options):
    return smf.ols(formula, data).fit(**options)


def slope_names(formula, result):
    """semmed's names for the coefficients of a statsmodels fit."""
    return [f"{formula.split()[0]} ~ {'1' if term == 'Intercept' else term}" for term in result.params.index]


def by_sorted_factors(table):
    """The table with each product's factors in one order, so that x:w finds w:x."""
    return table.rename(
        index=lambda name: " ".join(":".join(sorted(part.split(":"))) for part in name.split())
    )


def close(actual, expected, tolerance=1e-8):
    """Equal numbers. NaN equals nothing, and an empty result is no agreement."""
    actual, expected = np.asarray(actual, float), np.asarray(expected, float)
    assert actual.size and expected.size, "there is nothing to compare"
    np.testing.assert_allclose(actual, expected, rtol=tolerance, atol=tolerance, equal_nan=False)


def numbers(table):
    """An effect table's numbers, without `statistic`, which is empty beyond normal theory."""
    return table[["estimate", "se", "p", "lower", "upper"]]


@contextmanager
def warns(match):
    with pytest.warns(semmed.SemmedWarning, match=match) as caught:
        yield caught
    for own in caught:
        if own.category is semmed.SemmedWarning and re.search(match, str(own.message)):
            check_message(str(own.message))


def said(function, *arguments, **options):
    """What a call returns, and semmed's warnings during it."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", semmed.SemmedWarning)
        result = function(*arguments, **options)
    messages = [str(own.message) for own in caught if own.category is semmed.SemmedWarning]
    for message in messages:
        check_message(message)
    return result, messages


@contextmanager
def refused(match):
    with pytest.raises(semmed.SemmedError, match=match) as caught:
        yield caught
    check_message(str(caught.value))


@cache
def has_r(package):
    command = ["Rscript", "-e", f"find.package('{package}')"]
    return bool(shutil.which("Rscript")) and not subprocess.run(command, capture_output=True).returncode


def has_lavaan():
    return has_r("lavaan")


def run_r(package, script, data):
    """What the script prints. It finds the data as `d`."""
    if not has_r(package):
        pytest.skip(f"R with {package} is not installed")
    start = f'suppressMessages(library({package})); d <- read.csv(file("stdin"))'
    run = subprocess.run(
        ["Rscript", "-e", start + script], input=data.to_csv(), capture_output=True, text=True
    )
    assert not run.returncode, run.stderr
    return io.StringIO(run.stdout)


def lavaan(model, data, steps="fit <- lavaan::sem(model, data = d)"):
    """Real lavaan's estimates, indexed as semmed's, and its fit indices."""
    if not has_lavaan():
        pytest.skip("R with lavaan is not installed")
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(Path(folder, "d.csv"), index=False)
        Path(folder, "model.txt").write_text(model + "\n")
        Path(folder, "run.R").write_text(
            'd <- read.csv("d.csv", check.names = FALSE); model <- paste(readLines("model.txt"), '
            f'collapse = "\\n")\n{steps}\n'
            'write.csv(lavaan::parameterEstimates(fit, standardized = TRUE)); cat("====\\n"); '
            "write.csv(c(lavaan::fitMeasures(fit)))"
        )
        run = subprocess.run(["Rscript", "run.R"], cwd=folder, capture_output=True, text=True)
    assert not run.returncode, run.stderr
    first, second = run.stdout.split("====\n")
    table = pd.read_csv(io.StringIO(first)).fillna({"rhs": ""})
    table.index = [
        row.lhs if row.op == ":=" else f"{row.lhs} {row.op} {row.rhs}".replace("~1 ", "~ 1")
        for row in table.itertuples()
    ]
    return table, pd.read_csv(io.StringIO(second), index_col=0)["x"]


def exported_to_lavaan(fit, data):
    """What lavaan makes of `to_lavaan`, with the R code in its comments."""
    text = fit.to_lavaan()
    return lavaan(text, data, "\n".join(line[6:] for line in text.split("\n") if line.startswith("# [R] ")))


def compile_latex(body):
    """With the two packages that the manual names."""
    if not shutil.which("pdflatex"):
        pytest.skip("LaTeX is not installed")
    start = "\\documentclass{article}\\usepackage{amsmath,tikz}\\begin{document}"
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "a.tex").write_text(f"{start}\n{body}\n\\end{{document}}", "utf-8")
        command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "a.tex"]
        run = subprocess.run(command, cwd=folder, capture_output=True)
        assert not run.returncode, run.stdout[-800:]
        log = Path(folder, "a.log").read_text("latin-1")
    assert "Missing character" not in log
    assert "Overfull \\vbox" not in log
    # A plain article has 118 points between its text and the edge of A4.
    assert all(
        float(own) < 118 for own in re.findall(r"Overfull .hbox .([\d.]+)pt too wide. in paragraph", log)
    )
