import shutil
import subprocess
from itertools import combinations

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.patches import Polygon
from matplotlib.path import Path
from matplotlib.transforms import Bbox
from support import DEMOCRACY, ODD_NAMES, close, numbered, ols, refused, simulated, with_indicators

import semmed
from semmed.model.numbered import PROCESS

pytestmark = pytest.mark.filterwarnings("error:The diagram is too crowded")
LONG = {
    "x": "Perceived organizational support at the first wave",
    "m": "affective_commitment_mean_score_t2",
    "y": "Y",
    "w": "W" * 30,
}


def renamed(names, model):
    return semmed.mediate(simulated().rename(columns=names), **names, model=model, covariates=["c"])


def latent_product():
    data, latent = with_indicators(simulated(), "xmwy")
    return semmed.mediate(data, x="X", m="M", y="Y", w="W", model=3, latent=latent)


FITS = {
    **{f"model {number}": lambda number=number: numbered(number) for number in range(6)},
    "serial": lambda: semmed.process(simulated(), model=6, x="x", m=["m", "m2", "m3"], y="y"),
    "parallel": lambda: semmed.process(simulated(), model=4, x="x", m=["m", "m2", "m3", "z"], y="y"),
    "latent": lambda: semmed.fit(DEMOCRACY, semmed.datasets.political_democracy()),
    "latent product": latent_product,
    "groups": lambda: semmed.process(simulated(), model=7, x="group", m="m", y="y", w="w"),
    "serial moderated": lambda: semmed.process(simulated(), model=92, x="x", m=["m", "m2"], y="y", w="w"),
    "long names": lambda: renamed(LONG, 5),
    "odd names": lambda: renamed(ODD_NAMES, 2),
}


def assert_labels_are_tied(ax):
    """Every line with a gap has a text in it, and that text is nearer to it than to any other line."""
    lines = [ax.transData.transform(line.get_xydata()) for line in ax.lines]
    inks = [np.linspace(line[:-1], line[1:], 200).reshape(-1, 2) for line in lines]
    gaps = {
        i: (line[k - 1] + line[k + 1]) / 2
        for i, line in enumerate(lines)
        for k in np.flatnonzero(np.isnan(line[:, 0]))
    }
    shapes = [patch.get_window_extent() for patch in ax.patches if not isinstance(patch, Polygon)]
    blocks, before = [], (0, 0)  # the lines of one label, joined
    for text in ax.texts:
        box = text.get_window_extent()
        if not box.count_overlaps(shapes):
            follows = blocks and abs(before[0] - text.get_position()[0]) < 1e-6
            follows = follows and 0 < before[1] - text.get_position()[1] < 12
            blocks.append(Bbox.union([blocks.pop(), box]) if follows else box)
        before = text.get_position()
    owners = []
    for box in blocks:
        own = [i for i, middle in gaps.items() if box.padded(4).contains(*middle)]
        outside = [np.maximum(np.maximum(box.min - ink, ink - box.max), 0) for ink in inks]
        distances = np.array([np.nanmin(np.hypot(*steps.T)) for steps in outside])
        if own:
            assert distances[own].min() < np.delete(distances, own).min(initial=np.inf)
        else:  # a title or the note
            assert distances.min() > 8 * ax.bbox.width / ax.viewLim.width
        owners += own
    assert sorted(owners) == sorted(gaps)
    return len(gaps)


def assert_clear(ax):
    """From what matplotlib really draws, in pixels."""
    ax.figure.canvas.draw()
    assert_labels_are_tied(ax)
    shapes = [patch for patch in ax.patches if not isinstance(patch, Polygon)]
    boxes, texts = (
        [shape.get_window_extent() for shape in shapes],
        [text.get_window_extent() for text in ax.texts],
    )
    lines = [ax.transData.transform(line.get_xydata()) for line in ax.lines]
    lines += [ax.transData.transform(patch.get_xy()) for patch in ax.patches if isinstance(patch, Polygon)]
    ink = np.vstack([np.linspace(line[:-1], line[1:], 300).reshape(-1, 2) for line in lines])
    ink = ink[~np.isnan(ink).any(axis=1)]  # the gaps for labels
    for one, other in [*combinations(boxes, 2), *combinations(texts, 2)]:
        assert not one.padded(-0.5).overlaps(other.padded(-0.5))
    names = [
        text for text in texts if any(box.contains(*text.min) and box.contains(*text.max) for box in boxes)
    ]
    assert len(names) == len(boxes)
    for text in texts:
        assert not text.count_contains(ink)
        assert any(text is name for name in names) or not text.count_overlaps(boxes)
        assert ax.figure.bbox.contains(*text.min) and ax.figure.bbox.contains(*text.max)
    for shape, box in zip(shapes, boxes, strict=True):
        shares = (ink - box.get_points().mean(axis=0)) / (
            box.size / 2 - 3.2
        )  # a head's wing may touch its own box
        assert (
            np.linalg.norm(shares, np.inf if type(shape).__name__ == "Rectangle" else 2, axis=1) >= 1
        ).all()


@pytest.mark.parametrize("name", FITS)
def test_nothing_overlaps(name):
    fit = FITS[name]()
    for kind in ("statistical", "conceptual", "tate"):
        assert_clear(fit.diagram(kind))
    assert_clear(fit.diagram(labels="both", covariances=True, standardize="xy"))


@pytest.mark.parametrize("number", PROCESS)
def test_process_models_before_there_are_data(number):
    assert_clear(semmed.diagram(number, "conceptual", process=True))
    assert_clear(semmed.diagram(number, process=True))


@pytest.mark.parametrize(
    "syntax",
    [
        "A =~ a1 + a2 + a3; B =~ b1 + b2 + a3; A ~~ B",
        "A =~ a1 + a2; B =~ b1 + b2; C =~ c1 + c2; G =~ A + B + C; y ~ G",
        "F =~ f1 + f2 + f3",
        "y ~ x + x:x",
        "m ~ x; k ~ x; y ~ m + k + m:k; v ~ m",
    ],
)
def test_other_shapes_of_model(syntax):
    assert_clear(semmed.diagram(syntax, covariances=True))
    if " ~ " in syntax:
        assert_clear(semmed.diagram(syntax, "conceptual"))


def test_the_layout_holds_on_small_axes():
    assert_clear(numbered(5).diagram("tate", ax=plt.subplots(figsize=(4, 3), dpi=200)[1]))


def test_the_tate_diagram_shows_simple_slopes_and_their_significance():
    data = simulated()
    ax = numbered(3, data, se="ols").diagram("tate", at={"w": [2, 5]})
    expected = [ols("y ~ x + m*w", data.assign(w=data["w"] - w)) for w in (2, 5)]
    labels = [text.get_text() for text in ax.texts if text.get_text().startswith("w = ")]
    close(
        [float(label.split(": ")[1].strip("*").replace("−", "-")) for label in labels],
        [e.params["m"] for e in expected],
        0.005,
    )
    assert (
        [label.endswith("*") for label in labels]
        == [e.pvalues["m"] < 0.05 for e in expected]
        == [False, True]
    )
    assert [line.get_linestyle() for line in ax.lines[-2:]] == ["--", "-"]


def test_an_option_without_effect_is_refused():
    with refused("no effect on a statistical"):
        numbered(2).diagram(at={"w": 1})


def test_dot_keeps_names_as_text():
    text = renamed(ODD_NAMES, 5).diagram("conceptual", format="dot")
    assert 'label="y|\\"q\\" \'r\' \\\\end{x}"' in text
    if not shutil.which("dot"):
        pytest.skip("Graphviz is not installed")
    drawn = subprocess.run(["dot", "-Tsvg"], input=text, capture_output=True, text=True, check=True).stdout
    assert "&lt;img src=x onerror=alert(1)&gt;" in drawn
    assert "\\end{x}" in drawn


def places(ax):
    return {text.get_text(): np.array(text.get_position()) for text in ax.texts}


def serial():
    return semmed.process(simulated(), model=6, x="x", m=["m", "m2"], y="y", covariates=["c", "z"])


def test_mediators_stand_above_x_and_y_with_or_without_covariates():
    for shown, arrows in ((False, 6), (True, 12)):
        at = places(ax := serial().diagram(covariates=shown))
        assert at["x"][0] < at["m"][0] < at["m2"][0] < at["y"][0]
        assert min(at["m"][1], at["m2"][1]) > max(at["x"][1], at["y"][1]) + 40
        assert assert_labels_are_tied(ax) == len(ax.lines) == arrows
        assert ("c" in at) == shown != ("Covariates, not drawn: c and z." in at)


def test_omit_leaves_a_variable_to_the_note():
    at = places(semmed.fit("m ~ x + c; y ~ x + m + c", simulated()).diagram(omit="c"))
    assert "c" not in at
    assert "In the model, but not drawn: c." in at


def test_residual_covariances_cross_nothing():
    ax = FITS["latent"]().diagram(covariances=True)
    lines = [shape_of(line) for line in ax.lines]
    assert len(lines) == 11 + 3 + 6
    assert not any(one.intersects_path(other, filled=False) for one, other in combinations(lines, 2))


def shape_of(line):
    points = line.get_xydata()
    return Path(points[~np.isnan(points[:, 0])])


def test_a_tate_diagram_has_a_panel_for_each_contrast():
    data = simulated()
    ax = semmed.process(data, model=7, x="group", m="m", y="y", w="w").diagram("tate", at={"w": [2, 3, 5]})
    texts, (first, *others) = [text.get_text() for text in ax.texts], sorted(set(data["group"]))
    assert [text for text in texts if "vs." in text] == [f"group: {other} vs. {first}" for other in others]
    expected = [
        ols("m ~ group*w", data.assign(w=data["w"] - w)).params[f"group[T.{other}]"]
        for other in others
        for w in (2, 3, 5)
    ]
    shown = [text.split(": ")[1].strip("*").replace("−", "-") for text in texts if text.startswith("w = ")]
    close(list(map(float, shown)), expected, 0.005)


def test_short_variable_labels_are_the_default_names(tmp_path):
    labels = {"x": "Support", "m": "How attached do you feel to your present employer?", "y": "Staying"}
    simulated()[["x", "m", "y"]].to_stata(path := tmp_path / "d.dta", variable_labels=labels)
    fit = semmed.mediate(path, x="x", m="m", y="y")
    assert {"Support", "m", "Staying"} < places(fit.diagram()).keys()
    assert {"Support", "m", "$Y$"} < places(fit.diagram(names={"y": "$Y$"})).keys()
    assert {"x", "m", "y"} < places(fit.diagram(names=False)).keys()


@pytest.mark.parametrize("step", [(0, 30), (-150, 0), (0, -130)])
def test_a_node_moves_by_its_step(step):
    before, after = places(numbered(0).diagram()), places(ax := numbered(0).diagram(move={"m": step}))
    close(after["m"] - after["x"] - (before["m"] - before["x"]), step, 1e-6)
    assert_clear(ax)


@pytest.mark.parametrize(
    ("look", "message"),
    [
        ({"names": {"q": "Q"}}, "'q', which is not in the model"),
        ({"names": ["Q"]}, "maps variables to text"),
        ({"omit": "q"}, "'q', which is not in the model"),
        ({"omit": ["x", "m"]}, "no arrow to draw"),
        ({"move": {"q": (0, 1)}}, "no node of this diagram"),
        ({"move": {"m": (0, np.nan)}}, "step right and up"),
        ({"move": {"m": "up"}}, "step right and up"),
    ],
)
def test_mistaken_looks_are_refused(look, message):
    with refused(message):
        numbered(0).diagram(**look)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="LaTeX is not installed")
def test_tikz_fits_the_page(tmp_path):
    pictures = [FITS["latent"]().diagram(covariances=True, format="tikz")]
    pictures.append(FITS["groups"]().diagram("tate", format="tikz"))
    body = "\n".join(pictures)
    source = f"\\documentclass{{article}}\\usepackage{{tikz}}\\begin{{document}}\n{body}\n\\end{{document}}"
    (tmp_path / "d.tex").write_text(source, encoding="utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "d.tex"]
    assert b"Overfull" not in subprocess.run(command, cwd=tmp_path, capture_output=True, check=True).stdout
