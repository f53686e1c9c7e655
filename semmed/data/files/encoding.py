"""From a file's bytes to text."""

import codecs
import os
import re
from collections.abc import Collection
from pathlib import Path

from semmed.errors import DataError, OptionError, warn

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CODE_PAGES = [f"cp{page}" for page in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257, 932, 936, 949, 950)]


def file_bytes(path: str | os.PathLike[str], most: int = -1) -> bytes:
    try:
        with Path(path).expanduser().open("rb") as file:
            return file.read(most)
    except (OSError, ValueError, RuntimeError) as error:
        reason = getattr(error, "strerror", None) or error
        raise DataError(f"Cannot open '{path}': {reason}. Check the path.") from None


def unknown_encoding(encoding: object) -> OptionError:
    return OptionError(f"`encoding` cannot be {encoding!r}. Try 'utf-8', 'utf-16' or 'cp1252'.")


def read_text(path: str | os.PathLike[str], encoding: str | None = None, wanted: Collection[str] = ()) -> str:
    """The file's text with plain line ends. `wanted` names help to tell code pages apart."""
    raw = file_bytes(path)
    encoding = encoding or _guess(raw, path, wanted)
    try:
        text = raw.decode(encoding)
    except (LookupError, TypeError):
        raise unknown_encoding(encoding) from None
    except UnicodeError:
        raise DataError(f"'{path}' is not text in {encoding}. Name the right one with `encoding`.") from None
    if "\0" in text:
        raise DataError(
            f"'{path}' is no text file, and in no format that semmed reads. Save it as CSV, xlsx, sav or "
            "dta; if it is text, name its `encoding`."
        )
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def _guess(raw: bytes, path: object, wanted: Collection[str]) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    start = raw[:2000]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 20:
        return "utf-16-be" if even > odd else "utf-16-le"
    if 0 in raw:
        return "latin-1"  # decodes anything, so that the caller can say that this is no text
    if _decodes(raw, "utf-8"):
        return "utf-8"
    pages = [page for page in _CODE_PAGES if _decodes(raw, page)] or ["latin-1"]
    if telling := [name for name in wanted if not name.isascii()]:
        for page in pages:
            text = raw[:1_000_000].decode(page, errors="ignore")
            if all(name in text for name in telling):
                return page
    # Western text has single accented letters among plain ones; other scripts come in runs.
    if re.search(rb"[\x80-\xff]{4}", raw):
        from charset_normalizer import from_bytes

        words = b" ".join(re.findall(rb"[\x40-\xff]+", raw[:1_000_000]))
        if best := from_bytes(words, cp_isolation=pages).best():
            pages = [best.encoding]
    warn(f"'{path}' is not in Unicode and was read as {pages[0]}. If names look garbled, set `encoding`.")
    return pages[0]


def _decodes(raw: bytes, encoding: str) -> bool:
    try:
        raw.decode(encoding)
    except UnicodeError:
        return False
    return True
