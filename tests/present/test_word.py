"""The Word report, read back with python-docx, and the summary's separate tables for separate methods."""

import io
import json
import re

import docx
import numpy as np
import pandas as pd
import pytest
from PIL import Image
from support import numbered, ols, refused, simulated

import semmed
from semmed.cli.main import main

NAMES = {"x": "<i>a</i> &amp; b", "m": "{m} $x$ {{7*7}}", "y": "Доверие ثقة\x07\uffff", "w": "</w:t>信頼"}


def cells(table):
    return [[cell.text for cell in row.cells] for row in table.rows]


def titled(document):
    titles = [p.text for p in document.paragraphs if p.style.name == "Caption Title"]
    return list(zip(titles, document.tables, strict=False))


@pytest.fixture(scope="module")
def paper(tmp_path_factory):
    data, path = simulated(), tmp_path_factory.mktemp("word") / "paper.DOCX"
    data.loc[0, "y"] = np.nan
    semmed.process(data, model=4, x="x", m="m", y="y", boot=200).report(path)
    return docx.Document(str(path))


def test_the_results_have_italics_and_the_warnings_stand_before_them(paper):
    findings = [p for p in paper.paragraphs if p.style.name == "Body Text"][1]
    assert [run.text for run in findings.runs if run.italic] == ["b", "b", "SE", "p", "b"]
    texts = [p.text for p in paper.paragraphs]
    assert re.search(r"\b1 (of \d+ )?row", texts[texts.index("Warnings") + 1])
    assert texts.index("Warnings") < texts.index("Results")


def test_a_table_has_the_regressions_numbers_and_apas_form(paper):
    expected = ols("m ~ x", simulated()[1:])
    title, table = titled(paper)[0]
    first, second, _, slope = cells(table)
    assert title.startswith("Outcome m")
    assert (first[-2:], second[-2:]) == (["95% CI", "95% CI"], ["LL", "UL"])
    numbers = expected.params["x"], expected.bse["x"], *expected.conf_int().loc["x"]
    assert [*slope[2:4], *slope[-2:]] == [f"{number:.4f}" for number in numbers]
    assert [bool(row._tr.xpath("w:trPr/w:tblHeader")) for row in table.rows] == [True, True, False, False]
    rules = [
        [own.tag.rpartition("}")[2] for own in row._tr.xpath("w:tc[1]//w:tcBorders/*")] for row in table.rows
    ]
    assert rules == [["top"], ["bottom"], [], ["bottom"]]
    numbers = paper.element.xpath("//w:fldSimple[contains(@w:instr, 'Table')]//w:t/text()")
    assert numbers == [str(k + 1) for k in range(len(paper.tables))]


def test_figures_fit_the_page_at_print_resolution(paper):
    assert len(paper.inline_shapes) == 2
    for shape in paper.inline_shapes:
        part = paper.part.related_parts[shape._inline.graphic.graphicData.pic.blipFill.blip.embed]
        assert Image.open(io.BytesIO(part.blob)).width / shape.width.inches > 299
        assert shape.width.inches <= 6.25


@pytest.mark.filterwarnings("ignore:Glyph")
def test_names_stay_text(tmp_path):
    fit = semmed.mediate(simulated().rename(columns=NAMES), **NAMES, model=2, boot=0)
    fit.report(tmp_path / "a.docx")
    paper = docx.Document(tmp_path / "a.docx")
    x, m, y, w = (re.sub("[\x07\uffff]", " ", name) for name in NAMES.values())
    findings = [p for p in paper.paragraphs if p.style.name == "Body Text"][1]
    assert findings.text.startswith(f"The indirect effect of {x} on {y} through {m} depended on {w}, ")
    assert {run.text for run in findings.runs if run.italic} == {"b", "M", "SD", "SE", "p"}
    assert [row[0] for row in cells(paper.tables[1])[3:]] == [x, w, f"{x}:{w}", m]


def test_flags_reach_the_report_and_a_wide_table_continues(tmp_path, capsys):
    simulated().to_csv(file := tmp_path / "data.csv", index=False)
    roles = ["--x", "x", "--m", "m,m2", "--y", "y", "--covariates", "c", "--boot", "0", "--format", "json"]
    with pytest.raises(SystemExit, match="0"):
        main(
            ["mediate", str(file), *roles, "--vcov", "--move", "m=0,9", "--report", str(tmp_path / "a.docx")]
        )
    vcov = pd.DataFrame(json.loads(capsys.readouterr().out)["vcov"]).set_index("row")
    paper = docx.Document(tmp_path / "a.docx")
    pieces = [cells(table) for table in paper.tables if cells(table)[0][0] == ""]
    shown = pd.concat([pd.DataFrame(rows, columns=head).set_index("") for head, *rows in pieces], axis=1)
    assert len(pieces) > 1
    assert list(shown) == list(shown.index) == list(vcov)
    assert shown.replace("−", "-", regex=True).to_numpy(float) == pytest.approx(vcov.to_numpy(), rel=1e-3)
    assert all(sum(column.width.pt for column in table.columns) < 451 for table in paper.tables)


def test_names_and_moves_reach_the_diagrams(tmp_path):
    fit = semmed.process(simulated(), model=1, x="x", y="y", w="w")

    def diagrams(**look):
        fit.report(tmp_path / "report.html", **look)
        text = (tmp_path / "report.html").read_text("utf-8")
        return text, re.findall(r'<img src="([^"]*)"[^>]*diagram">', text)

    text, named = diagrams(names={"y": "Mood"})
    moved = diagrams(names={"y": "Mood"}, move={"x:w": (0, -20)})[1]
    assert [one == other for one, other in zip(named, moved, strict=True)] == [True, False, True]
    assert "Mood is y" in text
    assert ">Mood</text>" in text
    for look in ({"names": {"q": "Q"}}, {"move": {"q": (0, 1)}}):
        with refused("'q'"):
            diagrams(**look)


@pytest.mark.parametrize("method", ["percentile", "montecarlo", "product"])
def test_no_printed_row_mixes_two_methods(method):
    fit = numbered(0, boot=200)
    summary = fit.summary(method=method)
    interval, test = fit.indirect(method=method).iloc[0], fit.indirect(method="delta2").iloc[0]
    lower, z = f"{interval['lower']:.4f}", f"{test['statistic']:.2f}"
    for text in (str(summary), summary.to_markdown(), summary.to_latex(), summary.to_html()):
        effects, _, tests = text.partition("Indirect effect")[2].partition("Normal-theory tests")
        assert (lower in effects, z in effects, lower in tests, z in tests) == (True, False, False, True)
        assert "This is the model, not a finding: x affects y" in text
    row = summary.to_dict()["indirect"][0]
    spread = ["interval_se"] * (method != "product")
    assert list(row) == ["path", "estimate", "se", "statistic", "p", *spread, "lower", "upper"]
    assert (row["se"], row["lower"]) == (test["se"], interval["lower"])
