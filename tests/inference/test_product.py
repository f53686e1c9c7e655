import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats
from support import close, numbered, numbers, refused, warns

import semmed

Z, SD, CORR = st.floats(-300, 300) | st.floats(-3, 3), st.floats(1e-3, 1e3), st.floats(-0.999, 0.999)


def test_the_prodclin_papers_example():
    for method, expected in {"prodclin": (-0.738090, -0.028209), "product": (-0.745659, -0.022064)}.items():
        close(
            semmed.product_interval([0.3937, -0.8798], [0.1872, 0.1910], method=method)[["lower", "upper"]],
            [expected],
            1e-5,
        )


def slow_cdf(t, one, other, corr):
    """Condition on the first factor, and integrate on pieces that end where the integrand turns."""

    def integrand(x):
        return stats.norm.pdf(x - one) * special.ndtr(
            np.sign(x) * (t / x - other - corr * (x - one)) / np.sqrt(1 - corr**2)
        )

    turns = [0.0, *np.roots([corr, other - corr * one, -t]).real]
    near = np.add.outer(turns, np.outer([-1, 1], np.logspace(-9, 0, 28)).ravel()).ravel()
    edges = np.unique(np.clip([*np.linspace(one - 9, one + 9, 73), *turns, *near], one - 9, one + 9))
    return sum(integrate.fixed_quad(integrand, a, b, n=40)[0] for a, b in zip(edges, edges[1:], strict=False))


@pytest.mark.parametrize("corr", [0, 0.5, -0.999, 0.999])
@pytest.mark.parametrize("z", [(0, 0), (0.01, 3), (2, -2), (1.5, 200), (300, 400), (100, -100), (6, 6)])
def test_quantiles_to_a_millionth_of_an_sd(z, corr):
    product = semmed.product_normal(z, [1, 1], corr)
    for p in (0.0005, 0.025, 0.5, 0.9995):
        t, slack = product.ppf(p), 1e-6 * product.std()
        assert slow_cdf(t - slack, *z, corr) <= p <= slow_cdf(t + slack, *z, corr)


def test_perfect_correlation_is_a_square():
    close(
        semmed.product_normal([2, 2], [1, 1], 1).ppf([0.025, 0.975]),
        stats.ncx2(1, 4).ppf([0.025, 0.975]),
        1e-7,
    )


def test_the_density_of_two_standard_normals():
    x = np.array([-2, 0.01, 0.7])
    close(semmed.product_normal([0, 0], [1, 1]).pdf(x), special.k0(np.abs(x)) / np.pi, 1e-6)


@given(Z, Z, CORR, st.floats(0.0005, 0.9995))
def test_cdf_inverts_ppf(one, other, corr, p):
    product = semmed.product_normal([one, other], [1, 1], corr)
    close(product.cdf(product.ppf(p)), p, 1e-7)


@given(Z, Z, SD, CORR)
def test_limits_scale_with_the_units_and_mirror_with_the_sign(one, other, unit, corr):
    plain = semmed.product_interval([one, other], [1, 1], corr=corr).iloc[0]
    turned = semmed.product_interval([-one * unit, other], [unit, 1], corr=-corr).iloc[0]
    close(-turned[["upper", "lower"]] / unit / plain["se"], plain[["lower", "upper"]] / plain["se"], 1e-6)


@pytest.mark.parametrize(
    ("means", "corr"),
    [((1, -2), 0.4), ((0, 0, 0), 0), ((2, 3, -1), 0), ((40, 2, 2.5, 5), 0), ((2, 3, 1), 0.3)],
)
def test_quantiles_and_moments_against_draws(means, corr):
    k = len(means)
    draws = (
        np.random.default_rng(0)
        .multivariate_normal(means, corr + (1 - corr) * np.eye(k), 2_000_000)
        .prod(axis=1)
    )
    product = semmed.product_normal(means, np.ones(k), corr)
    with warns("^The product of three .* Monte Carlo") if corr and k > 2 else warnings.catch_warnings():
        close([np.mean(draws < product.ppf(p)) for p in (0.025, 0.5, 0.975)], [0.025, 0.5, 0.975], 1e-3)
    nodes, weights = np.polynomial.hermite_e.hermegauss(10)  # exact for polynomials of this degree
    grid = np.indices([10] * k).reshape(k, -1).T
    values = (means + nodes[grid] @ np.linalg.cholesky(corr + (1 - corr) * np.eye(k)).T).prod(axis=1)
    weights = (weights / weights.sum())[grid].prod(axis=1)
    variance, third, fourth = (weights @ (values - weights @ values) ** r for r in (2, 3, 4))
    close(
        product.stats("mvsk"), [weights @ values, variance, third / variance**1.5, fourth / variance**2 - 3]
    )


def test_three_factors_to_two_thousandths_of_an_sd():
    """Given the third factor, the product of the other two is exact."""
    pair, three = semmed.product_normal([2, 1.5], [1, 1]), semmed.product_normal([2, 1.5, 9], [1, 1, 1])
    nodes, weights = np.polynomial.legendre.leggauss(200)
    third, weights = 9 + 7 * nodes, 7 * weights * stats.norm.pdf(7 * nodes)
    for p in (0.005, 0.025, 0.975, 0.995):
        low, high = (
            weights @ pair.cdf((three.ppf(p) + slack * three.std()) / third) for slack in (-0.002, 0.002)
        )
        assert low < p < high


@pytest.mark.parametrize("method", ["product", "prodclin", "montecarlo", "percentile", "bc", "bca"])
def test_p_is_where_the_interval_touches_zero(method):
    fit, at = numbered(2), {"w": 3}
    p = fit.indirect(at=at, method=method)["p"][0]
    assert 0.01 < p < 0.9
    close(fit.indirect(at=at, method=method, level=1 - p)[["lower", "upper"]].abs().min(axis=1), 0, 1e-6)


def test_a_fit_uses_the_covariance_of_its_slopes():
    fit, names = numbered(0, se="hc0"), ["m ~ x", "y ~ m"]
    estimates, ses = fit.coefficients().loc[names, ["estimate", "se"]].T.to_numpy()
    alone = semmed.product_interval(estimates, ses, corr=fit.vcov.loc[names[0], names[1]] / ses.prod())
    close(numbers(fit.indirect(method="product")), numbers(alone))


def test_a_sum_points_to_monte_carlo():
    with refused("montecarlo"):
        numbered(0).total(method="product")


def test_a_negative_goodman_variance_gets_a_warning():
    with warns("^Goodman's variance is negative here.* Use method='delta2' or 'product'.$"):
        assert semmed.product_interval([0.1, 0.1], [1, 1], method="goodman")["se"].isna().all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"ses": [1, 0]}, "positive"),
        ({"corr": 1.2}, "between -1 and 1"),
        ({"ses": [1]}, "same length"),
        ({"level": 95}, "between 0 and 1"),
        ({"method": "bc"}, "fitted model"),
    ],
)
def test_bad_input(change, message):
    with refused(message):
        semmed.product_interval(**{"estimates": [1, 2], "ses": [1, 1]} | change)


def test_draws_have_the_products_moments():
    draws = semmed.product_normal([1, 2], [1, 1], 0.5).rvs(400_000, random_state=0)
    close([draws.mean(), draws.var()], [1 * 2 + 0.5, 1 + 4 + 2 * 1 * 2 * 0.5 + 1 + 0.25], 0.01)


@pytest.mark.parametrize("means", [(1, -2), (2, 3, -1.5)])
def test_the_distribution_answers_as_scipys_do(means):
    sds = np.linspace(0.5, 2, len(means))
    product = semmed.product_normal(means, sds)
    mean, variance = np.prod(means), np.prod(np.square(means) + sds**2) - np.prod(means) ** 2
    close([*product.stats(), product.mean(), product.std()], [mean, variance, mean, variance**0.5])
    quantiles = product.ppf([0.1, 0.5, 0.9])
    close(product.sf(quantiles), [0.9, 0.5, 0.1], 1e-6)
    close([product.interval(0.8)[0], product.median(), product.interval(0.8)[1]], quantiles)
    x = np.array([-9, -2, 3])
    close(product.pdf(x) / (product.cdf(x + 0.01) - product.cdf(x - 0.01)) * 0.02, 1, 1e-4)
    close([product.pdf([-1e6, 1e6]), product.cdf([-1e6, 1e6])], [[0, 0], [0, 1]])
    assert product.ppf([0, 1]).tolist() == [-np.inf, np.inf]
    assert np.isnan([*product.ppf([-0.1, 1.1]), product.cdf(np.nan)]).all()


@pytest.mark.parametrize("others", [[2], [2, 3]])
def test_many_distributions_at_once(others):
    sds = [1] * (len(others) + 1)
    both = semmed.product_normal([np.array([1, -4]), *others], sds)
    each = [semmed.product_normal([first, *others], sds) for first in (1, -4)]
    close(np.transpose(both.interval(0.9)), [one.interval(0.9) for one in each])
    close([both.cdf(1), both.var()], np.transpose([[one.cdf(1), one.var()] for one in each]))
    assert both.rvs().shape == (2,)
    assert both.rvs((5, 1)).shape == (5, 2)
    for seed in (int, np.random.RandomState):
        close(both.rvs(random_state=seed(1)), both.rvs(random_state=seed(1)))


def test_p_of_three_factors_is_twice_the_chance_of_the_other_sign():
    one, two, three = stats.norm.cdf([-2, -1.5, -3])
    odd = (
        one * (1 - two) * (1 - three)
        + (1 - one) * (two * (1 - three) + (1 - two) * three)
        + one * two * three
    )
    close(semmed.product_interval([2, -3, 9], [1, 2, 3])["p"], 2 * odd)


@pytest.mark.parametrize(("method", "sign"), [("delta1", 0), ("delta2", 1), ("goodman", -1)])
def test_sobel_aroian_and_goodman(method, sign):
    se = np.sqrt(0.4**2 * 0.2**2 + 0.5**2 * 0.1**2 + sign * 0.1**2 * 0.2**2)
    close(
        semmed.product_interval([0.4, -0.5], [0.1, 0.2], method=method, level=0.8),
        [[-0.2, se, -0.2 / se, 2 * stats.norm.sf(0.2 / se), *stats.norm.interval(0.8, -0.2, se)]],
    )


def test_the_seed_decides_monte_carlo_limits():
    one, again, other = (
        semmed.product_interval([2, 3], [1, 1], method="montecarlo", seed=seed)["lower"][0]
        for seed in (1, 1, 2)
    )
    assert one == again != other
    close(one, semmed.product_normal([2, 3], [1, 1]).ppf(0.025), 0.05)


@pytest.mark.parametrize("method", ["product", "prodclin"])
def test_one_slope_is_normal(method):
    fit = numbered(0, se="ols")
    close(numbers(fit.direct(method=method)), numbers(fit.direct()))


def test_far_tails_mirror_each_other():
    upper, lower = semmed.product_normal([2, 3], [1, 1], 0.3), semmed.product_normal([-2, 3], [1, 1], -0.3)
    close(upper.ppf(1 - 2.0**-45), -lower.ppf(2.0**-45), 1e-7)


def test_an_array_of_correlations_gives_a_distribution_for_each():
    corr = np.array([-0.5, 0, 0.5])
    product = semmed.product_normal([1, 2], [1, 3], corr)
    close(product.mean(), 1 * 2 + corr * 1 * 3)
    assert product.rvs().shape == (3,)
