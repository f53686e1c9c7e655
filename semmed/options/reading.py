"""The options for reading a file."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal

from semmed.options.table import About, Flag, Form, Names, Record, table_of

Mark = str | float


@dataclass(frozen=True, kw_only=True)
class ReadOptions(Record):
    sep: Annotated[
        str | None,
        About("Reading", "The separator: one character, 'tab', or 'space' for runs of spaces."),
    ] = None
    decimal: Annotated[
        Literal[".", ","] | None,
        About("Reading", "The decimal mark. The other one may then separate thousands."),
    ] = None
    encoding: Annotated[
        str | None,
        About("Reading", "The encoding of the text, such as utf-8 or cp1250."),
    ] = None
    header: Annotated[
        int | None,
        About(
            "Reading",
            "The number of rows above the column names.",
            "False names the columns V1, V2 and so on.",
            form=Form.WHOLE_OR_FALSE,
        ),
    ] = None
    sheet: Annotated[
        str | int | None,
        About(
            "Reading", "The name of a sheet, or of a data frame in an R file; or its place counted from 0."
        ),
    ] = None
    na_values: Annotated[
        Mark | Sequence[Mark] | Mapping[str, Mark | Sequence[Mark]] | None,
        About(
            "Reading",
            "Further marks of missing values, or their value labels.",
            "A list is for all columns, and a dict gives them by column.",
            form=Form.LIST_OR_BY_NAME,
            flag=Flag("trust=8,9", "MARK", also=("--na",), by_name="--na-values-of"),
        ),
    ] = None
    names: Annotated[
        Names | None,
        About(
            "Reading",
            "Column names for a file that has none, as Mplus keeps them; `*` is then a missing value. With "
            "`header`, they replace the file's own.",
            form=Form.TEXT,
            flag=Flag("x,m,y"),
        ),
    ] = None
    footer: Annotated[
        int | None,
        About(
            "Reading",
            "The number of rows at the end that are no cases; empty ones do not count. Rows of totals and "
            "means are found without it, unless it is 0.",
        ),
    ] = None

    @property
    def overrides(self) -> dict[str, Any]:
        """The options for reading that the user gave. The reader guesses the others."""
        return {name: getattr(self, name) for name in table_of(ReadOptions) if name in self.given}
