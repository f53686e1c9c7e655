"""Imputed gaps, in tables and in words."""

import numpy as np
import pandas as pd

from semmed.data.sample import Sample
from semmed.errors import listing
from semmed.model.parameters import Model
from semmed.present.text.blocks import Block, Heading, Table

_MOST_PATTERNS = 6


def _gaps(model: Model, sample: Sample) -> pd.DataFrame:
    """Of the data's own columns, which in two conditions are not the model's differences."""
    first = {name: category.indicators[0] for name, category in sample.categories.items()}
    read = [name for name in sample.sources if first.get(name, name) in sample.columns]
    names = model.observed if set(model.observed) <= set(read) else read
    return pd.DataFrame({name: np.isnan(sample.columns[first.get(name, name)]) for name in names})


def gap_tables(model: Model, sample: Sample) -> dict[str, pd.DataFrame]:
    """Each column's share of gaps, and the commonest patterns."""
    gaps = _gaps(model, sample)
    counts = gaps.sum()[lambda own: own > 0]
    patterns, sizes = np.unique(gaps.to_numpy(), axis=0, return_counts=True)
    order = np.argsort(-sizes, kind="stable")[:_MOST_PATTERNS]
    names = [listing(gaps.columns[pattern]) or "nothing" for pattern in patterns[order]]
    return {
        "gaps": pd.DataFrame(
            {"column": counts.index, "n": counts.to_numpy(), "share": counts.to_numpy() / sample.n}
        ),
        "gap_patterns": pd.DataFrame({"missing": names, "n": sizes[order], "share": sizes[order] / sample.n}),
    }


def gap_blocks(tables: dict[str, pd.DataFrame], sample: Sample) -> list[Block]:
    is_known = sample.missing == "impute" or sample.has_original
    what = "Gaps" if is_known else "Values that differ between the imputations"
    titles = {"gaps": (f"{what}, by column", "Column"), "gap_patterns": ("The commonest patterns", "Missing")}
    return [
        Heading("Missing values"),
        *(
            Table(
                titles[key][0],
                [titles[key][1], "Cases", "Share"],
                [[str(name), str(n), f"{share:.1%}"] for name, n, share in table.itertuples(index=False)],
                [False, True, True],
            )
            for key, table in tables.items()
        ),
    ] * bool(len(tables["gaps"]))


def imputation_in_words(model: Model, sample: Sample) -> str:
    count = len(sample.imputations)
    if sample.missing != "impute":
        share = f" Values were missing in {_gaps(model, sample).any(axis=1).mean():.0%} of the cases."
        pooled = f"Results are pooled over {count} ready-made imputations by Rubin's rules."
        return pooled + share * sample.has_original
    helped = f", with {listing(sample.auxiliary)} as auxiliary" * bool(sample.auxiliary)
    return (
        f"Missing values, in {_gaps(model, sample).any(axis=1).mean():.0%} of the cases, were taken as "
        f"missing at random and imputed {count} times by substantive-model-compatible imputation (Bartlett "
        f"et al., 2015){helped}. Results are pooled by Rubin's rules."
    )
