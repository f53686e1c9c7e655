"""Comparing fits."""

import pandas as pd

from semmed.errors import OptionError
from semmed.estimate.model_tests import comparison
from semmed.results.fit import Fit


def compare(*fits: Fit) -> pd.DataFrame:
    """Test nested fits against each other by the ratio of their likelihoods.

    Parameters
    ----------
    *fits : Fit
        Two or more, on the same rows. That they are nested is for you to know.

    Returns
    -------
    DataFrame
        A row per fit, from the freest to the most constrained, named by its place in the call. `chisq_diff`,
        `df_diff` and `p` test it against the row above; `chisq`, `df`, `aic` and `bic` are its own.

    Examples
    --------
    >>> import semmed
    >>> voters = semmed.datasets.anes96()
    >>> full = semmed.fit("PID ~ selfLR; ClinLR ~ PID", voters)
    >>> partial = semmed.fit("PID ~ selfLR; ClinLR ~ PID + selfLR", voters)
    >>> semmed.compare(full, partial)["df"].to_dict()
    {'fit 2': 0.0, 'fit 1': 1.0}
    """
    if len(fits) < 2 or not all(isinstance(fit, Fit) for fit in fits):
        raise OptionError("`compare` takes two or more fits, as in compare(smaller, larger).")
    names = [f"fit {place}" for place in range(1, len(fits) + 1)]
    return comparison.compare([fit._analysis.estimator for fit in fits], names)
