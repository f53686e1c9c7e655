"""Mediation with cases nested in clusters."""

from dataclasses import replace
from typing import Any

from semmed import support
from semmed.api.building import Names, Options, as_given, cast_of, fitted
from semmed.arguments import as_list, known_options, names, switch
from semmed.errors import OptionError
from semmed.model import numbered, paths
from semmed.model.parameters import Multilevel
from semmed.model.random_slopes import TWO_LEVELS_ONLY, slopes_named
from semmed.results.fit import Fit


def multilevel(
    data: Any,
    *,
    x: str,
    m: Names,
    y: str,
    cluster: str,
    w: str | None = None,
    z: str | None = None,
    model: int = 0,
    covariates: Names = (),
    random: Names = (),
    split: bool = True,
    reml: bool = True,
    **options: Any,
) -> Fit:
    """Fit Models 0 to 5 to cases in clusters, with random intercepts and any random slopes.

    The data show each variable's level, so 1-1-1, 2-1-1 and 2-2-1 designs take the same call. Where both
    slopes of a path are random, its effect is their average product: ab + cov(a, b). Intervals are Monte
    Carlo ones by default, and the bootstrap resamples whole clusters.

    Parameters
    ----------
    data : DataFrame or path
        One row for each case. It is never changed.
    x, m, y, w, z, model, covariates
        As in `mediate`. Moderators and covariates may be at either level.
    cluster : str
        The column that says to which cluster a row belongs.
    random : list of str
        The slopes that differ between clusters, by label or by name: ``["a1", "b1", "cp"]``, ``["y ~ age"]``.
    split : bool
        Each predictor that varies within clusters becomes its cluster mean and the deviation from it, and
        tables gain a column `scope`: ``"within"`` or ``"between"``. False gives one slope for both.
    reml : bool
        Restricted maximum likelihood, or else maximum likelihood.
    **options
        `boot`, `seed`, `categorical`, `coding`, `reference`, `levels`, `center`, `n_jobs`, `progress` and
        those for reading files, as for `fit`.

    Returns
    -------
    Fit

    Examples
    --------
    >>> import semmed
    >>> voters = semmed.datasets.anes96()
    >>> fit = semmed.multilevel(voters, x="selfLR", m="PID", y="ClinLR", cluster="income")
    >>> fit.indirect()["scope"].tolist()
    ['within', 'between']
    """
    if not 0 < len(given := as_list(cluster)) < 2:
        way_out = TWO_LEVELS_ONLY if 1 < len(given) < 5 else "Put the clusters in a column, and name it."
        raise OptionError(f"`cluster` takes the name of one column. {way_out}")
    _refuse_unsupported(options)
    cast = cast_of(x=x, m=m, y=y, w=w, z=z, covariates=covariates)
    built = numbered.numbered(model, cast)
    moderators = tuple(paths.all_moderators(built))
    levels = Multilevel(
        built.variables, moderators, tuple(names(random)), switch("split", split), switch("reml", reml)
    )
    built = replace(built, multilevel=levels)
    slopes_named(built, levels.random)  # before a long file is read
    call = {**as_given(cast), "model": model, "random": levels.random, "split": split, "reml": reml}
    return fitted("multilevel", call, built, data, "ml", {"cluster": cluster, **options})


def _refuse_unsupported(options: dict[str, Any]) -> None:
    def has(*keys: str) -> bool:
        return any(as_list(options.get(key)) not in ([], [False]) for key in keys)

    asked = {
        "latent": has("latent", "std_lv"),
        "group": has("group", "group_equal", "group_partial"),
        "weights": has("weights"),
        "strata": has("strata"),
        "fiml": options.get("missing") in ("fiml", "fiml.x", "ml", "ml.x"),
        "fixed_x": options.get("fixed_x") is False,
    }
    support.require(["multilevel"], [name for name, used in asked.items() if used])
    if has("family"):
        raise OptionError(
            "`family` is not available with `multilevel`, whose equations are linear. For errors that allow "
            f"for clusters, use `mediate` with `family` and `cluster`. {support.BLENDS}"
        )
    known_options("multilevel", options, Options.__annotations__)
