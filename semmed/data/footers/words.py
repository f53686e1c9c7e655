"""The words with which people mark a row of totals or means, and the rows that have one."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from semmed.data.cells import is_number
from semmed.data.footers.sheet import Sheet, is_blank


def _statistic_by_word(words_by_statistic: dict[str, str]) -> dict[str, str]:
    return {word: statistic for statistic, words in words_by_statistic.items() for word in words.split()}


# These tell even within a phrase, such as "North Total".
_PLAIN_WORDS = _statistic_by_word(
    {
        "sum": "total totals subtotal subtotals sum sums summe zwischensumme gesamt insgesamt gesamtergebnis "
        "teilergebnis ergebnis somme totale subtotale totaal subtotaal totalt razem итого всего сумма "
        "合计 总计 小计 合計 總計 小計 합계",
        "mean": "mean means average averages mittelwert durchschnitt moyenne promedio gemiddelde среднее "
        "平均 平均值 평균",
        "sd": "stdev stddev deviation standardabweichung écart",
        "quartile": "median",
        "count": "count anzahl",
    }
)
# These must be the whole cell, and may still be a name or an answer.
_SHORT_WORDS = _statistic_by_word(
    {
        "sum": "all overall suma soma summa",
        "mean": "m mw avg media média",
        "sd": "sd std s",
        "variance": "var variance",
        "standard error": "se sem",
        "quartile": "mdn 25% 50% 75% q1 q3",
        "minimum": "min minimum",
        "maximum": "max maximum",
        "count": "n valid validn",
        "other": "range skew skewness kurtosis alpha missing mode",
    }
)
_ALSO_BESIDE_A_NAME = {"m", "sd", "avg", "std"}  # as in "M control"
_TRIMMINGS = re.compile(r"\(.*\)|^grand|\W")  # a remark in brackets, "grand", spaces and punctuation
_MOST_ROWS_BY_HAND = 20_000  # nobody types subtotals into a longer table
# Longer text is an answer or a note, and no heading.
_MOST_CHARACTERS = 60
_MOST_WORDS = 5
_N_SAMPLED_CELLS = 100  # that show whether a column holds numbers


@dataclass(frozen=True)
class Word:
    """A cell that names a statistic, such as "Total"."""

    column: str
    cell: str
    statistic: str
    is_unique: bool  # whether no other cell of its column is the same
    is_single: bool  # whether no other cell of its column names its statistic
    is_first: bool  # whether one of the last rows begins with it
    is_among_numbers: bool  # whether the other cells at the top of its column are all numbers

    @property
    def is_alone(self) -> bool:
        """Whether the cell is a plain word and nothing else."""
        return _TRIMMINGS.sub("", self.cell.casefold()) in _PLAIN_WORDS

    @property
    def is_plain(self) -> bool:
        """Whether the cell has a word that tells even within a phrase."""
        return any(word in _PLAIN_WORDS for word in _split(self.cell))

    @property
    def kind(self) -> tuple[str, str, bool]:
        """What the repeats of a word share, such as "North Total" and "South Total"."""
        return self.column, self.statistic, self.is_plain


def _split(cell: str) -> list[str]:
    """The words of a cell, in lower case. A percent sign belongs to its word."""
    return re.findall(r"[\w%]+", cell.casefold())


def _statistic(cell: object) -> str | None:
    """The statistic that a cell names, if any."""
    if not isinstance(cell, str) or len(cell) > _MOST_CHARACTERS:
        return None
    words = _split(cell)
    plainly_named = [_PLAIN_WORDS[word] for word in words if word in _PLAIN_WORDS]
    if plainly_named and len(words) <= _MOST_WORDS:
        return plainly_named[0]
    if len(words) == 2 and all(map(str.isalpha, words)):
        for word in words:
            if word in _ALSO_BESIDE_A_NAME:
                return _SHORT_WORDS[word]
    return _SHORT_WORDS.get("".join(words))


def _columns_to_search(sheet: Sheet) -> Iterator[tuple[str, list, int]]:
    """The name, cells and place of each column that may hold such words.

    Those are the columns with one at an end or beside the largest number, the first with text, and the index.
    """
    table = sheet.table
    row_of_largest = int(np.argmax(np.nan_to_num(np.abs(sheet.numbers[:, 0]))))
    rows = [*sheet.edge_rows, row_of_largest]
    texts = {text for row in rows for text in sheet.texts(row)}
    places = {place for place, cell in texts if _statistic(cell)}
    if texts and sheet.n_rows <= _MOST_ROWS_BY_HAND:
        places.add(min(place for place, _ in texts))
    for place in sorted(places, reverse=True):  # so that a row's leftmost word has the last say
        yield table.header[place], table.series(place).tolist(), place
    index = table.frame.index
    if index.dtype.kind == "O" and any(map(_statistic, index[rows])):
        yield "the index", index.tolist(), 0


def words_in(sheet: Sheet) -> dict[int, Word]:
    """The word of each row that has one."""
    words: dict[int, Word] = {}
    for name, cells, place in _columns_to_search(sheet):
        words |= _words_in_column(sheet, name, cells, place)
    return words


def _words_in_column(sheet: Sheet, name: str, cells: list, place: int) -> dict[int, Word]:
    """The Word of each row whose cell in this column names a statistic.

    `place` is the column's in the table, and 0 for the index.
    """
    uses_of_cell = Counter(cell for cell in cells if type(cell) is str)
    statistic_of = {}
    for cell in uses_of_cell:
        statistic = _statistic(cell)
        if statistic:
            statistic_of[cell] = statistic
    if not statistic_of:
        return {}
    rows = [row for row, cell in enumerate(cells) if type(cell) is str and cell in statistic_of]
    uses_of_statistic = Counter(statistic_of[cells[row]] for row in rows)
    ordinary = [cell for cell in cells[:_N_SAMPLED_CELLS] if not is_blank(cell) and not _statistic(cell)]
    is_among_numbers = bool(ordinary) and all(map(is_number, ordinary))

    words = {}
    for row in rows:
        cell = cells[row]
        statistic = statistic_of[cell]
        if uses_of_statistic[statistic] > max(1, sheet.n_rows / 3):
            continue  # a word that so many rows have is an answer
        words[row] = Word(
            column=name,
            cell=cell.strip(),
            statistic=statistic,
            is_unique=uses_of_cell[cell] == 1,
            is_single=uses_of_statistic[statistic] == 1,
            is_first=row in sheet.last_rows and all(map(is_blank, sheet.cells(row)[:place])),
            is_among_numbers=is_among_numbers,
        )
    return words
