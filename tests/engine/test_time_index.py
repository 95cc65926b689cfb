import numpy as np
import pandas as pd
import pytest

from dyfor.config.time import CalendarSection
from dyfor.engine import Forecaster, ObservationError
from dyfor.engine.messages import Observation
from dyfor.engine.time_index import TimeIndex, positions
from dyfor.engine.times import parse


def verdicts(*times, **settings):
    index, said = TimeIndex(CalendarSection(**settings)), []
    for value, time in enumerate(times):
        try:
            index.check(index.parse(time), value)
            index.advance(index.parse(time), value)
            said.append("ok")
        except ObservationError as error:
            said.append(error.reason)
    return said


def minutes(first, end, year=2026):
    return [f"{year}-03-02T{10 + minute // 60}:{minute % 60:02}Z" for minute in range(first, end)]


@pytest.mark.parametrize(
    ("given", "written"),
    [
        (7, 7),
        ("7", 7),
        (1990.25, 1990.25),
        (1772445600, "2026-03-02T10:00:00Z"),
        (1772445600500, "2026-03-02T10:00:00.500000Z"),
        (1772445600 * 10**6, "2026-03-02T10:00:00Z"),
        (str(1772445600 * 10**9), "2026-03-02T10:00:00Z"),
        ("2026-03", "2026-03-01"),
        ("2026-03-02 10:00", "2026-03-02T10:00:00"),
        ("2026-03-02T10:00:00+05:30", "2026-03-02T10:00:00+05:30"),
        (np.int64(1772445600 * 10**9), "2026-03-02T10:00:00Z"),
        (np.datetime64("2026"), "2026-01-01"),
        (np.datetime64("2026-03-02"), "2026-03-02"),
        (np.datetime64("2026-03-02T10:00", "ns"), "2026-03-02T10:00:00"),
        (pd.Timestamp("2026-03-02 10:00", tz="Europe/Berlin"), "2026-03-02T10:00:00+01:00"),
        (pd.Period("2026Q2"), "2026-04-01"),
        (pd.Period("2026-03-02", "D"), "2026-03-02"),
        (pd.Period("2026-03-02 10:00", "h"), "2026-03-02T10:00:00"),
    ],
)
def test_times_are_read(given, written):
    assert Forecaster().update(1, given).time == written


@pytest.mark.parametrize(
    "given", ["", "03/02/2026", float("nan"), 10**40, "9" * 5000, pd.NaT, np.datetime64("NaT", "s")]
)
def test_other_times_are_refused(given):
    with pytest.raises(ObservationError, match="not ISO 8601"):
        Forecaster().update(1, given)


def test_earlier_is_late_and_a_shared_time_is_not():
    assert verdicts(1, 2, 3, 3, 2, 4) == ["ok", "ok", "ok", "ok", "late", "ok"]


def test_a_mistyped_future_time_does_not_make_the_rest_late():
    days = ["2026-01-01", "2026-01-02", "2026-01-03", "2062-01-04", "2026-01-05", "2026-01-06"]
    assert verdicts(*days, "2026-01-02") == ["ok"] * 6 + ["late"]
    assert verdicts("2062-01-01", "2026-01-02", "2026-01-03") == ["ok"] * 3


@pytest.mark.parametrize(("before", "wrong"), [(0, 1), (0, 4), (1, 4), (20, 4), (20, 60)])
def test_a_series_comes_back_after_wrong_years(before, wrong):
    end = before + wrong
    times = [*minutes(0, before), *minutes(before, end, 2027), *minutes(end, end + 20)]
    assert set(verdicts(*times)) == {"ok"}


def test_a_series_comes_back_after_readings_from_another_year_were_slipped_in():
    said = verdicts(*minutes(0, 20), *minutes(0, 5, 2030), *minutes(20, 40))
    assert said[25:] == ["late"] * 4 + ["ok"] * 16


def test_data_that_was_already_seen_stays_late():
    seen = minutes(0, 40)
    assert set(verdicts(*seen, *seen[:-1])[40:]) == {"late"}
    assert set(verdicts(*seen, *minutes(0, 9, 2027), *seen)[49:]) == {"late"}
    assert verdicts(*seen, *minutes(40, 41, 2025))[-1] == "late"


def test_a_long_pause_is_believed_once_the_series_goes_on():
    assert verdicts(1, 2, 3, 500, 501, 502, 503, 4)[-1] == "late"


def test_the_hour_that_summer_time_repeats_is_not_late():
    night = [f"2023-11-05T01:{minute:02}" for minute in (0, 15, 30, 45)]
    assert verdicts(*night, *night) == ["ok"] * 8
    assert verdicts(*night, *night, timezone="America/New_York") == ["ok"] * 8
    assert verdicts(*night, night[0], timezone="Europe/Berlin")[-1] == "late"
    weekday = [time.replace("11-05", "11-07") for time in night]
    assert verdicts(*weekday, weekday[0])[-1] == "late"


def test_times_in_the_hour_that_the_wall_clock_skips_make_no_others_late():
    night = pd.date_range("2024-03-31", periods=20, freq="15min").astype(str)
    assert set(verdicts(*night, timezone="Europe/Berlin")) == {"ok"}


def test_a_records_timestamp_rejects_nothing():
    model = Forecaster()
    sent = [model.observe(Observation(1.0, stamp=stamp)) for stamp in (2000, 1000, 1000, -1)]
    times = ["1970-01-01T00:00:02Z", "1970-01-01T00:00:01Z", "1970-01-01T00:00:01Z", None]
    assert [message.time for message in sent] == times


def test_positions_count_missed_steps_and_not_closed_days():
    days = pd.bdate_range("2024-01-01", periods=40).delete(22)
    found = positions([parse(str(day.date())) for day in days], CalendarSection())
    assert (found[10:] - found[10]).tolist() == [*range(12), *range(13, 30)]
