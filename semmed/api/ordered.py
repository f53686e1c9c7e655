"""The options `ordered` and `estimator`, which imply each other."""

from typing import Any

import numpy as np
import pandas as pd

from semmed import limits, support
from semmed.arguments import names
from semmed.data.sample import Sample
from semmed.errors import OptionError
from semmed.estimate.settings import estimator_name
from semmed.model.levels import TwoLevels
from semmed.model.ordered import observed_causes, with_ordered
from semmed.model.paired import paired_roles
from semmed.model.parameters import Model

_MOST_SKEWNESS = 0.5


def ordered_and_estimator(model: Model, options: dict[str, Any], source: Any, n: Any) -> tuple[Model, str]:
    given = options.get("ordered")
    is_asked = any(p.op == "|" for p in model.parameters) or (given is not False and bool(names(given)))
    name = estimator_name(options.get("estimator", "wlsmv" if is_asked else "ml"))
    if name != "wlsmv":
        if is_asked:
            raise OptionError(
                f"`ordered` implies WLSMV, and `estimator='{name}'` cannot go with WLSMV. Leave "
                "`estimator` out, or leave `ordered` out to take the items as continuous."
            )
        if options.get("missing") == "pairwise":
            raise OptionError(
                "missing='pairwise' goes with `ordered`. Leave `missing` out, or choose another."
            )
        return model, name
    if isinstance(model, TwoLevels) or model.multilevel or paired_roles(model):
        raise OptionError(
            "`ordered` and WLSMV are not available with two levels or repeated measures. Take the variables "
            "as continuous, or fit one level with `cluster`."
        )
    if n is not None:
        raise OptionError("`ordered` and WLSMV need rows of data, not a covariance matrix. Give `data`.")
    asked = {"constraints": model.constraints, "fixed_x": not model.fixed_x}
    asked["fiml"] = options.get("missing") in ("fiml", "fiml.x", "ml", "ml.x")
    support.require(["wlsmv"], [feature for feature, used in asked.items() if used])
    types = source.dtypes.items() if isinstance(source, pd.DataFrame) else ()
    model = with_ordered(model, given, [str(own) for own, kind in types if getattr(kind, "ordered", False)])
    if not model.ordered:
        raise OptionError(
            "WLSMV needs an ordered indicator, mediator or outcome. Name them in `ordered`, or write "
            "ordered=True for all. For continuous variables, use estimator='mlr'."
        )
    return model, name


def needs_conditioning(model: Model, sample: Sample) -> bool:
    """Whether a numbered model lets a latent cause covary with observed ones that cannot pass for normal."""
    has_latent_cause = any(not model.is_endogenous((name,)) for name in model.indicators)
    if not (model.ordered and model.roles and has_latent_cause):
        return False
    return any(
        not sample.kind(name).has_range or _is_far_from_normal(sample.observed(name))
        for name in observed_causes(model)
    )


def _is_far_from_normal(values: np.ndarray) -> bool:
    is_coarse = len(np.unique(values)) <= limits.ORDERED_LEVELS.most
    skewness = np.mean((values - values.mean()) ** 3) / values.std() ** 3
    return is_coarse or abs(skewness) > _MOST_SKEWNESS
