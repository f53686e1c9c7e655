import html
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import Error, sync_playwright
from support import DEMOCRACY, ODD_NAMES, close, numbered, simulated

import semmed


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        try:
            yield playwright.chromium.launch(
                executable_path=shutil.which("chromium") or shutil.which("chromium-browser")
            )
        except Error:
            pytest.skip("Chromium is not installed")


def opened(browser, path, **options):
    page, trouble = browser.new_context(offline=True, **options).new_page(), []
    page.on(
        "request",
        lambda request: request.url.startswith(("data:", path.as_uri())) or trouble.append(request.url),
    )
    page.on("console", lambda message: trouble.append(message.text))
    page.on("pageerror", lambda error: trouble.append(str(error)))
    page.on("dialog", lambda dialog: (trouble.append(dialog.message), dialog.dismiss()))
    page.goto(path.as_uri())
    return page, trouble


def shown(page):
    return [float(text) for text in page.locator("#explore tbody td").all_inner_texts()[1:4]]


def test_the_slider_shows_what_indirect_gives(browser, tmp_path):
    fit = semmed.mediate(simulated().rename(columns=ODD_NAMES), **ODD_NAMES, model=5)
    fit.report(tmp_path / "a.html")
    page, trouble = opened(browser, tmp_path / "a.html")
    dashes = []
    for value in (2.5, 5.3):
        page.locator("input").fill(str(value))
        at = {ODD_NAMES["w"]: value}
        close(shown(page), fit.indirect(at=at).loc[0, ["estimate", "lower", "upper"]], 6e-5)
        slope = fit.direct(ODD_NAMES["x"], ODD_NAMES["m"], at=at)["estimate"][0]
        label = page.locator('text[data-strand="0-0"]').text_content()
        close(float(label.rpartition(": ")[2].strip("*").replace("−", "-")), slope, 0.005)
        dashes.append(page.locator('polyline[data-strand="0-0"]').get_attribute("stroke-dasharray"))
    assert dashes == ["4 2", "none"]
    assert all(name in page.locator("body").inner_text() for name in ODD_NAMES.values())
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
    assert not trouble


def test_two_sliders_one_of_groups(browser, tmp_path):
    fit = semmed.mediate(simulated(), x="x", m="m", y="y", w="group", z="z", model=4, boot=500)
    fit.report(tmp_path / "a.html")
    page, trouble = opened(browser, tmp_path / "a.html")
    page.locator("input").nth(0).fill("2")
    page.locator("input").nth(1).fill("-2")
    close(
        shown(page), fit.indirect(at={"group": "low", "z": -2}).loc[0, ["estimate", "lower", "upper"]], 6e-5
    )
    assert not trouble


def test_the_page_reads_without_scripts(browser, tmp_path):
    fit = numbered(3, boot=500)
    fit.report(tmp_path / "a.html")
    page, _ = opened(browser, tmp_path / "a.html", java_script_enabled=False)
    assert not page.locator("input").is_visible()
    at = {"w": float(page.locator("output").inner_text())}
    close(shown(page), fit.indirect(at=at).loc[0, ["estimate", "lower", "upper"]], 6e-5)


def test_the_reports_code_repeats_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    simulated().to_csv("study.csv")
    fit = semmed.mediate(
        "study.csv", x="x", m="m", y="y", w="w", model=2, seed=np.random.default_rng(3), boot=300, se="hc3"
    )
    at = {"w": np.array([5.0])}
    fit.report("first.html", at=at, method="bca", effect_sizes=True)
    text = Path("first.html").read_text()
    exec(html.unescape(re.search(r'<pre id="code">(.*?)</pre>', text, re.S)[1]), {})
    assert Path("report.html").read_text() == text
    row = fit.indirect(at=at, method="bca").iloc[0]
    assert f"<i>b</i> = {row['estimate']:.2f}, 95% CI [{row['lower']:.2f}, {row['upper']:.2f}]" in text


def test_reports_of_latent_and_matrix_models(tmp_path):
    data = semmed.datasets.political_democracy()
    for syntax, expected in ((DEMOCRACY, "Monte Carlo intervals"), ("F =~ x1 + x2 + x3", "Omega")):
        semmed.fit(syntax, cov=data.cov(), n=75).report(tmp_path / "a.html")
        assert expected in (tmp_path / "a.html").read_text()


def test_a_standardized_report_says_how_each_number_was_made(tmp_path):
    fit = semmed.fit("m ~ a*x + w + x:w; y ~ x + b*m; ab := a*b", simulated(), boot=0)
    fit.report(tmp_path / "a.html", method="product", standardize="xy")
    text = (tmp_path / "a.html").read_text()
    assert "indirect effects and defined parameters, we report 95% Monte Carlo intervals" in text
    assert "intervals by the distribution of the product" not in text
    assert "Defined parameters, unstandardized" in text
    assert 'type="range"' in text
