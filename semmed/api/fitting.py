"""The four ways to fit a model."""

import os
from collections.abc import Mapping, Sequence

from semmed.api.building import Call, as_arguments, fitted, names_by_role
from semmed.arguments import names, one_name
from semmed.data.files.encoding import read_text
from semmed.data.files.syntax import model_from
from semmed.data.sources import Source
from semmed.errors import ModelError, OptionError
from semmed.model import numbered
from semmed.options.fitting import Options
from semmed.options.signatures import takes
from semmed.options.table import Names
from semmed.results.fit import Fit


@takes(Options)
def mediate(
    data: object,
    *,
    x: str,
    m: Names,
    y: str,
    w: str | None = None,
    z: str | None = None,
    model: int = 0,
    covariates: Names = (),
    latent: Mapping[str, Sequence[str]] | None = None,
    **options: object,
) -> Fit:
    """Fit simple or moderated mediation: Models 0 to 5 of Preacher, Rucker and Hayes (2007).

    Parameters
    ----------
    data : DataFrame or path
        It is never changed.
    x, m, y, w, z : str
        Predictor, mediator, outcome and moderators. A list for `m` gives parallel mediators.
    model : int
        0: no moderator. 1: X moderates M → Y. 2: W moderates X → M and X → Y. 3: W moderates M → Y.
        4: as 2, and Z moderates M → Y. 5: W moderates all three arrows.
    covariates : list of str
        They enter every equation.
    latent : dict, optional
        Makes roles latent: ``{"Trust": ["t1", "t2", "t3"]}``.
    **options
        Those in the manual's table of options. `help` and your editor list them too.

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
    roles = names_by_role(x=x, m=m, y=y, w=w, z=z, covariates=covariates)
    indicators = {str(name): names(items) for name, items in (latent or {}).items()}
    call = Call("mediate", {**as_arguments(roles), "model": model, "latent": indicators}, options)
    return fitted(numbered.numbered(model, roles, indicators), Source(data), call)


@takes(Options)
def process(
    data: object,
    *,
    model: int,
    x: str,
    y: str,
    m: Names | None = None,
    w: str | None = None,
    z: str | None = None,
    covariates: Names = (),
    **options: object,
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
        Those in the manual's table of options. `help` and your editor list them too.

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
    roles = names_by_role(x=x, m=m, y=y, w=w, z=z, covariates=covariates)
    call = Call("process", {"model": model, **as_arguments(roles)}, options, usual_se="ols", as_process=True)
    return fitted(numbered.process(model, roles), Source(data), call)


@takes(Options)
def modmed(
    data: object,
    *,
    dv: str,
    med: str,
    dvmodel: Names,
    mmodel: Names,
    covariates: Names = (),
    **options: object,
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
        The predictor, and the moderator of its effect, if any.
    covariates : list of str
        They enter both equations.
    **options
        Those in the manual's table of options. `help` and your editor list them too.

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
    outcome = one_name("dv", dv)
    mediator = one_name("med", med)
    if outcome is None or mediator is None:
        raise ModelError("MODMED needs the outcome as `dv` and the mediator as `med`.")
    lists = {"dvmodel": _words(dvmodel), "mmodel": _words(mmodel), "covariates": _words(covariates)}
    call = Call(
        "modmed", {"dv": outcome, "med": mediator, **lists}, options, usual_se="ols", shows_range=True
    )
    return fitted(numbered.modmed(outcome, mediator, **lists), Source(data), call)


@takes(Options)
def fit(
    syntax: str | os.PathLike[str],
    data: object = None,
    *,
    cov: object = None,
    n: int | None = None,
    **options: object,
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
    **options
        Those in the manual's table of options. `help` and your editor list them too.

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
    has_rows = data is not None and cov is None and n is None
    has_matrix = data is None and cov is not None and n is not None
    if not (has_rows or has_matrix):
        raise OptionError(
            "Give either `data`, or a covariance matrix `cov` together with its sample size `n`."
        )
    if isinstance(syntax, str):
        call = Call("fit", {"syntax": syntax, "n": n}, options)
    else:
        call = Call("fit", {"syntax": read_text(syntax), "n": n}, options, model_file=syntax)
    return fitted(model, Source(data) if has_rows else Source(cov, n), call)


def _words(given: Names) -> list[str]:
    """The names in one of the macro's lists, which separates them by spaces."""
    return given.split() if isinstance(given, str) else names(given)
