"""Tables whose time runs along the header."""

import pytest

from dyfor.replay import ReplayError
from tests.replay.reading.tables import DAYS, MONTHS, csv, months_from


def test_the_years_of_a_wide_table_may_stand_above_its_quarters_or_months(rows):
    quarters, ohio = ["Q1", "Q2", "q3", "q4"], ["Ohio", *range(0, 24, 3)]
    expected = {"data": months_from(2020, 1, 24)[::3]}
    assert rows(csv(["", 2020, "", "", "", 2021], ["State", *quarters * 2], ohio)) == expected
    joined = [f"{year}:{each}" for year in (2020, 2021) for each in quarters]
    assert rows(csv(["State", *joined], ohio)) == expected
    years, names = ["", *["FY21"] * 12, *["FY22"] * 12], (MONTHS[6:] + MONTHS[:6]) * 2
    fiscal = csv(years, ["State", *names], ["Ohio", *range(24)])
    assert rows(fiscal) == {"data": months_from(2020, 7, 24)}


def test_years_by_months_for_several_places_give_a_series_for_each_place(rows):
    body = [[place, 2020 + n, *range(12 * n, 12 * n + 12)] for place in "ab" for n in range(2)]
    assert rows(csv(["Place", "Year", *MONTHS], *body)) == dict.fromkeys(
        "ab", months_from(2020, 1, 24)
    )


@pytest.mark.parametrize("heading", [lambda n: n + 1, lambda n: f"{n // 2:02}:{n % 2 * 30:02}"])
def test_a_row_for_each_day_with_its_half_hours_across_is_one_series(rows, heading):
    body = [["m1", day, *range(48 * n, 48 * n + 48)] for n, day in enumerate(DAYS[:3])]
    [read] = rows(csv(["meter", "date", *map(heading, range(48))], *body)).values()
    assert (len(read), read[49]) == (144, ("2024-01-11T00:30:00", 49))


@pytest.mark.parametrize(
    "header",
    [
        [f"V{n}" for n in range(1, 16)],
        ["id", *(f"d_{n}" for n in range(1, 15))],
        ["Series", *range(1, 15)],
        None,
    ],
)
def test_a_series_in_each_row_may_be_shorter_than_the_others(rows, header):
    text = csv(*[header] * bool(header), ["a", *range(2, 30, 2)], ["b", 7, 8, 9], ["c", 5, "", 6])
    read = rows(text)
    assert read["a"] == [(step, 2 * step) for step in range(1, 15)]
    assert (read["b"], read["c"]) == ([(1, 7), (2, 8), (3, 9)], [(1, 5), (3, 6)])


def test_the_labels_of_a_wide_table_can_name_its_series(rows):
    text = csv(
        ["id", "item", "shop", "d_1", "d_2", "d_3", "d_4"],
        [1, "x", "n", 1, 2, 3, 4],
        [2, "x", "s", 5, 6, 7, 8],
    )
    assert list(rows(text)) == ["1", "2"]
    assert list(rows(text, series="shop,item")) == ["n/x", "s/x"]


def test_numbers_name_the_rows_under_numbered_weeks(rows):
    text = csv(["Store", *(f"Week {n}" for n in range(1, 5))], [7, 1, 2, 3, 4], [9, 5, 6, 7, 8])
    assert {name: read[-1] for name, read in rows(text).items()} == {"7": (4, 4), "9": (4, 8)}


@pytest.mark.parametrize(("first", "labels"), [("date", DAYS[:3]), ("when", MONTHS[:3])])
def test_numbered_columns_beside_times_are_not_steps(rows, first, labels):
    text = csv(
        [first, *(f"V{n}" for n in range(1, 7))],
        *([x, *range(n, n + 6)] for n, x in enumerate(labels)),
    )
    with pytest.raises(ReplayError, match="Several columns hold numbers"):
        rows(text)
    assert [value for _, value in rows(text, value="V2")["data"]] == [1, 2, 3]


@pytest.mark.parametrize("heading", ["3/{}/20", "X3.{}.20", "202003{}", "2020-03-{}"])
def test_places_across_dates_are_named_by_their_words_and_not_their_coordinates(rows, heading):
    places = [["", "Aland", 10, 20.1], ["North", "Bord", 30, -4.5], ["South", "Bord", 28, -5.5]]
    header = ["Province", "Country", "Lat", "Long_", *map(heading.format, range(11, 15))]
    read = rows(csv(header, *([*place, 1, 2, 3, 4] for place in places)))
    assert list(read) == ["Aland", "North/Bord", "South/Bord"]
    assert read["Aland"][0] == ("2020-03-11", 1)


def test_months_across_need_not_fill_the_year_or_have_one(rows):
    assert rows(csv(["Year", *MONTHS[:5]], [2024, *range(5)])) == {"data": months_from(2024, 1, 5)}
    read = rows(csv(["Product", *MONTHS[:4]], ["a", 5, 6, 7, 8], ["b", 1, 2, 3, 4]))
    assert read["a"] == [(1, 5), (2, 6), (3, 7), (4, 8)]
    with pytest.raises(ReplayError, match="The headings are times"):
        rows(csv([*MONTHS[:4], "Year"], [5, 6, 7, 8, 2023], [1, 2, 3, 4, 2024]))
