"""Mediation when each case is measured in two conditions."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Unpack

from semmed import support
from semmed.api.building import Options, fitted
from semmed.api.samples import refuse_unsupported, sample_of
from semmed.arguments import as_list, names, one_name, switch
from semmed.data import weighted
from semmed.data.paired import RESHAPE, as_pair, with_differences
from semmed.data.sample import Sample
from semmed.errors import DataError, ModelError, OptionError, quoted
from semmed.model.paired import PairedRoles, two_conditions
from semmed.model.parameters import Model, Parameter
from semmed.results.fit import Fit


def repeated(
    data: Any,
    *,
    m: Sequence[str] | Sequence[Sequence[str]],
    y: Sequence[str],
    w: str | None = None,
    serial: bool = False,
    **options: Unpack[Options],
) -> Fit:
    """Fit mediation in two conditions that every case goes through (Montoya and Hayes, 2017).

    The cause is called ``condition``. Differences are the second column less the first.

    Parameters
    ----------
    data : DataFrame or path
        Wide: a row for each case. It is never changed.
    m : pair of str, or list of pairs
        Each mediator's columns in the two conditions.
    y : pair of str
        The outcome's columns, in the same order.
    w : str, optional
        A moderator that is measured once for each case. It moderates every arrow.
    serial : bool
        Whether each mediator affects the later ones. By default they are parallel.
    **options
        As for `fit`. `se` is ``"ols"`` by default.

    Returns
    -------
    Fit

    Examples
    --------
    Voters place two candidates. Does the gap in ideology account for the gap in distance from themselves?

    >>> import semmed
    >>> voters = semmed.datasets.anes96().eval("far1 = abs(ClinLR - selfLR)\\nfar2 = abs(DoleLR - selfLR)")
    >>> semmed.repeated(voters, m=("ClinLR", "DoleLR"), y=("far1", "far2")).indirect()["path"].tolist()
    ['condition -> DoleLR minus ClinLR -> far difference']
    """
    is_nested = any(not isinstance(own, str | int) for own in as_list(m))
    mediators, outcome = [as_pair("m", own) for own in (m if is_nested else [m])], as_pair("y", y)
    moderator = one_name("w", w)
    used = Counter([*(name for pair in (*mediators, outcome) for name in pair), *names(moderator)])
    if twice := [name for name, count in used.items() if count > 1]:
        hint = f" {RESHAPE}" * any(first == second for first, second in (*mediators, outcome))
        raise ModelError(f"{quoted(twice)} is given more than once. A column has one role.{hint}")
    if switch("serial", serial) and len(mediators) < 2:
        raise ModelError("`serial` needs two or more pairs in `m`, in their causal order.")
    refuse_unsupported("paired", options, "Impute the columns of both conditions")
    support.require(["paired"], ["latent"] * bool(options.get("std_lv")))
    call = {
        "m": mediators if is_nested else mediators[0],
        "y": outcome,
        "w": moderator,
        "serial": serial or None,
    }
    model = two_conditions(mediators, outcome, moderator, serial)
    return fitted("repeated", call, model, data, "ols", options, _differences)


def _differences(model: Model, source: Any, n: int | None, options: dict[str, Any], missing: str) -> Sample:
    assert isinstance(roles := model.roles, PairedRoles)
    given = [name for _, pair in roles.pairs for name in pair] + names(roles.w)
    # To the reader all columns are causes of one factor, which is no column.
    factor = (roles.y,)
    as_read = Model((*(Parameter(factor, "~", (name,)) for name in given), Parameter(factor, "=~", factor)))
    as_read = replace(as_read, roles=roles)
    try:
        sample = sample_of(as_read, source, n, options | {"center": False}, missing)
    except DataError as error:
        if str(error).startswith(("The data have no column", "No row is complete")):
            raise DataError(f"{error} {RESHAPE}") from None
        raise
    center = options.get("center", False)
    if not isinstance(center, bool) and names(center) not in ([], [roles.w]):
        raise OptionError(
            "With `repeated`, `center` takes the moderator alone: a centred difference has no effect."
        )
    centres: dict[str, float] = {}
    if center and roles.w in sample.columns and (center is not True or sample.kind(roles.w).has_range):
        centres = {roles.w: weighted.mean(sample.stacked.columns[roles.w], sample.stacked.design.weights)}

    def made(own: Sample) -> Sample:
        centred = {name: own.columns[name] - centre for name, centre in centres.items()}
        return with_differences(replace(own, columns=own.columns | centred, centres=centres), roles)

    return replace(made(sample), imputations=tuple(map(made, sample.imputations)))
