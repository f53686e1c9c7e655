"""Finding a column by a name that is nearly its own."""

import unicodedata
from collections.abc import Sequence

from semmed.errors import DataError, quoted, suggestion


def folded(name: object) -> str:
    """A key that is the same for names that differ only in case, spacing or Unicode form."""
    return "".join(unicodedata.normalize("NFKC", str(name)).casefold().replace("\u200b", "").split())


def locate(name: str, columns: Sequence[str]) -> int:
    """The place of the column with just this name, or else of the only one with nearly this name."""
    places = [place for place, column in enumerate(columns) if column == name]
    if len(places) > 1:
        raise DataError(f"The data have {len(places)} columns named '{name}'. Rename all but one.")
    key = folded(name)
    places = places or [place for place, column in enumerate(columns) if folded(column) == key]
    if len(places) > 1:
        raise DataError(
            f"'{name}' could mean {quoted((columns[i] for i in places), 'or')}. Spell it exactly."
        )
    if not places:
        raise DataError(f"The data have no column '{name}'. {suggestion(name, columns)}")
    return places[0]


def locate_all(names: Sequence[str], columns: Sequence[str]) -> dict[str, int]:
    """The place of each name. Two names must not mean one column."""
    name_at: dict[int, str] = {}
    for name in names:
        place = locate(name, columns)
        first_name = name_at.setdefault(place, name)
        if first_name != name:
            raise DataError(
                f"'{first_name}' and '{name}' both mean the column '{columns[place]}'. Spell it one way."
            )
    return {name: place for place, name in name_at.items()}
