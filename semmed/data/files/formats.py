"""Telling a file's format, by content where that shows it: endings often lie."""

import bz2
import gzip
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from semmed.data.files.encoding import file_bytes
from semmed.errors import DataError

FilePath = str | os.PathLike[str]


_SIGNATURES = {
    b"PK\x03\x04": "workbook",
    b"\xd0\xcf\x11\xe0": "workbook",
    b"$FL2": "sav",
    b"$FL3": "sav",
    b"<stata_dta>": "dta",
    b"HEADER RECORD*******LIB": "xpt",
    b"**COMPRESSED** **COMPRESSED**": "cport",
    b"PAR1": "parquet",
    b"\x28\xb5\x2f\xfd": "zstd",
}
_PACKINGS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ\0": lzma.open,
}
_R_START = re.compile(rb"RD[ABX][23]\n|X\n\0\0\0|B\n[\2\3]\0\0\0|A\r?\n[23]\r?\n\d{6}\r?\n\d{6}\r?\n")
_UNREAD = {
    "jamovi": "a jamovi file. In jamovi, choose Export from the menu and save the data as sav or CSV",
    "jasp": "a JASP file. In JASP, choose Export Data from the menu and save the data as CSV",
    "cport": "a SAS file made by PROC CPORT. In SAS, save the data as sas7bdat, or with the XPORT engine",
    "zstd": "packed with zstd. Unpack it, or in R save it with compress='gzip'",
}


def format_of(path: FilePath) -> str:
    """One of text, workbook, sav, por, dta, sas7bdat, xpt, R and parquet."""
    start, suffix = file_bytes(path, 600), Path(path).suffix.lower()[1:]
    kind = next((kind for signature, kind in _SIGNATURES.items() if start.startswith(signature)), None)
    if start.startswith(b"PK\x03\x04"):
        kind = _project_kind(path, suffix) or kind
    if kind in _UNREAD:
        raise DataError(f"semmed cannot read '{path}', which is {_UNREAD[kind]}.")
    if kind:
        return kind
    if re.search(rb"SPSSPORT[A-Z]\d/", re.sub(rb"[\r\n]", b"", start)):
        return "por"
    if suffix in ("dta", "sas7bdat") and 0 in start[:16]:
        return suffix
    with suppress(OSError, EOFError, lzma.LZMAError, zlib.error):
        return "R" if _R_START.match(b"".join(unpacked(path, 32))) else "text"
    return "R" if suffix in ("rds", "rda", "rdata") else "text"


def unpacked(path: FilePath, most: int) -> Iterator[bytes]:
    """The first bytes, in parts, of a file that may be packed with gzip, bzip2 or xz."""
    start = file_bytes(path, 8)
    opener = next((opener for mark, opener in _PACKINGS.items() if start.startswith(mark)), open)
    with opener(Path(path).expanduser(), "rb") as file:
        while most > 0 and (part := file.read(min(most, 1 << 24))):
            yield part
            most -= len(part)


def _project_kind(path: FilePath, suffix: str) -> str | None:
    """jamovi and JASP keep their projects in zip archives, as workbooks do."""
    parts: set[str] = set()
    with suppress(Exception), zipfile.ZipFile(Path(path).expanduser()) as archive:  # reading reports damage
        parts = set(archive.namelist())
    if parts & {"[Content_Types].xml", "content.xml"}:
        return None
    if suffix == "jasp" or parts & {"analyses.json", "internal.sqlite"}:
        return "jasp"
    return "jamovi" if suffix in ("omv", "omt") or "xdata.json" in parts else None
