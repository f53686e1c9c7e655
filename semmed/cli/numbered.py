"""The commands that fit a numbered model."""

from functools import partial
from typing import Annotated

import typer

import semmed
from semmed.cli.flags import File, flag
from semmed.cli.macro import read_line
from semmed.cli.option_flags import FitFlags, ReadFlags
from semmed.cli.reporting import Output, analyse
from semmed.cli.roles import Roles
from semmed.cli.values import assignments, data_of, listed
from semmed.options.reading import ReadOptions


def mediate(
    file: File,
    roles: Roles,
    reading: ReadFlags,
    fitting: FitFlags,
    output: Output,
    model: Annotated[int, flag("0 to 5, as in Preacher, Rucker and Hayes (2007).")] = 0,
    latent: Annotated[list[str] | None, flag("Make a role latent: Trust=t1,t2,t3.")] = None,
) -> None:
    """Simple or moderated mediation: Models 0 to 5."""
    factors = assignments("--latent", latent, "Trust=t1,t2,t3")
    indicators = {name: listed([items]) for name, items in factors.items()}
    arguments = roles.arguments() | reading | fitting
    analyse(partial(semmed.mediate, data_of(file), model=model, latent=indicators, **arguments), output, file)


def process(
    file: File,
    model: Annotated[int, flag("The PROCESS number.")],
    roles: Roles,
    reading: ReadFlags,
    fitting: FitFlags,
    output: Output,
) -> None:
    """A model by its PROCESS number."""
    arguments = roles.arguments() | reading | fitting
    analyse(partial(semmed.process, data_of(file), model=model, **arguments), output, file)


def modmed(
    file: File,
    line: Annotated[str, typer.Argument(help='Such as "dv=y/med=m/dvmodel=m w/mmodel=x/boot=5000".')],
    reading: ReadFlags,
    fitting: FitFlags,
    output: Output,
) -> None:
    """A model by the command line of the MODMED macro. Flags take precedence over the line."""

    def columns(wanted: list[str]) -> list[str]:
        from semmed.data.files.reader import read_table

        return read_table(file[0], wanted, (), **ReadOptions.of("modmed", reading).overrides).header

    macro = read_line(line, columns)
    output.vcov |= macro.shows_vcov
    arguments = macro.arguments | reading | fitting
    analyse(partial(semmed.modmed, data_of(file), **arguments), output, file, macro.request)
