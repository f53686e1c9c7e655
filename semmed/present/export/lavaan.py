"""The fitted model as syntax for R's lavaan, with the R code that prepares its data."""

from semmed.inference.analysis import Analysis
from semmed.present.export.one_level import one_level
from semmed.present.export.two_conditions import two_conditions
from semmed.present.export.two_levels import two_levels


def to_lavaan(analysis: Analysis) -> str:
    analysis.estimator.require("to_lavaan")
    wanted = analysis.description.in_lavaan
    if wanted.has_levels:
        return two_levels(analysis).text()
    if wanted.conditions:
        return two_conditions(analysis, wanted.conditions).text()
    return one_level(analysis).text()
