"""Which causes a question is about when none is named, and that a power table says so."""

import io

import pandas as pd
import pytest
from support import simulated, warns

import semmed
from semmed.cli.main import main


@pytest.mark.parametrize(
    ("syntax", "causes"),
    [
        ("m ~ x + x:x + c; y ~ x + m + c", {"x", "c"}),
        ("m ~ x + c; y ~ x + m + m:x + c", {"x", "c"}),
        ("m ~ x + c; m2 ~ m; y ~ x + m2 + m2:x", {"x", "c"}),
        ("m ~ x + w + x:w + w:w + c; y ~ m", {"x", "c"}),
        ("m ~ x + w + x:w; y ~ x + m + w + m:w", {"x"}),
        ("m ~ x + x:x; y ~ x + m + w + m:w", {"x"}),
    ],
)
def test_a_cause_that_moderates_its_own_path_stays_a_cause(syntax, causes):
    paths = semmed.fit(syntax, simulated(), boot=0).indirect(method="delta1")["path"]
    assert {path.split()[0] for path in paths} == causes


def test_power_is_for_the_cause_and_not_for_a_covariate():
    model = "m ~ a*x + x:x + c; y ~ x + b*m + c"
    with warns("x -> m -> y"):
        table = semmed.power({"a": 0.5, "b": 0.5}, model=model, at={"x": 0}, n=200, test="joint", reps=100)
    assert table.loc[0, ["path", "at_x"]].tolist() == ["x -> m -> y", 0]
    assert table.loc[0, "power"] > 0.95


@pytest.mark.parametrize("command", ["power --n 50", "sample-size"])
def test_the_command_line_shows_the_path(command, capsys):
    def output(format):
        with pytest.raises(SystemExit):
            main(f"{command} a1=1 b1=1 --test joint --reps 500 --format {format}".split())
        return capsys.readouterr().out

    assert output("text").count("x -> m -> y") == 1
    assert pd.read_csv(io.StringIO(output("csv")))["path"].tolist() == ["x -> m -> y"]
