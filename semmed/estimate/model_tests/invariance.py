"""Measurement invariance: the same model under more and more equalities between groups."""

from dataclasses import replace

import pandas as pd

from semmed.errors import ModelError, holding_warnings, quoted, warn, with_context
from semmed.estimate.choice import estimator_for
from semmed.estimate.estimator import Estimator
from semmed.estimate.model_tests.comparison import compare
from semmed.model.groups import is_held_equal
from semmed.model.parameters import CONSTANT, Model, Parameter

_STEPS = {
    "configural": (),
    "metric": ("loadings",),
    "scalar": ("loadings", "intercepts", "thresholds"),
    "strict": ("loadings", "intercepts", "thresholds", "residuals"),
}
_ANSWERED_HERE = ("`invariance`", "no matter of measurement")
"""Parts of the warnings that a step's own fit may give, and that this table answers or has given."""


def invariance(estimator: Estimator) -> pd.DataFrame:
    """The configural, metric, scalar and strict models: their comparison, with CFI and RMSEA."""
    if not estimator.sample.groups or not estimator.model.indicators:
        raise ModelError(
            "`invariance` asks whether latent variables are measured alike in several groups. Fit a model "
            "with latent variables, and give `group`."
        )
    estimator.require("compare", "invariance")
    _warn_of_equal_outcomes(estimator.model)
    fits = [_fitted(estimator, step) for step in _STEPS]
    table = compare(fits, list(_STEPS))
    indices = pd.DataFrame([fit.fit_indices() for fit in fits], index=list(_STEPS))
    return table.join(indices.filter(regex="^(cfi|rmsea)(_robust|_scaled)?$")).loc[list(_STEPS)]


def _warn_of_equal_outcomes(model: Model) -> None:
    """Warn of observed outcomes that measure no factor, and that the stricter models constrain too."""
    strict = replace(model, group_equal=_STEPS["strict"])

    def is_constrained(name: str) -> bool:
        intercept = Parameter((name,), "~", CONSTANT)
        variance = Parameter((name,), "~~", (name,))
        return is_held_equal(strict, intercept) or is_held_equal(strict, variance)

    observed = [name for name in model.equations if name in model.observed and name not in model.measures]
    outcomes = list(filter(is_constrained, observed))
    if outcomes:
        warn(
            "As in lavaan, the scalar and strict models also hold the intercepts and residuals of "
            f"{quoted(outcomes)} equal, which is no matter of measurement. Exempt them with `group_partial`."
        )


def _fitted(estimator: Estimator, step: str) -> Estimator:
    """The model with one step's equalities, beside those of the user's that are not about measurement."""
    sample = estimator.sample
    of_step = [kind for kind in _STEPS[step] if kind != "thresholds" or sample.scores]
    kept = [kind for kind in estimator.model.group_equal if kind not in (*_STEPS["strict"], "means")]
    model = replace(estimator.model, group_equal=(*of_step, *kept))
    with holding_warnings() as raised, with_context(f"In the {step} model: "):
        fit = estimator_for(model, sample, estimator.settings)
    for message in dict.fromkeys(raised):
        if not any(part in message for part in _ANSWERED_HERE):
            warn(message)
    return fit
