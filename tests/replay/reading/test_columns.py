"""Which columns are read, and what their rows become."""

import json
import unicodedata

import pytest

from dyfor.config.time import ResampleSection
from dyfor.replay import ReplayError
from tests.replay.reading.tables import DAYS, csv


@pytest.mark.parametrize("heading", ["order_id", "Order No.", "ref"])
@pytest.mark.parametrize(
    "code", ["SO-10{}", "SO-20{}", "DE-20{}-01", "MAR-10{}", "Q1-20{}", "20{}"]
)
def test_an_order_number_is_not_a_time(rows, heading, code):
    text = csv([heading, "placed", "y"], *([code.format(day[-2:]), day, 5] for day in DAYS))
    assert [time for time, _ in rows(text)["data"]] == DAYS


@pytest.mark.parametrize("heading", ["Order #", "Bestellnummer"])
def test_an_order_number_is_not_the_value(rows, heading):
    text = csv([heading, "day", "sales"], [1903, DAYS[0], 5], [1911, DAYS[1], 6])
    assert rows(text) == {"data": [(DAYS[0], 5), (DAYS[1], 6)]}


@pytest.mark.parametrize("heading", ["order_id", "Order"])
@pytest.mark.parametrize("code", ["SO-20{}", "2024{:02}", "17000000{}"])
def test_with_order_numbers_alone_the_rows_are_counted(rows, heading, code):
    text = csv([heading, "sales"], *([code.format(n), n / 2] for n in range(10, 13)))
    assert rows(text) == {"data": [(1, 5), (2, 5.5), (3, 6)]}


@pytest.mark.parametrize(
    ("yes", "no"), [("True", "False"), ("yes", "NO"), ("Y", "N"), ("t", "f"), ("x", ""), ("✓", "")]
)
def test_an_input_may_be_true_or_false(reading, yes, no):
    text = csv(
        ["date", "sales", "promo"], *([day, 5, (no, yes)[n % 2]] for n, day in enumerate(DAYS))
    )
    assert reading(text, inputs="promo").series[0].inputs["promo"].tolist() == [0, 1] * 6


def test_each_of_several_value_columns_is_a_series(reading, rows):
    text = "t,shop,a,b\n1,n,1,10\n1,s,2,\n2,n,3,30\n2,s,4,40\n"
    assert rows(text, value="a,b") == {
        "n/a": [(1, 1), (2, 3)],
        "s/a": [(1, 2), (2, 4)],
        "n/b": [(1, 10), (2, 30)],
        "s/b": [(2, 40)],
    }
    dataset = reading("t,a,b\n1,1,10\n2,2,20\n", value="b,a")
    assert [dataset.series[n].name for n, _ in dataset.stream()] == ["b", "a", "b", "a"]


def test_names_that_differ_only_in_unicode_form_are_one_series(rows):
    names = [unicodedata.normalize(form, "Café") for form in ("NFC", "NFD")]
    text = csv(["unique_id", "ds", "y"], [names[0], 1, 5], [names[1], 2, 6])
    assert rows(text) == {names[0]: [(1, 5), (2, 6)]}


def test_a_grace_period_keeps_the_files_order_and_bars_keep_every_row(rows):
    text = "t,y\n1,5\n3,7\n2,6\n4,8\n4,8\n"
    late = rows(text, resample=lambda _: ResampleSection(grace="5s"))["data"]
    assert [time for time, _ in late] == [1, 3, 2, 4, 4]
    by_customer = csv(["t", "y"], *([n % 5, n] for n in range(10)))
    summed = rows(by_customer, resample=lambda _: ResampleSection(every="1s", aggregate="sum"))
    assert [value for _, value in summed["data"]] == [0, 5, 1, 6, 2, 7, 3, 8, 4, 9]


def counting(_):
    return ResampleSection(every="1d", aggregate="count")


@pytest.mark.parametrize(
    "text",
    [
        csv(["when"], *([day] for day in DAYS)),
        csv(*([f"{day[-2:]} Jan 2024 00:00"] for day in DAYS)),
        csv(["timestamp"], *([1704844800 + 86400 * n] for n in range(12))),
        csv(["at", "action"], *([day, "login"] for day in DAYS)),
        csv(["at", "bytes", "ms"], *([day, n or "", n * n] for n, day in enumerate(DAYS))),
        json.dumps(DAYS),
    ],
    ids=["dates", "blanks", "epochs", "words", "several numbers", "json"],
)
def test_events_need_only_their_times_to_be_counted(rows, text):
    read = rows(text, resample=counting)["data"]
    assert [(time[:10], value) for time, value in read] == [(day, 1) for day in DAYS]


def test_rows_are_events_only_on_request_and_with_times(rows):
    with pytest.raises(ReplayError, match="give --aggregate count"):
        rows(csv(["when"], *([day] for day in DAYS)))
    with pytest.raises(ReplayError, match="Several columns hold numbers"):
        rows("a,b\n1.5,2\n0.5,7\n3.5,1\n", resample=counting)


@pytest.mark.parametrize("first", [45301, 20240110])
def test_a_heading_that_ends_in_date_may_hold_numbers(rows, first):
    text = csv(["order_date", "sales"], *([first + n, n / 2] for n in range(12)))
    assert [time for time, _ in rows(text)["data"]] == DAYS


def test_an_x_among_ones_and_zeros_is_missing(rows):
    assert rows("t,y\n1,1\n2,x\n3,0\n") == {"data": [(1, 1), (3, 0)]}


def test_many_comment_lines_with_windows_line_ends_are_passed_over(rows):
    assert rows("# a note # \r\n" * 80 + "t,y\r\n1,5\r\n2,6\r\n") == {"data": [(1, 5), (2, 6)]}
