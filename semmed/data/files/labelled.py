"""The files of SPSS, Stata and SAS, with their labels."""

import codecs
import re
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from semmed import limits
from semmed.data.files.encoding import file_bytes, unknown_encoding
from semmed.data.files.formats import FilePath
from semmed.data.files.times import DAY, as_times
from semmed.data.ids import SINGLE_PRECISION
from semmed.errors import DataError

# A display format, the seconds that a unit of it lasts, and the day from which it counts.
_SPSS_TIMES = [
    (r"([AEJS]?DATE|DATETIME|YMDHMS|QYR|MOYR|WKYR)[\d.]*", 1.0, "1582-10-14"),
    (r"[DM]?TIME[\d.]*", 1.0, None),
]
_STATA_TIMES = [(r"%-?t[cC].*", 0.001, "1960-01-01"), (r"%-?t?d.*", DAY, "1960-01-01")]
_SAS_TIMES = [
    (r"(DATETIME|DATEAMPM|MDYAMPM|DTDATE|NLDATM|(B|E|IS)8601D[NTXZ])[\d.]*", 1.0, "1960-01-01"),
    (r"(TIME|TIMEAMPM|TOD|HHMM|MMSS|HOUR|(B|E|IS)8601T[MZ])[\d.]*", 1.0, None),
    (
        r"(DATE|NLDATE|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQ)[BCDNPS]?|MONYY|YYMON|JULIAN|WEEKDAT[EX]|WORDDAT[EX]"
        r"|(B|E|IS)8601DA)[\d.]*",
        DAY,
        "1960-01-01",
    ),
]
_TIMES: dict[str, list[Any]] = {"sav": _SPSS_TIMES, "por": _SPSS_TIMES, "dta": _STATA_TIMES}


def read_labelled(path: FilePath, kind: str, encoding: str | None) -> pd.DataFrame:
    import pyreadstat

    if kind in ("xpt", "por"):
        _check_whole(file_bytes(path), kind, path)
    reader = getattr(pyreadstat, "read_xport" if kind == "xpt" else f"read_{kind}")
    read = partial(reader, str(Path(path).expanduser()), disable_datetime_conversion=True)
    bytewise = {} if kind == "por" else {"encoding": "latin1"}
    about = read(metadataonly=True, **bytewise)[1]
    limits.TABLE_CELLS.check((about.number_rows or 0) * about.number_columns, f"'{path}': ")
    try:
        frame, about = read(**({"encoding": encoding} if encoding else {}))
    except (pyreadstat.ReadstatError, UnicodeError, TypeError, AttributeError):
        # The library gives up at one bad byte, and knows fewer names of encodings than Python does.
        frame, about = read(**bytewise)
        return _decoded(_described(frame, about, kind), encoding or _declared_encoding(read))
    return _described(frame, about, kind)


def _check_whole(raw: bytes, kind: str, path: FilePath) -> None:
    """These formats state no number of rows, so a file that was cut short would just seem shorter."""
    if len(raw) % 80 if kind == "xpt" else not raw.rstrip(b"\r\n\x1a\0 ").endswith(b"Z"):
        raise EOFError("it ends too early")
    if len(re.findall(rb"HEADER RECORD\*{7}MEMB", raw)) > 1:
        raise DataError(f"'{path}' holds several data sets. In SAS, export the one that you need alone.")


def _described(frame: pd.DataFrame, about: Any, kind: str) -> pd.DataFrame:
    for name, stored in about.readstat_variable_types.items():
        if stored != "string" and frame[name].dtype == object:  # Stata's whole numbers with missing values
            frame[name] = frame[name].astype(float)
        if stored == "float" and frame[name].abs().max() >= SINGLE_PRECISION and not (frame[name] % 1).any():
            frame[name] = frame[name].astype("float32")  # which shows that ids may have lost digits
    for name, display in about.original_variable_types.items():
        for pattern, seconds, origin in _TIMES.get(kind, _SAS_TIMES):
            if re.fullmatch(pattern, display or "") and frame[name].dtype.kind in "fiuO":
                with suppress(ValueError):  # text with the format of a date
                    frame[name] = as_times(
                        frame[name].to_numpy(float, na_value=float("nan")), seconds, origin
                    )
    frame.attrs["value_labels"] = about.variable_value_labels
    frame.attrs["variable_labels"] = {
        name: label for name, label in about.column_names_to_labels.items() if label
    }
    frame.attrs["nominal"] = [name for name, level in about.variable_measure.items() if level == "nominal"]
    return frame


def _declared_encoding(read: Callable[..., Any]) -> str:
    try:
        return codecs.lookup(read(metadataonly=True)[1].file_encoding).name
    except Exception:  # none is declared, or the bad byte stands in a label
        return "utf-8"


def _decoded(frame: pd.DataFrame, encoding: str) -> pd.DataFrame:
    """Text that was read byte by byte, in its true encoding. A bad cell counts once its column is used."""
    try:
        b"a".decode(encoding, "ignore")
    except (LookupError, TypeError):
        raise unknown_encoding(encoding) from None

    def decoded(item: Any, errors: str = "backslashreplace") -> Any:
        if isinstance(item, dict):
            return {decoded(key): decoded(value) for key, value in item.items()}
        if isinstance(item, list):
            return [decoded(part) for part in item]
        return item.encode("latin-1").decode(encoding, errors) if isinstance(item, str) else item

    frame.columns = pd.Index(decoded(list(frame.columns)))
    attrs, faults = decoded(frame.attrs), {}
    for name in [name for name, dtype in frame.dtypes.items() if dtype.kind == "O"]:
        cells = frame[name].tolist()
        frame[name] = texts = decoded(cells)
        for row, (cell, text) in enumerate(zip(cells, texts, strict=True), 1):
            if isinstance(cell, str) and decoded(cell, "ignore") != text:
                faults[name] = (
                    text.strip(),
                    f"Column '{name}', row {row}: '{text[:60]}' is not text in {encoding}. Correct the cell, "
                    "or name the right `encoding`.",
                )
                break
    frame.attrs = attrs | ({"faults": faults} if faults else {})
    return frame
