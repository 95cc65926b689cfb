"""Fiscal years, weeks, and the numbered periods of a day."""

import pytest

from dyfor.replay import ReplayError
from tests.replay.reading.tables import DAYS, MONTHS, csv, months_from

YEARS = {
    "2010-11": lambda y: f"{y}-{y % 100 + 1}",
    "2010/11": lambda y: f"{y}/{y % 100 + 1}",
    "2010-2011": lambda y: f"{y}-{y + 1}",
    "FY10-11": lambda y: f"FY{y % 100}-{y % 100 + 1}",
    "FY 2011": lambda y: f"FY {y + 1}",
    "FY11": lambda y: f"FY{y % 100 + 1}",
    "2010": str,
}


@pytest.mark.parametrize("start", [4, 10])
@pytest.mark.parametrize("form", YEARS)
def test_fiscal_years_give_one_series_of_calendar_months(rows, form, start):
    names, labels = (
        MONTHS[start - 1 :] + MONTHS[: start - 1],
        [*map(YEARS[form], range(2010, 2014))],
    )
    long = [[labels[n // 12], names[n % 12], n] for n in range(48)]
    across = [[year, *range(12 * n, 12 * n + 12), 999] for n, year in enumerate(labels)]
    down = [[name, *range(n, 48, 12)] for n, name in enumerate(names)]
    expected = {"data": months_from(2010, start, 48)}
    assert rows(csv(["Year", "Month", "Sales"], *long)) == expected
    assert rows(csv(["Year", "Month", "Sales"], *long[::-1])) == expected
    assert rows(csv(["Year", "Month", "Sales"], *long), time="Year,Month") == expected
    assert rows(csv(["Year", *names, "Total"], *across)) == expected
    assert rows(csv(["Year", *names, "Total"], *across[::-1])) == expected
    assert rows(csv(["Month", *labels], *down)) == expected
    if form != "2010":
        joined = [[f"{month} {year}", n] for year, month, n in long]
        assert rows(csv(["Month", "Sales"], *joined)) == expected


def test_fiscal_years_that_do_not_show_their_start_are_refused(rows):
    text = csv(["Year", "Month", "y"], *([y, m, 1] for y in ("2021-22", "2022-23") for m in MONTHS))
    with pytest.raises(ReplayError, match="in which month they start"):
        rows(text)


def test_fiscal_quarters_are_one_series_in_order(rows):
    cells = [(year, f"Q{n}") for year in ("2021-22", "2022-23") for n in (1, 2, 3, 4)]
    apart = csv(["Year", "Quarter", "y"], *([*each, n] for n, each in enumerate(cells)))
    joined = csv(["Quarter", "y"], *([" ".join(each), n] for n, each in enumerate(cells)))
    across = csv(["Year", "Q1", "Q2", "Q3", "Q4"], ["2021-22", 0, 1, 2, 3], ["2022-23", 4, 5, 6, 7])
    expected = {"data": [(time, n / 3) for time, n in months_from(2021, 1, 24)[::3]]}
    assert rows(apart) == rows(joined) == rows(across) == expected


@pytest.mark.parametrize(("heading", "month"), [("Period", "P{:02}"), ("Fiscal Month", "{}")])
def test_numbered_fiscal_months_are_one_series_and_their_start_is_named(reading, heading, month):
    body = [[f"FY{2021 + n // 12}", month.format(n % 12 + 1), n] for n in range(36)]
    dataset = reading(csv(["FY", heading, "Sales"], *body))
    assert [each.values.tolist() for each in dataset.series] == [list(range(36))]
    assert "fiscal years taken to start in January" in dataset.parse_summary


@pytest.mark.parametrize("form", ["2010-11", "2010"])
def test_quarters_that_are_named_by_their_months_are_one_series(rows, form):
    names = ["Apr-Jun", "Jul-Sep", "Oct-Dec", "Jan-Mar"]
    body = [[YEARS[form](2010 + n // 4), names[n % 4], 3 * n] for n in range(12)]
    assert rows(csv(["Year", "Quarter", "y"], *body)) == {"data": months_from(2010, 4, 36)[::3]}


def test_thirteen_periods_are_not_taken_for_months(rows):
    text = csv(["Year", "Period", "Sales"], *([2021, f"P{n}", n / 2] for n in range(1, 14)))
    with pytest.raises(ReplayError, match="13 periods"):
        rows(text)
    assert rows(text, time="none") == {"data": [(n, n / 2) for n in range(1, 14)]}


@pytest.mark.parametrize("heading", ["interval", "quarter"])
def test_the_intervals_of_an_hour_are_not_minutes(rows, heading):
    body = [[DAYS[0], n // 4 + 1, n % 4 + 1, n] for n in range(96)]
    read = rows(csv(["date", "hour", heading, "y"], *body), time="1,2,3")["data"]
    assert (read[0][0], read[-1][0]) == ("2024-01-10T00:00:00", "2024-01-10T23:45:00")


def test_a_fiscal_year_may_have_two_digits_and_may_cross_the_century(rows):
    names = MONTHS[3:] + MONTHS[:3]
    body = [[f"{18 + n // 12}/{19 + n // 12}", names[n % 12], n] for n in range(36)]
    assert rows(csv(["Financial Year", "Month", "y"], *body)) == {"data": months_from(2018, 4, 36)}
    seasons = "season,y\n1998/99,0\n1999/00,12\n2000/01,24\n"
    assert rows(seasons) == {"data": months_from(1998, 1, 25)[::12]}


@pytest.mark.parametrize("form", ["20{0}-{1} {2}", "FY{1}-{2}", "{2}-FY{1}", "{2} {0}/{1}"])
def test_a_fiscal_year_and_its_month_may_share_a_cell_in_either_order(rows, form):
    names = MONTHS[6:] + MONTHS[:6]
    body = [[form.format(18 + n // 12, 19 + n // 12, names[n % 12]), n] for n in range(36)]
    assert rows(csv(["Period", "y"], *body)) == {"data": months_from(2018, 7, 36)}


@pytest.mark.parametrize(("heading", "form"), [("week", "{}{:02}"), ("year_week", "{}-{:02}")])
def test_numbers_under_a_heading_of_weeks_are_not_months(rows, heading, form):
    body = [[form.format(2021 + n // 52, n % 52 + 1), n] for n in range(60)]
    read = rows(csv([heading, "cases"], *body))["data"]
    assert (len(read), read[1][0], read[52][0]) == (60, "2021-01-11", "2022-01-03")


def test_a_fiscal_label_of_any_length_is_a_time(rows):
    assert rows("when,y\nQ1 FY21,0\nQ2 FY21,3\n") == {"data": months_from(2021, 1, 4)[::3]}
    assert rows("when,y\nFY 2021,0\nFY 2022,12\n") == {"data": months_from(2021, 1, 13)[::12]}


@pytest.mark.parametrize(
    ("count", "last"), [(24, "23:00"), (48, "23:30"), (96, "23:45"), (288, "23:55")]
)
@pytest.mark.parametrize("first", [0, 1])
def test_numbered_periods_divide_the_day(rows, count, last, first):
    body = [[day, first + n, n + 0.5] for day in DAYS[:2] for n in range(count)]
    read = rows(csv(["date", "Trading Period", "mw"], *body))["data"]
    assert (read[0][0], read[-1][0]) == ("2024-01-10T00:00:00", f"2024-01-11T{last}:00")
    if count > 24:
        assert rows(csv(["date", "n", "mw"], *body), time="date,n")["data"] == read


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("date,period", "2024-01-{},SP{}"),
        ("date,period", "{}/01/2024 00:00,{}"),
        ("date,slot", "2024-01-{},{}"),
        ("year,month,day,period", "2024,1,{},{}"),
    ],
)
def test_periods_may_have_a_prefix_or_follow_the_parts_of_a_date(rows, header, row):
    body = [[row.format(10 + n // 48, n % 48 + 1), n] for n in range(96)]
    read = rows(csv([header, "mw"], *body), dates="dmy")["data"]
    assert (len(read), read[49]) == (96, ("2024-01-11T00:30:00", 49))


@pytest.mark.parametrize(("day", "count"), [("2023-03-26", 46), ("2023-10-29", 50)])
def test_the_periods_of_a_day_when_the_clocks_change_still_end_at_midnight(rows, day, count):
    days = [(f"{day[:8]}{int(day[8:]) + n}", 48 if n else count) for n in (-1, 0, 1)]
    cells = [(date, n + 1) for date, periods in days for n in range(periods)]
    read = rows(csv(["date", "period", "mw"], *([*x, n] for n, x in enumerate(cells))))["data"]
    assert [value for _, value in read] == list(range(96 + count))
    assert read[47 + count][0] == f"{day}T23:30:00"


def test_a_period_that_numbers_the_dates_is_no_time_of_day(rows):
    days = [f"2024-01-{day:02}" for day in range(1, 25)]
    body = [[day, shop, n, 5] for n, day in enumerate(days, 1) for shop in "ab"]
    read = rows(csv(["date", "shop", "period", "y"], *body))
    assert read == {shop: [(day, 5) for day in days] for shop in "ab"}
