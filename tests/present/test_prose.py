"""What the sentences say, against statsmodels and the data."""

import html
import re

import numpy as np
import pandas as pd
import pytest
from support import close, ols, simulated

import semmed


def crossing(sign=1, slope=0.0, product=0.5):
    """The effect of x on y is sign · (slope + product · (w - 4)), and w is skewed."""
    rng = np.random.default_rng(0)
    x, noise, w = rng.normal(size=300), rng.normal(size=300), rng.gamma(8, 0.5, 300)
    return pd.DataFrame({"x": x, "w": w, "y": sign * ((slope + product * (w - 4)) * x + noise)})


def boundaries_by_formula(data):
    """Johnson and Neyman's quadratic."""
    result, names = ols("y ~ x*w", data), ["x", "x:w"]
    slopes = result.params[names].to_numpy()
    t = (result.conf_int().loc["x", 1] - slopes[0]) / result.bse["x"]
    form = np.outer(slopes, slopes) - t**2 * result.cov_params().loc[names, names].to_numpy()
    return np.sort(np.roots([form[1, 1], 2 * form[0, 1], form[0, 0]]))


def region(data):
    return semmed.process(data, model=1, x="x", y="y", w="w").johnson_neyman("w")


def span(w):
    return f"the observed range of w ({w.min():.2f} to {w.max():.2f})"


@pytest.mark.parametrize(("sign", "words"), [(1, ["negative", "positive"]), (-1, ["positive", "negative"])])
def test_a_regions_sign_side_and_share(sign, words):
    data = crossing(sign)
    found, w, (low, high) = region(data), data["w"], boundaries_by_formula(data)
    shares = (w < low).mean(), (w > high).mean()
    close(found.regions, [[-np.inf, low, -sign, shares[0], True], [high, np.inf, sign, shares[1], True]])
    assert str(found) == (
        f"The effect x -> y is significantly {words[0]} where w is below {low:.4f} "
        f"({shares[0]:.1%} of cases) and significantly {words[1]} where w is above {high:.4f} "
        f"({shares[1]:.1%} of cases), within {span(w)}."
    )


def results_paragraph(fit, folder, **options):
    fit.report(folder / "report.html", **options)
    found = re.search(r'<p id="results">(.*?)</p>', (folder / "report.html").read_text("utf-8"), re.S)
    return found[1]


def test_the_results_paragraph_gives_each_effect_its_sign(tmp_path):
    data = simulated().assign(y=lambda d: d["y"] - d["x"])
    first, second = ols("m ~ x", data), ols("y ~ x + m", data)
    a, b, direct = first.params["x"], second.params["m"], second.params["x"]
    margin = 1.959964 * np.hypot(a * second.bse["m"], b * first.bse["x"])
    lower, upper = second.conf_int().loc["x"]
    fit = semmed.process(data, model=4, x="x", m="m", y="y", boot=0)
    text = html.unescape(results_paragraph(fit, tmp_path, method="delta1")).replace("−", "-")
    assert text == (
        f"We fitted a mediation model (<i>N</i> = 200) with semmed {semmed.__version__}. "
        "Indirect effects have 95% intervals by the first-order delta method. "
        f"The indirect effect x → m → y was positive, <i>b</i> = {a * b:.2f}, "
        f"95% CI [{a * b - margin:.2f}, {a * b + margin:.2f}]. "
        f"The direct effect x → y was negative, <i>b</i> = {direct:.2f}, <i>SE</i> = {second.bse['x']:.2f}, "
        f"<i>p</i> < .001, 95% CI [{lower:.2f}, {upper:.2f}]."
    )
