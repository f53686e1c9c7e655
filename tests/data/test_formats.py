"""The files of other programs, with simulated data."""

import datetime
import io
import shutil
import subprocess
import zipfile

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from support import close, refused, simulated, warns

import semmed

TABLE = simulated(30)[["x", "m", "y"]].round(3)
R_CODE = """
d <- data.frame(n = 4:1, g = factor(c("z", "a", NA, "z"), c("z", "a")), day = as.Date("2021-03-01") + 0:3)
d$s <- scale(c(1, 3, 5, NA)); d$t <- as.character(c(1L, NA, 2L, 3L))
d$l <- structure(c(1, 2, 9, 1), label = "Liking", labels = c(no = 1, yes = 2), na_values = 9)
saveRDS(d, "a.rds"); saveRDS(d, "b.rds", compress = "xz"); saveRDS(d, "c.rds", ascii = TRUE)
model <- lm(mpg ~ wt, mtcars); save(model, d, file = "d.RData"); save(d, mtcars, file = "two.rda")
model <- glm(mpg ~ wt, data = mtcars); save(model, d, file = "glm.RData")
saveRDS(data.frame(n = 1:1e9), "huge.rds")
"""


@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")
def test_r_files(tmp_path):
    subprocess.run(["Rscript", "-e", R_CODE], cwd=tmp_path, check=True)
    for name in ("a.rds", "b.rds", "c.rds", "d.RData", "glm.RData"):
        frame = semmed.read_data(tmp_path / name)
        assert frame["n"].tolist() == [4, 3, 2, 1]
        assert frame["g"].cat.codes.tolist() == [0, 1, -1, 0]
        assert frame["day"][1] == pd.Timestamp("2021-03-02")
        assert frame["s"][:3].tolist() == [-1, 0, 1]
        assert frame[["t", "l"]].isna().sum().tolist() == [1, 1]
        assert frame.attrs["variable_labels"] == {"l": "Liking"}
        assert frame.attrs["value_labels"] == {"l": {1: "no", 2: "yes"}}
    with refused("`sheet`"):
        semmed.read_data(tmp_path / "two.rda")
    assert semmed.fit("mpg ~ wt", tmp_path / "two.rda").n == 32
    with refused("limit"):
        semmed.read_data(tmp_path / "huge.rds")
    (tmp_path / "cut.rds").write_bytes((tmp_path / "a.rds").read_bytes()[:150])
    with refused("damaged"):
        semmed.read_data(tmp_path / "cut.rds")


@pytest.mark.parametrize("kind", ["por", "xport", "sav", "dta"])
def test_labels_dates_and_damage(tmp_path, kind):
    path = tmp_path / "data"
    data = TABLE.assign(day=[datetime.date(2021, 3, 1 + i % 3) for i in range(30)]).rename(columns=str.upper)
    getattr(pyreadstat, f"write_{kind}")(data, str(path), column_labels={"X": "Cause"})
    frame = semmed.read_data(path)
    close(frame[["X", "M", "Y"]].to_numpy(), TABLE.to_numpy())
    assert frame.attrs["variable_labels"] == {"X": "Cause"}
    assert frame["DAY"][0] == pd.Timestamp("2021-03-01")
    with refused("'DAY' holds dates"):
        semmed.fit("y ~ day", path)
    path.write_bytes(path.read_bytes()[:-250])
    with refused("damaged"):
        semmed.read_data(path)


@pytest.mark.parametrize("kind", ["Int8", "Int16", "Int32"])
def test_statas_whole_numbers_with_missing_values_are_numbers(tmp_path, kind):
    pd.DataFrame({"n": pd.array([1, None, 3], kind)}).to_stata(tmp_path / "a.dta")
    pd.testing.assert_series_equal(
        semmed.read_data(tmp_path / "a.dta")["n"], pd.Series([1, np.nan, 3], name="n")
    )


def test_spss_strings_nominal_codes_and_a_bad_byte(tmp_path):
    path = tmp_path / "a.sav"
    codes = np.arange(30) % 3
    pyreadstat.write_sav(
        TABLE.assign(arm=codes.astype(str), code=codes, note=["café", "QQQ"] * 15),
        str(path),
        variable_value_labels={"arm": dict(zip("012", "cba", strict=True)), "code": dict(enumerate("cba"))},
        variable_measure={"code": "nominal"},
    )
    path.write_bytes(path.read_bytes().replace(b"QQQ", b"Q\xffQ", 1))
    paths = semmed.mediate(path, x="arm", m="m", y="y").indirect(method="delta1")["path"]
    assert paths.tolist() == ["arm[b] -> m -> y", "arm[a] -> m -> y"]
    with warns("nominal.*categorical"):
        semmed.fit("y ~ code", path)
    with refused("'note', row 2"):
        semmed.fit("y ~ note", path)
    assert semmed.read_data(path)["note"][0] == "café"
    assert semmed.read_data(path, encoding="latin-1")["note"][1] == "QÿQ"


@pytest.mark.parametrize("text", ["1 2 3\n4 * 6\n", "1,2,3\n4,*,6\n", "1 2\n3\n4 *\n6\n"])
def test_names(tmp_path, text):
    path = tmp_path / "a.dat"
    path.write_text(text)
    assert semmed.read_data(path, names="x m y").fillna(0).to_numpy().tolist() == [[1, 2, 3], [4, 0, 6]]
    with refused("`names`"):
        semmed.read_data(path)
    with refused("`names` has 1"):
        semmed.read_data(path, names=["x"])


def test_older_qualtrics_with_a_long_question(tmp_path):
    question = "Read 1, 2, then go on.\n" * 400
    path = tmp_path / "a.csv"
    path.write_text(f'V1,V2,Q1\nResponseID,Set,"{question}"\nR_1,a,3\nR_2,a,4\n')
    assert semmed.read_data(path)["Q1"].tolist() == [3, 4]


def test_hidden_sheets_and_times_in_a_workbook(tmp_path):
    with pd.ExcelWriter(tmp_path / "a.xlsx", engine="openpyxl") as book:
        TABLE.assign(day=[datetime.date(2021, 3, 1), datetime.date(2021, 3, 2)] * 15).to_excel(book)
        TABLE.to_excel(book, sheet_name="old")
        book.sheets["old"].sheet_state = "hidden"
    assert semmed.fit("y ~ x", tmp_path / "a.xlsx").n == 30
    with refused("'day', row 2.*date"):
        semmed.fit("y ~ day", tmp_path / "a.xlsx")


@pytest.mark.parametrize(("part", "program"), [("xdata.json", "jamovi"), ("analyses.json", "JASP")])
def test_projects_are_refused_with_the_way_out(tmp_path, part, program):
    with zipfile.ZipFile(tmp_path / "project", "w") as archive:
        archive.writestr(part, "{}")
    with refused(f"In {program}, choose Export"):
        semmed.read_data(tmp_path / "project")


def test_a_level_in_two_unicode_forms_is_one():
    data = TABLE.assign(g=["a", "\u00e9", "e\u0301"] * 10)
    paths = semmed.mediate(data, x="g", m="m", y="y").indirect(method="delta1")["path"]
    assert paths.tolist() == ["g[\u00e9] -> m -> y"]


def test_printing_spells_out_what_the_stream_lacks(monkeypatch):
    stream = io.TextIOWrapper(io.BytesIO(), "cp1252")
    monkeypatch.setattr("sys.stdout", stream)
    print(semmed.table(pd.DataFrame({"χ²": [1.5]})), flush=True)
    assert "Chi²" in stream.buffer.getvalue().decode("cp1252")
