"""The tables that come only on request."""

import numpy as np

from semmed.inference import effect_size, significance
from semmed.inference.methods import METHODS
from semmed.present.summary.summary import Summary
from semmed.present.text.blocks import Heading

_CORRELATIONS = np.arange(-3, 4) / 5


def six_tests(summary: Summary) -> None:
    if not summary.request.tests:
        return
    paths = summary.tracer.indirect()
    table = significance.six_tests(summary.analysis, paths, summary.request.at, summary.level)
    summary.blocks.append(Heading("Six tests of mediation"))
    summary.add_table("tests", "Tests", table.reset_index(names="test").drop(columns=["se", "statistic"]))


def effect_sizes(summary: Summary) -> None:
    if not summary.request.effect_sizes:
        return
    method = summary.method if METHODS[summary.method].has_draws else summary.description.default_interval
    paths = summary.tracer.indirect()
    table = effect_size.effect_sizes(summary.analysis, paths, summary.request.at, method, summary.level)
    title = f"Effect sizes with {METHODS[method].title} intervals"
    summary.blocks.append(Heading("Effect sizes"))
    summary.add_table("effect_sizes", title, table.reset_index(names="measure"))


def sensitivity(summary: Summary) -> None:
    if not summary.request.sensitivity:
        return
    method = summary.method_for_sums
    paths = summary.tracer.indirect()
    at = summary.request.at
    table = effect_size.sensitivity(summary.analysis, paths, _CORRELATIONS, at, method, summary.level)
    title = f"At residual correlation ρ, with {METHODS[method].title} intervals"
    summary.blocks.append(
        Heading(f"Sensitivity to a confounder of mediator and outcome{summary.unstandardized}")
    )
    summary.add_table("sensitivity", title, table.drop(columns=["statistic", "p"]), rho_zero="Zero at ρ")
