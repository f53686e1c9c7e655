"""Rows of totals and means are no cases, and cases are not taken for them."""

from itertools import chain

import numpy as np
import pandas as pd
import pytest
from sheets import SITE, N, effect, saved, study, with_rows
from support import close, refused, said

import semmed

CASES = study()
SHEET = CASES.assign(id=np.arange(1, N + 1))[["id", "x", "m", "y"]]
EMPTY = [None] * 4


def row(first, statistic, cases=CASES, digits=2):
    return [first, *cases.agg(statistic).round(digits)]


FOOTERS = {
    "total": [row("Total", "sum")],
    "after an empty row": [EMPTY, row("TOTAL:", "sum")],
    "in another language": [row("Mittelwert", "mean")],
    "in words that are not known": [row("Yhteensä", "sum")],
    "without a word": [row(None, "sum")],
    "means without a word": [row(None, "mean"), row(None, "std")],
    "with a running number": [row(N + 1, "mean", digits=6)],
    "with the sum of the ids": [row(SHEET["id"].sum(), "sum")],
    "rounded coarsely": [row("M", "mean", digits=0)],
    "out of date": [row("Mean", "mean", CASES[:100] + 1)],
    "a total that is out of date": [row(None, "sum", CASES[:-3])],
    "descriptives": [
        row(word, statistic)
        for word, statistic in [("N", "count"), ("Min", "min"), ("Max", "max"), ("SD", "std")]
    ],
    "with notes": [
        row("Mean", "mean"),
        ["Skewness", 0.1, 0.2, 0.3],
        EMPTY,
        ["Source: simulated", *EMPTY[1:]],
    ],
    "a count": [row("Count", "count")],
    "M and SD that are out of date": [row("M", "mean", CASES[:99]), row("SD", "std", CASES[:99])],
    "five rows without a word": [
        EMPTY,
        *(row(None, statistic) for statistic in ("mean", "std", "median", "min", "max")),
    ],
    "totals by group": [row(f"Total {k}", "sum", CASES[k::3]) for k in range(3)],
    "means by group": [row(f"Mean {k}", "mean", CASES[k::3]) for k in range(3)],
    "means and SDs by group": [
        row(word, statistic, CASES[k::2])
        for k in range(2)
        for word, statistic in [("Mean", "mean"), ("SD", "std")]
    ],
    "M and SD by name": [row(f"{word} {arm}", "mean", CASES[:99]) for arm in "AB" for word in ("M", "SD")],
    "a count first, without words": [
        EMPTY,
        *(row(None, statistic) for statistic in ("count", "mean", "std")),
    ],
    "of one column": [EMPTY, [None, None, None, CASES["y"].sum()]],
}


@pytest.mark.parametrize("format", ["csv", "xlsx", "sav", "pandas"])
@pytest.mark.parametrize("footer", FOOTERS)
def test_a_footer_is_left_out_and_named(footer, format, tmp_path):
    estimates, (message,) = effect(saved(with_rows(SHEET, *FOOTERS[footer]), format, tmp_path))
    close(estimates, effect(CASES)[0])
    first = N + (FOOTERS[footer][0] is EMPTY) + {"pandas": 0, "sav": 1}.get(format, 2)
    assert message.split()[1].rstrip(",") == str(first)
    assert "footer=0" in message


def test_read_data_types_the_columns_without_the_footer(tmp_path):
    frame, (message,) = said(semmed.read_data, saved(with_rows(SHEET, row("Total", "sum")), "csv", tmp_path))
    pd.testing.assert_frame_equal(frame, SHEET.astype(float))
    assert message.startswith("Row 290 is a summary of other rows ('Total' in 'id')")


def test_a_word_in_a_column_of_the_model_or_in_the_index(tmp_path):
    close(effect(saved(with_rows(CASES, ["Mean", *CASES.mean()[1:]]), "csv", tmp_path))[0], effect(CASES)[0])
    estimates, (message,) = effect(pd.concat([CASES, CASES.describe()]))
    close(estimates, effect(CASES)[0])
    assert "'count', 'mean', 'std'" in message


@pytest.mark.parametrize("format", ["xlsx", "pandas"])
@pytest.mark.parametrize(("word", "statistic"), [("{} Total", "sum"), ("Average", "mean")])
def test_subtotals_and_a_total_on_top(word, statistic, format, tmp_path):
    data = SHEET.assign(id=[f"Site {site // 8}" for site in SITE]).sort_values("id")
    blocks = [
        with_rows(block, row(word.format(site), statistic, block[["x", "m", "y"]]))
        for site, block in data.groupby("id")
    ]
    for sheet in (
        with_rows(pd.concat(blocks), row("Grand Total", "sum")),
        pd.concat(blocks),
        pd.concat([with_rows(data[:0], row(word.format("All"), statistic)), data]),
    ):
        estimates, (message,) = effect(saved(sheet, format, tmp_path))
        close(estimates, effect(CASES)[0])
        assert "of other rows" in message


@pytest.mark.parametrize("format", ["csv", "dta", "pandas"])
def test_footer_settles_it(format, tmp_path):
    source = saved(with_rows(SHEET, row("Mean", "mean"), EMPTY, ["Norm", 3, 4, 5]), format, tmp_path)
    with refused("under it could be a case or not.*set `footer`"):
        effect(source)
    estimates, messages = effect(source, footer=2)
    close(estimates, effect(CASES)[0])
    assert not messages
    assert semmed.mediate(source, x="x", m="m", y="y", footer=0).n == N + 2
    with refused("footer"):
        effect(source, footer=N + 2)
    with refused("`footer` must be a whole number"):
        effect(source, footer=-1)


@pytest.mark.parametrize("word", [None, "Välisumma"])
def test_subtotals_without_a_known_word(word):
    blocks = [with_rows(SHEET[k::4], row(word, "sum", CASES[k::4])) for k in range(4)]
    close(effect(pd.concat(blocks))[0], effect(CASES)[0])


def test_a_total_that_has_moved_or_whose_cases_have():
    sheet = with_rows(SHEET, row("Total", "sum"))[["x", "m", "y", "id"]]
    close(effect(sheet.sample(frac=1, random_state=0))[0], effect(CASES)[0])
    close(effect(sheet[sheet["x"] > 10])[0], effect(CASES[CASES["x"] > 10])[0])


def test_one_block_that_is_out_of_date_hides_no_other():
    blocks = [
        with_rows(
            SHEET[k::4][int(k == 0) :],
            row("Class avg", "mean", CASES[k::4] + (k == 0)),
            row("SD", "std", CASES[k::4]),
        )
        for k in range(4)
    ]
    close(effect(pd.concat(blocks))[0], effect(CASES[1:])[0])


def test_a_total_on_top_needs_no_word():
    close(effect(pd.concat([with_rows(SHEET[:0], row("Country", "sum")), SHEET]))[0], effect(CASES)[0])


@pytest.mark.parametrize("format", ["csv", "pandas"])
def test_last_rows_without_an_id_get_a_warning(format, tmp_path):
    source = saved(with_rows(SHEET, EMPTY, ["Ø", 10, 5, 20], ["Stabw", 1, 2, 2]), format, tmp_path)
    message = effect(source)[1][0]
    assert (
        "'id' holds no number, but the rows count as cases. If they are totals or notes, set footer=2"
        in message
    )


@pytest.mark.parametrize(
    "change",
    [
        {"name": "Max", "age": None},
        {"comment": "What does this mean?", "age": None},
        {"age": "average"},
        {"m": CASES["m"][:-1].mean(), "y": CASES["y"][:-1].mean()},
        {"name": "Total SA", **(2 * CASES.max())},
    ],
)
def test_a_last_case_with_something_of_a_summary_stays(change):
    data = SHEET.assign(name="P", age=30, comment=None).astype({"name": object, "age": object})
    data.loc[N - 1, list(change)] = list(change.values())
    assert semmed.fit("m ~ x; y ~ m", data).n == N


def test_a_total_of_amounts_with_a_unit():
    sheet = with_rows(CASES, CASES.sum()).map("${:,.2f}".format)
    close(effect(sheet)[0], effect(CASES)[0])


def test_a_heading_whose_numbers_say_otherwise_is_a_question(tmp_path):
    sheet = with_rows(SHEET.assign(id="P" + SHEET["id"].astype(str)), ["Average", 8.1, 3.3, 22.5])
    with refused("Row 288 has 'Average' in 'id', but its numbers do not summarize"):
        effect(sheet)
    kept = semmed.read_data(saved(with_rows(SHEET, row("Total", "sum")), "csv", tmp_path), footer=0)
    assert semmed.fit("y ~ x", kept).n == N + 1


def test_stacked_imputations_lose_their_footer():
    parts = [CASES.assign(m=CASES["m"] + k * (CASES.index % 9 == 0), imp=k) for k in (1, 2)]
    stacked = pd.concat(parts)
    close(effect(with_rows(stacked, [*stacked.sum()[:3], None]), imputed_by="imp")[0], effect(parts)[0])


def kinds_of_cases(rng):
    n = rng.choice([8, 20, 60, 300])
    normal = rng.normal(size=(n, 3))
    likert = np.clip(np.rint(rng.normal(3, 1, (n, 12))), 1, 5)
    yield normal.round(2)
    yield (normal * 10 + 50).round(1)
    yield normal - normal.mean(axis=0)
    yield np.sort(np.exp(2 * normal[:, :1] + 0.1 * normal + 5), axis=0).round()
    yield rng.poisson(0.3, (n, 3))
    yield np.vstack([likert, np.full(12, rng.integers(1, 6))])  # the last gave one answer to all
    yield np.vstack([normal, normal.mean(axis=0), normal[0] + 1, normal.mean(axis=0)])  # means were imputed


def test_cases_are_not_taken_for_summaries(tmp_path):
    rng = np.random.default_rng(0)
    for values in chain.from_iterable(kinds_of_cases(rng) for _ in range(40)):
        frame = pd.DataFrame(values).add_prefix("v")
        frame["sex"] = [*rng.choice(["F", "M"], len(frame) - 1), "M"]
        frame["health"] = [
            *rng.choice(["Poor", "Average", "Good"], len(frame) - 3),
            "Average",
            "Good",
            "Average",
        ]
        frame["name"] = [
            *(f"P{i}" for i in range(len(frame) - 1)),
            rng.choice(["Max", "Min", "N", "Soma", "AVG"]),
        ]
        read, messages = said(semmed.read_data, saved(frame, "csv", tmp_path))
        assert len(read) == len(frame), messages
