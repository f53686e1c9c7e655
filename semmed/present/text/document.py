"""A document of results, which writes itself in any format."""

import json
from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from semmed.errors import OptionError
from semmed.present.text import escaping, markup, tex
from semmed.present.text.blocks import Block, Formula, Paragraph, tabulated

_FIGURES = ("estimate", "se", "statistic", "p", "interval_se", "lower", "upper", "note", "evidence")


@dataclass(frozen=True, repr=False)
class Document:
    """What `summary`, `explain` and `table` return. It prints as text, and is typeset in a notebook."""

    _blocks: list[Block]
    _data: dict[str, Any]

    def _joined(self, render: Callable[[Block], str]) -> str:
        return "\n\n".join(map(render, self._blocks))

    def __repr__(self) -> str:
        # Before the layout, so that columns stay aligned, and after it, for the signs that it adds.
        return escaping.printable(self._joined(lambda block: markup.as_text(_printable(block))))

    def _repr_html_(self) -> str | None:
        # Notebooks prefer HTML to Markdown, but typeset formulas in Markdown alone.
        return None if any(isinstance(block, Formula) for block in self._blocks) else self.to_html()

    def _repr_markdown_(self) -> str:
        return self.to_markdown()

    def to_html(self) -> str:
        """An HTML fragment."""
        return self._joined(markup.as_html)

    def to_markdown(self) -> str:
        """Markdown with pipe tables."""
        return self._joined(markup.as_markdown)

    def to_latex(self) -> str:
        """A LaTeX fragment. Tables need no package; formulas need amsmath."""
        return tex.checked(self._joined(markup.as_latex))

    def to_dict(self) -> dict[str, Any]:
        """The unrounded numbers, for JSON: a table is a list of rows, and what is not finite is None."""
        return _for_json(self._data)

    def to_json(self) -> str:
        """`to_dict` as text."""
        return json.dumps(self.to_dict(), indent=1, allow_nan=False)

    def to_csv(self) -> str:
        """All tables as one, with a column `table` if need be. Formula-like text gets an apostrophe."""
        tables = {key: value for key, value in self._data.items() if isinstance(value, pd.DataFrame)}
        are_several = len(tables) > 1
        rows = []
        for key, frame in tables.items():
            for record in frame.to_dict("records"):
                cells = {name: escaping.spreadsheet(cell) for name, cell in record.items()}
                rows.append({"table": key, **cells} if are_several else cells)
        joined = pd.DataFrame(rows)
        if are_several:  # the columns that name a row, of whichever table, come before the numbers
            joined = joined[sorted(joined, key=lambda name: name in _FIGURES)]
        return joined.rename(columns=escaping.spreadsheet).to_csv(index=False, lineterminator="\n")


def _printable(part: Any) -> Any:
    """A block, or any part of one, with all its text as the terminal can print it."""
    if is_dataclass(part) and not isinstance(part, type):
        return replace(part, **{field.name: _printable(getattr(part, field.name)) for field in fields(part)})
    if type(part) in (list, tuple):
        return type(part)(map(_printable, part))
    return escaping.printable(part) if type(part) is str else part


def _for_json(value: object) -> Any:
    if isinstance(value, pd.DataFrame):
        value = value.to_dict("records")
    if isinstance(value, dict | pd.Series):
        return {str(key): _for_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [_for_json(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    if value is pd.NA or value is pd.NaT or (isinstance(value, float) and not np.isfinite(value)):
        return None
    # A group can be named by anything, such as an interval or a date.
    return value if isinstance(value, str | int | float | None) else str(value)


def table(frame: pd.DataFrame, title: str = "") -> Document:
    """Any table of results, rounded for print, with names kept as text in every format.

    Parameters
    ----------
    frame : DataFrame
        Such as the result of `Fit.indirect` or `power`.
    title : str
        It stands above the table.

    Returns
    -------
    Document

    Examples
    --------
    >>> import semmed
    >>> print(semmed.table(semmed.kappa_squared(0.5, 0.4, 0.2)).to_markdown())
    | Indirect | Maximum | κ² |
    | ---: | ---: | ---: |
    | 0.2000 | 0.8000 | 0.2500 |
    <BLANKLINE>
    κ² is disputed...
    """
    if not isinstance(frame, pd.DataFrame) or not frame.columns.is_unique:
        raise OptionError(
            "`table` takes a DataFrame whose columns have different names. For a Series, use to_frame()."
        )
    remarks: list[Block] = [Paragraph(frame.attrs["note"])] if "note" in frame.attrs else []
    shown = frame if pd.api.types.is_integer_dtype(frame.index) else frame.reset_index(names="name")
    name = title or ("Effect" if "path" in frame else "")
    return Document([tabulated(name, shown), *remarks], {**frame.attrs, "rows": shown})
