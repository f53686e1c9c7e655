"""A model's features, under their keys in the table of support."""

from semmed.model.levels import TwoLevels
from semmed.model.paired import paired_roles
from semmed.model.parameters import Model


def design_of(model: Model) -> list[str]:
    """The way of fitting that the model's levels or conditions call for. One flat sample has none."""
    if isinstance(model, TwoLevels):
        return ["twolevel"]
    if model.multilevel:
        return ["multilevel"]
    return ["paired"] if paired_roles(model) else []


def features_of(model: Model) -> list[str]:
    is_ordered = bool(model.ordered) or any(p.op == "|" for p in model.parameters)
    has_latent_product = any(map(model.is_latent, model.products))
    present = {
        "families": bool(model.families),
        "ordered": is_ordered,
        "wlsmv": is_ordered,
        "lms": model.integrates,
        "constrained": bool(model.constraints),
        "constraints": bool(model.constraints),
        "products": bool(model.products),
        "latent": bool(model.indicators),
        "latent_product": has_latent_product,
        "product_indicators": has_latent_product and not model.integrates,
    }
    return design_of(model) + [feature for feature, is_present in present.items() if is_present]
