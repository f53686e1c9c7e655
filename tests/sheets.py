"""One simulated study, and a writer for each format in which semmed takes it."""

import numpy as np
import pandas as pd
import polars as pl
import pyreadstat
import rdata
from support import said

import semmed

N_SITES, N = 48, 288
SITE = np.arange(N) % N_SITES
ROLES = {"x": "x", "m": "m", "y": "y"}


def study(seed=0):
    """48 sites of six cases, with two decimals as people type them."""
    rng = np.random.default_rng(seed)
    x, m, y = rng.normal(size=(3, N)) + rng.normal(size=(3, N_SITES))[:, SITE]
    return pd.DataFrame({"x": x + 10, "m": 0.5 * x + m + 5, "y": 0.2 * x + 0.4 * m + y + 20}).round(2)


def effect(data, **options):
    """The indirect effects with their standard errors, and the warnings of the fit."""
    fit, messages = said(semmed.mediate, data, **ROLES | options)
    return fit.indirect(method="delta1")[["estimate", "se"]].to_numpy(), messages


def _rows(frame):
    return [list(frame), *frame.astype(object).where(frame.notna(), "").to_numpy().tolist()]


def write_xls(frame, path):
    import xlwt

    book = xlwt.Workbook()
    sheet = book.add_sheet("data")
    for i, row in enumerate(_rows(frame)):
        for j, cell in enumerate(row):
            sheet.write(i, j, cell)
    book.save(str(path))


def _typed(frame):
    """A statistics program holds numbers or text in a column, never both."""
    mixed = [name for name in frame if not pd.api.types.is_numeric_dtype(frame[name])]
    return frame.assign(**{name: frame[name].astype(object).fillna("").map(str) for name in mixed})


def _for_r(frame):
    frame = _typed(frame)
    frame = frame.astype({name: object for name in frame if frame[name].dtype.kind == "O"})
    return frame.set_axis(frame.columns.astype(object), axis=1)


_WRITERS = {
    "csv": lambda frame, path: frame.to_csv(path, index=False),
    "semicolons": lambda frame, path: frame.to_csv(path, index=False, sep=";", decimal=","),
    "tabs": lambda frame, path: frame.to_csv(path, index=False, sep="\t", encoding="utf-16"),
    "xlsx": lambda frame, path: frame.to_excel(path, index=False),
    "ods": lambda frame, path: frame.to_excel(path, index=False),
    "xls": write_xls,
    "sav": lambda frame, path: pyreadstat.write_sav(_typed(frame), str(path)),
    "por": lambda frame, path: pyreadstat.write_por(_typed(frame).rename(columns=str.upper), str(path)),
    "dta": lambda frame, path: pyreadstat.write_dta(_typed(frame), str(path)),
    "xpt": lambda frame, path: pyreadstat.write_xport(_typed(frame), str(path)),
    "rds": lambda frame, path: rdata.write_rds(path, _for_r(frame)),
    "rda": lambda frame, path: rdata.write_rda(path, {"study": _for_r(frame)}),
    "parquet": lambda frame, path: _typed(frame).to_parquet(path),
}
_FRAMES = {"pandas": lambda frame: frame, "polars": lambda frame: pl.from_pandas(_typed(frame))}
FORMATS = [*_WRITERS, *_FRAMES]


def saved(frame, format, folder):
    """What to give as `data`."""
    if format in _FRAMES:
        return _FRAMES[format](frame)
    path = folder / f"study.{format}"
    _WRITERS[format](frame, path)
    return path


def with_rows(frame, *rows):
    return pd.concat([frame, pd.DataFrame(list(rows), columns=frame.columns)], ignore_index=True)
