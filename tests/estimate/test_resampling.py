import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import DEMOCRACY, close, numbered, numbers, refused, simulated, warns, with_indicators

import semmed
from semmed.estimate.resampling import weights as counts


def spy_on_counts(monkeypatch):
    seen, draw = [], counts.draw_counts
    monkeypatch.setattr(
        counts, "draw_counts", lambda *arguments: (seen.append(draw(*arguments)), seen[-1])[1]
    )
    return seen


def conditional_effect(data, w):
    first = np.linalg.lstsq(np.column_stack([np.ones(len(data)), data["x"]]), data["m"], rcond=None)[0]
    design = np.column_stack([np.ones(len(data)), data["x"], data["m"], data["w"], data["m"] * data["w"]])
    second = np.linalg.lstsq(design, data["y"], rcond=None)[0]
    return first[1] * (second[2] + second[4] * w)


@pytest.mark.parametrize("standardize", [None, "xy"])
def test_intervals_equal_a_plain_loop_over_the_same_resamples(monkeypatch, standardize):
    data, seen = simulated(60)[["x", "m", "w", "y"]], spy_on_counts(monkeypatch)
    fit = numbered(3, data, boot=300, n_jobs=1)
    found = {
        method: fit.indirect(at={"w": 5}, method=method, standardize=standardize)
        for method in ("percentile", "bc", "bca")
    }

    def effect(rows):
        return conditional_effect(rows, 5) * (rows["x"].std() / rows["y"].std() if standardize else 1)

    draws = np.array([effect(data.loc[data.index.repeat(own.astype(int))]) for own in np.vstack(seen)])
    assert len(draws) == 300
    left_out = np.array([effect(data.drop(i)) for i in data.index])
    influence, bias = left_out.mean() - left_out, stats.norm.ppf(np.mean(draws < effect(data)))
    skew = (influence**3).sum() / 6 / (influence**2).sum() ** 1.5
    for method, (z0, a) in {"percentile": (0, 0), "bc": (bias, 0), "bca": (bias, skew)}.items():
        z = z0 + stats.norm.ppf([0.025, 0.975])
        close(
            found[method][["lower", "upper"]].iloc[0],
            np.quantile(draws, stats.norm.cdf(z0 + z / (1 - a * z))),
        )


def test_each_resample_centres_its_product_indicators_anew(monkeypatch):
    (data, latent), seen = with_indicators(simulated(250), "mw"), spy_on_counts(monkeypatch)
    roles = {"x": "x", "m": "M", "y": "y", "w": "W", "model": 3, "latent": latent}
    found = semmed.mediate(data, **roles, boot=3, n_jobs=1).indirect(at={"W": 1})
    refits = [
        semmed.mediate(data.loc[data.index.repeat(own.astype(int))], **roles) for own in np.vstack(seen)
    ]
    draws = [refit.indirect(at={"W": 1}, method="delta1")["estimate"][0] for refit in refits]
    close(found["se"], np.std(draws, ddof=1), 1e-5)


def with_gaps():
    return simulated().assign(
        m=lambda d: d["m"].mask(d.index % 7 == 0), y=lambda d: d["y"].mask(d.index % 9 == 1)
    )


@pytest.mark.parametrize(
    ("syntax", "data", "options"),
    [
        ("m ~ x + w + x:w; y ~ x + w + x:w + m + m:w", simulated, {}),
        ("m ~ a*x; m2 ~ a*x + c; y ~ m + m2; m ~~ m2", simulated, {}),
        ("m ~ x; y ~ x + m", with_gaps, {"missing": "fiml"}),
        (DEMOCRACY, semmed.datasets.political_democracy, {}),
    ],
)
def test_both_engines_agree(syntax, data, options):
    one, other = (
        semmed.fit(syntax, data(), boot=25, engine=engine, **options).indirect()
        for engine in ("auto", "semopy")
    )
    close(numbers(other), numbers(one), 2e-5)


def test_resamples_are_drawn_once(monkeypatch):
    fit, seen = numbered(2, boot=200), spy_on_counts(monkeypatch)
    assert not seen
    fit.indirect(), fit.total(method="bca"), fit.summary()
    assert len(np.vstack(seen)) == 200


def test_the_seed_decides_and_the_workers_do_not():
    one, two, other = (
        numbered(5, simulated(3000), boot=1500, **o).indirect()
        for o in ({"n_jobs": 1}, {"n_jobs": 2}, {"seed": 1})
    )
    pd.testing.assert_frame_equal(one, two, check_exact=True)
    assert not one["lower"].equals(other["lower"])


def test_whole_clusters_are_resampled():
    data = simulated(100).assign(site=range(100))
    copies = pd.concat([data] * 4)
    close(numbers(numbered(0, copies, cluster="site").indirect()), numbers(numbered(0, data).indirect()))


def test_resamples_that_cannot_be_fitted_are_counted():
    fit = numbered(0, simulated(40).assign(x=lambda d: (d.index == 0) * 1.0), boot=1000)
    with warns(r"3\d\d of 1000 resamples could not be fitted"):  # a case is left out 36% of the time
        assert np.isfinite(fit.indirect()["lower"]).all()
    assert "could not be fitted" in str(fit.summary())


def test_inadmissible_resamples_are_counted():
    with warns(r"\d+ of 200 resamples were inadmissible"):
        semmed.fit(DEMOCRACY, semmed.datasets.political_democracy(), boot=200).indirect()


def test_without_resamples_the_bootstrap_points_to_monte_carlo():
    with refused("montecarlo"):
        numbered(0, boot=0).indirect(method="bca")


def test_a_fit_can_be_sent_to_another_process():
    fit = numbered(3, boot=200)
    before = fit.indirect()
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(fit)).indirect(), before)


@pytest.mark.parametrize("units", [1, 3, 200, 1000, 1024])
def test_every_unit_is_drawn_equally_often(units):
    drawn = counts.draw_counts(np.random.default_rng(0), np.full(2000, 1000), units)
    assert (drawn.sum(axis=1) == 1000).all()
    assert units == 1 or 0.001 < stats.chisquare(drawn.sum(axis=0)).pvalue < 0.999


def test_resampling_in_blocks_gives_the_variance_of_the_sandwich():
    fit = numbered(0, simulated(2500).sort_values("x"), se="hc0", boot=20_000)
    close(fit.coefficients(method="percentile")["se"] / fit.coefficients()["se"], 1, 0.01)
