import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from support import ODD_NAMES, close, numbered, ols, refused, simulated, with_indicators

import semmed


def line(ax, label):
    return next(line for line in ax.lines if line.get_label() == label)


def test_the_band_shows_the_effect_and_its_boundaries():
    fit = numbered(2)
    ax, region = fit.plot("band"), fit.johnson_neyman("w")
    w, effect = line(ax, "Estimate").get_data()
    close(effect, fit.indirect(at={"w": w}, method="delta2")["estimate"])
    marked = [own.get_xdata()[0] for own in ax.lines if own.get_label() == "Johnson-Neyman boundary"]
    close(marked, [value for value in region.boundaries if w[0] < value < w[-1]])
    assert marked
    assert region.plot().get_xlabel() == "w"


def test_a_second_moderator_gets_panels():
    fit = numbered(4)
    assert len(fit.plot("band").figure.axes) == 3
    with refused("3 panels"):
        fit.plot("band", ax=plt.subplots()[1])


@pytest.mark.parametrize("center", [False, True])
def test_slopes_are_predictions_in_the_datas_units(center):
    data = simulated()
    m, y = line(numbered(3, data, center=center).plot("slopes", at={"w": 5}), "w = 5").get_data()
    close(y, ols("y ~ x + m*w", data).predict(pd.DataFrame({"m": m, "w": 5, "x": data["x"].mean()})))


def test_the_distribution_shows_each_methods_limits():
    fit = numbered(0)
    ax = fit.plot("distribution")
    methods = [label.get_text() for label in ax.get_yticklabels()]
    assert len(methods) == 9
    expected = [fit.indirect(method=method).loc[0, ["lower", "upper"]] for method in methods]
    close(np.array(ax.collections[0].get_segments())[:, :, 0], expected)


def test_the_power_curve():
    table = semmed.power({"a1": 0.39, "b1": 0.39}, n=[80, 40], test=["joint", "delta1"])
    close(
        semmed.plot_power(table).containers[0].lines[0].get_ydata(),
        table.query("test == 'joint'")["power"][::-1],
    )


@pytest.mark.parametrize("kind", ["band", "slopes", "distribution", "sensitivity"])
def test_every_plot_draws_odd_names_and_latent_variables(kind, tmp_path):
    names = ODD_NAMES | {"w": "$\\notacommand$"}
    odd = semmed.mediate(simulated().rename(columns=names), **names, model=2, boot=200)
    data, latent = with_indicators(simulated(), "mw")
    for fit, suffix in (
        (odd, "svg"),
        (semmed.mediate(data, x="x", m="M", y="y", w="W", model=2, latent=latent, boot=0), "pdf"),
    ):
        fit.plot(
            kind, at=None if kind == "band" else {names["w"] if fit is odd else "W": 1.5}
        ).figure.savefig(tmp_path / f"a.{suffix}")
    assert "\\notacommand" in (tmp_path / "a.svg").read_text()
    assert (tmp_path / "a.pdf").read_bytes().startswith(b"%PDF")


def test_a_name_that_starts_with_an_underscore_stays_in_the_legend():
    fit = semmed.process(simulated().rename(columns={"w": "_w"}), model=1, x="x", y="y", w="_w")
    assert [text.get_text().strip() for text in fit.plot("slopes", at={"_w": 4}).get_legend().texts] == [
        "_w = 4"
    ]


def test_the_distribution_draws_no_resamples_that_the_fit_does_not_use():
    data = simulated()
    fit = numbered(0, data.assign(m=data["m"].mask(data.index < 20)), missing="impute", imputations=5)
    ax = fit.plot("distribution")
    assert "Monte Carlo draws" in ax.get_legend_handles_labels()[1]
    assert "percentile" not in [label.get_text() for label in ax.get_yticklabels()]
