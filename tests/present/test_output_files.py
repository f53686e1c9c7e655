"""No writer replaces an input, or writes one format under the ending of another."""

import decimal
import json
import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import numbered, refused, simulated

import semmed
from semmed.cli.main import main
from semmed.present import saving

SYNTAX = "m ~ x; y ~ m + x"


@pytest.fixture
def home(tmp_path, monkeypatch):
    """Inputs whose endings a writer accepts, so that only the guard keeps them."""
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    monkeypatch.chdir(tmp_path)
    data = simulated()[["x", "m", "y"]]
    data.to_csv("first.html", index=False)
    data.assign(m=data["m"] + (data.index < 9)).to_csv("second.html", index=False)
    data.cov().to_csv("matrix.html")
    Path("model.html").write_text(SYNTAX)
    Path("elsewhere").mkdir()
    return tmp_path


@pytest.mark.parametrize(
    ("call", "victim"),
    [
        (lambda: semmed.fit(SYNTAX, "~/first.html"), "first.html"),
        (lambda: semmed.fit(SYNTAX, ["first.html", Path("second.html")]), "second.html"),
        (lambda: semmed.fit(SYNTAX, (semmed.read_data("first.html"), "second.html")), "second.html"),
        (lambda: semmed.fit(Path("~/model.html"), "first.html"), "model.html"),
        (lambda: semmed.fit(SYNTAX, cov="matrix.html", n=200), "matrix.html"),
    ],
)
def test_a_report_replaces_no_input_by_any_name(home, call, victim):
    fit, before = call(), (home / victim).read_bytes()
    os.chdir("elsewhere")
    Path("soft.html").symlink_to(home / victim)
    Path("hard.html").hardlink_to(home / victim)
    for name in (f"~/{victim}", f"../{victim}", "soft.html", "hard.html"):
        with refused("an input"):
            fit.report(name)
    assert (home / victim).read_bytes() == before


@pytest.mark.parametrize("flag", ["--report", "--lavaan", "--diagram", "--plot"])
@pytest.mark.parametrize("victim", ["~/model.html", "~/first.html", "second.html"])
def test_no_flag_replaces_an_input(home, capsys, flag, victim):
    with pytest.raises(SystemExit):
        main(["fit", "~/model.html", "~/first.html", "~/second.html", flag, victim])
    assert "is an input" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--report paper.pdf", "--report: This output is written as .docx, .html or .htm"),
        ("--lavaan model.docx", "writes plain text"),
        ("--plot a.svg --diagram A.svg", "the same file name"),
    ],
)
def test_flags_refuse_a_name_that_would_mislead(home, capsys, flags, message):
    with pytest.raises(SystemExit):
        main(["fit", "model.html", "first.html", *flags.split()])
    assert message in capsys.readouterr().err


def test_a_report_has_the_format_of_its_ending(tmp_path):
    fit = numbered(0, boot=100)
    for name in ("paper.pdf", "paper.doc", "paper.tex"):
        with refused(r"\.docx, \.html or \.htm"):
            fit.report(tmp_path / name)
    assert not list(tmp_path.iterdir())
    for name in ("paper", "paper.HTM"):
        fit.report(tmp_path / name)
        assert (tmp_path / name).read_bytes().lower().startswith(b"<!doctype html")


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def half_written(path, content):
        path.write_text("half")
        raise OSError(28, "No space left on device")

    (tmp_path / "a.html").write_text("old")
    monkeypatch.setattr(Path, "write_bytes", half_written)
    with refused("No space left"):
        saving.write(tmp_path / "a.html", lambda: b"new", [])
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(
    "levels",
    [
        pd.interval_range(0, 2),
        pd.to_datetime(["2020-01-01", "2021-01-01"]),
        pd.period_range("2020", periods=2, freq="Y"),
        [decimal.Decimal("0.5"), decimal.Decimal("1.5")],
    ],
)
@pytest.mark.parametrize("role", [{"group": "g"}, {"w": "g", "model": 2}])
def test_every_format_takes_any_group(levels, role, tmp_path):
    data = simulated().assign(g=pd.Categorical.from_codes(np.arange(200) % 2, levels))
    fit = semmed.mediate(data, x="x", m="m", y="y", boot=100, **role)
    summary, names = fit.summary(), [str(level) for level in data["g"].cat.categories]
    rows = json.loads(summary.to_json())["indirect"]
    assert [row["group" if "group" in role else "at_g"] for row in rows] == names
    fit.report(tmp_path / "a.html")
    for text in (summary.to_csv(), summary.to_html(), (tmp_path / "a.html").read_text("utf-8")):
        assert names[1] in text


@pytest.mark.parametrize("progress", [None, True])
def test_work_needs_no_console(monkeypatch, progress):
    expected = numbered(0, boot=200).indirect()
    for stream in ("stdout", "stderr"):
        monkeypatch.setattr(sys, stream, None)
    fit = numbered(0, boot=200, progress=progress)
    assert fit.indirect().equals(expected)
    assert "x -> m -> y" in str(fit.summary())
    assert len(semmed.power({"a1": 0.3, "b1": 0.3}, n=50, reps=20, test="delta1", progress=progress)) == 1
