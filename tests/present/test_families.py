"""What a fit with a family says and draws."""

import json

import numpy as np
import pytest
from scipy import special

import semmed
from semmed.cli.main import main

ROLES = {"x": "selfLR", "m": "PID", "y": "vote", "family": {"vote": "logit"}, "boot": 100}


@pytest.fixture(scope="module")
def fit():
    return semmed.mediate(semmed.datasets.anes96(), w="educ", model=2, **ROLES)


def flat(document):
    return " ".join(str(document).split())


def test_the_summary_names_the_move_the_scale_and_the_ratios(fit):
    summary = fit.summary(x0=3, x1=5, scale="odds_ratio")
    assert "odds ratios of the probability of vote = 1, for a change of selfLR from 3 to 5" in flat(summary)
    assert f"{np.exp(fit.coefficients().loc['vote ~ PID', 'estimate']):.4f}" in flat(summary)
    assert "McFadden's R²" in flat(summary) and "significantly above 1" in flat(summary)
    expected = fit.indirect(x0=3, x1=5, scale="odds_ratio")
    assert [row["upper"] for row in summary.to_dict()["indirect"]] == pytest.approx(list(expected["upper"]))


def test_the_summary_lists_the_paths_that_are_identified():
    options = ROLES | {"m": ["vote", "PID"], "y": "TVnews", "family": {"vote": "probit", "TVnews": "negbin"}}
    summary = semmed.process(semmed.datasets.anes96(), model=6, **options).summary()
    assert [row["path"] for row in summary.to_dict()["indirect"]] == ["selfLR -> PID -> TVnews"]
    assert "selfLR -> vote -> TVnews is not identified" in flat(summary) and "Rate ratio" in flat(summary)


def test_the_explanation_gives_both_means(fit):
    text = str(fit.explain(at={"educ": 5}))
    a, b = (float(text.split(f"    {name} = ")[1].split()[0]) for name in "AB")
    assert a - b == pytest.approx(fit.indirect(at={"educ": 5}, method="delta1")["estimate"].item(), abs=2e-5)


def test_curves_and_slopes_are_probabilities(fit):
    follow, stay = fit.plot("curves", at={"educ": 5}, x0=3).lines
    gap = follow.get_ydata()[-1] - stay.get_ydata()[-1]
    assert gap == pytest.approx(fit.indirect(at={"educ": 5}, x0=3, x1=7, method="delta1")["estimate"].item())
    b, voters = fit.coefficients()["estimate"], semmed.datasets.anes96()
    eta = b[["vote ~ 1", "vote ~ selfLR", "vote ~ educ", "vote ~ selfLR:educ"]] @ [1, 1, 5, 5]
    (line,) = fit.plot("slopes", x="selfLR", y="vote", at={"educ": 5}).lines
    assert line.get_ydata()[0] == pytest.approx(special.expit(eta + b["vote ~ PID"] * voters["PID"].mean()))
    assert "Arrows into vote are in log odds" in fit.diagram("tate", format="dot")


def test_the_report_tests_a_ratio_against_one(fit, tmp_path):
    fit.report(tmp_path / "report.html", scale="ratio", at={"educ": 5})
    page = (tmp_path / "report.html").read_text()
    assert "At educ = 5, this indirect effect was above 1, risk ratio = 1." in page and "Leaves out 1" in page
    assert "Not drawn" not in page and "leaves out zero" not in page.lower()


def test_the_flags(fit, tmp_path, capsys):
    semmed.datasets.anes96().to_csv(file := tmp_path / "voters.csv", index=False)
    line = "--x selfLR --m PID --y vote --w educ --model 2 --family vote=logit --method delta1 --at educ=5"
    line += " --x0 3 --x1 5 --scale ratio --e-values --controlled 2 --format json"
    with pytest.raises(SystemExit, match="0"):
        main(["mediate", str(file), *line.split()])
    found, asked = json.loads(capsys.readouterr().out), {"at": {"educ": 5}, "method": "delta1"}
    parts = fit.decomposition(3, 5, m=2, scale="ratio", **asked)["estimate"]
    assert found["indirect"][0]["estimate"] == pytest.approx(parts["natural_indirect"])
    assert found["decomposition"][-1]["estimate"] == pytest.approx(parts["controlled_direct"])
    assert found["e_values"][1]["e_value"] == pytest.approx(
        fit.e_values(x0=3, x1=5, **asked)["e_value"].iloc[1]
    )
