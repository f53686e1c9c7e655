"""Which rows with gaps a fit can keep."""

import numpy as np

from semmed.errors import DataError, listing, warn
from semmed.model.paired import paired_roles
from semmed.model.parameters import Model, term_name


def _always_needed(model: Model, gaps: dict[str, np.ndarray], missing: str) -> dict[str, np.ndarray]:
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
                way_out = "missing='impute', which allows for the product"
                if any(map(model.is_latent, model.products)):  # the imputer refuses those
                    way_out = "estimator='lms', whose FIML takes gaps in the items"
                raise DataError(
                    f"'{name}' has {gaps[name].sum()} missing values and enters the product "
                    f"'{term_name(term)}'. "
                    f"FIML assumes normal variables, and a product is not. Use {way_out}, or "
                    "missing='listwise'."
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
    is_simple: bool,
) -> np.ndarray:
    """`is_simple` says that the sample has no clusters, weights or strata."""
    needed = _always_needed(model, gaps, missing) | design_gaps
    drop = np.all(list(gaps.values()), axis=0)
    for gap in needed.values():
        drop = drop | gap
    counts = listing(
        f"{name}: {(gap & drop).sum()}" for name, gap in (gaps | needed).items() if (gap & drop).any()
    )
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
            advice = " To keep them, use missing='impute'."
            if not is_simple or paired_roles(model) or any(map(model.is_latent, model.products)):
                advice = " To keep them, give ready-made imputations as `data`."
        warn(f"{drop.sum()} of {len(drop)} rows were dropped for missing values ({counts}).{advice}")
    return ~drop
