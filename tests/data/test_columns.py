import numpy as np
import pandas as pd
import polars as pl
import pytest
from support import close, numbered, ols, refused, simulated, warns

import semmed


@pytest.mark.parametrize(
    "convert",
    [
        lambda d: d.convert_dtypes(),
        lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
        lambda d: d.astype(object),
        lambda d: d.astype({"x": bool, "group": "category"}),
        lambda d: d.set_index([d["site"], d["site"] * 0]),
        pl.from_pandas,
    ],
)
def test_frames_as_they_come(convert):
    data = simulated().assign(x=lambda d: (d["x"] > 2) * 1, y=lambda d: d["y"].mask(d.index < 3))
    one, other = (numbered(0, frame, covariates=["group"]).coefficients() for frame in (data, convert(data)))
    close(other[["estimate", "se"]], one[["estimate", "se"]])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.rename(columns={"m": "mm"}), "no column 'm'. Did you mean"),
        (lambda d: d.rename(columns={"m": "M", "m2": " m"}), "could mean"),
        (lambda d: d.assign(m=3.0), "'m' is constant"),
        (lambda d: d.assign(m=2 * d["x"] + 1), "'m' is collinear with 'x'"),
        (lambda d: d.assign(m=d["m"].mask(d.index == 7, np.inf)), "row 7: the value is infinite"),
        (lambda d: d.assign(m=d["group"]), "semmed has no equation for it"),
        (lambda d: d.assign(m=pd.Timestamp("2020-01-01")), "plain numbers"),
        (lambda d: d.head(3), "Too few rows"),
        (lambda d: d.to_numpy(), "must be a DataFrame"),
    ],
)
def test_bad_columns(change, message):
    with refused(message):
        numbered(0, change(simulated()))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.assign(m=d["m"].mask(d.index < 4)), r"4 of 200 rows were dropped.*m: 4"),
        (lambda d: d.assign(y=(d["y"] > 5) * 1), "only two values"),
        (lambda d: d.assign(x=d["group"].mask(d.index < 9, "Low")), "differ only in case"),
        (lambda d: d.assign(x=d["group"].mask(d.index == 9, "lwo")), "'lwo' occurs only once"),
    ],
)
def test_warnings_reach_the_summary(change, message):
    with warns(message) as caught:
        fit = numbered(0, change(simulated()))
    assert str(caught[0].message) in fit.summary().to_dict()["warnings"]


def test_a_categoricals_first_level_is_the_reference():
    data = simulated().assign(x=lambda d: pd.Categorical(d["group"], ["low", "control", "high"]))
    assert numbered(0, data).direct()["path"].tolist() == ["x[control] -> y", "x[high] -> y"]


def test_an_unknown_option_is_named():
    with refused("Did you mean 'boot'"):
        semmed.mediate(simulated(), x="x", m="m", y="y", boots=5)


@pytest.mark.parametrize("negatives", [("(2)", "(1)"), ("2-", "1-")])
def test_negatives_as_accountants_write_them_are_not_taken_for_groups(negatives):
    data = simulated().assign(x=np.resize([*negatives, *negatives, "1"], 200))
    with refused("Column 'x'.*looks like a negative number"):
        numbered(0, data)
    assert len(numbered(0, data, categorical=["x"]).indirect(method="delta1")) == 2


@pytest.mark.parametrize("sites", [3, 6, 40])
@pytest.mark.parametrize("dtype", [object, "string"])
def test_codes_in_text_are_not_taken_for_amounts_in_silence(sites, dtype):
    data = simulated().assign(
        site=lambda rows: pd.Series(rows.index % sites).map("{:02}".format).astype(dtype)
    )
    with warns("'site' holds digits as text"):
        numbered(0, data, covariates="site")
    slope = numbered(0, data, covariates="site", categorical="site").coefficients().loc["m ~ x", "estimate"]
    close(slope, ols("m ~ x + site", data.astype({"site": object})).params["x"])
