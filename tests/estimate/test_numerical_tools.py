"""The tools that all estimators share, against calculus, scipy and statsmodels. The data are simulated."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import linalg, optimize, special

from semmed.data.design import Design
from semmed.errors import DataError
from semmed.estimate import optimizer, paths
from semmed.estimate.derivatives import central_differences, complex_step, hessian_from_gradient
from semmed.estimate.leverage import LEVERAGE_POWER, inflated_residuals, inflated_scores
from semmed.estimate.newton import backtracked, newton, uphill_step
from semmed.estimate.optimizer import minimize
from semmed.estimate.sandwich import sandwich_root
from semmed.model.parameters import Parameter

N = 120
RNG = np.random.default_rng(0)
X = sm.add_constant(RNG.normal(size=(N, 2)))
Y = X @ [0.3, 0.8, -0.5] + RNG.normal(size=N) * (1 + np.abs(X[:, 1]))
EVENT = 1.0 * (Y > 0)
WEIGHTS = RNG.multinomial(N, np.full(N, 1 / N), size=6).astype(float)
CLUSTERS = np.sort(RNG.integers(15, size=N))


def curved(points):
    a, b, c = np.moveaxis(points, -1, 0)
    return np.stack([a * np.exp(b), np.sin(c) / a], axis=-1)


def derivatives_of_curved(a, b, c):
    return np.array([[np.exp(b), -np.sin(c) / a**2], [a * np.exp(b), 0], [0, np.cos(c) / a]])


@pytest.mark.parametrize("batches", [1, 2, 50])
@pytest.mark.parametrize("directions", [None, np.array([[1.0, -2.0, 0.5], [0.0, 3.0, 1.0]])])
def test_derivatives_are_those_of_calculus(directions, batches):
    point = np.array([1.5, -0.4, 2.0])
    expected = derivatives_of_curved(*point)
    expected = expected if directions is None else directions @ expected
    assert_allclose(complex_step(curved, point, directions, batches), expected, rtol=1e-14)
    for step in (1e-5, np.linspace(1e-6, 1e-5, len(expected))):
        assert_allclose(central_differences(curved, point, step, directions, batches), expected, rtol=1e-8)


def test_a_complex_step_takes_several_points():
    points = np.array([[1.5, -0.4, 2.0], [0.2, 1.0, -1.0]])
    expected = np.stack([derivatives_of_curved(*point) for point in points], axis=1)
    assert_allclose(complex_step(curved, points), expected, rtol=1e-14)


def test_the_hessian_of_rosenbrocks_function():
    point = np.array([0.5, -1.2, 2.0, 0.1])
    hessian = hessian_from_gradient(lambda points: np.array([*map(optimize.rosen_der, points)]), point, 1e-5)
    assert_allclose(hessian, optimize.rosen_hess(point), atol=1e-6)


@pytest.mark.parametrize("depth", range(10))
def test_total_effects_are_the_inverse(depth):
    """Every node affects all later ones, and the last two affect nothing."""
    size = depth + 3
    direct = np.tril(np.random.default_rng(depth).uniform(0.5, 1, (2, size, size)), -1)
    direct[..., depth:] = 0
    expected = np.linalg.inv(np.eye(size) - direct)
    assert_allclose(paths.total_effects(direct, depth), expected, atol=1e-11)
    sources = np.arange(depth)
    effects = paths.effects_of_sources(direct[..., sources], sources, depth)
    assert_allclose(effects, (expected - np.eye(size))[..., sources], atol=1e-11)


def test_entries_find_their_cells():
    entries = [
        Parameter(("F",), "=~", ("y",), value=1.0),
        Parameter(("F",), "~", ("x",), label="a"),
        Parameter(("y",), "~", ("x",), label="a"),
        Parameter(("x",), "~~", ("y",)),
    ]
    assert paths.free_numbers(entries).tolist() == [-1, 0, 0, 1]
    rows, columns = paths.rows_and_columns(entries, {("x",): 0, ("y",): 1, ("F",): 2})
    direct = paths.path_matrix(np.array([1, 2, 3]), rows[:3], columns[:3], (3, 3))
    assert direct.tolist() == [[0, 0, 0], [3, 0, 1], [2, 0, 0]]
    assert paths.covariance_matrix(np.array([4]), rows[3:], columns[3:], 2).tolist() == [[0, 4], [4, 0]]


class Logistic:
    """The mean negative log likelihood of EVENT, for rows of weights."""

    def loss_and_gradient(self, theta, weights):
        eta = theta @ X.T
        loss = (weights * (np.logaddexp(0, eta) - EVENT * eta)).sum(axis=1)
        return loss / N, weights * (special.expit(eta) - EVENT) @ X / N

    def expected_hessian(self, theta, weights):
        chance = special.expit(theta @ X.T)
        return X.T * (weights * chance * (1 - chance))[:, None] @ X / N


def logistic_fits(weights):
    return np.array([sm.GLM(EVENT, X, sm.families.Binomial(), freq_weights=w).fit().params for w in weights])


def logistic_step(weights):
    def step_at(theta, samples):
        gradient = Logistic().loss_and_gradient(theta, weights[samples])[1]
        return uphill_step(-gradient, Logistic().expected_hessian(theta, weights[samples]), 1e-11)

    return step_at


def test_newton_solves_the_wanted_samples_and_gives_up_under_separation():
    separated = 1.0 * ((X[:, 1] > 0) == (EVENT == 1))
    weights = np.vstack([separated, WEIGHTS])
    wanted = np.arange(len(weights)) != 1
    solutions = newton(logistic_step(weights), np.zeros((1, 3)), wanted, 1e-8, 50)
    assert np.isnan(solutions[:2]).all()
    assert_allclose(solutions[2:], logistic_fits(weights[2:]), atol=1e-8)


def test_backtracking_converges_from_where_full_steps_do_not():
    def halved(theta, step, samples):
        weights = WEIGHTS[samples]
        before = Logistic().loss_and_gradient(theta, weights)[0]

        def descends(tried, rows):
            return Logistic().loss_and_gradient(theta[rows] + tried, weights[rows])[0] < before[rows]

        return backtracked(step, descends, 2, 40)

    problem = logistic_step(WEIGHTS), np.array([[4.0, -4.0, 4.0]]), np.ones(6, bool), 1e-6, 50
    assert np.isnan(newton(*problem)).all()
    assert_allclose(newton(*problem, halved), logistic_fits(WEIGHTS), atol=1e-8)


def test_backtracking_takes_the_first_step_that_is_accepted():
    steps = backtracked(np.array([[0.5], [18.0], [1e6]]), lambda tried, rows: tried[:, 0] < 1, 3, 5)
    assert_allclose(steps[:, 0], [0.5, 2 / 3, np.nan])


def test_a_step_climbs_at_a_saddle():
    information = np.array([np.diag([2.0, -4.0]), np.diag([2.0, 0.0]), np.diag([2.0, np.inf])])
    steps = uphill_step(np.ones((3, 2)), information, 1e-11)
    assert_allclose(steps, [[0.5, 0.25], [np.nan, np.nan], [np.nan, np.nan]])


@pytest.mark.parametrize("how", ["near", "from afar", "shared", "shared alone"])
def test_every_way_to_search_ends_at_the_maximum(how):
    sample = sm.Logit(EVENT, X).fit(disp=False)
    start = np.full((6, 3), -2.0) if how == "from afar" else sample.params
    shared = sample.cov_params() * N if how.startswith("shared") else None
    solutions = minimize(Logistic(), start, WEIGHTS, 1e-15, shared, scoring=how != "shared alone")
    assert_allclose(solutions, logistic_fits(WEIGHTS), atol=1e-7)


def test_scoring_takes_over_from_a_shared_hessian_that_does_not_serve(monkeypatch):
    monkeypatch.setattr(optimizer, "_SCORING_INTERVAL", 2)
    monkeypatch.setattr(optimizer, "_ITERATIONS_WITHOUT_SCORING", 10)
    monkeypatch.setattr(optimizer, "_ITERATIONS", 10)
    problem = Logistic(), np.zeros(3), WEIGHTS, 1e-15, np.diag([1, 1e-2, 1e-4])
    assert np.isnan(minimize(*problem, scoring=False)).all()
    assert_allclose(minimize(*problem), logistic_fits(WEIGHTS), atol=1e-7)


def least_squares_covariance(scores, clusters, corrects):
    design = Design(N, clusters=clusters, is_clustered=clusters is not None)
    root = sandwich_root(design, np.linalg.inv(X.T @ X), lambda rows: scores[:, rows], corrects)
    return root @ root.T


def test_sandwiches_are_those_of_statsmodels():
    ols = sm.OLS(Y, X).fit()
    scores = X.T * ols.resid
    assert_allclose(least_squares_covariance(scores, None, True), ols.cov_HC0)
    clustered = sm.OLS(Y, X).fit(cov_type="cluster", cov_kwds={"groups": CLUSTERS, "use_correction": False})
    assert_allclose(least_squares_covariance(scores, CLUSTERS, False), clustered.cov_params())
    assert_allclose(least_squares_covariance(scores, CLUSTERS, True), clustered.cov_params() * 15 / 14)


def adjusted_both_ways(x, residuals, clusters, power):
    units = np.arange(N) if clusters is None else clusters
    outer = x[:, :, None] * x[:, None]
    yield inflated_scores((x.T * residuals)[None], units, outer.__getitem__, x.T @ x, power)[0]
    yield x.T * inflated_residuals(residuals[None], np.linalg.qr(x)[0].T, clusters, power)


@pytest.mark.parametrize("se", ["hc2", "hc3"])
def test_leverage_of_rows_and_of_clusters(se):
    ols = sm.OLS(Y, X).fit()
    power = LEVERAGE_POWER[se]
    for scores in adjusted_both_ways(X, ols.resid, None, power):
        assert_allclose(least_squares_covariance(scores, None, False), getattr(ols, f"cov_{se.upper()}"))

    # The slow formula, with each cluster's block of the hat matrix.
    bread = np.linalg.inv(X.T @ X)
    same_cluster = CLUSTERS[:, None] == CLUSTERS
    adjusted = linalg.fractional_matrix_power(np.eye(N) - X @ bread @ X.T * same_cluster, -power) @ ols.resid
    expected = bread @ X.T @ (np.outer(adjusted, adjusted) * same_cluster) @ X @ bread
    for scores in adjusted_both_ways(X, ols.resid, CLUSTERS, power):
        assert_allclose(least_squares_covariance(scores, CLUSTERS, False), expected.real)


def test_a_row_that_decides_a_coefficient_is_refused():
    x = np.column_stack([X, np.arange(N) == 0])
    with pytest.raises(DataError, match="decides a coefficient alone"):
        next(adjusted_both_ways(x, Y, None, 1.0))
