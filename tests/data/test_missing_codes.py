"""Codes for missing values get a warning, and the ends of a scale do not."""

import warnings

import numpy as np
import pytest
from support import simulated, warns

import semmed


def fit_with(values):
    semmed.fit("y ~ x", simulated().assign(x=np.resize(values, 200)), boot=0)


@pytest.mark.parametrize(
    "scale", [range(3, 10), range(4, 10), range(6, 10), [3, 4, 5, 7, 8, 9], [0, 3, 6, 9], range(94, 100)]
)
def test_the_top_of_a_scale_is_no_code(scale):
    with warnings.catch_warnings():
        warnings.simplefilter("error", semmed.SemmedWarning)
        fit_with(list(scale))


@pytest.mark.parametrize(
    ("scale", "codes"),
    [
        (range(3, 10), [99]),
        (range(6, 10), [-99]),
        (range(1, 5), [8, 9]),
        (range(1, 4), [7, 8, 9]),
        ([0, 1], [9]),
        (range(1, 8), [97, 98, 99]),
        (range(0, 101, 10), [-9]),
        (range(18, 80), [999]),
    ],
)
def test_codes_are_caught_and_named_alone(scale, codes):
    with warns(rf"na_values=\{{'x': \[{', '.join(map(str, codes))}\]"):
        fit_with([*scale, *scale, *codes])
