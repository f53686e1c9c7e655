"""The command for two conditions."""

from functools import partial
from typing import Annotated

import semmed
from semmed.cli.flag_groups import File, Fitting, Output, Reading
from semmed.cli.flags import data_of, flag, listed
from semmed.cli.reporting import analyse
from semmed.errors import OptionError


def repeated(
    file: File,
    m: Annotated[list[str], flag("A mediator's two columns; repeat for several.", "--m", metavar="M1,M2")],
    y: Annotated[list[str], flag("The outcome's two columns, in the same order.", "--y", metavar="Y1,Y2")],
    reading: Reading,
    fitting: Fitting,
    output: Output,
    w: Annotated[str | None, flag("A moderator between cases.", "--w", metavar="NAME")] = None,
    serial: Annotated[bool, flag("Each mediator affects the later ones.", "--serial")] = False,
) -> None:
    """Mediation in two conditions that every case goes through. Differences are second less first."""
    pairs = [listed([text]) for text in m]
    if len(pairs) == 2 and all(len(pair) == 1 for pair in pairs):
        pairs = [listed(m)]
    if any(len(pair) > 2 for pair in pairs):
        raise OptionError("--m takes two columns, one for each condition. Repeat it for several mediators.")
    arguments = reading.arguments() | fitting.arguments()
    analyse(
        partial(semmed.repeated, data_of(file), m=pairs, y=listed(y), w=w, serial=serial, **arguments),
        output,
        file,
    )
