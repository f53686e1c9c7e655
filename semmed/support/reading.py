"""The options for reading that each kind of source refuses."""

from semmed.errors import DataError
from semmed.support.records import refusals

_IDLE = "It does not apply there. Leave it out."
_FOR_FILES = "It applies to files. Leave it out."

REFUSALS = [
    *refusals("sheet", "text_file", _IDLE),
    *refusals("sep encoding", "workbook", _IDLE),
    *refusals("sep header names", "r_file", _IDLE),
    *refusals("sep header sheet names", "labelled_file", _IDLE),
    *refusals("sep encoding header sheet names", "por_file parquet_file", _IDLE),
    *refusals("sep encoding header sheet names", "frame", _FOR_FILES),
    *refusals("header na_values names footer", "matrix", _IDLE, DataError),
    *refusals("sep decimal encoding sheet", "matrix_frame", _FOR_FILES, DataError),
]
