"""Intervals for a product from published estimates and standard errors alone."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from semmed.arguments import choice, proportion
from semmed.effects.effect import Effect, product
from semmed.errors import OptionError
from semmed.estimate.estimates import Estimates
from semmed.estimate.linalg import square_root
from semmed.inference.intervals import infer
from semmed.inference.methods import METHODS, NormalMethodName
from semmed.inference.product.distribution import checked_factors
from semmed.inference.uncertainty import Uncertainty
from semmed.workers import fixed_seed


def product_interval(
    estimates: Sequence[float],
    ses: Sequence[float],
    *,
    corr: ArrayLike = 0,
    level: float = 0.95,
    method: Literal[NormalMethodName, "product", "prodclin", "montecarlo"] = "product",
    seed: int | np.random.Generator | None = 0,
) -> pd.DataFrame:
    """An interval for a product of coefficients, from their estimates and standard errors.

    Parameters
    ----------
    estimates, ses : sequence of float
        A value for each of two or more factors.
    corr : float or matrix
        The correlation of every pair of estimates, or their correlation matrix.
    level : float
        The confidence level.
    method : str
        ``"product"`` (exact quantiles), ``"prodclin"`` (MacKinnon, Fritz, Williams and Lockwood, 2007),
        ``"delta1"`` (Sobel), ``"delta2"`` (Aroian), ``"goodman"`` or ``"montecarlo"``.
    seed : int, Generator or None
        For ``"montecarlo"``.

    Returns
    -------
    DataFrame
        One row: `estimate`, `se`, `statistic`, `p`, `lower`, `upper`.

    Examples
    --------
    >>> import semmed
    >>> table = semmed.product_interval([0.3937, -0.8798], [0.1872, 0.1910], method="prodclin")
    >>> table[["estimate", "lower", "upper"]].round(4)
       estimate   lower   upper
    0   -0.3464 -0.7381 -0.0282
    """
    without_rows = [name for name, known in METHODS.items() if known.approach != "bootstrap"]
    if str(method) in METHODS and method not in without_rows:
        raise OptionError(
            f"method='{method}' resamples rows, so it needs a fitted model. Use 'product' here."
        )
    choice("method", method, without_rows)
    means, sds, matrix = checked_factors(estimates, ses, corr, ("estimates", "ses"))
    if means.ndim > 1:
        raise OptionError(
            "`product_interval` takes one number for each factor. For many, use `product_normal`."
        )
    k = len(means)
    given = Estimates({}, means, sds[:, None] * square_root(matrix), np.full(k, np.inf), np.zeros(k, bool))
    effect = product(Effect({column: 1.0}) for column in range(k))
    row = infer(effect, Uncertainty(given, seed=fixed_seed(seed)), method, proportion("level", level))
    return pd.DataFrame([row])
