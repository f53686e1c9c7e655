"""From a file's bytes to text."""

import codecs
import os
import re
from collections.abc import Collection
from pathlib import Path

from semmed.errors import DataError, OptionError, warn

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# Those of Windows, with the Western one first: it is taken when nothing tells them apart.
_CODE_PAGES = [f"cp{page}" for page in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257, 932, 936, 949, 950)]
_SAMPLED_BYTES = 1_000_000  # from which a code page is guessed
_RUN_BEYOND_ASCII = re.compile(rb"[\x80-\xff]{4}")
_WORD = re.compile(rb"[\x40-\xff]+")  # letters of any script, without digits and most punctuation


def file_bytes(path: str | os.PathLike[str], most: int = -1) -> bytes:
    try:
        with Path(path).expanduser().open("rb") as file:
            return file.read(most)
    except (OSError, ValueError, RuntimeError) as error:
        reason = getattr(error, "strerror", None) or error
        raise DataError(f"Cannot open '{path}': {reason}. Check the path.") from None


def is_text_encoding(encoding: str) -> bool:
    """Whether Python knows an encoding of text by this name."""
    try:
        b"a".decode(encoding, "ignore")
    except (LookupError, TypeError):
        return False
    return True


def unknown_encoding(encoding: object) -> OptionError:
    return OptionError(f"`encoding` cannot be {encoding!r}. Try 'utf-8', 'utf-16' or 'cp1252'.")


def read_text(path: str | os.PathLike[str], encoding: str | None = None, wanted: Collection[str] = ()) -> str:
    """The file's text with plain line ends. `wanted` names help to tell code pages apart."""
    raw = file_bytes(path)
    encoding = encoding or _guessed_encoding(raw, path, wanted)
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
    # Byte order marks go, and so does Ctrl-Z, with which DOS ends a file.
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def _guessed_encoding(raw: bytes, path: object, wanted: Collection[str]) -> str:
    """The encoding that a byte order mark or the zero bytes show; else UTF-8, or else a code page."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if raw.startswith(mark):
            return encoding
    # In UTF-16, every other byte of plain letters and digits is zero.
    start = raw[:2000]
    even_zeros = start[::2].count(0)
    odd_zeros = start[1::2].count(0)
    if max(even_zeros, odd_zeros) > len(start) / 4 and min(even_zeros, odd_zeros) < len(start) / 20:
        return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"
    if 0 in raw:
        return "latin-1"  # decodes anything, so that the caller can say that this is no text
    if _decodes(raw, "utf-8"):
        return "utf-8"
    return _guessed_code_page(raw, path, wanted)


def _guessed_code_page(raw: bytes, path: object, wanted: Collection[str]) -> str:
    """The code page in which the `wanted` names occur; or else the likeliest, with a warning."""
    pages = [page for page in _CODE_PAGES if _decodes(raw, page)] or ["latin-1"]
    telling_names = [name for name in wanted if not name.isascii()]
    if telling_names:
        for page in pages:
            text = raw[:_SAMPLED_BYTES].decode(page, errors="ignore")
            if all(name in text for name in telling_names):
                return page
    likeliest = pages[0]
    # Western text has single accented letters among plain ones; other scripts come in runs.
    if _RUN_BEYOND_ASCII.search(raw):
        from charset_normalizer import from_bytes

        words = b" ".join(_WORD.findall(raw[:_SAMPLED_BYTES]))
        best = from_bytes(words, cp_isolation=pages).best()
        if best:
            likeliest = best.encoding
    warn(f"'{path}' is not in Unicode and was read as {likeliest}. If names look garbled, set `encoding`.")
    return likeliest


def _decodes(raw: bytes, encoding: str) -> bool:
    try:
        raw.decode(encoding)
    except UnicodeError:
        return False
    return True
