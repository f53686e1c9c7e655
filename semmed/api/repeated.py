"""Mediation when each case is measured in two conditions."""

from collections import Counter
from collections.abc import Sequence

from semmed import support
from semmed.api.building import Call, fitted
from semmed.arguments import as_list, names, one_name, switch
from semmed.data.paired import RESHAPE, as_pair
from semmed.data.sources import Source
from semmed.errors import ModelError, quoted
from semmed.model.paired import Pair, two_conditions
from semmed.options.fitting import Options
from semmed.options.signatures import takes
from semmed.results.fit import Fit


@takes(Options, beside=["paired"], without=["estimator"])
def repeated(
    data: object,
    *,
    m: Sequence[str] | Sequence[Sequence[str]],
    y: Sequence[str],
    w: str | None = None,
    serial: bool = False,
    **options: object,
) -> Fit:
    """Fit mediation in two conditions that every case goes through (Montoya and Hayes, 2017).

    The predictor is called ``condition``. Differences are the second column less the first.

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
        Those in the manual's table of options. `help` and your editor list them too.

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
    is_list_of_pairs = any(not isinstance(item, str | int) for item in as_list(m))
    mediators = [as_pair("m", pair) for pair in (m if is_list_of_pairs else [m])]
    outcome = as_pair("y", y)
    moderator = one_name("w", w)
    _check_one_role_each([*mediators, outcome], moderator)
    if switch("serial", serial):
        support.require_needs(["several_mediators"] if len(mediators) > 1 else [], ["serial"])
    arguments = {
        "m": mediators if is_list_of_pairs else mediators[0],
        "y": outcome,
        "w": moderator,
        "serial": serial or None,
    }
    model = two_conditions(mediators, outcome, moderator, serial)
    return fitted(model, Source(data), Call("repeated", arguments, options, usual_se="ols"))


def _check_one_role_each(pairs: Sequence[Pair], moderator: str | None) -> None:
    uses = Counter([name for pair in pairs for name in pair] + names(moderator))
    doubled = [name for name, count in uses.items() if count > 1]
    if doubled:
        message = f"{quoted(doubled)} is given more than once. A column has one role."
        looks_like_long_data = any(first == second for first, second in pairs)
        raise ModelError(f"{message} {RESHAPE}" if looks_like_long_data else message)
