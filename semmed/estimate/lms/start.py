"""Where the search begins: the solution of the model without its latent products."""

import numpy as np

from semmed.data import weighted
from semmed.data.sample import Sample
from semmed.errors import EstimationError
from semmed.estimate.estimates import Estimates, covariance_key
from semmed.estimate.lms.equations import Equations, observed_values
from semmed.model.parameters import CONSTANT

_LEAST_RESIDUAL_SHARE = 0.05


def starting_values(
    equations: Equations, linear: Estimates, sample: Sample, weights: np.ndarray
) -> np.ndarray:
    """Parameters from the `linear` model's estimates, with a positive definite covariance of residuals."""
    values = np.zeros(len(equations.entries))
    for e, p in enumerate(equations.entries):
        if p.key in linear.index:
            values[e] = linear.values[linear.index[p.key]]
        if p.op == "~~" and p.lhs == p.rhs:
            total_variance = linear.index.get(covariance_key(p.lhs[0], p.lhs[0]))
            if total_variance is not None:
                values[e] = max(values[e], _LEAST_RESIDUAL_SHARE * abs(linear.values[total_variance]))
    if not equations.model.states_means:
        _set_intercepts(values, equations, sample, weights)
    theta = equations.to_parameters @ values / equations.to_parameters.sum(axis=1)
    return _with_positive_definite_residuals(theta, equations)


def _set_intercepts(values: np.ndarray, equations: Equations, sample: Sample, weights: np.ndarray) -> None:
    """Let the entries' `values` reproduce the sample's means, with all latent terms at 0."""
    means = np.zeros(len(equations.terms))
    for t, term in enumerate(equations.terms):
        if not equations.model.is_latent(term):
            means[t] = weighted.mean(observed_values(term, sample), weights)
    intercepts = np.flatnonzero(equations.is_path & (equations.column == equations.place[CONSTANT]))
    values[intercepts] = 0.0
    explained = np.bincount(equations.row, equations.is_path * values * (equations.regressors @ means))
    values[intercepts] = (means[: len(explained)] - explained)[equations.row[intercepts]]


def _with_positive_definite_residuals(theta: np.ndarray, equations: Equations) -> np.ndarray:
    """Shrink the free covariances as far as that needs."""
    is_covariance = ~equations.is_path & (equations.row != equations.column)
    covariances = equations.free[is_covariance & (equations.free >= 0)]
    for _ in range(50):
        if np.linalg.eigvalsh(equations.matrices(theta)[1])[0] > 0:
            return theta
        theta[covariances] *= 0.8
    raise EstimationError("LMS needs a positive definite covariance of the residuals. Free a fixed variance.")
