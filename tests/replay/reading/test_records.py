"""JSON, Prometheus' replies and `.tsf` files."""

import json

import pytest

from dyfor.replay import ReplayError
from tests.replay.reading.tables import DAYS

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


def test_json_lines_may_have_brackets_in_their_text_or_be_a_single_record(rows):
    assert rows('{"series": "a[", "value": 1}\n' * 2) == {"a[": [(1, 1), (2, 1)]}
    assert rows('{"at": "2024-01-10", "data": {"n": 2}}') == {"data": [(DAYS[0], 2)]}
