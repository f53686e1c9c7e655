import shutil
import subprocess
from itertools import combinations

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.patches import Polygon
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
    "long names": lambda: renamed(LONG, 5),
    "odd names": lambda: renamed(ODD_NAMES, 2),
}


def assert_clear(ax):
    """From what matplotlib really draws, in pixels."""
    ax.figure.canvas.draw()
    shapes = [patch for patch in ax.patches if not isinstance(patch, Polygon)]
    boxes, texts = (
        [shape.get_window_extent() for shape in shapes],
        [text.get_window_extent() for text in ax.texts],
    )
    lines = [ax.transData.transform(line.get_xydata()) for line in ax.lines]
    lines += [ax.transData.transform(patch.get_xy()) for patch in ax.patches if isinstance(patch, Polygon)]
    ink = np.vstack([np.linspace(line[:-1], line[1:], 300).reshape(-1, 2) for line in lines])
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
