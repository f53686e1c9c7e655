"""Mediation with cases nested in clusters."""

from dataclasses import replace

from semmed import support
from semmed.api.building import Call, as_arguments, fitted, names_by_role
from semmed.arguments import as_list, names, rereadable, switch
from semmed.data.sources import Source
from semmed.errors import OptionError
from semmed.model import numbered, paths
from semmed.model.parameters import Multilevel
from semmed.model.random_slopes import slopes_named
from semmed.options.fitting import Options
from semmed.options.signatures import takes
from semmed.options.table import Names
from semmed.results.fit import Fit


@takes(Options, beside=["multilevel", "cluster"], without=["estimator"])
def multilevel(
    data: object,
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
    **options: object,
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
        Those in the manual's table of options. `help` and your editor list them too.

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
    cluster_column = rereadable(cluster)
    if not as_list(cluster_column):
        raise OptionError(
            "`cluster` takes the name of one column. Put the clusters in a column, and name it."
        )
    if as_list(options.get("latent")):  # an argument of `mediate`, so it gets more than "no such option"
        support.require(["multilevel"], ["latent"])
    roles = names_by_role(x=x, m=m, y=y, w=w, z=z, covariates=covariates)
    one_level = numbered.numbered(model, roles)
    levels = Multilevel(
        one_level.variables,
        moderators=tuple(paths.all_moderators(one_level)),
        random=tuple(names(random)),
        split=switch("split", split),
        reml=switch("reml", reml),
    )
    two_levels = replace(one_level, multilevel=levels)
    slopes_named(two_levels, levels.random)  # a mistyped slope is refused before a long file is read
    arguments = {**as_arguments(roles), "model": model, "random": levels.random, "split": split, "reml": reml}
    call = Call("multilevel", arguments, {"cluster": cluster_column, **options})
    return fitted(two_levels, Source(data), call)
