"""Which rows with gaps a fit can keep, and which gaps nothing can fill."""

import numpy as np
import pandas as pd

from semmed.data.kinds import Kind
from semmed.data.sample import Sample
from semmed.data.sampling import DesignColumns
from semmed.errors import DataError, listing, quoted, warn
from semmed.model.paired import paired_roles
from semmed.model.parameters import Model, term_name


def _way_to_keep(model: Model, sampled: DesignColumns) -> str:
    """A sentence on how this model and design can use incomplete rows, if they can."""
    if any(map(model.is_latent, model.products)):  # imputers shrink a latent product
        if sampled.group is not None or model.ordered:
            return ""
        return " To keep those that lack items, use estimator='lms' with missing='fiml'."
    if sampled.cluster is None and not sampled.is_survey and not paired_roles(model):
        return " To keep them, use missing='impute'."
    return " To keep them, give ready-made imputations that allow for this model and design as `data`."


def _always_needed(
    model: Model, gaps: dict[str, np.ndarray], missing: str, sampled: DesignColumns
) -> dict[str, np.ndarray]:
    """The columns that a row cannot lack. Under FIML, they are those on which the model conditions."""
    if missing == "imputed" and (left := [f"{name}: {gap.sum()}" for name, gap in gaps.items() if gap.any()]):
        raise DataError(
            f"Missing values are left ({listing(left)}). Impute all of the model's columns, or drop those "
            "rows from every imputation. The original rows of a stacked file must be marked 0."
        )
    if "fiml" not in missing and missing != "pairwise":
        return gaps if missing == "listwise" else {}
    if model.integrates:  # it conditions on causes and on observed factors, and integrates the rest
        factors = {name for term in model.products for name in term}
        return {
            name: gap for name, gap in gaps.items() if name in factors or not model.is_endogenous((name,))
        }
    for term in model.products:
        for name in (item for factor in term for item in model.indicators.get(factor, (factor,))):
            if name in gaps and gaps[name].any():
                reason = "FIML assumes normal variables, and a product is not"
                if missing == "pairwise":
                    reason = "A product needs both its factors in each row"
                raise DataError(
                    f"'{name}' has {gaps[name].sum()} missing values and enters the product "
                    f"'{term_name(term)}'. {reason}. Drop those rows with missing='listwise'."
                    f"{_way_to_keep(model, sampled)}"
                )
    if missing == "fiml.x" or not model.fixed_x:
        return {}
    random = {name for p in model.parameters if not p.is_slope for name in p.lhs + p.rhs}
    return {
        name: gap for name, gap in gaps.items() if name not in random and not model.is_endogenous((name,))
    }


def rows_to_keep(
    model: Model,
    gaps: dict[str, np.ndarray],
    design_gaps: dict[str, np.ndarray],
    missing: str,
    sampled: DesignColumns,
) -> np.ndarray:
    needed = _always_needed(model, gaps, missing, sampled) | design_gaps
    is_empty: np.ndarray = np.logical_and.reduce(list(gaps.values()))
    drop = is_empty
    for gap in needed.values():
        drop = drop | gap
    reasons = dict.fromkeys(gaps, is_empty) | needed
    counts = listing(f"{name}: {gap.sum()}" for name, gap in reasons.items() if gap.any())
    if drop.all():
        raise DataError(
            f"No row is complete ({counts or 'the data have no rows'}). Check the data and `na_values`."
        )
    if drop.any():
        fiml = (
            not (model.integrates or model.ordered)
            and not gaps.keys() <= needed.keys()
            and any(gaps[name].any() for name in gaps.keys() & needed)
        )
        advice = (
            " FIML conditions on observed causes; missing='fiml.x' keeps rows that lack one." if fiml else ""
        )
        if missing == "listwise" and any(gap.any() for gap in gaps.values()):
            advice = _way_to_keep(model, sampled)
        warn(f"{drop.sum()} of {len(drop)} rows were dropped for missing values ({counts}).{advice}")
    return ~drop


def warn_of_unmeasured_levels(model: Model, sample: Sample) -> None:
    """Imputations and FIML carry over what other rows show. For a level's own slope, there are none."""
    if sample.missing == "listwise":
        return
    names = [name for name in model.arrows if name in sample.columns or name in sample.categories]
    codes = {name: _level_codes(sample, name) for name in names}
    for name in names:
        column = sample.categories[name].indicators[0] if name in sample.categories else name
        present = ~np.isnan(sample.columns[column])
        # Plausible values, and columns that were rescaled in each imputation, differ in every row.
        if present.all() or not present.any():
            continue
        for factor, levels in codes.items():
            if factor == name or levels is None:
                continue
            if absent := sorted(set(levels.dropna()) - set(levels[present].dropna())):
                warn(
                    f"'{name}' has no value in the rows where '{factor}' is {quoted(absent, 'or')}. No data "
                    "show what it is there, so do not report slopes or effects that compare those rows with "
                    "others. Leave those rows out."
                )


def _level_codes(sample: Sample, name: str) -> pd.Series | None:
    """Each row's level of a categorical or two-valued variable, by name."""
    if category := sample.categories.get(name):
        return pd.Series(category.places(sample.columns)).map(dict(enumerate(category.levels)))
    if sample.kind(name) is not Kind.TWO_VALUED:
        return None
    values = pd.Series(sample.in_own_units(name, sample.columns[name]))
    return values.map({value: f"{value:g}" for value in values.dropna().unique()})
