import math
import tracemalloc

import pytest

from dyfor.daemon.monitor import stats as limits
from dyfor.daemon.monitor.stats import FADE, LONG_POINTS, SHORT_POINTS, StatsTable
from dyfor.daemon.records import Summary
from dyfor.engine.messages import Regime, Step
from tests.daemon.monitor.feed import message


def table_of(*messages, listed=()):
    series_stats = StatsTable(listed)
    for each in messages:
        series_stats.add(Summary.of(each), each.to_json(), 0, now=0)
    return series_stats


def test_a_value_is_scored_against_the_forecast_made_before_it():
    series_stats = table_of(message(1, 10, 13.5), message(2, 14, 15), message(3, 18, 999))
    stats = series_stats.get("load")
    assert stats.skill == pytest.approx(1 - (FADE * 0.5 + 3) / (FADE * 4 + 4))
    assert stats.coverage == pytest.approx(FADE / (FADE + 1))
    assert (series_stats.score.inside, series_stats.score.outside) == (1, 1)
    assert [point.forecast for point in stats.points()[1:]] == [13.5, 15]


def test_warming_forecasts_and_missing_intervals_are_not_scored():
    stats = table_of(message(1, 1, 1, status="warming"), message(2, 5, 6)).get("load")
    assert stats.skill is None
    stats = table_of(message(1, 1, 4, width=None), message(2, 5, 6)).get("load")
    assert (stats.skill, stats.coverage) == (0.75, None)


def test_a_constant_series_has_no_skill_to_speak_of():
    series_stats = table_of(*(message(seq, 7, 7) for seq in range(1, 5)))
    assert series_stats.get("load").skill is None
    assert series_stats.score.error == 0


def test_series_weigh_the_same_whatever_their_units():
    small = [message(1, 0, 1e-9, "small"), message(2, 1e-9, 0, "small")]
    large = [message(1, 0, 1e100, "large"), message(2, 0, 0, "large")]
    score = table_of(*small, *large).score
    assert score.error == pytest.approx(score.last_value_error)


def test_nothing_is_scored_across_observations_that_went_elsewhere():
    series_stats = table_of(message(1, 1, 2), message(9, 50, 51, regime=Regime(3)))
    (point,) = series_stats.get("load").points()
    assert math.isnan(point.forecast)
    assert (series_stats.score.error, series_stats.score.shifts) == (0, 0)


def test_a_series_that_is_looked_at_takes_over_a_long_history(monkeypatch):
    monkeypatch.setattr(limits, "LONG_HISTORIES", 1)
    series_stats = table_of(*(message(seq, seq, 0, name) for seq in range(1, 401) for name in "ab"))
    assert [len(stats.points()) for _, stats in series_stats] == [LONG_POINTS, SHORT_POINTS]
    series_stats.lengthen("b")
    series_stats.add(Summary.of(message(401, 401, 0, "b")), b"", 0, now=0)
    assert [len(stats.points()) for _, stats in series_stats] == [SHORT_POINTS, SHORT_POINTS + 1]


def test_when_full_only_listed_series_get_in_until_another_falls_silent(monkeypatch):
    monkeypatch.setattr(limits, "MAX_SERIES", 2)
    series_stats = table_of(*(message(1, 1, 1, name) for name in "abcd"), listed=["a", "d"])
    assert sorted(dict(series_stats)) == ["a", "b", "d"]
    for seq in (2, 3):
        series_stats.add(Summary.of(message(seq, 1, 1, "c")), b"", 0, now=limits.IDLE_SECONDS)
    assert sorted(dict(series_stats)) == ["a", "c", "d"]


def test_a_series_takes_under_five_kilobytes_however_long_it_runs(monkeypatch):
    monkeypatch.setattr(limits, "LONG_HISTORIES", 0)
    far = [Step(step, None, 1.0, 0.0, 2.0) for step in range(1, 367)]
    messages = [message(seq, 1, 1, str(n), forecasts=far) for seq in range(200) for n in range(50)]
    tracemalloc.start()
    series_stats = table_of(*messages)
    size, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert size / len(series_stats) < 5 * 1024


def test_short_history_keeps_only_the_first_steps_of_a_long_forecast(monkeypatch):
    monkeypatch.setattr(limits, "LONG_HISTORIES", 0)
    steps = [Step(number, None, 1.0, None, None) for number in range(1, 31)]
    name = '],"top":,{"step":25,'
    stats = table_of(message(1, 1, 1, name, forecasts=steps)).get(name)
    assert stats.horizon == 30
    assert stats.message == message(1, 1, 1, name, forecasts=steps[: limits.SHORT_STEPS]).to_json()
