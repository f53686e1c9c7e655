"""The words with which people mark a row of totals or means, and the rows that have one."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from semmed.data.cells import is_number
from semmed.data.footers.sheet import Sheet, is_blank


def _meaning(**words: str) -> dict[str, str]:
    return {word: statistic for statistic, listed in words.items() for word in listed.split()}


# These tell even within a phrase, such as "North Total".
_PLAIN_WORDS = _meaning(
    sum="total totals subtotal subtotals sum sums summe zwischensumme gesamt insgesamt gesamtergebnis "
    "teilergebnis ergebnis somme totale subtotale totaal subtotaal totalt razem итого всего сумма 合计 总计 "
    "小计 合計 總計 小計 합계",
    mean="mean means average averages mittelwert durchschnitt moyenne promedio gemiddelde среднее 平均 "
    "平均值 평균",
    spread="stdev stddev deviation standardabweichung écart",
    quartile="median",
    count="count anzahl",
)
# These must be the whole cell, and may still be a name or an answer.
_SHORT_WORDS = _meaning(
    sum="all overall suma soma summa",
    mean="m mw avg media média",
    spread="sd std s",
    variance="var variance",
    error="se sem",
    quartile="mdn 25% 50% 75% q1 q3",
    least="min minimum",
    most="max maximum",
    count="n valid validn",
    other="range skew skewness kurtosis alpha missing mode",
)
_ALSO_BESIDE_A_NAME = {"m", "sd", "avg", "std"}  # as in "M control"
_MOST_ROWS_BY_HAND = 20_000


@dataclass(frozen=True)
class Word:
    column: str
    cell: str
    statistic: str
    is_unique: bool  # whether no other cell of its column is the same
    is_single: bool  # whether no other names its statistic
    is_first: bool  # whether one of the last rows begins with it
    is_among_numbers: bool

    @property
    def is_alone(self) -> bool:
        """A plain word, and nothing else."""
        return re.sub(r"\(.*\)|^grand|\W", "", self.cell.casefold()) in _PLAIN_WORDS

    @property
    def is_plain(self) -> bool:
        return any(word in _PLAIN_WORDS for word in _split(self.cell))

    @property
    def kind(self) -> tuple[str, str, bool]:
        return self.column, self.statistic, self.is_plain


def _split(cell: str) -> list[str]:
    return re.findall(r"[\w%]+", cell.casefold())


def _statistic(cell: object) -> str | None:
    if not isinstance(cell, str) or len(cell) > 60:
        return None
    words = _split(cell)
    plain = [_PLAIN_WORDS[word] for word in words if word in _PLAIN_WORDS]
    if plain and len(words) <= 5:
        return plain[0]
    if len(words) == 2 and all(map(str.isalpha, words)):
        words = [word for word in words if word in _ALSO_BESIDE_A_NAME][:1] or words
    return _SHORT_WORDS.get("".join(words))


def _columns(sheet: Sheet) -> Iterator[tuple[str, list, int]]:
    """Name, cells and place of those with a word at an end or beside the largest number, and of the first."""
    table = sheet.table
    largest = np.argmax(np.nan_to_num(np.abs(sheet.numbers[:, 0])))
    rows = [*sheet.edge, int(largest)]
    texts = {
        (place, cell) for row in rows for place, cell in enumerate(sheet.cells(row)) if type(cell) is str
    }
    places = {place for place, cell in texts if _statistic(cell)}
    if texts and sheet.n <= _MOST_ROWS_BY_HAND:
        places.add(min(texts)[0])
    for place in sorted(places, reverse=True):
        yield table.header[place], table.series(place).tolist(), place
    index = table.frame.index
    if index.dtype.kind == "O" and any(map(_statistic, index[rows])):
        yield "the index", index.tolist(), 0


def words_in(sheet: Sheet) -> dict[int, Word]:
    """By row. A word that many rows have is an answer."""
    found = {}
    for name, cells, place in _columns(sheet):
        uses = Counter(cell for cell in cells if type(cell) is str)
        named = {cell: statistic for cell in uses if (statistic := _statistic(cell))}
        rows = [row for row, cell in enumerate(cells) if type(cell) is str and cell in named] if named else []
        counts = Counter(named[cells[row]] for row in rows)
        others = [cell for cell in cells[:100] if not is_blank(cell) and not _statistic(cell)] if rows else []
        has_numbers = bool(others) and all(map(is_number, others))
        for row in (row for row in rows if counts[named[cells[row]]] <= max(1, sheet.n / 3)):
            cell, statistic = cells[row], named[cells[row]]
            is_single = counts[statistic] == 1
            is_first = row in sheet.last and all(map(is_blank, sheet.cells(row)[:place]))
            found[row] = Word(
                name, cell.strip(), statistic, uses[cell] == 1, is_single, is_first, has_numbers
            )
    return found
