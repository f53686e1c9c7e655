"""The likelihoods of single rows against scipy's, and their derivatives against differences."""

import numpy as np
import pytest
from scipy import special, stats
from statsmodels.tools.numdiff import approx_fprime, approx_hess3
from support import close

from semmed.estimate.imputation.regressions import Cumulative, Exponential, Multinomial
from semmed.families import FAMILIES

RNG = np.random.default_rng(0)
X = np.vstack([np.ones(60), RNG.normal(size=(2, 60))])
WEIGHTS, LEVELS, COUNTS = RNG.uniform(0.5, 2, 60), np.arange(60.0) % 3, 1.0 * RNG.poisson(3, 60)


def cumulative(distribution):
    def outside(theta):
        cuts, eta, place = np.r_[-np.inf, theta[2:], np.inf], theta[:2] @ X[1:], LEVELS.astype(int)
        return np.log(distribution.cdf(cuts[place + 1] - eta) - distribution.cdf(cuts[place] - eta))

    return outside


def multinomial(theta):
    eta = np.vstack([np.zeros(60), theta.reshape(2, 3) @ X])
    return np.log(special.softmax(eta, axis=0)[LEVELS.astype(int), np.arange(60)])


def negative_binomial(y, mean, dispersion):
    return stats.nbinom.logpmf(y, 1 / dispersion, 1 / (1 + dispersion * mean))


REGRESSIONS = {
    "logit": (
        Cumulative(FAMILIES["ordered_logit"], 3),
        [0.4, -0.3, -0.5, 0.8],
        LEVELS,
        cumulative(stats.logistic),
    ),
    "probit": (
        Cumulative(FAMILIES["ordered_probit"], 3),
        [0.4, -0.3, -0.5, 0.8],
        LEVELS,
        cumulative(stats.norm),
    ),
    "nominal": (Multinomial(3), [0.2, 0.4, -0.3, -0.1, 0.5, 0.6], LEVELS, multinomial),
    "poisson": (
        Exponential(FAMILIES["poisson"]),
        [1.0, 0.2, -0.3],
        COUNTS,
        lambda theta: stats.poisson.logpmf(COUNTS, np.exp(theta @ X)),
    ),
    "negbin": (
        Exponential(FAMILIES["negbin"]),
        [1.0, 0.2, -0.3, -0.7],
        COUNTS,
        lambda theta: negative_binomial(COUNTS, np.exp(theta[:3] @ X), np.exp(theta[3])),
    ),
}


@pytest.mark.parametrize("name", REGRESSIONS)
def test_the_imputers_regressions(name):
    regression, theta, y, outside = REGRESSIONS[name]
    theta = np.array(theta)
    close(regression.loglik(theta[None], X[None], y[None])[0], outside(theta))
    gradient, information = regression.derivatives(theta[None], X[None], y[None], WEIGHTS[None])
    close(gradient[0], approx_fprime(theta, lambda at: WEIGHTS @ outside(at), centered=True), 1e-6)
    if name != "negbin":  # whose information is the expected one
        close(information[0], -approx_hess3(theta, lambda at: WEIGHTS @ outside(at)), 1e-4)


@pytest.mark.parametrize("most", [40, 2500], ids=["tabulated", "large"])
@pytest.mark.parametrize("root", [3e-4, 1.9e-3, 0.02, 0.7])
def test_the_negative_binomial_at_any_dispersion(root, most):
    """Near Poisson, series take over. The outside value is the plain sum, in long floats."""
    y = np.array([0.0, 1, 7, most - 9, most])
    eta, family = np.log(y + 3), FAMILIES["negbin"]

    def outside(by_eta=0.0, by_root=0.0):
        alpha, own = (np.longdouble(root) + by_root) ** 2, eta.astype(np.longdouble) + by_eta
        rising = np.array([np.log1p(alpha * np.arange(count)).sum() for count in y])
        return rising + y * own - (y + 1 / alpha) * np.log1p(alpha * np.exp(own))

    predictors = [eta[None], np.full((1, 5), root)]
    close(family.log_density(y, predictors)[0], outside() - special.gammaln(y + 1), 1e-8)
    first, second = family.derivatives(y, predictors)
    h, k = 1e-4, root * 1e-3
    close(first[0][0], (outside(h) - outside(-h)) / (2 * h), 1e-5)
    close(first[1][0], (outside(0, k) - outside(0, -k)) / (2 * k), 1e-5)
    close(second[0][0], (2 * outside() - outside(h) - outside(-h)) / h**2, 1e-5)
    close(
        second[1][0], (outside(h, -k) + outside(-h, k) - outside(h, k) - outside(-h, -k)) / (4 * h * k), 1e-4
    )
    close(second[2][0], (2 * outside() - outside(0, k) - outside(0, -k)) / k**2, 1e-2)
