"""A multilevel fit's clusters and random effects, in words and tables."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from semmed.errors import listing
from semmed.estimate.clustering import Clustering
from semmed.inference.analysis import Analysis
from semmed.model.parameters import term_name
from semmed.model.random_slopes import effect_name
from semmed.present.text.blocks import Table
from semmed.present.text.numbers import bounded, decimals_for, fixed


def levels_in_words(analysis: Analysis, clustering: Clustering) -> str:
    sizes, sample = clustering.sizes, analysis.sample
    span = f"{sizes.min()}" + f" to {sizes.max()}" * bool(np.ptp(sizes))
    sentences = [
        f"N = {sample.n}, in {len(sizes)} clusters ({sample.design_columns.cluster}) of {span} cases: "
        f"a {clustering.design} design."
    ]
    if clustering.constant:
        sentences.append(f"Constant within clusters: {listing(clustering.constant)}.")
    if not analysis.estimator.blocks:
        return " ".join([*sentences, "Each slope blends the effects within and between clusters."])
    sentences.append(
        "Effects within clusters are those of deviations from a cluster's mean; effects between clusters "
        "are those of the means."
    )
    if clustering.balanced:
        but = ", but for missing rows" if np.ptp(sizes) else ""
        sentences.append(
            f"All clusters have the same mean of {listing(clustering.balanced)}{but}, so there is no such "
            "effect between them."
        )
    return " ".join([*sentences, *occasions_in_words(analysis)])


def occasions_in_words(analysis: Analysis) -> Iterator[str]:
    for occasions in (block.occasions for block in analysis.estimator.blocks if block.occasions):
        names = listing(dict.fromkeys(map(analysis.slopes.variable, occasions.means)))
        yield (
            f"Coefficients between clusters hold at the mean of {names}. An effect between clusters at "
            "another value adds what the slopes within clusters give for the distance from that mean."
        )


def intraclass(clustering: Clustering) -> pd.DataFrame:
    rows = [(name, *parts, parts[0] / sum(parts)) for name, parts in clustering.intraclass().items()]
    return pd.DataFrame(rows, columns=["variable", "between", "within", "icc"])


def intraclass_table(frame: pd.DataFrame) -> Table:
    rows = [
        [name, *(fixed(part, decimals_for(between + within)) for part in (between, within)), bounded(icc)]
        for name, between, within, icc in frame.itertuples(index=False)
    ]
    header = ["Variable", "Variance between", "Variance within", "ICC"]
    return Table("Intraclass correlations, with no predictors", header, rows, [False, True, True, True])


def random_effects(analysis: Analysis, clustering: Clustering) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Their variances, and their covariances."""
    estimates, sds = analysis.estimates, np.sqrt(clustering.covariance.diagonal())
    place = {column: i for i, column in enumerate(clustering.columns)}
    names = [effect_name(analysis.model, p) for p in clustering.random]
    errors = {
        pair: float(np.linalg.norm(estimates.root[column])) for pair, column in estimates.random.items()
    }
    is_zero = [sds[i] ** 2 < 1e-6 * errors[column, column] for column, i in place.items()]
    variances, covariances = [], []
    for pair, column in estimates.random.items():
        i, k = (place[own] for own in pair)
        is_lost = is_zero[i] or is_zero[k]
        row = {"estimate": 0.0 if is_lost else float(estimates.values[column]), "se": errors[pair]}
        if i == k:
            p = clustering.random[i]
            what = f"Slope of {p.lhs[0]} on {term_name(p.rhs)}" if p.rhs else f"Intercept of {p.lhs[0]}"
            variances.append({"effect": what, "label": p.label or "", **row, "sd": row["estimate"] ** 0.5})
        else:
            correlation = np.nan if is_lost else row["estimate"] / (sds[i] * sds[k])
            covariances.append({"effects": f"{names[i]} with {names[k]}", **row, "correlation": correlation})
    return pd.DataFrame(variances), pd.DataFrame(covariances)
