"""The `semmed` command. Heavy libraries load only once a command runs."""

import gc
import os
import sys
import warnings
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from typing import Annotated, TextIO

import typer

from semmed.cli import demo, multilevel, numbered, planning, product, repeated, syntax
from semmed.cli.flags import with_groups
from semmed.errors import SemmedError
from semmed.present.text.escaping import plain
from semmed.version import __version__

_INTERRUPTED = 130
_COMMANDS: dict[str, Callable[..., None]] = {
    "demo": demo.demo,
    "mediate": numbered.mediate,
    "process": numbered.process,
    "modmed": numbered.modmed,
    "fit": syntax.fit,
    "compare": syntax.compare,
    "repeated": repeated.repeated,
    "multilevel": multilevel.multilevel,
    "product": product.product,
    "power": planning.power,
    "sample-size": planning.sample_size,
}


def application(words: Collection[str] = _COMMANDS) -> typer.Typer:
    """The commands. Building flags takes time, so a command that is not among `words` is only listed."""
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_semmed)
    for name, function in _COMMANDS.items():
        app.command(name, help=function.__doc__)(with_groups(function) if name in words else lambda: None)
    return app


def _version(asked: bool) -> None:
    if asked:
        print(f"semmed {__version__}")
        raise typer.Exit


def _semmed(
    version: Annotated[bool, typer.Option("--version", help="Print the version.", callback=_version)] = False,
) -> None:
    """Mediation and moderated mediation. Start with: semmed demo"""


def _tell(kind: str, message: object) -> None:
    print(f"{kind}: " + "\n".join(map(plain, str(message).split("\n"))), file=sys.stderr)


@contextmanager
def _writing_utf8(stream: TextIO) -> Iterator[None]:
    """A pipe gets the same bytes on every system, and a caller gets its stream back as it was."""
    if not hasattr(stream, "reconfigure"):
        yield
        return
    before = {"encoding": stream.encoding, "errors": stream.errors}
    stream.reconfigure(encoding="utf-8", errors="replace")
    try:
        yield
    finally:
        with suppress(OSError, ValueError):  # the reader has closed the pipe
            stream.reconfigure(**before)


def main(arguments: list[str] | None = None) -> None:
    os.environ["MPLBACKEND"] = "agg"
    with _writing_utf8(sys.stdout), _writing_utf8(sys.stderr):
        _run(arguments)


def command() -> None:
    """Run `main` as a process of its own, which ends without a last search for garbage."""
    gc.set_threshold(20_000)
    try:
        main()
    except SystemExit as end:
        if end.code == _INTERRUPTED:
            # Workers may still be computing, and can crash if the libraries unload under them.
            print(end="", file=sys.stderr, flush=True)
            os._exit(_INTERRUPTED)
        raise
    finally:
        gc.freeze()


def _run(arguments: list[str] | None) -> None:
    told: set[str] = set()

    def tell_once(message: object, *_: object) -> None:
        if str(message) not in told:
            told.add(str(message))
            _tell("Warning", message)

    try:
        with warnings.catch_warnings():
            warnings.showwarning = tell_once  # type: ignore[assignment]
            words = sys.argv[1:] if arguments is None else arguments
            application(words)(arguments, prog_name="semmed")
    except SemmedError as error:
        _tell("Error", error)
        sys.exit(2)
    except KeyboardInterrupt:
        sys.exit(_INTERRUPTED)
