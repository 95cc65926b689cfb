import math
import tracemalloc

import pytest

from dyfor.daemon.monitor import traces as limits
from dyfor.daemon.monitor.traces import FADE, LONG_POINTS, SHORT_POINTS, Traces
from dyfor.engine.messages import Regime, Step
from tests.daemon.monitor.feed import message


def traced(*messages, listed=()):
    traces = Traces(listed)
    for each in messages:
        traces.add(each, 0, now=0)
    return traces


def test_a_value_is_scored_against_the_forecast_made_before_it():
    traces = traced(message(1, 10, 13.5), message(2, 14, 15), message(3, 18, 999))
    trace = traces.get("load")
    assert trace.skill == pytest.approx(1 - (FADE * 0.5 + 3) / (FADE * 4 + 4))
    assert trace.coverage == pytest.approx(FADE / (FADE + 1))
    assert (traces.score.inside, traces.score.outside) == (1, 1)
    assert [point.forecast for point in trace.points()[1:]] == [13.5, 15]


def test_warming_forecasts_and_missing_intervals_are_not_scored():
    trace = traced(message(1, 1, 1, status="warming"), message(2, 5, 6)).get("load")
    assert trace.skill is None
    trace = traced(message(1, 1, 4, width=None), message(2, 5, 6)).get("load")
    assert (trace.skill, trace.coverage) == (0.75, None)


def test_a_constant_series_has_no_skill_to_speak_of():
    traces = traced(*(message(seq, 7, 7) for seq in range(1, 5)))
    assert traces.get("load").skill is None
    assert traces.score.error == 0


def test_series_weigh_the_same_whatever_their_units():
    small = [message(1, 0, 1e-9, "small"), message(2, 1e-9, 0, "small")]
    large = [message(1, 0, 1e100, "large"), message(2, 0, 0, "large")]
    score = traced(*small, *large).score
    assert score.error == pytest.approx(score.last_value_error)


def test_nothing_is_scored_across_observations_that_went_elsewhere():
    traces = traced(message(1, 1, 2), message(9, 50, 51, regime=Regime(3)))
    (point,) = traces.get("load").points()
    assert math.isnan(point.forecast)
    assert (traces.score.error, traces.score.shifts) == (0, 0)


def test_a_series_that_is_looked_at_takes_over_a_long_trace(monkeypatch):
    monkeypatch.setattr(limits, "LONG_TRACES", 1)
    traces = traced(*(message(seq, seq, 0, name) for seq in range(1, 401) for name in "ab"))
    assert [len(trace.points()) for _, trace in traces] == [LONG_POINTS, SHORT_POINTS]
    traces.lengthen("b")
    traces.add(message(401, 401, 0, "b"), 0, now=0)
    assert [len(trace.points()) for _, trace in traces] == [SHORT_POINTS, SHORT_POINTS + 1]


def test_when_full_only_listed_series_get_in_until_another_falls_silent(monkeypatch):
    monkeypatch.setattr(limits, "MAX_SERIES", 2)
    traces = traced(*(message(1, 1, 1, name) for name in "abcd"), listed=["a", "d"])
    assert sorted(dict(traces)) == ["a", "b", "d"]
    for seq in (2, 3):
        traces.add(message(seq, 1, 1, "c"), 0, now=limits.IDLE_SECONDS)
    assert sorted(dict(traces)) == ["a", "c", "d"]


def test_a_series_takes_under_five_kilobytes_however_long_it_runs(monkeypatch):
    monkeypatch.setattr(limits, "LONG_TRACES", 0)
    far = [Step(step, None, 1.0, 0.0, 2.0) for step in range(1, 367)]
    messages = [message(seq, 1, 1, str(n), forecasts=far) for seq in range(200) for n in range(50)]
    tracemalloc.start()
    traces = traced(*messages)
    size, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert size / len(traces) < 5 * 1024
