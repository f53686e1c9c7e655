"""Ids are names. The outside value is the fit with plain numbers in their place."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from sheets import ROLES, SITE, N, effect, saved, study
from support import close, said

import semmed

DATA = study().assign(plain=SITE)
CLASSES = [f"{site // 12 + 1}.{site % 12 + 1}" for site in SITE]
LONG = 202_400_000_000_000_000 + SITE


@pytest.mark.parametrize("role", ["cluster", "strata"])
@pytest.mark.parametrize("form", ["pandas", "csv", "xlsx", "read"])
@pytest.mark.parametrize("ids", [CLASSES, LONG.astype(str)], ids=["classes", "long"])
def test_ids_that_are_one_float_stay_apart(ids, form, role, tmp_path):
    source = saved(DATA.assign(id=ids), "csv" if form == "read" else form, tmp_path)
    estimates, messages = effect(semmed.read_data(source) if form == "read" else source, **{role: "id"})
    close(estimates, effect(DATA, **{role: "plain"})[0])
    assert not messages


@pytest.mark.parametrize("form", ["nullable", "objects", "polars", "arrow", "parquet"])
@pytest.mark.parametrize("options", [{}, {"na_values": [-99]}])
def test_long_whole_numbers_keep_their_digits_beside_missing_ones(form, options, tmp_path):
    ids = [None, *LONG[1:].tolist()]
    table = pa.table({**DATA.to_dict("list"), "id": ids})
    pq.write_table(table, tmp_path / "a.parquet")
    source = {
        "nullable": DATA.assign(id=pd.array(ids)),
        "objects": DATA.assign(id=pd.Series(ids, dtype=object)),
        "polars": pl.from_arrow(table),
        "arrow": table,
        "parquet": tmp_path / "a.parquet",
    }[form]
    estimates, (message,) = effect(source, cluster="id", **options)
    close(estimates, effect(DATA[1:], cluster="plain")[0])
    assert "1 of 288 rows were dropped" in message


@pytest.mark.parametrize(
    ("ids", "format", "message"),
    [
        (1e17 + 64.0 * SITE, "pandas", "too long to be exact"),
        (1e15 + 10.0 * SITE, "xlsx", "too long to be exact"),
        (np.float32(2e7 + 2 * SITE), "pandas", "too long to be exact"),
        ([f"1.101{site:02}E+17" for site in SITE], "csv", "as a spreadsheet shortens"),
    ],
)
def test_ids_that_lost_digits_before_get_a_warning(ids, format, message, tmp_path):
    (warning,) = effect(saved(DATA.assign(id=ids), format, tmp_path), cluster="id")[1]
    assert message in warning


def test_statas_float_shows_that_it_has_lost_digits(tmp_path):
    DATA.assign(id=np.float32(2e7 + SITE)).to_stata(tmp_path / "a.dta")
    assert "too long to be exact" in effect(tmp_path / "a.dta", cluster="id")[1][0]


@pytest.mark.parametrize("format", ["pandas", "csv", "xlsx"])
@pytest.mark.parametrize("types", [(int, float, str), (str, "{}.0".format, "{}.00".format)])
def test_one_and_one_point_zero_are_one(format, types, tmp_path):
    ids = [types[row // 48 % 3](site) for row, site in enumerate(SITE.tolist())]
    estimates, messages = effect(
        saved(DATA.assign(id=pd.Series(ids, dtype=object)), format, tmp_path), cluster="id"
    )
    close(estimates, effect(DATA, cluster="plain")[0])
    assert not messages


def test_spellings_that_may_be_one_stay_apart_with_a_warning(tmp_path):
    path = saved(
        DATA.assign(id=[f"0{site - 1}" if site == 8 else str(site) for site in SITE]), "csv", tmp_path
    )
    estimates, (message,) = effect(path, cluster="id")
    close(estimates, effect(DATA, cluster="plain")[0])
    assert "'07' and '7' are one number" in message
    (message,) = effect(semmed.read_data(path), cluster="id")[1]
    assert "give the file's path" in message
    assert not said(semmed.fit, "y ~ id", path)[1]


def test_measures_with_trailing_zeros_stay_numbers(tmp_path):
    cells = [f"{x:.2f}" if row % 2 else f"{x:g}" for row, x in enumerate(DATA["x"])]
    close(semmed.read_data(saved(DATA.assign(x=cells), "csv", tmp_path))["x"].to_numpy() * 1, DATA["x"])


@pytest.mark.parametrize(
    ("written", "shown"),
    [
        (["007", "010"], ["007", "010"]),
        (["1.10", "1.2"], ["1.10", "1.2"]),
        (["1.0", "2.0"], [1, 2]),
        (["0.5", "1.5"], [0.5, 1.5]),
        (["900719925474099301", "900719925474099302"], [900719925474099301, 900719925474099302]),
    ],
)
def test_a_group_keeps_its_spelling(written, shown, tmp_path):
    fit = semmed.mediate(saved(DATA.assign(g=np.resize(written, N)), "csv", tmp_path), **ROLES, group="g")
    table = fit.indirect(method="delta1")
    assert table["group"].tolist() == shown
    close(table["estimate"][1], effect(DATA[1::2])[0][0, 0])


def test_a_spelled_group_answers_to_its_number(tmp_path):
    fit = semmed.mediate(
        saved(DATA.assign(g=np.resize(["01", "02"], N)), "csv", tmp_path), **ROLES, group="g"
    )
    assert str(fit.explain(group=2)) == str(fit.explain(group="02")) != str(fit.explain(group=1))


def test_a_categorical_predictor_keeps_levels_apart(tmp_path):
    path = saved(
        DATA.assign(g=np.resize(["1.1", "1.10", "1.2"], N), h=np.resize(["01", "02"], N)), "csv", tmp_path
    )
    slopes = semmed.fit("y ~ g + h", path, categorical=["g", "h"]).coefficients().index
    assert {"y ~ g[1.10]", "y ~ g[1.2]", "y ~ h[2]"} <= set(slopes)


@pytest.mark.parametrize("numbers", [["1.1", "1.10", "1.2"], ["01", "02", "03"]])
def test_imputations_are_numbered_as_written(numbers, tmp_path):
    parts = [DATA.assign(m=DATA["m"] + k * (DATA.index % 9 == 0)) for k in range(3)]
    stacked = pd.concat(part.assign(imp=number) for part, number in zip(parts, numbers, strict=True))
    close(effect(saved(stacked, "csv", tmp_path), imputed_by="imp")[0], effect(parts)[0])


@pytest.mark.parametrize("role", ["cluster", "strata", "group"])
@pytest.mark.parametrize("kind", [object, "category"])
def test_ids_get_the_checks_of_levels(role, kind):
    def warnings(ids):
        return " ".join(effect(DATA.assign(id=pd.Series(ids).astype(kind)), **{role: "id"})[1])

    site = SITE % 6 + 1 if role == "group" else SITE + 1
    is_odd = np.arange(N) % 7 == 0
    names = np.array([f"School {number}" for number in site])
    assert not warnings(names) + warnings(site)
    assert "differ only in case" in warnings(
        np.where(is_odd & (site == 1), "school 1", names)[np.r_[: N - 3, 0, 0, 0]]
    )
    assert "[-99]" in warnings(np.where(is_odd, -99, site))
    assert "[999]" in warnings(np.where(is_odd, "999", names))


@pytest.mark.parametrize("format", ["csv", "sav", "pandas"])
@pytest.mark.parametrize("ids", [np.array(CLASSES), LONG.astype(str)], ids=["classes", "long"])
def test_a_mark_takes_away_its_own_id_alone(ids, format, tmp_path):
    source = saved(DATA.assign(id=ids), format, tmp_path)
    estimates, _ = effect(source, cluster="id", na_values={"id": [str(ids[9])]})
    close(estimates, effect(DATA[SITE != 9], cluster="plain")[0])


@pytest.mark.parametrize("kind", [object, "category"])
def test_ids_among_words(kind):
    spelled = [f"{site}.0" if row > 99 else f"{site}" for row, site in enumerate(SITE)]
    ids = pd.Series(spelled).mask(SITE == 24, "24b")
    close(effect(DATA.assign(id=ids.astype(kind)), cluster="id")[0], effect(DATA, cluster="plain")[0])
    for odd, message in {"?": "['?']", "unknown": "['unknown']", "02": "are one number"}.items():
        assert message in effect(DATA.assign(id=ids.mask(SITE == 7, odd).astype(kind)), cluster="id")[1][0]


def test_a_cluster_of_one_row_is_named_where_it_stands_out():
    names = np.array([f"School {site}" for site in SITE], object)
    uneven = np.repeat(np.arange(72), np.resize([1, 2, 6, 7], 72))
    assert not effect(DATA.assign(id=uneven), cluster="id")[1]
    assert not effect(DATA.assign(id=[f"School {site}" for site in uneven]), cluster="id")[1]
    names[3] = "Shcool 3"
    assert "'Shcool 3' occurs only once" in effect(DATA.assign(id=names), cluster="id")[1][0]
