"""An effect without a test is never called significant, or not significant."""

import numpy as np
import pandas as pd
import pytest
from support import simulated

import semmed
from semmed.inference.rows import Row
from semmed.present.text import prose
from semmed.present.text.numbers import p_clause


def test_the_results_paragraph_calls_a_fixed_path_fixed(tmp_path):
    fit = semmed.fit("m ~ 0.5*x; y ~ 0*x + 0.4*m", simulated(), boot=100)
    fit.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "direct effect of x on y was fixed by the model, <i>b</i> = 0.00." in page
    assert "of x on y through m was fixed by the model, <i>b</i> = 0.20." in page


def test_a_fixed_effect_has_no_region():
    fit = semmed.fit("y ~ 0.5*x + w + 0.2*x:w", simulated(), boot=0)
    found = fit.johnson_neyman("w")
    assert found.regions.empty
    assert repr(found) == "The effect x -> y is fixed by the model, so it is not tested."


@pytest.mark.parametrize(
    ("numbers", "word"),
    [
        ((1, 0.5, 2), "positive"),
        ((-1, -2, -0.5), "negative"),
        ((1, -1, 2), "not significant"),
        ((0, 0, 0), "fixed"),
        ((1, np.nan, np.nan), "not testable"),
        ((np.nan, np.nan, np.nan), "undefined"),
    ],
)
def test_verdicts(numbers, word):
    estimate, lower, upper = numbers
    row = Row(estimate=estimate, se=1, statistic=1, p=0.5, lower=lower, upper=upper, method="bc", level=0.95)
    assert row.verdict == word


def test_undefined_numbers_leave_no_empty_clause():
    indices = dict.fromkeys(["p", "tli", "rmsea", "rmsea_lower", "rmsea_upper"], np.nan)
    indices |= {"df": 2, "chisq": 3, "cfi": 0.9, "srmr": 0.05}
    assert prose.fit_in_words(indices) == "χ²(2) = 3.00, CFI = .900, SRMR = .050"
    assert p_clause(np.nan) == "p undefined"


@pytest.mark.filterwarnings("ignore:Goodman")
def test_a_goodman_region_says_where_there_is_no_test():
    x, w, e, u = np.random.default_rng(2).normal(size=(4, 60))
    m = (0.4 + 0.1 * w) * x + e
    data = pd.DataFrame({"x": x, "w": w, "m": m, "y": (0.4 - 0.1 * w) * m + u})
    fit = semmed.mediate(data, x="x", m="m", y="y", w="w", model=5, boot=0)
    found = fit.johnson_neyman("w", method="goodman")
    table = fit.indirect(at={"w": np.linspace(-2, 0, 200)}, method="goodman")
    inside = [((found.regions["lower"] < v) & (v < found.regions["upper"])).any() for v in table["at_w"]]
    assert inside == (table["p"] < 0.05).tolist()
    assert table["at_w"][table["p"].isna()].agg(["min", "max"]).round(1).tolist() == [-1.8, -1.2]
    assert "variance is negative from -1.7795 to -1.1612, so there is no test there." in repr(found)
