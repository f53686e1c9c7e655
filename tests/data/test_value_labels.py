"""A value label names the rows that it named in the file, or is dropped with a warning."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from sheets import ROLES, N, study
from support import refused, said

import semmed

LABELS = {"arm": {1: "control", 2: "treated"}, "mood": {1: "low", 5: "high"}, "age": {99: "not given"}}


@pytest.fixture(scope="module")
def frame(tmp_path_factory):
    path = tmp_path_factory.mktemp("labels") / "a.sav"
    row = np.arange(N)
    data = study().assign(arm=row % 2 + 1, mood=row % 5 + 1, age=row % 40 + 18)
    pyreadstat.write_sav(data, str(path), variable_value_labels=LABELS)
    return semmed.read_data(path)


def groups(data, column="arm"):
    fit, messages = said(semmed.mediate, data, **ROLES, group=column)
    return set(fit.indirect(method="delta1")["group"]), messages


ROWS = {
    "all": lambda data: data,
    "some": lambda data: data[data["x"] > 9],
    "shuffled": lambda data: data.sample(frac=1, random_state=0),
    "renumbered": lambda data: data[1:].reset_index(drop=True),
    "sorted": lambda data: data.sort_values("arm", ascending=False, ignore_index=True),
    "by id": lambda data: data.set_axis(data.index + 1),
    "resampled": lambda data: data.sample(frac=1, replace=True, random_state=0, ignore_index=True),
    "doubled": lambda data: pd.concat([data, data]),
}


@pytest.mark.parametrize("rows", ROWS)
def test_labels_that_fit_are_kept(frame, rows):
    data = ROWS[rows](frame.assign(age=frame["age"] - 30))
    assert groups(data) == ({"control", "treated"}, [])
    assert groups(data[data["mood"] > 1], "mood") == ({2, 3, 4, "high"}, [])
    assert not said(semmed.fit, "y ~ age", data)[1]


@pytest.mark.parametrize("rows", ROWS)
@pytest.mark.parametrize("column", ["arm", "mood"])
def test_labels_of_a_shifted_column_are_dropped(frame, rows, column):
    data = ROWS[rows](frame.assign(**{column: frame[column] - 1}))
    levels, (message,) = groups(data, column)
    assert levels == set(data[column])
    assert f"The value labels of '{column}'" in message


@pytest.mark.parametrize("rows", ROWS)
@pytest.mark.parametrize(
    ("column", "recode"),
    [
        ("arm", lambda v: 3 - v),
        ("arm", lambda v: v % 2),
        ("mood", lambda v: 6 - v),
        ("mood", lambda v: v > 3),
    ],
)
def test_so_are_those_of_any_other_recoding(frame, rows, column, recode):
    data = ROWS[rows](frame.assign(**{column: recode(frame[column])}))
    levels, (message,) = groups(data, column)
    assert levels == set(data[column])
    assert "were dropped" in message


def test_a_recoding_shows_without_any_other_column_of_the_file(frame):
    data = (frame[["x", "m", "y"]] + 1).assign(mood=1 + (frame["mood"] == 5))
    assert "1 now stands in 231 rows, and stood in 58" in groups(data, "mood")[1][0]


def test_a_column_that_was_overwritten_loses_its_labels(frame):
    assert groups(frame.assign(arm=1 + (frame["x"] > 10)))[0] == {1, 2}


def test_long_data_keep_their_labels_when_people_move(tmp_path):
    row = np.arange(N)
    data = study().assign(id=row // 6, day=row % 6, arm=row // 6 % 2 + 1)
    pyreadstat.write_sav(data, str(tmp_path / "a.sav"), variable_value_labels={"arm": LABELS["arm"]})
    read = semmed.read_data(tmp_path / "a.sav")
    for moved in (read[6:], read.sort_values(["arm", "id", "day"])):
        assert groups(moved.reset_index(drop=True)) == ({"control", "treated"}, [])


def test_a_label_that_no_longer_fits_cannot_mark_missing_values(frame):
    with refused("Give the code as a number"):
        semmed.fit("y ~ mood", frame.assign(mood=6 - frame["mood"]), na_values=["low"])


def test_labels_that_were_saved_with_a_shifted_column_are_dropped(tmp_path):
    data = study().assign(arm=np.arange(N) % 2)
    pyreadstat.write_sav(data, str(tmp_path / "a.sav"), variable_value_labels={"arm": LABELS["arm"]})
    levels, (message,) = groups(tmp_path / "a.sav")
    assert levels == {0, 1}
    assert "its values run from 0 to 1" in message


def test_a_probe_point_gets_no_old_label(frame):
    fit = semmed.mediate(frame.assign(arm=frame["arm"] - 1), **ROLES, w="arm", model=2)
    assert "control" not in str(fit.summary(method="delta1")).partition("Notes")[0].replace("= 'control'", "")


def test_a_few_corrected_cells_keep_the_labels(frame):
    data = frame.copy()
    data.loc[:5, "arm"] = 2
    assert groups(data) == ({"control", "treated"}, [])


def test_a_frame_with_labels_can_be_saved(frame, tmp_path):
    frame.to_parquet(tmp_path / "a.parquet")
    assert semmed.read_data(tmp_path / "a.parquet").equals(frame)
