"""The command for two conditions."""

from functools import partial
from typing import Annotated

import semmed
from semmed.cli.flags import File, flag
from semmed.cli.option_flags import FitFlags, ReadFlags
from semmed.cli.reporting import Output, analyse
from semmed.cli.values import data_of, listed
from semmed.errors import OptionError


def repeated(
    file: File,
    m: Annotated[list[str], flag("A mediator's two columns; repeat for several.", "--m", metavar="M1,M2")],
    y: Annotated[list[str], flag("The outcome's two columns, in the same order.", "--y", metavar="Y1,Y2")],
    reading: ReadFlags,
    fitting: FitFlags,
    output: Output,
    w: Annotated[str | None, flag("A moderator between cases.", "--w", metavar="NAME")] = None,
    serial: Annotated[bool, flag("Each mediator affects the later ones.", "--serial")] = False,
) -> None:
    """Mediation in two conditions that every case goes through. Differences are second less first."""
    pairs = [listed([text]) for text in m]
    if [len(pair) for pair in pairs] == [1, 1]:  # --m M1 --m M2 is one mediator
        pairs = [listed(m)]
    if any(len(pair) > 2 for pair in pairs):
        raise OptionError("--m takes two columns, one for each condition. Repeat it for several mediators.")
    run = partial(
        semmed.repeated, data_of(file), m=pairs, y=listed(y), w=w, serial=serial, **reading, **fitting
    )
    analyse(run, output, file)
