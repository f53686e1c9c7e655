"""What the sentences say, against statsmodels and the data."""

import html
import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import close, numbered, ols, simulated, warns, with_indicators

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
    found = re.search(r'<div id="results">(.*?)</div>', (folder / "report.html").read_text("utf-8"), re.S)
    return "\n".join(re.findall("<p>(.*?)</p>", found[1]))


def test_the_results_paragraph_gives_each_effect_its_sign(tmp_path):
    data = simulated().assign(y=lambda d: d["y"] - d["x"])
    first, second = ols("m ~ x", data), ols("y ~ x + m", data)
    a, b, direct = first.params["x"], second.params["m"], second.params["x"]
    margin = 1.959964 * np.hypot(a * second.bse["m"], b * first.bse["x"])
    lower, upper = second.conf_int().loc["x"]
    fit = semmed.process(data, model=4, x="x", m="m", y="y", boot=0)
    text = html.unescape(results_paragraph(fit, tmp_path, method="delta1")).replace("−", "-")
    method, findings = text.split("\n")
    assert method == (
        f"Using semmed {semmed.__version__}, we fitted a mediation model to <i>N</i> = 200 cases. "
        "Estimation was by ordinary least squares. "
        "For indirect effects and total effects, we report 95% intervals by the first-order delta method. "
        "Direct effects have normal-theory tests and intervals."
    )
    assert findings.startswith(
        f"The indirect effect of x on y through m was positive, <i>b</i> = {a * b:.2f}, "
        f"95% CI [{a * b - margin:.2f}, {a * b + margin:.2f}]. "
        f"The direct effect of x on y was negative, <i>b</i> = {direct:.2f}, "
        f"<i>SE</i> = {second.bse['x']:.2f}, <i>p</i> < .001, 95% CI [{lower:.2f}, {upper:.2f}]. "
        "The total effect of x on y was "
    )
    assert f"<i>b</i> = {ols('y ~ x', data).params['x']:.2f}" in findings.partition("total")[2]


def test_a_region_over_the_whole_range_and_one_nowhere_in_it():
    data = crossing(slope=3, product=0.3)
    beyond = " and ".join(f"{value:.4f}" for value in boundaries_by_formula(data))
    assert str(region(data)) == (
        f"The effect x -> y is significantly positive over all of {span(data['w'])}. "
        f"Outside that range, significance changes at {beyond}."
    )
    data = crossing(product=-0.06)
    assert np.iscomplex(boundaries_by_formula(data)).all()
    assert str(region(data)) == f"The effect x -> y is significant nowhere in {span(data['w'])}."


def test_a_region_between_two_values():
    data = crossing(slope=0.12, product=-0.06)
    w, (low, high) = data["w"], boundaries_by_formula(data)
    assert str(region(data)) == (
        f"The effect x -> y is significantly positive where w is between {low:.4f} and {high:.4f} "
        f"({w.between(low, high).mean():.1%} of cases), within {span(w)}."
    )


def test_a_region_names_the_values_of_the_other_moderators():
    data = simulated()
    with warns(rf"^The result holds for z = {data['z'].mean():.2f}\. Choose other values with `at`\.$"):
        numbered(4, data).johnson_neyman("w")
    assert str(numbered(4).johnson_neyman("w", at={"z": -1})).startswith(
        "At z = -1, the effect x -> m -> y is "
    )


def test_a_region_of_a_latent_moderator_is_a_share_of_a_normal_population():
    data, factors = with_indicators(crossing(slope=0.6), "w")
    fit = semmed.mediate(
        data.assign(m=data["y"], y=data["y"] + simulated(300, 1)["c"]),
        **{"x": "x", "m": "m", "y": "y", "w": "W"},
        model=2,
        latent=factors,
    )
    found, sd = fit.johnson_neyman("W"), fit.coefficients().loc["W ~~ W", "estimate"] ** 0.5
    last = found.regions.query("inside_data").iloc[-1]
    share = stats.norm.cdf(last["upper"] / sd) - stats.norm.cdf(last["lower"] / sd)
    close(last["share"], share)
    assert f"({share:.1%} of a normal population), within ±3 SD of W ({-3 * sd:.2f} to {3 * sd:.2f})." in str(
        found
    )


def test_the_results_paragraph_of_a_moderated_model(tmp_path):
    fit = semmed.process(simulated(), model=7, x="x", m="m", y="y", w="w", covariates=["c", "z"], boot=0)
    asked = {"at": {"w": [2, 5]}, "method": "delta2", "level": 0.9, "standardize": "y"}
    text = html.unescape(results_paragraph(fit, tmp_path, **asked)).replace("−", "-")
    low, high, index = (
        f"{row.estimate:.{digits}f}, 90% CI [{row.lower:.{digits}f}, {row.upper:.{digits}f}]"
        for row, digits in zip(
            pd.concat([fit.indirect(**asked), fit.moderation_index(**asked)]).itertuples(),
            (3, 2, 2),
            strict=True,
        )
    )
    assert "a moderated mediation model to <i>N</i> = 200 cases, adjusting for c and z." in text
    assert "The model's fit was χ²(2) = " in text
    assert text.split("\n")[1].startswith(
        f"The indirect effect of x on y through m depended on w, index of moderated mediation = {index}. "
        f"At w = 2, this indirect effect was not significant, <i>b</i>/<i>SD</i> = {low}. "
        f"At w = 5, it was positive, <i>b</i>/<i>SD</i> = {high}. "
    )


def test_the_results_paragraph_marks_the_mean_and_a_standard_deviation(tmp_path):
    data = simulated()
    text = results_paragraph(semmed.process(data, model=1, x="x", y="y", w="w"), tmp_path)
    mean, sd, product = data["w"].mean(), data["w"].std(), ols("y ~ x*w", data).params["x:w"]
    assert f"\nThe x × w interaction on y was positive, <i>b</i> = {product:.2f}, " in text
    assert f"At w = {mean - sd:.2f} (<i>M</i> − 1 <i>SD</i>), the effect of x on y was " in text
    assert f"At w = {mean + sd:.2f} (<i>M</i> + 1 <i>SD</i>), it was " in text


def test_the_results_paragraph_of_a_long_list_points_to_the_table(tmp_path):
    names = [f"y{i}" for i in range(13)]
    data = simulated().assign(**{name: simulated(seed=i + 1)["y"] for i, name in enumerate(names)})
    fit = semmed.fit(" + ".join(names) + " ~ x", data, boot=0)
    text = results_paragraph(fit, tmp_path, standardize="xy")
    assert "we fitted a path model to" in text
    assert text.count("The effect of x on") == text.count(", β = ") == 12
    assert text.endswith("]. The tables give the rest.")
    expected = stats.norm.sf(abs(ols("y0 ~ x", data).tvalues["x"]) * (200 / 198) ** 0.5) * 2
    assert fit.direct()["p"][0] == pytest.approx(expected)
    assert f"<i>p</i> = {fit.direct(standardize='xy')['p'][0]:.3f}, ".replace("0.", ".") in text


def test_the_results_paragraph_of_many_probe_points_points_to_the_table(tmp_path):
    fit = semmed.process(simulated(), model=1, x="x", y="y", w="w", boot=0)
    text = results_paragraph(fit, tmp_path, at={"w": np.linspace(2, 5, 13)})
    assert text.count("At w = ") == 12
    assert text.endswith(". The tables give the rest.")


def test_the_results_paragraph_says_where_a_region_and_an_interval_disagree(tmp_path):
    fit = numbered(2, boot=0)
    at = {"w": fit.johnson_neyman("w", method="delta2").boundaries[-1] + np.array([-0.005, 0.2])}
    tested, bounded = (fit.indirect(at=at, method=name)["lower"] > 0 for name in ("delta2", "montecarlo"))
    assert (tested.tolist(), bounded.tolist()) == ([False, True], [True, True])
    assert f"That test and the interval disagree at w = {at['w'][0]:.2f}. " in results_paragraph(
        fit, tmp_path, at=at
    )
