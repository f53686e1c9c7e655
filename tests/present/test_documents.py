import io
import json
import re

import pandas as pd
import pytest
from support import DEMOCRACY, ODD_NAMES, close, compile_latex, numbered, ols, simulated

import semmed


@pytest.fixture(scope="module")
def odd():
    return semmed.mediate(simulated().rename(columns=ODD_NAMES), **ODD_NAMES, model=5, boot=200)


def test_the_summary_holds_the_numbers_of_the_questions():
    fit = numbered(2)
    summary = fit.summary(method="bca", level=0.9)
    found = pd.DataFrame(json.loads(summary.to_json())["indirect"])
    close(found[["estimate", "se", "p"]], fit.indirect(method="delta2")[["estimate", "se", "p"]])
    close(found[["lower", "upper"]], fit.indirect(method="bca", level=0.9)[["lower", "upper"]])
    text = " ".join(str(summary).split())
    for part in (
        "w moderates",
        "R² =",
        "Index of moderated mediation",
        "Johnson-Neyman",
        "90% BCa bootstrap intervals from 5,000",
        f"{found['upper'][2]:.4f}",
    ):
        assert part in text


def test_modmed_prints_the_range_table_and_f():
    data = simulated()
    summary = semmed.modmed(data, dv="y", med="m", dvmodel="m w", mmodel="x").summary()
    assert len(summary.to_dict()["range"]) >= 22
    assert f"F(4, 195) = {ols('y ~ x + m*w', data).fvalue:.2f}" in str(summary)


def test_a_latent_summary():
    text = str(semmed.fit(DEMOCRACY, semmed.datasets.political_democracy(), boot=0).summary())
    assert all(part in text for part in ("χ²(35) = 38.13", "dem60 =~ y2", "Omega", "Monte Carlo"))


def test_small_units_keep_their_digits():
    fit = numbered(0, simulated().assign(x=lambda d: d["x"] * 1e6))
    assert f"{fit.indirect()['estimate'][0]:.3e}" in str(fit.summary())


def test_names_stay_text_in_html_and_markdown(odd):
    for document in (odd.summary(), odd.explain(), semmed.table(odd.coefficients())):
        assert "<img" not in document.to_html() + document.to_markdown()
    rows = semmed.table(odd.coefficients()).to_markdown().splitlines()
    assert len({len(re.findall(r"(?<!\\)\|", row)) for row in rows}) == 1


def test_names_stay_text_in_latex(odd):
    body = "\n\n".join(
        [
            odd.summary(effect_sizes=True).to_latex(),
            odd.explain().to_latex(),
            odd.diagram("tate", format="tikz"),
        ]
    )
    assert r"\$a\_b\$ 5\% \& \#1" in body
    assert r"\end{x}" not in body
    compile_latex(body)


def test_a_name_like_a_formula_stays_text_in_csv():
    fit = semmed.mediate(simulated().rename(columns={"x": "=1+1", "y": "@y"}), x="=1+1", m="m", y="@y")
    table = pd.read_csv(io.StringIO(fit.summary().to_csv()))
    assert not table.select_dtypes(exclude="number").stack().dropna().str.match(r"[=@]").any()
    close(table.query("table == 'indirect'")["estimate"], fit.indirect()["estimate"])


def test_a_name_cannot_steer_the_terminal():
    fit = semmed.mediate(simulated().rename(columns={"x": "x\x1b[2J"}), x="x\x1b[2J", m="m", y="y")
    assert "\x1b" not in str(fit.summary())


@pytest.mark.parametrize(
    ("syntax", "at", "formula"),
    [
        ("m ~ a*x + w + c*x:w; y ~ b*m + w + d*m:w", {"w": 3}, "f = (a + c·w)·(b + d·w)"),
        ("m ~ a*x; m2 ~ a*m; y ~ 0.5*m2", None, "D[a] = a·p4 + a·p4"),
        ("y ~ b*x + c*x:x", {"x": 1}, "b + c·2·x"),
    ],
)
def test_the_explanation_is_derived_and_its_variance_is_the_delta_methods(syntax, at, formula):
    fit = semmed.fit(syntax, simulated(), se="hc0")
    explanation = fit.explain(at=at)
    assert formula in str(explanation)
    variance = re.search(r"= (\S+)\n\n5\.", str(explanation))[1]
    row = (fit.indirect if "m" in syntax else fit.direct)(at=at, method="delta1")
    assert float(variance) == pytest.approx(row["se"][0] ** 2, rel=1e-4)
    assert explanation._repr_html_() is None
    assert "$$" in explanation._repr_markdown_()
