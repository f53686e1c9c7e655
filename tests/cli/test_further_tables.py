"""Flags for further tables, the compare command, and the line of MODMED 3.1."""

import json
from pathlib import Path

import pandas as pd
import pytest
from support import close, ols, simulated

from semmed.cli.main import main

DATA = simulated()
LINE = "MODMED vars = Y m x w, c\n /dv = y/med = m/dvmodel = m w/mmodel = x/covmat = 1/boot = 1/jn = 1."


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    DATA.to_csv("d.csv", index=False)
    Path("small.txt").write_text("m ~ x; y ~ m")
    Path("large.txt").write_text("m ~ x; y ~ m + x")

    def run(line, *more, status=0):
        with pytest.raises(SystemExit) as stopped:
            main([*line.split(), *more])
        out, err = capsys.readouterr()
        assert (stopped.value.code or 0) == status, err
        return err if status else json.loads(out) if "json" in line else out

    return run


def test_what_is_left_over_in_vars_is_a_covariate(run):
    found, result = run("modmed d.csv --format json", LINE), ols("y ~ x + m*w + c", DATA)
    assert found["boot"] == 0
    close(found["r_squared"]["y"], result.rsquared)
    vcov = pd.DataFrame(found["vcov"]).set_index("row")
    close(vcov.loc["y ~ m", "y ~ m:w"], result.cov_params().loc["m", "m:w"])


def test_to_and_all_follow_the_order_of_the_file(run):
    DATA[["z", "y", "m", "c", "x", "w", "m2"]].to_csv("d.csv", index=False)
    for listed, more in {"Y to w": "c", "ALL": "c + z + m2", "z, x TO m2": "z + m2"}.items():
        found = run("modmed d.csv --format json", LINE.replace("Y m x w, c", listed))
        close(found["r_squared"]["y"], ols(f"y ~ x + m*w + {more}", DATA).rsquared)
    for listed, why in {"w TO y": "'y' comes before 'w'", "y TO": "each side", "y TO v": "no column"}.items():
        assert why in run("modmed d.csv", LINE.replace("Y m x w, c", listed), status=2)


def test_names_for_a_file_that_has_none(run):
    rows = DATA[["x", "m", "y"]].assign(y=DATA["y"].mask(DATA.index < 3))
    rows.to_csv("d.dat", sep=" ", header=False, index=False, na_rep="*")
    for names in ("x,m,y", "x m y"):
        found = run("fit large.txt d.dat --boot 0 --format json --names", names)
        close(found["r_squared"]["y"], ols("y ~ m + x", rows).rsquared)
    assert "`names`" in run("fit large.txt d.dat --names x,m", status=2).replace("--names", "`names`")


def test_flags_add_differences_interactions_and_the_second_index(run):
    line = "mediate d.csv --x x --m m --y y --w w --z z --model 4 --boot 100 --at w=2,3 --at z=1"
    line += " --differences --differences-of direct --interaction-tests --second-order-index"
    found = run(f"{line} --format json")
    first, second = ols("m ~ x*w", DATA).params, ols("y ~ x*w + m*z", DATA).params
    close(found["differences"][0]["estimate"], first["x:w"] * (second["m"] + second["m:z"]))
    close(found["differences_direct"][0]["estimate"], second["x:w"])
    close(found["second_order_index"][0]["estimate"], first["x:w"] * second["m:z"])
    assert [row["product"] for row in found["interaction_tests"]] == ["m ~ x:w", "y ~ x:w", "y ~ m:z"]


def test_misfit_and_comparison(run):
    ratio = ols("y ~ m + x", DATA).compare_lr_test(ols("y ~ m", DATA))
    row = run("compare small.txt large.txt d.csv --format json")["rows"][1]
    assert row["name"] == "small.txt"
    close([row["chisq_diff"], row["p"]], ratio[:2], 1e-6)
    found = run("fit small.txt d.csv --boot 0 --modification-indices --residuals --format json")
    r = DATA[["x", "m", "y"]].corr()
    close(pd.DataFrame(found["residuals"]).set_index("row").loc["x", "y"], r.x.y - r.x.m * r.m.y, 1e-6)
    assert "y ~ x" in [row["parameter"] for row in found["modification_indices"]]
    assert "two or more model files" in run("compare small.txt d.csv", status=2)
