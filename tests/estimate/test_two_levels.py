"""Syntax with `level:` blocks, against lavaan."""

import io
import subprocess
import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from support import close, has_lavaan, refused, warns

import semmed
from semmed.data.design import Design
from semmed.estimate.resampling.weights import Given

PATHS = "m ~ a*x\ny ~ b*m + x"
BOTH = f"level: 1\n{PATHS}\nlevel: 2\nm ~ a2*x\ny ~ b2*m + x\nab := a*b\ncontext := a2*b2 - a*b"
FACTORS = (
    "level: within\nF =~ f1 + l2*f2 + l3*f3\nF ~ c\ny ~ F\n"
    "level: between\nF =~ f1 + l2*f2 + l3*f3\nF ~ w\ny ~ F + w"
)
CASES = {
    "both": (BOTH, {}, ""),
    "factors": (FACTORS, {}, ""),
    "2-2-1": ("level: 1\ny ~ c\nlevel: 2\nz ~ a*w\ny ~ b*z\nab := a*b", {}, ""),
    "2-1-1": ("level: 1\ny ~ m + c\nlevel: 2\nm ~ w\ny ~ m + w", {}, ""),
    "means": ("level: 1\nF =~ f1 + f2 + f3\nlevel: 2\nf1 ~~ f2 + f3\nf2 ~~ f3\nf1 ~ i*1\nf2 ~ i*1", {}, ""),
    "robust": (BOTH, {"se": "hc0"}, ", se = 'robust.huber.white'"),
    "random x": (BOTH, {"fixed_x": False}, ", fixed.x = FALSE"),
    "std_lv": (FACTORS.replace("l2*", "").replace("l3*", ""), {"std_lv": True}, ", std.lv = TRUE"),
}
INDICES = "chisq df cfi tli rmsea srmr srmr_within srmr_between baseline_chisq baseline_df npar aic bic"


@cache
def pupils():
    """Simulated: 120 schools of 1, 6 or 11. c varies within them only, and w and z between them."""
    rng = np.random.default_rng(3)
    school = np.repeat(np.arange(120), rng.choice([1, 6, 11], 120))

    def noise():
        return rng.normal(size=len(school)) + rng.normal(size=120)[school]

    w, z = rng.normal(size=(2, 120))[:, school]
    z, c, x = z + 0.5 * w, rng.normal(size=len(school)), noise()
    m = 0.5 * x + 0.3 * w + 0.3 * c + noise()
    items = {f"f{i}": own * m + 0.7 * noise() for i, own in enumerate((1, 0.8, 1.2), 1)}
    y = 0.4 * m + 0.2 * x + 0.4 * z + noise()
    # With a cause of both levels, lavaan 0.6-14 is right only if that is centred.
    x = x - pd.Series(x).groupby(school).mean().mean()
    columns = {"x": x, "m": m - 1, "y": 2 * y + 10, "c": c + 1, "w": w + 2, "z": z, **items}
    return pd.DataFrame({"school": school, **columns}).sample(frac=1, random_state=0)


@cache
def fitted(name):
    return semmed.fit(CASES[name][0], pupils(), cluster="school", **CASES[name][1])


@pytest.fixture(scope="module")
def lavaan(tmp_path_factory):
    if not has_lavaan():
        pytest.skip("R with lavaan is not installed")
    folder = tmp_path_factory.mktemp("levels")
    pupils().to_csv(folder / "d.csv", index=False)
    call = "fit = lavaan::sem(model, d, cluster = 'school'{})"
    runs = {name: (model, call.format(more)) for name, (model, _, more) in CASES.items()}
    for name in ("factors", "2-1-1"):
        text = fitted(name).to_lavaan()
        runs[f"{name} exported"] = text, "\n".join(own[6:] for own in text.split("\n") if own[:6] == "# [R] ")
    script = ["d = read.csv('d.csv')"]
    for number, (model, steps) in enumerate(runs.values()):
        (folder / f"{number}.txt").write_text(model + "\n")
        script += [f"model = paste(readLines('{number}.txt'), collapse = '\\n')", steps]
        script.append("write.csv(lavaan::parameterEstimates(fit, standardized = TRUE)); cat('====')")
        script.append("write.csv(c(lavaan::fitMeasures(fit))); cat('====')")
    (folder / "run.R").write_text("\n".join(script))
    run = subprocess.run(["Rscript", "run.R"], cwd=folder, capture_output=True, text=True)
    assert not run.returncode, run.stderr
    tables = [pd.read_csv(io.StringIO(text), index_col=0) for text in run.stdout.split("====")[:-1]]
    return dict(zip(runs, zip(tables[::2], tables[1::2], strict=True), strict=True))


@pytest.mark.parametrize("name", [*CASES, "factors exported", "2-1-1 exported"])
def test_estimates_errors_and_fit_are_lavaans(lavaan, name):
    fit, (table, indices) = fitted(name.removesuffix(" exported")), lavaan[name]
    expected = {}
    for row in table.fillna({"rhs": "1"}).query("op != ':='").itertuples():
        scope, op = ("within", "between")[row.block - 1], row.op.removesuffix("1")
        expected[scope, f"{row.lhs} {op} {row.rhs}"] = row
        expected.setdefault((scope, f"{row.rhs} {op} {row.lhs}"), row)
    found = fit.coefficients().assign(std=fit.coefficients(standardize="xy")["estimate"].to_numpy())
    for parameter, row in found.iterrows():
        own = expected[row["scope"], parameter]
        close(row["estimate"], own.est, 2e-3 * own.se + 1e-12)
        close(row["se"], own.se, 2e-3 * own.se + 1e-12)
        if not parameter.endswith("1"):
            close(row["std"], table.loc[own.Index, "std.all"], 1e-3)
    defined = table.query("op == ':='")
    if "exported" in name:
        close(fit.indirect()["estimate"], defined["est"], 1e-3)
    elif len(defined):
        close(fit.defined(method="delta1")[["estimate", "se"]], defined[["est", "se"]], 1e-3)
    names = INDICES.split()
    close(fit.fit_indices()[names], indices["x"][[n.replace("baseline_", "baseline.") for n in names]], 1e-3)
    close(fit.fit_indices()["loglik"], indices["x"]["logl"], 1e-6)


def test_a_resample_is_the_fit_of_its_clusters():
    estimator = fitted("both")._analysis.estimator
    picks = np.random.default_rng(0).integers(120, size=120)
    rows = pd.concat(pupils().query(f"school == {own}").assign(school=k) for k, own in enumerate(picks))
    units = dict(zip(pupils()["school"], estimator.sample.design.unit, strict=True))
    weights = np.bincount([units[own] for own in picks], minlength=120)[None].astype(float)
    found = estimator.refit(Given(Design(120), weights)).columns[:, 0]
    close(found, semmed.fit(BOTH, rows, cluster="school")._analysis.estimates.values, 1e-3)


def test_units_and_origins_do_not_matter():
    moved = pupils().eval("x = x + 1e6").eval("y = y * 1e5").eval("m = m / 1e4")
    found, plain = semmed.fit(BOTH, moved, cluster="school"), fitted("both")
    columns = ["estimate", "se"]
    close(found.indirect(method="delta1")[columns] / 1e5, plain.indirect(method="delta1")[columns], 1e-6)


def test_a_path_is_listed_in_the_scopes_that_have_it():
    assert fitted("2-2-1").indirect()["scope"].tolist() == ["between"]
    assert "Between clusters: Effects" in str(fitted("2-2-1").summary())
    assert "Within clusters: Measurement" in str(fitted("means").summary())
    again = semmed.fit(fitted("factors").syntax, pupils(), cluster="school")
    close(again.coefficients()["estimate"], fitted("factors").coefficients()["estimate"])


def one_large(data):
    """Ten schools become one."""
    merged = data["school"] < 10
    return data.assign(school=data["school"].mask(merged, 0), w=data["w"].mask(merged, 2))


def test_a_variance_beyond_the_boundary_warns_and_can_be_fixed():
    data = pupils().assign(y=lambda d: d["y"] - 0.9 * d.groupby("school")["y"].transform("mean"))
    with warns("no maximum.*variance of y between clusters.*at 0"):
        held = semmed.fit("level: 1\ny ~ c\nlevel: 2\ny ~ w", one_large(data), cluster="school")
    assert held.coefficients().query("scope == 'between'").loc["y ~~ y", "estimate"] == 0
    data = data[data.groupby("school")["y"].transform("size").between(5, 7)]
    model = "level: 1\ny ~ c\nlevel: 2\ny ~ w"
    with warns("variance of y between clusters is negative.*y ~~ 0\\*y"):
        semmed.fit(model, data, cluster="school")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        flat = semmed.fit(model + "\ny ~~ 0*y", data, cluster="school").coefficients()
    pooled = np.linalg.lstsq(data[["c", "w"]].assign(one=1), data["y"], rcond=None)[0]
    close(flat.loc[["y ~ c", "y ~ w"], "estimate"], pooled[:2], 1e-5)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (BOTH + "\nlevel: 3\ny ~~ y", {}, "three levels and crossed factors"),
        (BOTH, {"cluster": ["school", "w"]}, "three levels and crossed factors"),
        (BOTH, {"cluster": None}, "column of clusters"),
        (BOTH, {"cluster": "c"}, "has one case"),
        (BOTH, {"family": {"y": "logit"}}, "`family` is not available"),
        (BOTH, {"missing": "impute"}, "give the imputations as `data`"),
        (f"level: 1\n{PATHS}", {}, "nothing under 'level: 2'"),
        (f"y ~ c\n{BOTH}", {}, "before the first 'level:'"),
        ("level: 1\ny ~ w\nlevel: 2\ny ~~ y", {}, "'w' is constant within clusters"),
        ("level: 1\ny ~ c\nlevel: 2\ny ~ x", {}, "'x' varies within clusters"),
        ("level: 1\nF =~ f1 + f2\ny ~~ y\nlevel: 2\ny ~~ f1 + f2", {}, "not identified"),
    ],
)
def test_bad_input_is_named(model, options, message):
    with refused(message):
        semmed.fit(model, pupils(), **{"cluster": "school"} | options)
