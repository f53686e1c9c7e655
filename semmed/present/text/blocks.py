"""The parts of a document, and how a table of results becomes cells of text."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from numbers import Integral, Real

import numpy as np
import pandas as pd

from semmed.present.text.numbers import bounded, decimals_for, fixed, p_value

_HEADERS = {
    "se": "SE",
    "interval_se": "SD of draws",
    "n": "N",
    "df": "df",
    "p": "p",
    "rho": "ρ",
    "kappa2": "κ²",
    "chisq": "χ²",
    "chisq_diff": "χ² difference",
    "df_diff": "df difference",
    "fmi": "FMI",
    "aic": "AIC",
    "bic": "BIC",
}
_ON_ONE_SCALE = ("estimate", "se", "interval_se", "lower", "upper", "ratio")
_SHARES = ("power", "fmi", "share", "rho", "rho_zero", "omega")
_FOOTNOTED = ("note", "evidence")


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Paragraph:
    text: str


@dataclass(frozen=True)
class Items:
    texts: list[str]


@dataclass(frozen=True)
class Formula:
    text: str
    latex: str


@dataclass(frozen=True)
class Table:
    title: str
    header: list[str]
    rows: list[list[str]]
    is_number: list[bool]
    notes: list[str] = field(default_factory=list)
    # What the headings and notes around it say, for a table that is to stand alone in a manuscript.
    block: str = ""
    source: str = ""


Block = Heading | Paragraph | Items | Formula | Table


def tabulated(
    title: str,
    frame: pd.DataFrame,
    headers: Mapping[str, str] | None = None,
    probe: Callable[[str, object], str] | None = None,
) -> Table:
    """A table of results as text. `probe` writes a moderator's value.

    Empty columns go; a path that all rows share moves to the title, and long remarks to footnotes.
    """
    is_empty = [(frame[name].isna() | frame[name].isin([""])).all() for name in frame]
    frame = frame.loc[:, ~np.array(is_empty, bool)]
    if "path" in frame and frame["path"].nunique() == 1:
        title = f"{title}: {frame['path'].iloc[0]}"
        frame = frame.drop(columns="path")
    marks: dict[str, str] = {}  # of the footnotes, by their text
    rows = []
    for record in frame.to_dict("records"):
        decimals = _decimals(record)
        cells = []
        for name, value in record.items():
            if name in _FOOTNOTED and isinstance(value, str) and value:
                cells.append(marks.setdefault(value, f"({len(marks) + 1})"))
            elif probe and str(name).startswith("at_") and not pd.isna(value):
                cells.append(probe(name.removeprefix("at_"), value))
            else:
                cells.append(_cell(str(name), value, decimals))
        rows.append(cells)
    known = {**_HEADERS, **(headers or {})}
    header = [known.get(name) or _header(str(name)) for name in frame]
    is_number = [
        pd.api.types.is_numeric_dtype(kind) and not pd.api.types.is_bool_dtype(kind) for kind in frame.dtypes
    ]
    return Table(title, header, rows, is_number, [f"{mark} {text}" for text, mark in marks.items()])


def _decimals(record: Mapping[str, object]) -> int | None:
    """For a row's estimate and limits: enough to show its standard error or, without one, the estimate."""
    se = record.get("se")
    scale = se if isinstance(se, float) and se > 0 else record.get("estimate")
    return decimals_for(abs(scale)) if isinstance(scale, float) else None


def matrix_table(title: str, frame: pd.DataFrame, style: str) -> Table:
    """The first column names the rows. Names stay as they are, and all numbers take one `style`."""
    rows = [[str(name), *map(style.format, cells)] for name, *cells in frame.itertuples(index=False)]
    return Table(title, ["", *map(str, frame.columns[1:])], rows, [False] + [True] * (frame.shape[1] - 1))


def _header(name: str) -> str:
    if name.startswith("at_"):
        return name.removeprefix("at_")
    return name[:1].upper() + name[1:].replace("_", " ")


def _cell(name: str, value: object, decimals: int | None) -> str:
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return ""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if not isinstance(value, Real) or isinstance(value, Integral):
        return str(value)
    number = float(value)
    if name == "p":
        return p_value(number)
    if name in _SHARES:
        return bounded(number, 2 if name == "rho" else 3)
    if name.startswith("df"):
        return f"{number:.0f}"
    if name == "statistic":
        return fixed(number, 2)
    return fixed(number, decimals if name in _ON_ONE_SCALE else None)
