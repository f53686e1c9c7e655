"""What was fitted, and which values were missing."""

import numpy as np
import pandas as pd

from semmed.errors import listing
from semmed.model.writer import write
from semmed.present.summary.summary import Summary
from semmed.present.text.blocks import Heading, Table

_MOST_PATTERNS = 6


def about(summary: Summary) -> None:
    """Put the model and the settings into the data alone. In print, the opening paragraphs say them."""
    settings = summary.description.settings
    summary.data |= {
        "model": summary.description.title,
        "syntax": write(summary.model),
        "n": summary.analysis.sample.n,
        "se": settings["se"],
        "method": summary.method,
        "level": summary.level,
        "boot": settings["boot"],
        "seed": settings["seed"],
    }


def missing_values(summary: Summary) -> None:
    imputations = summary.description.imputations
    if not imputations:
        return
    by_column = _by_column(imputations.is_missing)
    patterns = _commonest_patterns(imputations.is_missing)
    summary.data |= {"gaps": by_column, "gap_patterns": patterns, "imputations": imputations.count}
    if len(by_column):
        what = "Missing values" if imputations.is_known else "Values that differ between the imputations"
        summary.blocks += [
            Heading("Missing values"),
            _table(f"{what}, by column", "Column", by_column),
            _table("The commonest patterns", "Missing", patterns),
        ]


def _by_column(is_missing: pd.DataFrame) -> pd.DataFrame:
    counts = is_missing.sum()
    counts = counts[counts > 0]
    n = counts.to_numpy()
    return pd.DataFrame({"column": counts.index, "n": n, "share": n / len(is_missing)})


def _commonest_patterns(is_missing: pd.DataFrame) -> pd.DataFrame:
    patterns, counts = np.unique(is_missing.to_numpy(), axis=0, return_counts=True)
    commonest = np.argsort(-counts, kind="stable")[:_MOST_PATTERNS]
    names = [listing(is_missing.columns[pattern]) or "nothing" for pattern in patterns[commonest]]
    n = counts[commonest]
    return pd.DataFrame({"missing": names, "n": n, "share": n / len(is_missing)})


def _table(title: str, first_header: str, frame: pd.DataFrame) -> Table:
    cells = [[str(name), str(n), f"{share:.1%}"] for name, n, share in frame.itertuples(index=False)]
    return Table(title, [first_header, "Cases", "Share"], cells, [False, True, True])
