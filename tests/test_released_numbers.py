"""A seed keeps giving the same intervals, and everything else stays too unless it was corrected."""

import json
from pathlib import Path

import numpy as np
import pytest
from seeded import CASES, PLANS, batch_sizes, numbers, powers

RELEASED = dict(map(json.loads, Path(__file__).with_name("released.jsonl").read_text("utf-8").splitlines()))


@pytest.mark.parametrize("case", CASES)
def test_the_numbers_are_the_releases(case):
    found = numbers(case) | {"batches": batch_sizes(case)}
    for name, expected in RELEASED[case].items():
        np.testing.assert_allclose(found[name], expected, rtol=1e-7, atol=1e-8, err_msg=name)


@pytest.mark.parametrize("plan", PLANS)
def test_the_power_is_the_releases(plan):
    assert powers(plan) == RELEASED["powers"][plan]
