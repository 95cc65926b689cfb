import numpy as np
import pandas as pd
import pytest

from dyfor.engine import Forecaster, ObservationError
from dyfor.engine.clock import Clock
from dyfor.engine.messages import Observation
from dyfor.engine.times import parse


def verdicts(*times):
    clock, said = Clock(), []
    for value, time in enumerate(times):
        try:
            clock.advance(parse(time), value)
            said.append("ok")
        except ObservationError as error:
            said.append(error.reason)
    return said


def clock_after(times):
    clock = Clock()
    for value, time in enumerate(times):
        passed = clock.advance(parse(time), value)
    return clock, passed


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
    ],
)
def test_times_are_read(given, written):
    assert parse(given).written() == written


@pytest.mark.parametrize("given", ["", "03/02/2026", float("nan"), 10**40, "9" * 5000])
def test_other_times_are_refused(given):
    with pytest.raises(ObservationError, match="not ISO 8601"):
        parse(given)


def test_earlier_is_late_and_a_shared_time_is_not():
    assert verdicts(1, 2, 3, 3, 2, 4) == ["ok", "ok", "ok", "ok", "late", "ok"]


def test_a_mistyped_future_time_does_not_make_the_rest_late():
    days = ["2026-01-01", "2026-01-02", "2026-01-03", "2062-01-04", "2026-01-05", "2026-01-06"]
    assert verdicts(*days, "2026-01-02") == ["ok"] * 6 + ["late"]
    assert verdicts("2062-01-01", "2026-01-02", "2026-01-03") == ["ok"] * 3


def test_a_long_pause_is_believed_once_the_series_goes_on():
    assert verdicts(1, 2, 3, 500, 501, 502, 503, 4)[-1] == "late"


def test_the_hour_that_summer_time_repeats_is_not_late():
    night = [f"2023-11-05T01:{minute:02}" for minute in (0, 15, 30, 45)]
    assert verdicts(*night, *night) == ["ok"] * 8
    weekday = [time.replace("11-05", "11-07") for time in night]
    assert verdicts(*weekday, weekday[0])[-1] == "late"


def test_a_records_timestamp_rejects_nothing():
    model = Forecaster()
    sent = [model.observe(Observation(1.0, stamp=stamp)) for stamp in (2000, 1000, 1000, -1)]
    times = ["1970-01-01T00:00:02Z", "1970-01-01T00:00:01Z", "1970-01-01T00:00:01Z", None]
    assert [message.time for message in sent] == times


@pytest.mark.parametrize("frequency", ["5min", "h", "D", "B", "W", "MS", "ME", "QS", "QE", "YS"])
def test_forecast_times_follow_the_calendar(frequency):
    times = [time.isoformat() for time in pd.date_range("2023-12-14", periods=30, freq=frequency)]
    clock, _ = clock_after(times[:18])
    assert [clock.upcoming(step) for step in range(1, 13)] == times[18:]


def test_the_calendar_depends_on_the_remembered_times_alone():
    gaps = np.random.default_rng(0).choice([3600, 3600, 3600, 7200, 86400], 500)
    clock = Clock()
    for value, time in enumerate((1_700_000_000 + gaps.cumsum()).tolist()):
        clock.advance(parse(time), value)
        assert clock.calendar == Clock(clock.moments).calendar


def test_irregular_times_have_no_calendar():
    assert clock_after([1, 4, 5, 11, 13, 20])[0].upcoming(1) is None


def test_a_gap_is_missed_steps_but_a_weekend_or_a_closed_market_is_not():
    assert clock_after([1, 2, 3, 4, 7])[1][0] == 2
    assert clock_after(pd.bdate_range("2024-01-01", "2024-01-15").astype(str))[1][0] == 0
    hours = [f"2024-01-0{day}T{hour}:00" for day in (1, 2, 3) for hour in range(10, 17)]
    assert clock_after(hours[:15])[1][0] == 0
