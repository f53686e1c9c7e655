import io
import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from support import close, numbered, simulated, with_indicators

import semmed
from semmed.cli.main import main

ROLES = "d.csv --x x --m m --y y"
COMMAND = [sys.executable, "-m", "semmed"]


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    with_indicators(simulated(), "m")[0].to_csv("d.csv", index=False)

    def run(line, *more, status=0):
        with pytest.raises(SystemExit) as stopped:
            main([*line.split(), *more])
        out, err = capsys.readouterr()
        assert (stopped.value.code or 0) == status, err
        return out, err

    return run


def indirect(out):
    return pd.DataFrame(json.loads(out)["indirect"])[["estimate", "lower", "upper"]]


def test_demo(run):
    out, _ = run("demo")
    assert "Conditional indirect effect: selfLR -> PID -> ClinLR" in out


def test_mediate_mirrors_the_library(run):
    out, _ = run(
        f"mediate {ROLES} --w w --z z --model 4 --covariate c --covariate group --at w=3,4 --at z=-1 "
        "--method bca --seed 3 --center --format json"
    )
    expected = numbered(4, covariates=["c", "group"], seed=3).indirect(
        at={"w": [3, 4], "z": -1}, method="bca"
    )
    close(indirect(out), expected[["estimate", "lower", "upper"]])


def test_modmed_process_and_fit_agree(run):
    Path("model.txt").write_text("m ~ x\ny ~ x + m + w + m:w\n")
    macro, _ = run(
        "modmed d.csv --format json",
        "MODMED dv=y/med=m/dvmodel=m w/mmodel=x/dvmodv=5/boot=400/conf=90/varord=1.",
    )
    options = "--at w=5 --boot 400 --level 0.9 --format json"
    close(indirect(run(f"process {ROLES} --model 14 --w w {options}")[0]), indirect(macro))
    close(indirect(run(f"fit model.txt d.csv {options}")[0]), indirect(macro))
    close(
        json.loads(macro)["indirect"][0]["se"],
        numbered(3, se="ols").indirect(at={"w": 5}, method="delta1")["se"],
    )


def test_a_matrix_and_a_latent_role(run):
    Path("model.txt").write_text("m ~ x; y ~ x + m")
    simulated()[["x", "m", "y"]].cov().to_csv("cov.csv")
    close(
        indirect(run("fit model.txt --cov cov.csv --n 200 --format json")[0])["estimate"],
        numbered(0).indirect()["estimate"],
    )
    assert "M =~ m_2" in run("mediate d.csv --x x --m M --y y --latent M=m_1,m_2,m_3 --boot 100")[0]


def test_reading_flags(run):
    Path("odd.txt").write_text("a\nb\n" + simulated().to_csv(sep="|", decimal=",", index=False), "cp1250")
    out, _ = run(
        "mediate odd.txt --x x --m m --y y --sep | --decimal , --header 2 --encoding cp1250 "
        "--na-values -99 --format json"
    )
    close(indirect(out), numbered(0).indirect()[["estimate", "lower", "upper"]])


def test_formats_and_extras(run):
    table = pd.read_csv(
        io.StringIO(run(f"mediate {ROLES} --effect-sizes --sensitivity --tests --format csv")[0])
    )
    assert {"effect_sizes", "sensitivity", "tests", "indirect"} <= set(table["table"])
    assert "\\begin{tabular}" in run(f"mediate {ROLES} --format latex")[0]
    assert "| ---: |" in run(f"mediate {ROLES} --format markdown")[0]
    assert "The gradient" in run(f"mediate {ROLES} --explain")[0]


def test_output_files(run):
    run(
        f"mediate {ROLES} --w w --model 3 --boot 200 --diagram a.svg --plot b.png --report c.html "
        "--lavaan d.txt"
    )
    run(f"mediate {ROLES} --diagram e.dot --plot f.pdf")
    starts = {
        "a.svg": b"<?xml",
        "b.png": b"\x89PNG",
        "c.html": b"<!DOC",
        "d.txt": b"m ~ ",
        "e.dot": b"digraph",
        "f.pdf": b"%PDF",
    }
    assert all(Path(name).read_bytes().startswith(start) for name, start in starts.items())


def test_calculators(run):
    out, _ = run("product --estimates 0.3937,-0.8798 --ses 0.1872,0.1910 --method prodclin --format csv")
    close(pd.read_csv(io.StringIO(out))[["lower", "upper"]], [[-0.738090, -0.028209]], 1e-5)
    out, _ = run("power a1=0.39 b1=medium --n 50,100 --test joint,bc --reps 200 --plot p.svg --format csv")
    close(
        pd.read_csv(io.StringIO(out))["power"],
        semmed.power({"a1": 0.39, "b1": 0.39}, n=[50, 100], test=["joint", "bc"], reps=200)["power"],
    )
    assert (
        abs(
            json.loads(run("sample-size a1=large b1=large --test joint --format json")[0])["rows"][0]["n"]
            - 36
        )
        <= 1
    )


@pytest.mark.filterwarnings("always::semmed.SemmedWarning")
def test_warnings_go_once_to_standard_error(run):
    out, err = run(f"mediate {ROLES} --w w --model 2 --at w=99 --format json")
    assert err.count("Warning: The probe point") == 1
    assert json.loads(out)["warnings"]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("mediate none.csv --x x --m m --y y", "Cannot open"),
        ("mediate d.csv --x xx --m m --y y", "Did you mean"),
        (f"mediate {ROLES} --report d.csv", "an input"),
        (f"mediate {ROLES} --diagram a.jpg", "ending"),
        (f"mediate {ROLES} --diagram no/a.svg", "does not exist"),
        (f"mediate {ROLES} --at w", "NAME=VALUE"),
        (f"mediate {ROLES} --format xml", "json"),
        ("modmed d.csv dv=y/med=m/dvmodel=m", "lacks 'mmodel'"),
        ("modmed d.csv dv=y/med=m/dvmodel=m/mmodel=x/boots=5", "Did you mean 'boot'"),
        ("product --estimates 1,a --ses 1,1", "numbers"),
        ("power q=1 --n 50", "no label"),
    ],
)
def test_a_mistake_gives_a_message_and_status_2(run, line, message):
    out, err = run(line, status=2)
    assert message in err
    assert not out


def test_help_and_import_load_nothing_heavy():
    code = (
        "import sys, semmed.cli.main as m\ntry: m.main(['--help'])\nexcept SystemExit: print({'semopy', "
        "'matplotlib', 'pandas'} & set(sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout.endswith(
        "set()\n"
    )


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals and pipes")
def test_a_closed_pipe_and_ctrl_c_end_quietly():
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([*COMMAND, "demo"], **pipes) as closed:
        closed.stdout.close()
        assert not closed.stderr.read()
    line = "power a1=0.1 b1=0.1 --n 500 --reps 1000000 --progress"
    with subprocess.Popen(
        [*COMMAND, *line.split()], **pipes, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    ) as stopped:
        stopped.stderr.read(20)  # the bar shows that the work has begun
        stopped.send_signal(signal.SIGINT)
        _, err = stopped.communicate(timeout=60)
    assert stopped.returncode == 130
    assert b"Traceback" not in err
    assert b"Warning" not in err
