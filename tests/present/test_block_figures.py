"""Figures, derivations and reports of groups and levels show each block's own numbers."""

import html
import json
import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from support import refused

import semmed
from semmed.cli.main import main

ROLES = {"x": "x", "m": "m", "y": "y"}


@pytest.fixture(scope="module")
def data():
    """Simulated: x raises m in the north and lowers it in the south."""
    rng, n = np.random.default_rng(4), 360
    site, school = np.repeat(["north", "south"], n // 2), np.arange(n) // 9
    x, w = rng.normal(size=(2, n)) + [rng.normal(size=40)[school], np.zeros(n)]
    m = np.where(site == "north", 0.7, -0.4) * x + 0.3 * x * w + rng.normal(size=n)
    y = 0.5 * m + 0.2 * x + rng.normal(size=n) + rng.normal(size=40)[school]
    columns = {"x": x, "w": w, "m": m, "y": y, "pw": rng.uniform(1, 3, n), "passed": 1 * (y > 0)}
    return pd.DataFrame(columns | {"site": site, "school": school})


@pytest.fixture(scope="module")
def fit(data):
    return semmed.mediate(data, **ROLES, w="w", model=2, group="site", boot=200, seed=1)


def slope(rows, formula, term):
    return smf.ols(formula, rows).fit().params[term]


def printed(value):
    return f"{value:.2f}".replace("-", "−")


def test_a_diagram_has_each_groups_slopes_on_one_layout(data):
    fit = semmed.mediate(data, **ROLES, group="site", boot=0)
    places = {text.get_text().rstrip("*"): np.array(text.get_position()) for text in fit.diagram().texts}
    offsets = [
        places[printed(slope(rows, "m ~ x", "x"))] - places[f"site = {name}"]
        for name, rows in data.groupby("site")
    ]
    assert offsets[0] == pytest.approx(offsets[1])
    north, south = (printed(slope(rows, "m ~ x", "x")) for _, rows in data.groupby("site"))
    for format in ("dot", "tikz"):
        text = fit.diagram(format=format, group="south").replace("$-$", "−")
        assert south[1:] in text
        assert north not in text
        assert "north" in fit.diagram(format=format)


def test_a_path_fixed_at_zero_is_missing_from_its_group_alone(data):
    fit = semmed.fit("m ~ x; y ~ m + c(0, NA)*x", data, group="site")
    assert len(fit.diagram().lines) == 2 + 3


def test_bands_stand_side_by_side_on_the_same_axes(fit, data):
    for figure in (fit.plot("band").figure, fit.johnson_neyman("w").plot().figure):
        for ax, (name, rows) in zip(figure.axes, data.groupby("site"), strict=True):
            w, effect = ax.lines[0].get_data()
            a = smf.ols("m ~ x*w", rows).fit().params
            assert effect == pytest.approx((a["x"] + a["x:w"] * w) * slope(rows, "y ~ x*w + m", "m"))
            assert ax.get_title().startswith(f"site = {name}")
        assert len({(ax.get_xlim(), ax.get_ylim()) for ax in figure.axes}) == 1


@pytest.mark.parametrize("kind", ["band", "slopes", "distribution", "sensitivity"])
def test_group_picks_one(fit, kind):
    at = {"w": 0} if kind in ("distribution", "sensitivity") else None
    titles = {ax.get_title().split("\n")[0] for ax in fit.plot(kind, at=at, group="south").figure.axes}
    assert titles == {"site = south"}
    with refused("no group 'east'"):
        fit.plot(kind, group="east")


def test_explain_takes_each_group_in_turn(fit, data):
    document = fit.explain(at={"w": 0})
    assert "site = south: The equations" in str(document)
    for row, (name, rows) in zip(document.to_dict()["effects"], data.groupby("site"), strict=True):
        expected = slope(rows, "m ~ x*w", "x") * slope(rows, "y ~ x*w + m", "m")
        assert (row["group"], row["estimate"]) == (name, pytest.approx(expected))


def paragraph(path):
    return html.unescape(re.sub("</?i>", "", re.search('id="results">(.*?)</div>', path.read_text())[1]))


def test_each_group_has_its_own_sliders(fit, tmp_path):
    fit.report(path := tmp_path / "report.html")
    lookups = map(json.loads, re.findall("const lookup = (.*);", path.read_text()))
    for name, lookup in zip(("north", "south"), lookups, strict=True):
        table = fit.indirect(at={"w": float(lookup["texts"][0][3])}).set_index("group")
        shown = [float(cell) for cell in lookup["effects"][0]["cells"][3][:3]]
        assert shown == pytest.approx(table.loc[name, ["estimate", "lower", "upper"]].tolist(), abs=6e-4)
    assert "Not drawn" not in path.read_text()


def test_the_paragraph_names_groups_differences_and_design(data, tmp_path):
    fit = semmed.mediate(data, **ROLES, group="site", weights="pw", cluster="school", boot=200, seed=1)
    fit.report(path := tmp_path / "report.html")
    text = paragraph(path)
    assert "site = north, the indirect effect of x on y through m was positive" in text
    assert "site = south, the indirect effect of x on y through m was negative" in text
    assert "through m differed between site = north and site = south" in text
    assert printed(fit.differences()["estimate"].item()) in text
    assert text.count("In the group with") == 2
    assert "weights pw and 40 clusters of school" in text


def test_curves_of_a_family_in_groups(data):
    fit = semmed.mediate(data, x="x", m="m", y="passed", family={"passed": "logit"}, group="site", boot=0)
    north, south = (ax.lines[0].get_ydata() for ax in fit.plot("curves").figure.axes)
    assert np.ptp(north) > np.ptp(south)


def test_levels_are_marked(data, tmp_path):
    fit = semmed.multilevel(data, **ROLES, cluster="school")
    heights = {text.get_text().rstrip("*"): text.get_position()[1] for text in fit.diagram().texts}
    means = data.groupby("school")[["x", "m"]]
    within = slope(data[["x", "m"]] - means.transform("mean"), "m ~ x", "x")
    assert heights["Between clusters"] > heights["Within clusters"] > heights[printed(within)]
    fit.report(path := tmp_path / "report.html")
    assert "Within clusters, the indirect" in paragraph(path)
    assert "Between clusters, the indirect" in paragraph(path)
    assert paragraph(path).count("N = 360") == paragraph(path).count("Within clusters") == 1


def test_the_command_line_picks_a_group(data, tmp_path):
    data.to_csv(file := tmp_path / "data.csv", index=False)
    roles = ["--x", "x", "--m", "m", "--y", "y", "--group", "site", "--boot", "0"]
    out = tmp_path / "d.dot"
    with pytest.raises(SystemExit, match="0"):
        main(["mediate", str(file), *roles, "--diagram", str(out), "--only-group", "south"])
    assert "south" in out.read_text()
    assert "north" not in out.read_text()


def test_the_flags_of_a_diagram_are_its_arguments(data, tmp_path):
    data.to_csv(file := tmp_path / "data.csv", index=False)
    roles = ["--x", "x", "--m", "m", "--y", "y", "--covariates", "w,pw", "--boot", "0"]
    look = ["--show-covariates", "--omit", "pw", "--display-name", "x=Dose=1", "--move", "m=0,20"]
    with pytest.raises(SystemExit, match="0"):
        main(["mediate", str(file), *roles, *look, "--diagram", str(tmp_path / "d.tex")])
    expected = semmed.mediate(data, **ROLES, covariates=["w", "pw"]).diagram(
        covariates=True, omit="pw", names={"x": "Dose=1"}, move={"m": (0, 20)}, format="tikz"
    )
    assert (tmp_path / "d.tex").read_text(encoding="utf-8") == expected
