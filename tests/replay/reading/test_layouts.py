"""Codes, fiscal years, numbered periods, wide tables, other formats and several values."""

import json
import unicodedata

import pytest

from dyfor.config.time import ResampleSection
from dyfor.replay import ReplayError

MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"]
DAYS = [f"2024-01-{day}" for day in range(10, 22)]


def csv(*rows):
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def months_from(year, month, count):
    starts = (divmod(12 * year + month - 1 + n, 12) for n in range(count))
    return [(f"{y}-{m + 1:02}-01", n) for n, (y, m) in enumerate(starts)]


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


def test_the_years_of_a_wide_table_may_stand_above_its_quarters_or_months(rows):
    quarters, ohio = ["Q1", "Q2", "q3", "q4"], ["Ohio", *range(0, 24, 3)]
    expected = {"data": months_from(2020, 1, 24)[::3]}
    assert rows(csv(["", 2020, "", "", "", 2021], ["State", *quarters * 2], ohio)) == expected
    joined = [f"{year}:{each}" for year in (2020, 2021) for each in quarters]
    assert rows(csv(["State", *joined], ohio)) == expected
    years, names = ["", *["FY21"] * 12, *["FY22"] * 12], (MONTHS[6:] + MONTHS[:6]) * 2
    fiscal = csv(years, ["State", *names], ["Ohio", *range(24)])
    assert rows(fiscal) == {"data": months_from(2020, 7, 24)}


def test_a_fiscal_label_of_any_length_is_a_time(rows):
    assert rows("when,y\nQ1 FY21,0\nQ2 FY21,3\n") == {"data": months_from(2021, 1, 4)[::3]}
    assert rows("when,y\nFY 2021,0\nFY 2022,12\n") == {"data": months_from(2021, 1, 13)[::12]}


def test_years_by_months_for_several_places_give_a_series_for_each_place(rows):
    body = [[place, 2020 + n, *range(12 * n, 12 * n + 12)] for place in "ab" for n in range(2)]
    assert rows(csv(["Place", "Year", *MONTHS], *body)) == dict.fromkeys(
        "ab", months_from(2020, 1, 24)
    )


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


@pytest.mark.parametrize(
    ("yes", "no"), [("True", "False"), ("yes", "NO"), ("Y", "N"), ("t", "f"), ("x", ""), ("✓", "")]
)
def test_an_input_may_be_true_or_false(reading, yes, no):
    text = csv(
        ["date", "sales", "promo"], *([day, 5, (no, yes)[n % 2]] for n, day in enumerate(DAYS))
    )
    assert reading(text, inputs="promo").series[0].inputs["promo"].tolist() == [0, 1] * 6


TSF = "# note\n@relation r\n@attribute series_name string\n{}@missing true\n@data\n"
DATED = "@attribute state string\n@attribute start_timestamp date\n@frequency {}\n"


@pytest.mark.parametrize(
    ("frequency", "third"),
    [
        ("yearly", "2022-01-31"),
        ("quarterly", "2020-07-31"),
        ("weekly", "2020-02-14"),
        ("half_hourly", "2020-01-31T01:00:00"),
        ("10_minutes", "2020-01-31T00:20:00"),
    ],
)
def test_a_tsf_file_has_a_series_on_each_line(rows, frequency, third):
    body = "T1:NSW:2020-01-31 00-00-00:1,?,3\r\nT2:VIC:2020-01-31 00-00-00:4\r\n"
    read = rows(TSF.format(DATED.format(frequency)) + body)
    assert (list(read), read["T1"][1:]) == (["T1", "T2"], [(third, 3)])


def test_a_tsf_file_may_have_no_times_and_a_bad_line_is_named(rows):
    assert rows(TSF.format("") + "a:5,6\n") == {"a": [(1, 5), (2, 6)]}
    with pytest.raises(ReplayError, match="Line 7 does not match"):
        rows(TSF.format("") + "a:5,6\nb:5,six\n")


@pytest.mark.parametrize("indent", [None, 2])
def test_a_prometheus_reply_has_a_series_for_each_set_of_labels(rows, indent):
    values = [[1709251200, "1.5"], [1709251215, "NaN"], [1709251230.5, "2"]]
    metrics = [{"__name__": "load", "job": "n", "host": "a"}, {"host": "b"}]
    result = [{"metric": each, "values": values} for each in metrics]
    reply = {
        "status": "success",
        "data": {"resultType": "matrix", "result": result},
        "warnings": list("abc"),
    }
    expected = [("2024-03-01T00:00:00Z", 1.5), ("2024-03-01T00:00:30.500000Z", 2)]
    read = rows(json.dumps(reply, indent=indent))
    assert read == dict.fromkeys(['load{host="a",job="n"}', '{host="b"}'], expected)
    assert list(rows(json.dumps(result[:1]))) == ['load{host="a",job="n"}']


@pytest.mark.parametrize("jobs", ["a", "ab"])
def test_an_export_of_victoriametrics_has_its_times_beside_its_values(rows, jobs):
    samples = {"values": [1, 2.5], "timestamps": [1709251200000, 1709251260000]}
    lines = (json.dumps({"metric": {"__name__": "up", "job": job}, **samples}) for job in jobs)
    expected = [("2024-03-01T00:00:00Z", 1), ("2024-03-01T00:01:00Z", 2.5)]
    assert rows("\n".join(lines)) == {f'up{{job="{job}"}}': expected for job in jobs}


@pytest.mark.parametrize(
    "document",
    [
        {day: n for n, day in enumerate(DAYS)},
        {"base": "EUR", "rates": {day: {"USD": n} for n, day in enumerate(DAYS)}},
        {"sales": {day: n for n, day in enumerate(DAYS)}},
        {"value": dict(enumerate(range(len(DAYS)))), "date": dict(enumerate(DAYS))},
    ],
)
def test_json_may_key_its_rows_or_its_cells_by_time_or_by_number(rows, document):
    assert rows(json.dumps(document)) == {"data": [(day, n) for n, day in enumerate(DAYS)]}


def test_a_gluonts_file_has_a_series_in_each_record(rows):
    records = [{"start": DAYS[0], "target": [5, "NaN", n], "item_id": f"m{n}"} for n in (7, 8)]
    read = rows("\n".join(map(json.dumps, records)))
    assert read == {"m7": [(1, 5), (3, 7)], "m8": [(1, 5), (3, 8)]}


def test_replies_that_were_appended_to_one_file_are_joined(rows):
    results = ([{"metric": {"job": "a"}, "value": [1709251200 + 60 * n, f"{n}"]}] for n in (1, 2))
    replies = ({"data": {"resultType": "vector", "result": result}} for result in results)
    expected = [("2024-03-01T00:01:00Z", 1), ("2024-03-01T00:02:00Z", 2)]
    assert rows("\n".join(map(json.dumps, replies))) == {'{job="a"}': expected}


def test_the_results_of_an_instant_query_are_not_taken_for_one_series(rows):
    result = [{"metric": {"job": job}, "value": [1709251200, "1"]} for job in "ab"]
    reply = {"status": "success", "data": {"resultType": "vector", "result": result}}
    assert list(rows(json.dumps(reply))) == ['{job="a"}', '{job="b"}']


def test_a_failed_or_empty_reply_is_refused(rows):
    with pytest.raises(ReplayError, match="reports an error: 'bad step'"):
        rows('{"status": "error", "error": "bad step"}')
    with pytest.raises(ReplayError, match="no rows"):
        rows('{"status": "success", "data": {"resultType": "matrix", "result": []}}')


@pytest.mark.parametrize(
    "document",
    [
        {"count": 2, "data": [{"date": DAYS[0], "n": 1.5}, {"date": DAYS[1], "n": 2}]},
        {"units": {"n": "kg"}, "daily": {"time": DAYS[:2], "n": [1.5, 2]}},
    ],
)
def test_the_table_inside_a_json_reply_is_found(rows, document):
    assert rows(json.dumps(document)) == {"data": [(DAYS[0], 1.5), (DAYS[1], 2)]}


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


def test_months_across_need_not_fill_the_year_or_have_one(rows):
    assert rows(csv(["Year", *MONTHS[:5]], [2024, *range(5)])) == {"data": months_from(2024, 1, 5)}
    read = rows(csv(["Product", *MONTHS[:4]], ["a", 5, 6, 7, 8], ["b", 1, 2, 3, 4]))
    assert read["a"] == [(1, 5), (2, 6), (3, 7), (4, 8)]
    with pytest.raises(ReplayError, match="The headings are times"):
        rows(csv([*MONTHS[:4], "Year"], [5, 6, 7, 8, 2023], [1, 2, 3, 4, 2024]))


@pytest.mark.parametrize("first", [45301, 20240110])
def test_a_heading_that_ends_in_date_may_hold_numbers(rows, first):
    text = csv(["order_date", "sales"], *([first + n, n / 2] for n in range(12)))
    assert [time for time, _ in rows(text)["data"]] == DAYS


def test_a_period_that_numbers_the_dates_is_no_time_of_day(rows):
    days = [f"2024-01-{day:02}" for day in range(1, 25)]
    body = [[day, shop, n, 5] for n, day in enumerate(days, 1) for shop in "ab"]
    read = rows(csv(["date", "shop", "period", "y"], *body))
    assert read == {shop: [(day, 5) for day in days] for shop in "ab"}


def test_an_x_among_ones_and_zeros_is_missing(rows):
    assert rows("t,y\n1,1\n2,x\n3,0\n") == {"data": [(1, 1), (3, 0)]}


def test_json_lines_may_have_brackets_in_their_text_or_be_a_single_record(rows):
    assert rows('{"series": "a[", "value": 1}\n' * 2) == {"a[": [(1, 1), (2, 1)]}
    assert rows('{"at": "2024-01-10", "data": {"n": 2}}') == {"data": [(DAYS[0], 2)]}


def test_many_comment_lines_with_windows_line_ends_are_passed_over(rows):
    assert rows("# a note # \r\n" * 80 + "t,y\r\n1,5\r\n2,6\r\n") == {"data": [(1, 5), (2, 6)]}
