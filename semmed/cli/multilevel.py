"""The command for cases in clusters."""

from functools import partial
from typing import Annotated

import semmed
from semmed.cli.flags import File, flag
from semmed.cli.option_flags import FitFlags, ReadFlags
from semmed.cli.reporting import Output, analyse
from semmed.cli.roles import Roles
from semmed.cli.values import data_of, listed
from semmed.errors import OptionError


def multilevel(
    file: File,
    roles: Roles,
    reading: ReadFlags,
    fitting: FitFlags,
    output: Output,
    model: Annotated[int, flag("0 to 5, as in mediate.")] = 0,
    random: Annotated[list[str] | None, flag("Random slopes: a1,b1,cp.", metavar="LABEL")] = None,
    split: Annotated[bool, flag("Keep the effects within and between clusters apart.")] = True,
    reml: Annotated[bool, flag("Restricted maximum likelihood, or else the full one.")] = True,
) -> None:
    """Models 0 to 5 for cases in the clusters of --cluster, with random intercepts and slopes."""
    if "cluster" not in fitting:
        raise OptionError("Name the column of clusters with --cluster.")
    columns = listed([fitting["cluster"]])  # the library says why there cannot be several
    arguments = roles.arguments() | reading | fitting
    arguments["cluster"] = columns[0] if len(columns) == 1 else columns
    if output.plot and random and not output.plot_kind and model == 0:
        output.plot_kind = "clusters"
    run = partial(
        semmed.multilevel,
        data_of(file),
        model=model,
        random=listed(random),
        split=split,
        reml=reml,
        **arguments,
    )
    analyse(run, output, file)
