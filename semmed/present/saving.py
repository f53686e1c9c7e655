"""Output files: written whole or not at all, and never over an input."""

import os
import secrets
from collections.abc import Iterable
from pathlib import Path

from semmed.errors import OptionError

FilePath = str | os.PathLike[str]


def check_target(path: FilePath, inputs: Iterable[FilePath | None] = ()) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise OptionError(f"Expected the path of a file to write, not {path!r}.")
    target = Path(os.path.realpath(os.path.expanduser(path)))
    if target.exists() and any(
        source and os.path.exists(source) and target.samefile(source) for source in inputs
    ):
        raise OptionError(
            f"'{path}' is an input of this analysis, and would be overwritten. Choose another name."
        )
    if target.exists() and not target.is_file():
        raise OptionError(f"'{path}' is a folder or a device. Give a file's name.")
    if not target.parent.is_dir():
        raise OptionError(f"The folder of '{path}' does not exist. Make it first, or choose another.")
    return target


def write_whole(target: Path, content: bytes) -> None:
    draft = target.with_name(f".semmed-{secrets.token_hex(6)}")
    try:
        draft.write_bytes(content)
        if target.exists():
            draft.chmod(target.stat().st_mode)
        draft.replace(target)
    except OSError as error:
        raise OptionError(f"'{target}' cannot be written: {error.strerror}. Choose another place.") from None
    finally:
        draft.unlink(missing_ok=True)
