"""Output files: written whole or not at all, and never over an input."""

import os
import secrets
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from semmed.errors import OptionError, listing

FilePath = str | os.PathLike[str]

REPORTS = (".docx", ".html", ".htm", "")
"""The endings of a report. A name without one gets HTML."""


def resolved(path: FilePath) -> Path:
    return Path(os.path.realpath(os.path.expanduser(path)))


def check_target(path: FilePath, inputs: Iterable[FilePath | None], endings: Sequence[str] = ()) -> Path:
    """The file that `path` stands for, if it may be written. No `endings` means any."""
    if not isinstance(path, str | os.PathLike):
        raise OptionError(f"Expected the path of a file to write, not {path!r}.")
    target = resolved(path)
    sources = [resolved(source) for source in inputs if source]
    # The system knows which names are one file: hard links, and letter case where it does not count.
    if os.path.exists(target) and any(map(target.samefile, filter(os.path.exists, sources))):
        raise OptionError(
            f"'{path}' is an input of this analysis, and would be overwritten. Choose another name."
        )
    if os.fspath(path).endswith(("/", os.sep)) or (os.path.exists(target) and not target.is_file()):
        raise OptionError(f"'{path}' is a folder or a device. Give a file's name.")
    if not os.path.isdir(target.parent):
        raise OptionError(f"The folder of '{path}' does not exist. Make it first, or choose another.")
    if endings and Path(path).suffix.lower() not in endings:
        raise OptionError(
            f"This output is written as {listing(filter(None, endings), 'or')}, but '{path}' is none of "
            "them. Change its ending."
        )
    return target


def write(
    path: FilePath,
    content: Callable[[], bytes],
    inputs: Iterable[FilePath | None],
    endings: Sequence[str] = (),
) -> None:
    """The one way to a file. The name is checked before the `content` is made."""
    target = check_target(path, inputs, endings)
    made = content()
    draft = target.with_name(f".semmed-{secrets.token_hex(6)}")
    try:
        draft.write_bytes(made)
        if target.exists():
            draft.chmod(target.stat().st_mode)
        draft.replace(target)
    except OSError as error:
        raise OptionError(f"'{target}' cannot be written: {error.strerror}. Choose another place.") from None
    finally:
        draft.unlink(missing_ok=True)
