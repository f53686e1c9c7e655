"""Which values were imputed, and how."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from semmed.data.sample import Sample
from semmed.errors import listing
from semmed.model.parameters import Model


@dataclass(frozen=True)
class Imputations:
    count: int
    is_missing: pd.DataFrame  # cases by the data's own columns
    is_known: bool  # if not, a value counts as missing where ready-made imputations differ
    in_words: str


def imputations_of(model: Model, sample: Sample) -> Imputations | None:
    if not sample.imputations:
        return None
    count = len(sample.imputations)
    is_missing = _missing_cells(model, sample)
    share = f"{is_missing.any(axis=1).mean():.0%} of the cases"
    if sample.missing == "impute":
        auxiliary = f", with {listing(sample.auxiliary)} as auxiliary" if sample.auxiliary else ""
        words = (
            f"Missing values, in {share}, were taken as missing at random and imputed {count} times by "
            f"substantive-model-compatible imputation (Bartlett et al., 2015){auxiliary}. Results are pooled "
            "by Rubin's rules."
        )
        return Imputations(count, is_missing, True, words)
    words = f"Results are pooled over {count} ready-made imputations by Rubin's rules."
    if sample.has_original:
        words += f" Values were missing in {share}."
    return Imputations(count, is_missing, sample.has_original, words)


def _missing_cells(model: Model, sample: Sample) -> pd.DataFrame:
    """By the data's own columns, which in two conditions are not the model's differences."""

    def column(name: str) -> str:
        return sample.categories[name].indicators[0] if name in sample.categories else name

    read = [name for name in sample.sources if column(name) in sample.columns]
    names = model.observed if set(model.observed) <= set(read) else read
    return pd.DataFrame({name: np.isnan(sample.columns[column(name)]) for name in names})
