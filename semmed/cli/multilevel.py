"""The command for cases in clusters."""

from functools import partial
from typing import Annotated

import semmed
from semmed.cli.flag_groups import File, Fitting, Output, Reading, Roles
from semmed.cli.flags import data_of, flag, listed
from semmed.cli.reporting import analyse
from semmed.errors import OptionError


def multilevel(
    file: File,
    roles: Roles,
    reading: Reading,
    fitting: Fitting,
    output: Output,
    model: Annotated[int, flag("0 to 5, as in mediate.")] = 0,
    random: Annotated[list[str] | None, flag("Random slopes: a1,b1,cp.", metavar="LABEL")] = None,
    split: Annotated[bool, flag("Keep the effects within and between clusters apart.")] = True,
    reml: Annotated[bool, flag("Restricted maximum likelihood, or else the full one.")] = True,
) -> None:
    """Models 0 to 5 for cases in the clusters of --cluster, with random intercepts and slopes."""
    if fitting.cluster is None:
        raise OptionError("Name the column of clusters with --cluster.")
    arguments = roles.arguments() | reading.arguments() | fitting.arguments()
    arguments |= {
        "cluster": listed([fitting.cluster]),
        "random": listed(random),
        "split": split,
        "reml": reml,
    }
    if len(arguments["cluster"]) == 1:
        arguments["cluster"] = arguments["cluster"][0]
    if output.plot and random and not (output.plot_kind or model):
        output.plot_kind = "clusters"
    analyse(partial(semmed.multilevel, data_of(file), model=model, **arguments), output, file)
