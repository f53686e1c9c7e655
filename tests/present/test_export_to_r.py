"""`to_lavaan()` in real R, read with `readLines` as the manual says. These skip without R."""

import re
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import (
    ODD_NAMES,
    close,
    exported_to_lavaan,
    has_lavaan,
    lavaan,
    numbered,
    simulated,
    with_indicators,
)

import semmed

pytestmark = pytest.mark.filterwarnings("ignore::semmed.SemmedWarning")

SCRIPT = """
for (case in commandArgs(TRUE)) try(withCallingHandlers(local({
  d <- read.csv(paste0(case, ".csv"), check.names = FALSE)
  model <- readLines(paste0(case, ".lav"))
  eval(parse(text = substring(model[startsWith(model, "# [R] ")], 7)))
  write.csv(cbind(parameterEstimates(fit), n = nobs(fit)), paste0(case, ".out"))
}), warning = function(w) if (grepl("syntax", w$message)) stop(w$message)))
"""


def marked(data):
    """With codes, dots and blanks for missing values."""
    data = data.astype({"y": object, "site": object})
    data.loc[3:12, "m"], data.loc[20:24, "y"], data.loc[30:33, "c"] = -99, ".", -99
    data.loc[40:49, "site"], data.loc[60:62, "group"] = None, "refused"
    return data


def plain(data):
    return data, numbered(5, data, boot=0)


def dropped_rows(data):
    data = marked(data)
    options = {"covariates": ["c", "group"], "na_values": [-99, "refused"], "cluster": "site"}
    return data, numbered(2, data, center=True, boot=0, **options)


def gaps(data, missing="fiml"):
    data = marked(data)
    options = {"covariates": ["c", "group"], "na_values": [-99, "refused"], "missing": missing}
    return data, numbered(0, data, boot=0, **options)


def gaps_in_causes(data):
    return gaps(data, "fiml.x")


def random_causes(data):
    return data, semmed.fit("m ~ x + c + w; y ~ x + m + w + m:w; x ~~ x", data, fixed_x=False, boot=0)


def loose_names(data):
    data = data.rename(columns={"x": "X ", "m": "De fault", "w": "W"})
    return data, semmed.mediate(data, x="x", m="default", y="y", w="w", model=3, center=True, boot=0)


def odd_names(data):
    data = data.assign(
        group=data["group"].replace({"low": "a; b ~~ <c>", "high": 'the "fair" one, de facto'})
    )
    data = data.rename(columns=ODD_NAMES)
    return data, semmed.mediate(data, **(ODD_NAMES | {"x": "group"}), model=2, boot=0)


def words_as_outcomes(data):
    data = data.assign(
        m=np.where(data["m"] > 3, "yes", "no"),
        y=pd.Categorical(np.where(data["y"] > 5, "high", "low"), ["low", "high"]),
    )
    return data, numbered(0, data, boot=0)


def latent(data, model, names, **options):
    data, factors = with_indicators(data, names)
    roles = {role: role.upper() if role in names else role for role in "xmyw" + "z" * (model == 4)}
    return data, semmed.mediate(data, **roles, model=model, latent=factors, boot=0, **options)


def latent_model_3(data):
    return latent(data, 3, "mw")


def latent_by_observed(data):
    return latent(data, 3, "m")


def observed_by_latent(data):
    return latent(data, 5, "w")


def latent_model_4(data):
    return latent(data, 4, "mz")


def latent_covariate(data):
    return latent(data, 2, "c", covariates=["C"])


def latent_cause_in_syntax(data):
    data, _ = with_indicators(data, "c")
    return data, semmed.fit("C =~ c_1 + c_2 + c_3; m ~ x + w + x:w + C; y ~ x + m + C", data, boot=0)


def true_and_false(data):
    data = data.assign(w=data["w"] > 4, c=(data["c"] > 0).astype(str), site=data["site"] > 10)
    return data, numbered(2, data, covariates=["c", "site"], categorical=["site"], boot=0)


def true_and_false_in_a_file(data):
    data = data.assign(x=data["x"] > 2)
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(path := Path(folder, "d.csv"), index=False)
        return data, numbered(0, path, boot=0)


def ordered_words(data):
    grades = pd.cut(data["y"], [-99, 4, 6, 99], labels=["never", "often", "always"])
    data = data.assign(y=grades, x=data["x"] - 2)
    return data, numbered(0, data, ordered=["y"], boot=0)


def stated_orders(data):
    """Labelled codes in another order than their own."""
    data = data.assign(m=np.array([2, 3, 1])[np.digitize(data["m"], [3.5, 4.5])], y=1 + (data["y"] < 5))
    data.attrs["value_labels"] = {"m": {2: "low", 3: "some", 1: "high"}, "y": {1: "yes", 2: "no"}}
    levels = {"m": ["low", "some", "high"], "y": ["no", "yes"]}
    return data.assign(x=data["x"] - 2), numbered(
        0, data.assign(x=data["x"] - 2), levels=levels, ordered=True, boot=0
    )


def stated_event(data):
    data = data.assign(m=1 + (data["m"] < 3), y=1 * (data["y"] > 5))
    data.attrs["value_labels"] = {"m": {1: "yes", 2: "no"}}
    return data, numbered(0, data, levels={"m": ["no", "yes"], "y": [1, 0]}, boot=0)


def stated_truths(data):
    data = data.assign(y=data["y"] > 5)
    return data, numbered(0, data, levels={"y": [True, False]}, boot=0)


def totals(data):
    data = data[["site", "x", "m", "y"]].astype({"site": object})
    data.loc[len(data)] = ["Total", *data[["x", "m", "y"]].sum()]
    return data, numbered(0, data, boot=0)


CASES = [
    stated_orders,
    stated_event,
    stated_truths,
    totals,
    ordered_words,
    true_and_false,
    true_and_false_in_a_file,
    plain,
    dropped_rows,
    gaps,
    gaps_in_causes,
    random_causes,
    loose_names,
    odd_names,
    words_as_outcomes,
    latent_model_3,
    latent_by_observed,
    observed_by_latent,
    latent_model_4,
    latent_covariate,
    latent_cause_in_syntax,
]


@pytest.fixture(scope="module")
def in_r(tmp_path_factory):
    """R starts once for all cases."""
    if not has_lavaan():
        pytest.skip("R with lavaan is not installed")
    folder, fits = tmp_path_factory.mktemp("r"), {}
    for case in CASES:
        data, fits[case] = case(simulated(300))
        data.to_csv(folder / f"{case.__name__}.csv", index=False)
        (folder / f"{case.__name__}.lav").write_text(fits[case].to_lavaan(), "utf-8")
    (folder / "run.R").write_text(SCRIPT)
    command = ["Rscript", "run.R", *(case.__name__ for case in CASES)]
    return folder, fits, subprocess.run(command, cwd=folder, capture_output=True, text=True).stderr


@pytest.mark.parametrize("case", CASES)
def test_r_gives_our_numbers(in_r, case):
    folder, fits, errors = in_r
    assert (folder / f"{case.__name__}.out").exists(), errors
    table, ours = pd.read_csv(folder / f"{case.__name__}.out"), fits[case].indirect(method="delta1")
    theirs = table[table["op"] == ":="]
    assert table["n"][0] == fits[case].n
    close((theirs["est"].to_numpy() - ours["estimate"]) / ours["se"], 0, 2e-3)
    if case is not dropped_rows:  # ours are clustered, as the export says
        close(theirs["se"].to_numpy() / ours["se"], 1, 2e-3)


@pytest.mark.parametrize("case", CASES)
def test_no_comment_holds_an_operator_outside_quotes(case):
    lines = [line for line in case(simulated(300))[1].to_lavaan().split("\n") if line.startswith("#")]
    assert lines and not re.search(r"[~<>:|%]|==", re.sub('"[^"]*"', "", "".join(lines)))


@pytest.mark.parametrize(
    ("values", "options", "advice"),
    [
        (["1%", "2%", "4%"], {"covariates": "c"}, "Take the unit off c"),
        (["1.1", "1.10", "1.2"], {"group": "c"}, "Read c as text"),
    ],
)
def test_r_stops_where_it_would_misread_a_column(values, options, advice):
    data = simulated(300).assign(c=np.resize(values, 300))
    with pytest.raises(AssertionError, match=advice):
        exported_to_lavaan(numbered(0, data, **options), data)


@pytest.mark.parametrize(
    ("syntax", "options"),
    [
        ("m ~ x + w; y ~ m", {}),
        ("m ~ x + w; y ~ m", {"fixed_x": False}),
        ("m ~ x + w + group; y ~ m", {"missing": "fiml.x"}),
        ("m ~ x + w + c; y ~ m; c ~~ c", {"fixed_x": False}),
        ("m ~ x + w; y ~ m + w + m:w", {}),
    ],
)
def test_the_cfi_in_r_is_ours_unless_the_export_says_otherwise(syntax, options):
    data = simulated(300)
    data["x"] = data["x"].mask((data.index % 20 == 0) & ("missing" in options))
    fit = semmed.fit(syntax, data, **options)
    steps = "\n".join(line[6:] for line in fit.to_lavaan().split("\n") if line.startswith("# [R] "))
    theirs = lavaan(fit.to_lavaan(), data, 'd[d == ""] = NA\n' + steps)[1]["cfi"]
    assert (abs(theirs - fit.fit_indices()["cfi"]) > 1e-5) == ("CFI and TLI" in fit.to_lavaan())
