"""Measurement invariance: the same model under more and more equalities between groups."""

from dataclasses import replace

import pandas as pd

from semmed.errors import ModelError, holding_warnings, quoted, warn, with_context
from semmed.estimate.choice import estimator_for
from semmed.estimate.estimator import Estimator
from semmed.estimate.model_tests.comparison import compare
from semmed.model.groups import is_held_equal
from semmed.model.parameters import CONSTANT, Parameter

_STEPS = {
    "configural": (),
    "metric": ("loadings",),
    "scalar": ("loadings", "intercepts", "thresholds"),
    "strict": ("loadings", "intercepts", "thresholds", "residuals"),
}


def invariance(estimator: Estimator) -> pd.DataFrame:
    model, sample = estimator.model, estimator.sample
    if not sample.groups or not model.indicators:
        raise ModelError(
            "`invariance` asks whether latent variables are measured alike in several groups. Fit a model "
            "with latent variables, and give `group`."
        )
    estimator.require("compare")
    if model.ordered:
        raise ModelError(
            "`invariance` is not available with `ordered`, where its steps are not nested. Fit the model "
            "with and without group_equal=['loadings', 'thresholds'], and use `compare`."
        )
    others = tuple(kind for kind in model.group_equal if kind not in (*_STEPS["strict"], "means"))
    strict = replace(model, group_equal=_STEPS["strict"])
    if outcomes := [
        name
        for name in model.equations
        if name in model.observed and name not in model.measures
        if is_held_equal(strict, Parameter((name,), "~", CONSTANT))
        or is_held_equal(strict, Parameter((name,), "~~", (name,)))
    ]:
        warn(
            "As in lavaan, the scalar and strict models also hold the intercepts and residuals of "
            f"{quoted(outcomes)} equal, which is no matter of measurement. Exempt them with `group_partial`."
        )
    fits = []
    for step, kinds in _STEPS.items():
        own = tuple(kind for kind in kinds if kind != "thresholds" or sample.scores)
        with holding_warnings() as raised, with_context(f"In the {step} model: "):
            fits.append(estimator_for(replace(model, group_equal=own + others), sample, estimator.settings))
        news = (own for own in raised if "`invariance`" not in own and "no matter of measurement" not in own)
        for message in dict.fromkeys(news):
            warn(message)
    table = compare(fits, list(_STEPS))
    indices = pd.DataFrame([fit.fit_indices() for fit in fits], index=list(_STEPS))
    return table.join(indices.filter(regex="^(cfi|rmsea)(_robust|_scaled)?$")).loc[list(_STEPS)]
