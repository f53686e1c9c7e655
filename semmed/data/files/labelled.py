"""The files of SPSS, Stata and SAS, with their labels."""

import codecs
import re
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import pandas as pd

from semmed import limits
from semmed.data.files.encoding import file_bytes, is_text_encoding, unknown_encoding
from semmed.data.files.formats import FilePath
from semmed.data.files.times import DAY, as_times
from semmed.data.ids import SINGLE_PRECISION
from semmed.errors import DataError

if TYPE_CHECKING:
    from pyreadstat import metadata_container


class _TimeFormat(NamedTuple):
    """The display formats that show that a column of numbers holds dates or durations."""

    pattern: str  # their names; in SPSS and SAS a width such as 11.2 may follow
    seconds: float  # that one unit lasts
    origin: str | None  # the day from which a date counts, or None for a duration


_SPSS_TIMES = [
    _TimeFormat(r"([AEJS]?DATE|DATETIME|YMDHMS|QYR|MOYR|WKYR)[\d.]*", 1.0, "1582-10-14"),
    _TimeFormat(r"[DM]?TIME[\d.]*", 1.0, None),
]
_STATA_TIMES = [
    _TimeFormat(r"%-?t[cC].*", 0.001, "1960-01-01"),  # %tc, a date with its time
    _TimeFormat(r"%-?t?d.*", DAY, "1960-01-01"),  # %td or %d, a date
]
_SAS_TIMES = [
    _TimeFormat(r"(DATETIME|DATEAMPM|MDYAMPM|DTDATE|NLDATM|(B|E|IS)8601D[NTXZ])[\d.]*", 1.0, "1960-01-01"),
    _TimeFormat(r"(TIME|TIMEAMPM|TOD|HHMM|MMSS|HOUR|(B|E|IS)8601T[MZ])[\d.]*", 1.0, None),
    _TimeFormat(
        r"(DATE|NLDATE|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQ)[BCDNPS]?|MONYY|YYMON|JULIAN|WEEKDAT[EX]|WORDDAT[EX]"
        r"|(B|E|IS)8601DA)[\d.]*",
        DAY,
        "1960-01-01",
    ),
]
_TIME_FORMATS = {
    "sav": _SPSS_TIMES,
    "por": _SPSS_TIMES,
    "dta": _STATA_TIMES,
    "xpt": _SAS_TIMES,
    "sas7bdat": _SAS_TIMES,
}
_XPT_RECORD_BYTES = 80
_XPT_DATA_SET = re.compile(rb"HEADER RECORD\*{7}MEMB")  # the line that opens each


def read_labelled(path: FilePath, kind: str, encoding: str | None) -> pd.DataFrame:
    """The table of a file of this `kind`, with its labels in `attrs`."""
    import pyreadstat

    if kind in ("xpt", "por"):
        _check_whole(file_bytes(path), kind, path)
    reader = getattr(pyreadstat, "read_xport" if kind == "xpt" else f"read_{kind}")
    read = partial(reader, str(Path(path).expanduser()), disable_datetime_conversion=True)
    # Latin-1 takes any byte for one character. The reader of por files takes no encoding.
    read_bytewise = read if kind == "por" else partial(read, encoding="latin1")
    _, metadata = read_bytewise(metadataonly=True)
    limits.TABLE_CELLS.check((metadata.number_rows or 0) * metadata.number_columns, f"'{path}': ")
    try:
        frame, metadata = read(encoding=encoding) if encoding else read()
    except (pyreadstat.ReadstatError, UnicodeError, TypeError, AttributeError):
        # The library gives up at one bad byte, and knows fewer names of encodings than Python does.
        frame, metadata = read_bytewise()
        return _decoded(_described(frame, metadata, kind), encoding or _declared_encoding(read))
    return _described(frame, metadata, kind)


def _check_whole(raw: bytes, kind: str, path: FilePath) -> None:
    """Refuse an xpt or por file that was cut short. They state no number of rows, so it would seem whole."""
    if kind == "xpt":
        is_whole = len(raw) % _XPT_RECORD_BYTES == 0
    else:
        is_whole = raw.rstrip(b"\r\n\x1a\0 ").endswith(b"Z")
    if not is_whole:
        raise EOFError("it ends too early")
    if len(_XPT_DATA_SET.findall(raw)) > 1:
        raise DataError(f"'{path}' holds several data sets. In SAS, export the one that you need alone.")


def _described(frame: pd.DataFrame, metadata: "metadata_container", kind: str) -> pd.DataFrame:
    """The frame with the types and labels that the file's metadata give it."""
    for name, stored in metadata.readstat_variable_types.items():
        if stored != "string" and frame[name].dtype == object:  # Stata's whole numbers with missing values
            frame[name] = frame[name].astype(float)
        if stored == "float" and frame[name].abs().max() >= SINGLE_PRECISION and not (frame[name] % 1).any():
            frame[name] = frame[name].astype("float32")  # which shows that ids may have lost digits
    for name, display in metadata.original_variable_types.items():
        for pattern, seconds, origin in _TIME_FORMATS[kind]:
            if re.fullmatch(pattern, display or "") and frame[name].dtype.kind in "fiuO":
                with suppress(ValueError):  # text with the format of a date
                    counts = frame[name].to_numpy(float, na_value=float("nan"))
                    frame[name] = as_times(counts, seconds, origin)
    frame.attrs["value_labels"] = metadata.variable_value_labels
    frame.attrs["variable_labels"] = {
        name: label for name, label in metadata.column_names_to_labels.items() if label
    }
    frame.attrs["nominal"] = [name for name, level in metadata.variable_measure.items() if level == "nominal"]
    return frame


def _declared_encoding(read: Callable[..., tuple]) -> str:
    """The encoding that the file states, under Python's name for it, or else UTF-8."""
    try:
        _, metadata = read(metadataonly=True)
        return codecs.lookup(metadata.file_encoding).name
    except Exception:  # none is declared, or the bad byte stands in a label
        return "utf-8"


def _decoded(frame: pd.DataFrame, encoding: str) -> pd.DataFrame:
    """Turn text that was read byte by byte into its true encoding.

    A column's first bad cell is noted in `attrs`, and refused only when the column is used.
    """
    if not is_text_encoding(encoding):
        raise unknown_encoding(encoding)
    frame.columns = pd.Index(_decoded_item(list(frame.columns), encoding))
    attrs = {_decoded_text(key, encoding): _decoded_item(part, encoding) for key, part in frame.attrs.items()}
    faults = {}
    text_columns = [name for name, dtype in frame.dtypes.items() if dtype.kind == "O"]
    for name in text_columns:
        cells = frame[name].tolist()
        texts = [_decoded_text(cell, encoding) if isinstance(cell, str) else cell for cell in cells]
        frame[name] = texts
        for row, (cell, text) in enumerate(zip(cells, texts, strict=True), 1):
            # `text` has its bad bytes as escapes, so it differs from the cell decoded without them.
            if isinstance(cell, str) and _decoded_text(cell, encoding, errors="ignore") != text:
                faults[name] = (
                    text.strip(),
                    f"Column '{name}', row {row}: '{text[:60]}' is not text in {encoding}. Correct the cell, "
                    "or name the right `encoding`.",
                )
                break
    if faults:
        attrs["faults"] = faults
    frame.attrs = attrs
    return frame


def _decoded_text(text: str, encoding: str, errors: str = "backslashreplace") -> str:
    return text.encode("latin-1").decode(encoding, errors)


def _decoded_item(item: object, encoding: str) -> object:
    """Decode all text in nested dicts and lists."""
    if isinstance(item, dict):
        return {_decoded_item(key, encoding): _decoded_item(value, encoding) for key, value in item.items()}
    if isinstance(item, list):
        return [_decoded_item(part, encoding) for part in item]
    return _decoded_text(item, encoding) if isinstance(item, str) else item
