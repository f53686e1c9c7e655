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
from io import BufferedIOBase
from pathlib import Path
from typing import IO

from semmed.data.files.encoding import file_bytes
from semmed.errors import DataError

FilePath = str | os.PathLike[str]


_ZIP = b"PK\x03\x04"
_SIGNATURES = {
    _ZIP: "workbook",  # xlsx and ods
    b"\xd0\xcf\x11\xe0": "workbook",  # xls
    b"$FL2": "sav",
    b"$FL3": "sav",
    b"<stata_dta>": "dta",
    b"HEADER RECORD*******LIB": "xpt",
    b"**COMPRESSED** **COMPRESSED**": "cport",
    b"PAR1": "parquet",
    b"\x28\xb5\x2f\xfd": "zstd",
}
_PACKINGS: dict[bytes, Callable[[Path, str], BufferedIOBase | IO]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ\0": lzma.open,
}
_R_START = re.compile(
    rb"RD[ABX][23]\n"  # a workspace
    rb"|X\n\0\0\0"  # one object, in R's usual encoding
    rb"|B\n[\2\3]\0\0\0"  # in the machine's own
    rb"|A\r?\n[23]\r?\n\d{6}\r?\n\d{6}\r?\n"  # as text, which begins with three version numbers
)
_POR_START = re.compile(rb"SPSSPORT[A-Z]\d/")  # the tag and the version, which a line end may split
_BYTES_AT_ONCE = 2**24
_UNREAD = {
    "jamovi": "a jamovi file. In jamovi, choose Export from the menu and save the data as sav or CSV",
    "jasp": "a JASP file. In JASP, choose Export Data from the menu and save the data as CSV",
    "cport": "a SAS file made by PROC CPORT. In SAS, save the data as sas7bdat, or with the XPORT engine",
    "zstd": "packed with zstd. Unpack it, or in R save it with compress='gzip'",
}


def format_of(path: FilePath) -> str:
    """The file's format: one of text, workbook, sav, por, dta, sas7bdat, xpt, R and parquet."""
    start = file_bytes(path, 600)
    suffix = Path(path).suffix.lower().removeprefix(".")
    kind = next((kind for signature, kind in _SIGNATURES.items() if start.startswith(signature)), None)
    if start.startswith(_ZIP):
        kind = _project_kind(path, suffix) or kind
    if kind in _UNREAD:
        raise DataError(f"semmed cannot read '{path}', which is {_UNREAD[kind]}.")
    if kind:
        return kind
    if _POR_START.search(start.replace(b"\r", b"").replace(b"\n", b"")):
        return "por"
    is_binary = 0 in start[:16]
    if suffix in ("dta", "sas7bdat") and is_binary:
        return suffix
    try:
        unpacked_start = b"".join(unpacked(path, 32))
    except (OSError, EOFError, lzma.LZMAError, zlib.error):  # damaged, so only the ending is left
        return "R" if suffix in ("rds", "rda", "rdata") else "text"
    return "R" if _R_START.match(unpacked_start) else "text"


def unpacked(path: FilePath, most: int) -> Iterator[bytes]:
    """The first bytes, in parts, of a file that may be packed with gzip, bzip2 or xz."""
    start = file_bytes(path, 8)
    opener = next((opener for mark, opener in _PACKINGS.items() if start.startswith(mark)), open)
    with opener(Path(path).expanduser(), "rb") as file:
        while most > 0:
            part = file.read(min(most, _BYTES_AT_ONCE))
            if not part:
                return
            yield part
            most -= len(part)


def _project_kind(path: FilePath, suffix: str) -> str | None:
    """Whether a zip archive is a project of "jamovi" or of "jasp". None for a workbook."""
    parts: set[str] = set()
    with suppress(Exception), zipfile.ZipFile(Path(path).expanduser()) as archive:  # reading reports damage
        parts = set(archive.namelist())
    if parts & {"[Content_Types].xml", "content.xml"}:
        return None
    if suffix == "jasp" or parts & {"analyses.json", "internal.sqlite"}:
        return "jasp"
    return "jamovi" if suffix in ("omv", "omt") or "xdata.json" in parts else None
