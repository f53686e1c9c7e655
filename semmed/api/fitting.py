"""The four ways to fit a model."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypedDict, Unpack

from semmed.api.ordered import ordered_and_estimator
from semmed.api.samples import check_levels, sample_of
from semmed.arguments import choice, known_options, names, one_name, switch, whole
from semmed.data.files.encoding import read_text
from semmed.data.sample import Sample
from semmed.errors import ModelError, OptionError, logging_warnings
from semmed.estimate.choice import estimator_for
from semmed.estimate.estimator import Settings
from semmed.inference.analysis import Analysis
from semmed.model import numbered
from semmed.model.checks import warn_of_missing_lower_terms, warn_of_unrelated_causes
from semmed.model.defaults import with_unit_variances
from semmed.model.families import with_families
from semmed.model.groups import with_equalities
from semmed.model.integration import for_integration
from semmed.model.parameters import Model
from semmed.model.parser import parse
from semmed.present.origin import Origin, as_code
from semmed.results.fit import Fit
from semmed.workers import Workers, fixed_seed

Names = str | Sequence[str]

_MISSING = {"listwise": "listwise", "fiml": "fiml", "fiml.x": "fiml.x", "ml": "fiml", "ml.x": "fiml.x"}
_MISSING |= {"impute": "impute", "pairwise": "pairwise"}


class Options(TypedDict, total=False):
    estimator: str
    ordered: bool | Names
    se: str
    boot: int
    seed: Any
    engine: str
    missing: str
    imputations: int
    auxiliary: Names
    imputed_by: str | None
    fixed_x: bool
    std_lv: bool
    family: Mapping[str, str] | None
    categorical: Names
    coding: Mapping[str, str]
    reference: Mapping[str, Any]
    center: bool | Names
    cluster: str | None
    group: str | None
    group_equal: Names
    group_partial: Names
    weights: str | None
    strata: str | None
    n_jobs: int | None
    progress: bool | None
    sep: str | None
    decimal: str | None
    encoding: str | None
    header: int | None
    sheet: str | int | None
    na_values: Any
    names: Names | None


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
    cast = _cast(x=x, m=m, y=y, w=w, z=z, covariates=covariates)
    measured = {str(name): names(items) for name, items in (latent or {}).items()}
    call = {**_as_given(cast), "model": model, "latent": measured}
    return _fitted("mediate", call, numbered.numbered(model, cast, measured), data, "ml", options)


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
    cast = _cast(x=x, m=m, y=y, w=w, z=z, covariates=covariates)
    call = {"model": model, **_as_given(cast)}
    return _fitted("process", call, numbered.process(model, cast), data, "ols", options, as_process=True)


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
    return _fitted(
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
        Number columns that hold groups. Text columns are categorical by themselves.
    coding : dict
        What a categorical predictor's slopes compare. ``{"g": "sequential"}``: each level less the one
        before. ``"helmert"``: the mean of the later levels less each level. ``"effect"``: each level but the
        first, less the mean of all. By default ``"indicator"``: each level less the first.
    reference : dict
        The level that comes first: ``{"g": "control"}``. Columns named here or in `coding` are categorical.
    center : bool or list of str
        Centre the continuous factors of products, or the named columns. `at` stays in the data's own units.
    cluster : str
        A column of clusters: errors allow for them, and whole clusters are resampled.
    group : str
        A column of groups, in order of first appearance. The model is fitted in each, and tables gain a
        column `group`. In syntax, ``c(a1, a2)*x`` gives each group its label or value.
    group_equal, group_partial : list of str
        The kinds of parameter that are equal in all groups, such as ``["loadings", "intercepts"]``, and
        the exceptions, such as ``["F =~ x2"]``. As in lavaan.
    weights, strata : str
        Columns of a survey's sampling weights and strata. `cluster` is then the primary sampling unit.
    n_jobs : int
        Workers; by default all cores where that pays. Results never depend on it.
    progress : bool
        A progress bar; by default on long work in a terminal or notebook.
    sep, decimal, encoding, header, sheet, na_values, names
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
    file = None if isinstance(syntax, str) else os.path.abspath(syntax)
    return _fitted("fit", call, model, data if cov is None else cov, "ml", options, model_file=file)


def model_from(syntax: Any) -> Model:
    if isinstance(syntax, str) and "~" not in syntax and len(syntax) < 250 and os.path.isfile(syntax):
        raise ModelError(
            f"'{syntax}' is a file's name, not a model. To read the model from it, pass Path(name)."
        )
    return parse(read_text(Path(syntax)) if isinstance(syntax, os.PathLike) else syntax)


def _cast(**roles: Any) -> dict[str, list[str]]:
    return {role: names(given) for role, given in roles.items()}


def _as_given(cast: dict[str, list[str]]) -> dict[str, Any]:
    return {
        role: given[0] if len(given) == 1 and role != "covariates" else given for role, given in cast.items()
    }


def _words(given: Names) -> list[str]:
    """The macro separates names by spaces."""
    return given.split() if isinstance(given, str) else names(given)


def _fitted(
    function: str,
    call: dict[str, Any],
    model: Model,
    source: Any,
    se: str,
    given: Mapping[str, Any],
    read: Callable[..., Sample] = sample_of,
    **origin: Any,
) -> Fit:
    known_options(function, given, Options.__annotations__)
    options = {name: value for name, value in given.items() if value is not None}
    options["seed"] = fixed_seed(given.get("seed", 0))
    missing = _MISSING[choice("missing", options.get("missing", "listwise"), _MISSING)]
    check_levels(model, options, source, call.get("n"))
    model = with_families(model, options.get("family"))
    model = replace(model, fixed_x=switch("fixed_x", options.get("fixed_x", True)))
    warnings: list[str] = []
    with logging_warnings(warnings):
        model, estimator_kind = ordered_and_estimator(model, options, source, call.get("n"))
        model = for_integration(model) if estimator_kind == "lms" else model
    model = with_unit_variances(model) if switch("std_lv", options.get("std_lv", False)) else model
    model = _with_equalities(model, options)
    needs_ml = (
        "fiml" in missing or model.ordered or model.group_equal or options.keys() & {"weights", "strata"}
    )
    settings = Settings(
        estimator=estimator_kind,
        se=options.get("se", "hc0" if estimator_kind == "mlr" else "ml" if needs_ml else se),
        boot=whole("boot", options.get("boot", 5000), 0),
        seed=options["seed"],
        engine=options.get("engine", "auto"),
        imputations=whole("imputations", options.get("imputations", 50), 2),
        workers=Workers(options.pop("n_jobs", None), options.pop("progress", None)),
    )
    with logging_warnings(warnings):
        warn_of_missing_lower_terms(model)
        sample = read(model, source, call.get("n"), options, missing)
        estimator = estimator_for(model, sample, settings)
        if read is sample_of:  # other readers make columns that no syntax could name
            warn_of_unrelated_causes(estimator.partable)
    return Fit(
        Analysis(estimator), Origin(_code(function, call | options, sample), tuple(warnings), **origin)
    )


def _with_equalities(model: Model, options: dict[str, Any]) -> Model:
    equal, partial = (
        [name for name in names(options.get(option)) if name] for option in ("group_equal", "group_partial")
    )
    if (equal or partial) and "group" not in options:
        raise OptionError("`group_equal` and `group_partial` are about groups. Name their column as `group`.")
    return with_equalities(model, equal, partial)


def _code(function: str, arguments: dict[str, Any], sample: Sample) -> str:
    source = repr(os.path.basename(sample.path)) if sample.path else "data" if sample.has_rows else "matrix"
    shown = [f"{'data' if sample.has_rows else 'cov'}={source}"]
    for name, value in arguments.items():
        if value is not None and not (isinstance(value, list | tuple | dict) and not value):
            shown.append(f"{name}={as_code(value)}")
    return f"semmed.{function}(\n    " + ",\n    ".join(shown) + ",\n)"
