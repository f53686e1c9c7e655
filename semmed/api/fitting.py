"""The four ways to fit a model."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, Unpack

from semmed.api.building import Names, Options, as_given, cast_of, fitted, model_from
from semmed.arguments import names, one_name
from semmed.data.files.encoding import read_text
from semmed.errors import ModelError, OptionError
from semmed.model import numbered
from semmed.results.fit import Fit


def mediate(
    data: Any,
    *,
    x: str,
    m: Names,
    y: str,
    w: str | None = None,
    z: str | None = None,
    model: int = 0,
    covariates: Names = (),
    latent: Mapping[str, Sequence[str]] | None = None,
    **options: Unpack[Options],
) -> Fit:
    """Fit simple or moderated mediation: Models 0 to 5 of Preacher, Rucker and Hayes (2007).

    Parameters
    ----------
    data : DataFrame or path
        It is never changed.
    x, m, y, w, z : str
        Cause, mediator, outcome and moderators. A list for `m` gives parallel mediators.
    model : int
        0: no moderator. 1: X moderates M → Y. 2: W moderates X → M and X → Y. 3: W moderates M → Y.
        4: as 2, and Z moderates M → Y. 5: W moderates all three arrows.
    covariates : list of str
        They enter every equation.
    latent : dict, optional
        Makes roles latent: ``{"Trust": ["t1", "t2", "t3"]}``.
    **options
        As for `fit`. `se` is ``"ml"`` by default.

    Returns
    -------
    Fit

    Examples
    --------
    >>> import semmed
    >>> fit = semmed.mediate(semmed.datasets.anes96(), x="selfLR", m="PID", y="ClinLR", w="educ", model=2)
    >>> print(fit.syntax)
    PID ~ a0*1 + a1*selfLR + a2*educ + a3*selfLR:educ
    ClinLR ~ b0*1 + cp*selfLR + cp2*educ + cp3*selfLR:educ + b1*PID
    """
    if not isinstance(latent or {}, Mapping):
        raise OptionError(
            "`latent` is a dict from each latent variable to its indicators: {'F': ['f1', 'f2', 'f3']}."
        )
    cast = cast_of(x=x, m=m, y=y, w=w, z=z, covariates=covariates)
    measured = {str(name): names(items) for name, items in (latent or {}).items()}
    call = {**as_given(cast), "model": model, "latent": measured}
    return fitted("mediate", call, numbered.numbered(model, cast, measured), data, "ml", options)


def process(
    data: Any,
    *,
    model: int,
    x: str,
    y: str,
    m: Names | None = None,
    w: str | None = None,
    z: str | None = None,
    covariates: Names = (),
    **options: Unpack[Options],
) -> Fit:
    """Fit a model by its PROCESS number. Its summary adds the tables that PROCESS prints unasked.

    Parameters
    ----------
    data : DataFrame or path
        It is never changed.
    model : int
        1 to 22, 28, 29, 58 to 76, or 80 to 92.
    x, y, m, w, z : str
        The roles. `m` may be a list: parallel mediators, or serial ones in Models 6 and 80 to 92.
    covariates : list of str
        They enter every equation.
    **options
        As for `fit`. `se` is ``"ols"`` by default.

    Returns
    -------
    Fit

    Examples
    --------
    >>> import semmed
    >>> fit = semmed.process(semmed.datasets.anes96(), model=7, x="selfLR", m="PID", y="ClinLR", w="educ")
    >>> print(fit.syntax)
    PID ~ a0*1 + a1*selfLR + a2*educ + a3*selfLR:educ
    ClinLR ~ b0*1 + cp*selfLR + b1*PID
    """
    cast = cast_of(x=x, m=m, y=y, w=w, z=z, covariates=covariates)
    call = {"model": model, **as_given(cast)}
    return fitted("process", call, numbered.process(model, cast), data, "ols", options, as_process=True)


def modmed(
    data: Any,
    *,
    dv: str,
    med: str,
    dvmodel: Names,
    mmodel: Names,
    covariates: Names = (),
    **options: Unpack[Options],
) -> Fit:
    """Fit the model that the MODMED macro's two lists select. Its summary adds the macro's range table.

    Parameters
    ----------
    data : DataFrame or path
        It is never changed.
    dv, med : str
        The outcome and the mediator.
    dvmodel : list of str
        The mediator, and the moderator of its effect, if any.
    mmodel : list of str
        The cause, and the moderator of its effect, if any.
    covariates : list of str
        They enter both equations.
    **options
        As for `fit`. `se` is ``"ols"`` by default.

    Returns
    -------
    Fit

    Examples
    --------
    >>> import semmed
    >>> voters = semmed.datasets.anes96()
    >>> semmed.modmed(voters, dv="ClinLR", med="PID", dvmodel=["PID", "age"], mmodel=["selfLR"])
    <semmed.Fit: Model 3, N = 944. See summary().>
    """
    outcome, mediator = one_name("dv", dv), one_name("med", med)
    if outcome is None or mediator is None:
        raise ModelError("MODMED needs the outcome as `dv` and the mediator as `med`.")
    lists = {"dvmodel": _words(dvmodel), "mmodel": _words(mmodel), "covariates": _words(covariates)}
    model = numbered.modmed(outcome, mediator, **lists)
    return fitted(
        "modmed", {"dv": outcome, "med": mediator, **lists}, model, data, "ols", options, shows_range=True
    )


def fit(
    syntax: str | os.PathLike[str],
    data: Any = None,
    *,
    cov: Any = None,
    n: int | None = None,
    **options: Unpack[Options],
) -> Fit:
    """Fit any recursive model in lavaan syntax.

    Parameters
    ----------
    syntax : str or Path
        The model, or a `Path` to a file that holds it. ``:`` multiplies variables. With `cluster`,
        ``level: 1`` and ``level: 2`` begin the models within and between clusters.
    data : DataFrame or path, optional
        It is never changed.
    cov : DataFrame or path, optional
        A covariance matrix with divisor N - 1, in place of `data`.
    n : int, optional
        The sample size behind `cov`.

    Other Parameters
    ----------------
    estimator : {"ml", "mlr", "wlsmv", "lms"}
        ``"mlr"`` adds robust errors, a scaled test of fit and robust fit indices, as in lavaan. ``"lms"``
        fits latent products by their likelihood, with no product indicators.
    ordered : True or list of str
        The binary and ordered indicators, mediators and outcomes; True for all of them. Each is taken as a
        normal response cut at thresholds, and the model is fitted by WLSMV, as in lavaan.
    se : {"ml", "ols", "hc0", "hc1", "hc2", "hc3"}
        ``"ml"``, the default, is as lavaan (divisor N, z tests); ``"ols"`` as SPSS (divisor N - q, t tests
        of paths). The others are robust to unequal variances.
    boot : int
        The number of resamples, 5000 by default. They are drawn on first need and serve every question.
    seed : int, Generator or None
        0 by default.
    engine : {"auto", "semopy"}
        ``"semopy"`` refits the same resamples one by one.
    missing : {"listwise", "fiml", "fiml.x", "impute", "pairwise"}
        Drop incomplete rows, or use them by full-information maximum likelihood. ``"fiml.x"`` also keeps
        rows that lack a cause. ``"ml"`` and ``"ml.x"`` mean the same, as in lavaan. ``"impute"`` fills the
        gaps in a way that agrees with the model's products and families, and pools the fits.
        ``"pairwise"``, with `ordered`, takes each correlation from the rows that have both variables.
    imputations : int
        How many, with ``missing="impute"``: 50 by default.
    auxiliary : list of str
        Further columns that help to impute.
    imputed_by : str
        The column that numbers stacked, ready-made imputations; rows marked 0 are left out. Or give `data`
        as a list of them.
    fixed_x : bool
        False estimates the means, variances and covariances of the observed causes too.
    std_lv : bool
        Scale each latent variable by a (residual) variance of 1, not by its first loading.
    family : dict
        The equation of a binary, count or ordered mediator or outcome, as in ``{"vote": "logit"}``:
        ``"logit"``, ``"probit"``, ``"poisson"``, ``"negbin"``, ``"ordered_logit"`` or ``"ordered_probit"``.
    categorical : list of str
        Number columns that hold groups. Text is categorical by itself, unless it spells numbers.
    coding : dict
        What a categorical predictor's slopes compare. ``{"g": "sequential"}``: each level less the one
        before. ``"helmert"``: the mean of the later levels less each level. ``"effect"``: each level but the
        first, less the mean of all. By default ``"indicator"``: each level less the first.
    reference : dict
        The level that comes first: ``{"g": "control"}``. Columns named here or in `coding` are categorical.
    levels : dict
        The order of a column's values, or of their labels: ``{"trust": ["Low", "Medium", "High"]}``. It
        orders an ordered variable, a categorical predictor or `group`. The last of two is the event.
    center : bool or list of str
        Centre the continuous factors of products, or the named columns. `at` stays in the data's own units.
    cluster : str
        A column of clusters: errors allow for them, and whole clusters are resampled.
    group : str
        A column of groups, in the order of `levels` or of first appearance. The model is fitted in each, and
        tables gain a column `group`. In syntax, ``c(a1, a2)*x`` gives each group its label or value.
    group_equal, group_partial : list of str
        The kinds of parameter that are equal in all groups, such as ``["loadings", "intercepts"]``, and
        the exceptions, such as ``["F =~ x2"]``. As in lavaan.
    weights, strata : str
        Columns of a survey's sampling weights and strata. `cluster` is then the primary sampling unit.
    n_jobs : int
        Workers; by default all cores where that pays. Results never depend on it.
    progress : bool
        A progress bar; by default on long work in a terminal or notebook.
    sep, decimal, encoding, header, sheet, na_values, names, footer
        As in `read_data`.

    Returns
    -------
    Fit

    Examples
    --------
    >>> import semmed
    >>> fit = semmed.fit("PID ~ a*selfLR; ClinLR ~ selfLR + b*PID; ab := a*b", semmed.datasets.anes96())
    >>> fit.defined(method="delta1")[["estimate", "se"]].round(3)
        estimate     se
    ab    -0.291  0.025
    """
    model = model_from(syntax)
    if (data is None) == (cov is None) or (cov is None) != (n is None):
        raise OptionError(
            "Give either `data`, or a covariance matrix `cov` together with its sample size `n`."
        )
    call = {"syntax": syntax if isinstance(syntax, str) else read_text(syntax), "n": n}
    file = None if isinstance(syntax, str) else syntax
    return fitted("fit", call, model, data if cov is None else cov, "ml", options, model_file=file)


def _words(given: Names) -> list[str]:
    """The macro separates names by spaces."""
    return given.split() if isinstance(given, str) else names(given)
