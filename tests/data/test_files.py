import contextlib
import csv
import io
import unicodedata

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sheets import write_xls
from support import close, refused, simulated, warns

import semmed

TABLE = simulated(40)[["x", "m", "y"]].mul([1, 1000, -1]).round(2).set_axis(["Größe", "m", "y"], axis=1)
TABLE.loc[3, "y"] = np.nan


def estimates(source, **options):
    return semmed.mediate(source, x="Größe", m="m", y="y", **options).coefficients()[["estimate", "se"]]


@pytest.fixture(scope="module")
def expected():
    return estimates(TABLE)


@pytest.fixture
def saved(tmp_path):
    def save(text, name="data.csv"):
        (tmp_path / name).write_bytes(text if isinstance(text, bytes) else text.encode())
        return tmp_path / name

    return save


FORMS = st.fixed_dictionaries(
    {
        "sep": st.sampled_from([",", ";", "\t", " "]),
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
        "end": st.sampled_from(["\n", "\r\n", "\r"]),
        "missing": st.sampled_from(["", "NA", ".", "#NULL!", "#N/A"]),
        "top": st.sampled_from(["", "title", "sep", "qualtrics", "row names"]),
        **dict.fromkeys(
            ["comma", "thousands", "minus", "padded", "gaps", "upper", "decomposed"], st.booleans()
        ),
    }
)


def written(form):
    spaced = form["sep"] == " "
    unicode = form["encoding"] != "cp1252"

    def cell(value):
        if np.isnan(value):
            return form["missing"] or ("NA" if spaced else "")
        text = f"{value:,.2f}" if form["thousands"] else f"{value:.2f}"
        text = text.translate(str.maketrans(".,", ",.")) if form["comma"] else text
        return text.replace("-", "−") if form["minus"] and unicode else text

    names = [unicodedata.normalize("NFD" if form["decomposed"] and unicode else "NFC", n) for n in TABLE]
    rows = [
        [name.upper() if form["upper"] else name for name in names],
        *([cell(v) for v in row] for row in TABLE.to_numpy()),
    ]
    if form["top"] == "qualtrics" and not spaced:
        rows[1:1] = [
            ["How tall?", "How much, roughly?", "Why?"],
            [f'{{"ImportId":"QID{i}"}}' for i in range(3)],
        ]
    if form["top"] == "row names":
        rows[1:] = [[f"r{i}", *row] for i, row in enumerate(rows[1:])]
    if form["padded"] and not spaced:
        rows = [[f" {text} " for text in row] for row in rows]
    if form["gaps"]:
        rows[9:9] = [[], [] if spaced else ["", "", ""]]
    buffer = io.StringIO()
    csv.writer(buffer, delimiter=form["sep"], lineterminator="\n").writerows(rows)
    top = {"title": "Study 2\n\n", "sep": "" if spaced else f"sep={form['sep']}\n"}.get(form["top"], "")
    text = top + (buffer.getvalue().replace(" ", "   ") if spaced else buffer.getvalue())
    return text.replace("\n", form["end"]).encode(form["encoding"])


@settings(max_examples=150)
@given(FORMS)
def test_any_mix_of_forms_gives_the_same_estimates(tmp_path_factory, expected, form):
    path = tmp_path_factory.mktemp("forms") / "data.txt"
    path.write_bytes(written(form))
    close(estimates(path), expected)


@pytest.mark.parametrize("suffix", ["xlsx", "xls", "ods", "sav", "dta", "parquet"])
def test_formats(tmp_path, expected, suffix):
    path = tmp_path / f"data.{suffix}"
    writers = {
        "xls": lambda p: write_xls(TABLE, p),
        "sav": lambda p: pyreadstat.write_sav(TABLE, str(p)),
        "dta": lambda p: TABLE.to_stata(p, version=118),
        "parquet": TABLE.to_parquet,
    }
    writers.get(suffix, lambda p: TABLE.to_excel(p, startrow=2, startcol=1, index=False))(path)
    close(estimates(path), expected)
    path.write_bytes(path.read_bytes()[:300])
    with refused("data"):
        estimates(path)


def test_spss_missing_codes_and_labels(tmp_path):
    data = simulated(60)[["m", "y"]].assign(x=np.arange(60) % 3 + 1.0)
    data.loc[:1, "m"] = 77
    labels = {"x": {1: "none", 2: "some", 3: "much"}}
    pyreadstat.write_sav(
        data, str(tmp_path / "a.sav"), missing_ranges={"m": [77]}, variable_value_labels=labels
    )
    with warns("2 of 60 rows were dropped"):
        assert len(semmed.mediate(tmp_path / "a.sav", x="x", m="m", y="y").indirect()) == 1
    groups = semmed.mediate(tmp_path / "a.sav", x="x", m="m", y="y", categorical=["x"])
    assert groups.indirect()["path"].tolist() == ["x[some] -> m -> y", "x[much] -> m -> y"]


def test_several_sheets_need_a_choice(tmp_path, expected):
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        (TABLE * 2).to_excel(book, sheet_name="pilot")
        TABLE.to_excel(book, sheet_name="main")
    with refused("`sheet`"):
        estimates(tmp_path / "a.xlsx")
    close(estimates(tmp_path / "a.xlsx", sheet="main"), expected)


def test_a_cell_that_is_no_number_is_named_only_if_its_column_is_used(saved, expected):
    path = saved(TABLE.assign(other=[*range(5), "7 years", *range(34)]).to_csv(index=False))
    close(estimates(path), expected)
    with refused("Column 'other', row 7: '7 years' is not a number"):
        estimates(path, covariates=["other"])
    assert semmed.read_data(path, na_values=["7 years"])["other"].isna().sum() == 1


def test_an_ambiguous_number_names_the_option(saved):
    path = saved("x;y\n" + "".join(f"{i};{i % 3 + 1},{100 + 7 * i}\n" for i in range(20)))
    with refused("decimal="):
        semmed.fit("y ~ x", path)
    assert [semmed.read_data(path, decimal=mark)["y"][0] for mark in ",."] == [1.1, 1100]


def test_a_missing_code_gets_a_warning(saved, expected):
    path = saved(TABLE.fillna(-99).to_csv(index=False))
    with warns(r"na_values=\{'y': \[-99\]"):
        estimates(path)
    close(estimates(path, na_values=[-99]), expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no table"),
        ("x,y\n", "no rows"),
        ("1,2\n3,4\n", "header=False"),
        ("x,y\n1,2\n3,4,5\n6,7\n", "row 3"),
        ('x,y\n1,2\n"3,4\n5,6\n7,8\n', "quotation"),
    ],
)
def test_broken_text(saved, text, message):
    with refused(message):
        semmed.read_data(saved(text))


@settings(max_examples=200)
@given(st.binary(max_size=60) | st.text('xy1,;."\n\t -', max_size=60).map(str.encode))
def test_any_bytes_give_a_table_or_a_semmed_error(tmp_path_factory, content):
    path = tmp_path_factory.mktemp("bytes") / "data.csv"
    path.write_bytes(content)
    for read in (semmed.read_data, semmed.read_cov):
        with contextlib.suppress(semmed.SemmedError):
            assert isinstance(read(path), pd.DataFrame)


@pytest.mark.parametrize(
    "text",
    [
        ",x,y\nx,4,3\ny,3,9\n",
        "y,kind,name,x\n3,COV,x,4\n9,COV,y,3\n",
        "x;y\n4\n3;9\n",
        "x 1\ny .5 1\nSD 2 3\n",
        "Table 1\n\n;x;y;SD\nx;1;;2\ny;0,5;1;3\n",
    ],
)
def test_covariance_matrices(saved, text):
    close(semmed.read_cov(saved(text)).loc[["x", "y"], ["x", "y"]], [[4, 3], [3, 9]])


def test_a_model_file_from_windows(saved):
    path = saved("m ~ Größe\r\ny ~ m  # b\r\n".encode("utf-16"), "model.txt")
    assert semmed.fit(path, TABLE).syntax == "m ~ Größe\ny ~ m"


def test_bad_cells_are_named_by_their_row_in_the_file(saved):
    with refused("Column 'x', row x: 'about 4'"):
        semmed.read_cov(saved(",x,y\nx,about 4,3\ny,3,9\n"))
    with refused("Column 'y', row 3: the value is infinite"):
        semmed.fit("y ~ x", saved("x,y\n1,2\n2,Inf\n3,5\n4,4\n"))
