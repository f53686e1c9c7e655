"""A multilevel fit's intraclass correlations and random effects."""

import numpy as np
import pandas as pd

from semmed.estimate.clustering import Clustering
from semmed.inference.analysis import Analysis
from semmed.model.parameters import term_name
from semmed.model.random_slopes import effect_name
from semmed.present.summary.summary import Summary
from semmed.present.text.blocks import Heading, Table, tabulated
from semmed.present.text.numbers import bounded, decimals_for, fixed


def intraclass_correlations(summary: Summary) -> None:
    clustering = summary.description.clustering
    if not clustering:
        return
    lines = [
        (name, between, within, between / (between + within))
        for name, (between, within) in clustering.intraclass().items()
    ]
    summary.data["icc"] = pd.DataFrame(lines, columns=["variable", "between", "within", "icc"])
    cells = []
    for name, between, within, icc in lines:
        decimals = decimals_for(between + within)
        cells.append([name, fixed(between, decimals), fixed(within, decimals), bounded(icc)])
    header = ["Variable", "Variance between", "Variance within", "ICC"]
    table = Table("Intraclass correlations, with no predictors", header, cells, [False, True, True, True])
    summary.blocks += [Heading("Clusters"), table]
    if clustering.balanced:
        summary.remark(
            "A predictor with the same mean in all clusters adds to the variance within them alone, so "
            "an intraclass correlation can be zero although the intercepts vary."
        )


def random_effects(summary: Summary) -> None:
    clustering = summary.description.clustering
    if not clustering:
        return
    variances, covariances = _variances_and_covariances(summary.analysis, clustering)
    summary.data |= {"random_variances": variances, "random_covariances": covariances}
    summary.blocks.append(Heading("Random effects"))
    if len(variances):
        headers = {"estimate": "Variance", "sd": "SD"}
        summary.blocks.append(tabulated("Variances between clusters", variances, headers))
    if len(covariances):
        summary.blocks.append(tabulated("Covariances", covariances, {"estimate": "Covariance"}))
    summary.blocks.append(tabulated("Residuals", _residuals(summary)))
    if summary.description.averages_random_paths:
        summary.remark(
            "Where both slopes of a path are random, its effect is the average over clusters: the "
            "product of the slopes plus their covariance."
        )
    summary.remark("R² is the share of the variance in its scope that the fixed slopes explain.")


def _residuals(summary: Summary) -> pd.DataFrame:
    reported = [p for part in summary.parts for p in part.analysis.partable.reported]
    names = [p.name for p in reported if p.op == "~~" and p.lhs[0] in summary.model.equations]
    return summary.data["coefficients"].set_index("parameter").loc[names, ["estimate", "se"]].reset_index()


def _variances_and_covariances(
    analysis: Analysis, clustering: Clustering
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The table of the random effects' variances, and that of their covariances.

    Each random effect goes by the column of its mean among the estimates. A variance that is tiny beside its
    standard error is shown as zero, and has no correlations.
    """
    estimates = analysis.estimates
    random = dict(zip(clustering.columns, clustering.random, strict=True))  # by the column of its mean
    sds = dict(zip(clustering.columns, np.sqrt(clustering.covariance.diagonal()), strict=True))
    ses = {pair: float(np.linalg.norm(estimates.root[column])) for pair, column in estimates.random.items()}
    at_zero = {column for column, sd in sds.items() if sd**2 < 1e-6 * ses[column, column]}
    variances = []
    covariances = []
    for (first, second), column in estimates.random.items():
        is_zero = first in at_zero or second in at_zero
        estimate = 0.0 if is_zero else float(estimates.values[column])
        numbers = {"estimate": estimate, "se": ses[first, second]}
        if first == second:
            p = random[first]
            name = f"Slope of {p.lhs[0]} on {term_name(p.rhs)}" if p.rhs else f"Intercept of {p.lhs[0]}"
            variances.append({"effect": name, "label": p.label or "", **numbers, "sd": estimate**0.5})
        else:
            names = " with ".join(effect_name(analysis.model, random[one]) for one in (first, second))
            correlation = np.nan if is_zero else estimate / (sds[first] * sds[second])
            covariances.append({"effects": names, **numbers, "correlation": correlation})
    return pd.DataFrame(variances), pd.DataFrame(covariances)
