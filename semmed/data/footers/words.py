"""The words with which people mark a row of totals or means."""

import re


def _meaning(**words: str) -> dict[str, str]:
    return {word: statistic for statistic, listed in words.items() for word in listed.split()}


# These tell even within a phrase, such as "North Total". The others must be the whole cell.
_PLAIN_WORDS = _meaning(
    sum="total totals subtotal sum sums summe gesamt insgesamt gesamtergebnis ergebnis somme suma soma "
    "totale totaal totalt summa razem итого всего сумма 合计 总计 合計 總計 합계",
    mean="mean means average averages avg mittelwert durchschnitt moyenne promedio gemiddelde "
    "среднее 平均 平均值 평균",
    spread="stdev stddev deviation standardabweichung écart",
    quartile="median",
)
_SHORT_WORDS = _meaning(
    sum="all overall",
    mean="m mw media média",
    spread="sd std s",
    variance="var variance",
    error="se sem",
    quartile="mdn 25% 50% 75% q1 q3",
    least="min minimum",
    most="max maximum",
    count="n count valid validn anzahl",
    other="range skew skewness kurtosis alpha missing mode",
)


def statistic_named(cell: object) -> str | None:
    if not isinstance(cell, str) or len(cell) > 60:
        return None
    words = re.findall(r"[\w%]+", cell.casefold())
    plain = [_PLAIN_WORDS[word] for word in words if word in _PLAIN_WORDS]
    return plain[0] if plain and len(words) <= 5 else _SHORT_WORDS.get("".join(words))


def is_plain_word(cell: str) -> bool:
    return re.sub(r"\(.*\)|^grand|\W", "", cell.casefold()) in _PLAIN_WORDS
