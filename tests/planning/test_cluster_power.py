import numpy as np
import pytest
from scipy import stats
from support import close, refused

import semmed


@pytest.mark.parametrize(
    ("design", "variance"),
    [
        ({"between": ["x"]}, (0.25 + 1 / 6) / 40),  # the variance of a cluster's mean, over the clusters
        ({"random": {"a1": 0.3}}, (0.3 + 1 / 6) / 40),  # and of a cluster's own slope
    ],
)
def test_power_of_one_slope_is_that_of_the_textbook_formula(design, variance):
    plan = {"n": 40, "cluster_size": 6, "icc": 0.2, "two_groups": True, "test": "delta1", "reps": 100}
    row = semmed.power({"a1": 0.2}, effect="direct", y="m", **plan, **design).iloc[0]
    assert row["scope"] == ("between" if "between" in design else "within")
    assert abs(row["power"] - stats.norm.cdf(0.2 / np.sqrt(variance) - 1.96)) < 2.5 * row["se"]


def test_covarying_slopes_are_an_effect():
    random = {"a1": 0.3, "b1": 0.3, "a1 ~~ b1": 0.27}
    table = semmed.power(
        {"a1": 0}, n=60, cluster_size=[8, 12], icc=0.2, random=random, test="montecarlo", reps=5
    )
    close(table.attrs["value"], 0.27)
    assert table["cluster_size"].tolist() == [8, 12] and (table["power"] == 1).all()


@pytest.mark.parametrize(
    ("design", "message"),
    [
        ({"icc": None}, "Give `icc`"),
        ({"cluster_size": None}, "`icc` needs `cluster_size`"),
        ({"test": "percentile"}, "not simulated in clusters"),
        ({"between": ["m"]}, "its predictor 'x'"),
        ({"between": ["x"], "scope": "within"}, "no part within clusters"),
        ({"random": {"a1": 0.1, "a1 ~~ b1": 0.1}}, "No slopes have"),
        ({"n": 3}, "counts clusters"),
    ],
)
def test_bad_plans_are_named(design, message):
    with refused(message):
        semmed.power({"a1": 0.3}, **{"n": 30, "cluster_size": 4, "icc": 0.2, "test": "delta1"} | design)


def test_the_default_test_is_that_of_multilevel():
    table = semmed.power({"a1": 0.8, "b1": 0.8}, n=30, cluster_size=5, icc=0.2, reps=2)
    assert table[["test", "power"]].to_numpy().tolist() == [["montecarlo", 1.0]]


def test_a_search_in_clusters_needs_no_reps():
    design = {"cluster_size": 4, "icc": 0.2, "two_groups": True, "effect": "direct", "y": "m"}
    with pytest.warns(semmed.SemmedWarning, match="cannot be reached with up to 30"):
        row = semmed.sample_size({"a1": 0.05}, test="delta1", max_n=30, **design).iloc[0]
    z = 0.05 * np.sqrt(30 * 4)
    assert abs(row["power"] - stats.norm.cdf(z - 1.96) - stats.norm.cdf(-z - 1.96)) < 3 * row["se"]
