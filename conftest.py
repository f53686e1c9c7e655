"""For the tests and the docstrings' examples alike."""

import os
import sys

import pytest
from hypothesis import settings

os.environ["MPLBACKEND"] = "agg"
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(wrapper=True)
def pytest_cmdline_main(config):
    """The whole suite runs on several cores, unless `-n` says otherwise."""
    is_whole = (
        not config.option.file_or_dir and not config.option.usepdb and not hasattr(config, "workerinput")
    )
    if is_whole and getattr(config.option, "numprocesses", 0) is None:
        config.option.numprocesses, config.option.dist = min(os.cpu_count() or 1, 4), "loadfile"
    return (yield)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")
