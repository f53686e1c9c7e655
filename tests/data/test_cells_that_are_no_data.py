"""Blank levels, numbers with units, and `na_values`."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from sheets import ROLES, N, effect, saved, study
from support import close, ols, refused, said, warns

import semmed

DATA = study()
AMOUNTS = np.resize([1, 2, 5, 12, 40], N)
IS_ODD = np.arange(N) % 13 == 0


@pytest.mark.parametrize("blank", ["", "  "])
@pytest.mark.parametrize("role", ["x", "covariates", "group", "cluster"])
def test_a_blank_level_is_missing(blank, role):
    arm = np.where(IS_ODD, blank, np.resize(["control", "treated"], N))
    estimates, messages = effect(DATA.assign(arm=pd.Categorical(arm)), **{role: "arm"})
    close(estimates, effect(DATA.assign(arm=arm)[~IS_ODD], **{role: "arm"})[0])
    assert "(arm: 23)" in messages[0]


def test_a_level_that_is_a_usual_mark_is_named():
    data = DATA.assign(arm=pd.Categorical(np.where(IS_ODD, "NA", np.resize(["EU", "SA"], N))))
    with warns(r"set na_values=\{'arm': \['NA'\]\}"):
        assert semmed.fit("y ~ arm", data).n == N
    assert semmed.fit("y ~ arm", data, na_values={"arm": ["NA"]}).n == N - 23


@pytest.mark.parametrize("format", ["csv", "pandas"])
@pytest.mark.parametrize(
    ("written", "scale"),
    [
        ("{}%".format, 1),
        (lambda v: f"{v / 4:.2f} %".replace(".", ","), 0.25),
        (lambda v: f"${v * 100:,.2f}", 100),
        (lambda v: f"-£{v}", -1),
        (lambda v: f"{v * 100:,.2f}\u00a0€".translate(str.maketrans(",.", ".,")), 100),
        ("CHF {}".format, 1),
        (lambda v: f"${v * 500:,}", 500),
        ("${}k".format, 1),
        ("{}.-".format, 1),
        ("{}kg".format, 1),
        ("{} kg/m2".format, 1),
        ("{} °C".format, 1),
        (lambda v: f"{v} years" if v > 1 else f"{v} year", 1),
    ],
)
def test_numbers_with_a_unit_are_numbers(written, scale, format, tmp_path):
    source = saved(DATA.assign(c=[written(int(v)) for v in AMOUNTS]), format, tmp_path)
    with warns("'c' holds numbers with a unit"):
        slope = semmed.fit("y ~ c", source).coefficients().loc["y ~ c", "estimate"]
    close(slope, ols("y ~ c", DATA.assign(c=scale * AMOUNTS)).params["c"])
    fit, messages = said(semmed.fit, "y ~ c", source, categorical="c")
    assert fit.coefficients().index.str.startswith("y ~ c[").sum() == 4
    assert not messages


@pytest.mark.parametrize(
    "levels",
    [
        ["placebo", "10 mg", "20 mg", "40 mg"],
        ["10 mg", "20 mg"],
        ["18-24", "25-34", "35+"],
        ["4th", "5th", "6th"],
        ["1A", "2A", "3A"],
        ["10 A", "11 A", "12 A"],
        ["20s", "30s", "40s"],
        ["3ème", "4ème", "5ème"],
        ["1 week", "1 month", "6 months"],
        ["1 Disagree", "2 Neutral", "3 Agree"],
        ["<10%", "10-20%", ">20%"],
        ["Group 1", "Group 2", "Group 3"],
    ],
)
def test_names_with_digits_stay_groups(levels):
    fit, messages = said(semmed.fit, "y ~ c", DATA.assign(c=np.resize(levels, N)))
    assert fit.coefficients().index.str.startswith("y ~ c[").sum() == len(levels) - 1
    assert not messages


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["1,200 kg", "900 kg", "800 kg"], "'1,200 kg' could have decimals or thousands"),
        (["$5", "($3)", "$7"], "'\\(\\$3\\)' looks like a negative number"),
        (["5", "10%", "20%", "30%"], "'5' stands among cells"),
        (["18 years", "19", "20y", "21 years", "22y", "23 years"], "'19' stands among cells"),
        (["1 kg", "2 kg", "3 kg", "4 kg", "500 g"], "'500 g' stands among cells that look like numbers"),
    ],
)
def test_amounts_that_cannot_be_read_are_named(cells, message):
    with refused(message):
        semmed.fit("y ~ c", DATA.assign(c=np.resize(cells, N)))


def test_amounts_take_decimal_and_na_values(tmp_path):
    path = saved(DATA.assign(c=np.resize(["$1,200", "$900", "$800", "-99"], N)), "csv", tmp_path)
    slope = semmed.fit("y ~ c", path, decimal=".", na_values=[-99]).coefficients().loc["y ~ c", "estimate"]
    close(slope, ols("y ~ c", DATA.assign(c=np.resize([1200, 900, 800, np.nan], N))).params["c"])


@pytest.mark.parametrize("unit", ["K", "y", '"', "歳"])
def test_any_unit_counts_on_many_values(unit):
    values = np.arange(N) % 8 + 30
    slopes = semmed.fit("y ~ c", DATA.assign(c=[f"{v}{unit}" for v in values])).coefficients()
    close(slopes.loc["y ~ c", "estimate"], ols("y ~ c", DATA.assign(c=values)).params["c"])


@pytest.mark.parametrize(("format", "options"), [("semicolons", {}), ("sav", {"decimal": ","})])
def test_amounts_take_the_files_decimal_mark(format, options, tmp_path):
    path = saved(DATA.assign(c=[f"{v}.500 €" for v in AMOUNTS]), format, tmp_path)
    slope = semmed.fit("y ~ c", path, **options).coefficients().loc["y ~ c", "estimate"]
    close(1000 * slope, ols("y ~ c", DATA.assign(c=AMOUNTS)).params["c"])


def test_a_code_in_single_precision(tmp_path):
    DATA.assign(m=np.float32(DATA["m"].mask(IS_ODD, 99.9))).to_stata(tmp_path / "a.dta")
    assert "na_values={'m': [99.9]}" in effect(tmp_path / "a.dta")[1][0]
    close(effect(tmp_path / "a.dta", na_values=[99.9])[0], effect(DATA[~IS_ODD])[0], 1e-6)


def test_marks_that_would_do_less_than_meant_are_named():
    assert "the one number '8,9'" in effect(DATA, na_values="8,9")[1][0]
    with refused("in place of a single value"):
        effect(DATA, na_values={"m": iter([8, 9])})
    coded = DATA.assign(m=DATA["m"].mask(np.arange(N) % 9 == 0, 99), y=DATA["y"].mask(np.arange(N) == 1, 99))
    close(effect(coded, na_values=iter([99]))[0], effect(coded.replace(99, np.nan))[0])
    data = DATA.assign(arm=np.resize(["a", "b", "refused", "Refused"], N))
    assert "holds 'Refused', which `na_values` spells" in effect(data, x="arm", na_values=["refused"])[1][0]


def test_zero_needs_no_unit():
    slopes = semmed.fit("y ~ c", DATA.assign(c=np.resize(["0", "10%", "20%", "40%"], N))).coefficients()
    close(
        slopes.loc["y ~ c", "estimate"],
        ols("y ~ c", DATA.assign(c=np.resize([0, 10, 20, 40], N))).params["c"],
    )


@pytest.mark.parametrize("written", ["{} May", "{}-May", "{} September 2020", "May {}, 2020"])
def test_dates_in_words_are_no_amounts(written):
    with warns("dates or times as text, read as groups"):
        semmed.fit("y ~ c", DATA.assign(c=[written.format(row % 3 + 1) for row in range(N)]))


def test_a_factor_of_many_amounts_gets_a_warning():
    with warns("factor whose levels look like numbers with a unit"):
        semmed.fit("y ~ c", DATA.assign(c=pd.Categorical([f"{row % 8}%" for row in range(N)])))


@pytest.fixture(params=["sav", "dta"])
def labelled(request, tmp_path):
    data = DATA.assign(m=np.where(IS_ODD, 8, np.digitize(DATA["m"], [3, 4.5, 5.5, 7]) + 1))
    labels = {"m": {1: "None", 5: "Complete", 8: "Don’t know"}}
    path = tmp_path / f"a.{request.param}"
    getattr(pyreadstat, f"write_{request.param}")(data, str(path), variable_value_labels=labels)
    return path, effect(data[~IS_ODD])[0]


@pytest.mark.parametrize("marks", ["Don't know", ["don’t know", -99], {"M": ["Don't know"]}])
def test_a_label_stands_for_its_code(labelled, marks):
    path, expected = labelled
    for source in (path, semmed.read_data(path)):
        estimates, (message,) = effect(source, na_values=marks)
        close(estimates, expected)
        assert "23 of 288 rows were dropped" in message
    assert semmed.read_data(path, na_values=marks)["m"].isna().sum() == 23


def test_a_labelled_lack_of_an_answer_is_not_scored_in_silence(labelled):
    (message,) = effect(labelled[0])[1]
    assert "holds 8 in 23 rows, labelled 'Don’t know'" in message
    assert "Did you mean 'Don’t know'?" in effect(labelled[0], na_values=["Dont know"])[1][0]


@pytest.mark.parametrize("format", ["csv", "xlsx", "sav", "pandas"])
def test_a_word_that_stands_nowhere_gets_a_warning(format, tmp_path):
    source = saved(DATA.assign(note=np.resize(["Refused", "seen"], N)), format, tmp_path)
    assert not effect(source, na_values=[-99, "-98", "NA", "Refused"])[1]
    assert "Did you mean 'Refused'" in effect(source, na_values=["refused"])[1][0]
    assert "value label of column 'm', so it did nothing" in effect(source, na_values={"m": "Refused"})[1][0]
    with refused("in place of a single value"):
        effect(source, na_values=[[8, 9]])


@pytest.mark.parametrize("kind", [object, "category"])
@pytest.mark.parametrize("mark", [-99, -99.0, "-99"])
def test_a_number_finds_its_text_among_words(kind, mark):
    arm = pd.Series(np.where(IS_ODD, "-99", np.resize(["a", "b"], N))).astype(kind)
    for role in ("x", "group"):
        assert semmed.mediate(DATA.assign(arm=arm), **ROLES | {role: "arm"}, na_values=[mark]).n == N - 23
