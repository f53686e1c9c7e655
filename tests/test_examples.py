import re
import runpy
import sys
from pathlib import Path

import nbclient
import nbformat
import pytest

EXAMPLES = Path(__file__).parents[1] / "examples"
EXPECTED = {
    "first_mediation": "Indirect effect: selfLR -> PID -> ClinLR",
    "gallery": "process_6_statistical.png",
    "tour_of_models": "Model 5",
    "political_democracy": r"χ²\(35\) = 38.13",
    "measurement_error": r"x -> M -> y +0\.(29|30)",
    "kappa_squared": r"0\.455 +0\.455",
    "sample_size_table": r"[6-9] of 9 cells",
    "moderated_power_tables": r"2\d of 25 cells",
    "type_one_error_table": r"3\d of 36 cells",
    "simultaneous_coverage": "simultaneous, percentile",
    "family_coverage": "Binary mediator",
    "multilevel_coverage": "random slopes, within +delta2",
    "survey_coverage": "unweighted +delta2",
    "imputation_coverage": "listwise +-1.0",
    "ordinal_coverage": "montecarlo +0.2",
    "every_design": r"WLSMV +0\.[12]",
    "latent_coverage": "indirect at W = 1",
}


@pytest.mark.parametrize("name", sorted(path.stem for path in EXAMPLES.glob("*.py") if path.stem != "common"))
def test_examples_run_in_quick_mode(name, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(EXAMPLES)
    monkeypatch.setattr(sys, "argv", [name, "--quick"])
    runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")
    assert re.search(EXPECTED[name], capsys.readouterr().out)


def test_the_teaching_notebook_runs_in_jupyter(monkeypatch):
    monkeypatch.delenv(
        "MPLBACKEND", raising=False
    )  # so that the kernel shows figures, as it does for a reader
    monkeypatch.setenv("PYTHONPATH", str(EXAMPLES.parent))
    notebook = nbformat.read(EXAMPLES / "teaching.ipynb", as_version=4)
    nbformat.validate(notebook)
    nbclient.NotebookClient(notebook, timeout=300).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert re.search(r"= (\S+); the slope alone is \1", "".join(own.get("text", "") for own in outputs))
    shown = [kind for own in outputs for kind in own.get("data", ())]
    assert (shown.count("image/png"), shown.count("text/markdown")) == (5, 2)
