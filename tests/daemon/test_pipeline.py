import asyncio
import json
import math
import operator
import random
import threading

import pytest
from structlog.testing import capture_logs

from dyfor.config.settings import load
from dyfor.daemon import pipeline
from dyfor.daemon.compute import live, scheduler
from dyfor.daemon.errors import RestoreError
from dyfor.daemon.monitor import Monitor
from dyfor.daemon.records import Record
from dyfor.daemon.resources import Resources
from dyfor.daemon.state import RELEASE, StateStore, StoredSeries
from dyfor.engine import Forecaster, ObservationError
from tests.daemon.feeds import Feed
from tests.daemon.memory import Memory

WAVE = [10 + math.sin(step) for step in range(60)]


def outcomes(messages):
    return [getattr(message, "reason", None) or message.seq for message in messages]


@pytest.mark.parametrize("memory_mb", [0, 1024])
@pytest.mark.parametrize("threads", [1, 3])
def test_threads_memory_and_restarts_change_no_message(threads, memory_mb):
    feed, memory = Feed(3), Memory()
    for _ in range(4):
        values = [message for _, message in feed.take(70)]
        memory.run(values, compute={"threads": threads}, state={"memory_mb": memory_mb})
    forecasts = [(each.series, each.to_json()) for each in memory.messages if hasattr(each, "seq")]
    assert forecasts == feed.expected()[0]
    assert len(memory.resources.cache) == (3 if memory_mb else 0)


def test_journal_stays_short():
    memory = Memory()
    memory.run(WAVE * 6)
    assert len(memory.state.series["y"].journal) < 1.6 * live.JOURNAL_BYTES


def test_engine_that_fails_halfway_leaves_its_series_as_it_was(monkeypatch):
    expected, real = Memory().run(WAVE), Forecaster.process

    def process(self, observation):
        forecast = real(self, observation)
        if observation.value == 13:
            raise ZeroDivisionError
        return forecast

    monkeypatch.setattr(Forecaster, "process", process)
    first, *found = Memory().run([13, *WAVE[:40], 13, *WAVE[40:]])
    assert first.reason == found.pop(40).reason == "failed"
    assert found == expected


def test_lack_of_memory_is_not_the_observations_fault(monkeypatch):
    def process(*_):
        raise MemoryError

    monkeypatch.setattr(Forecaster, "process", process)
    with pytest.raises(MemoryError):
        Memory().run([1])


@pytest.mark.parametrize("method", ["from_bytes", "observe", "reconfigure"])
@pytest.mark.parametrize("error", [KeyError("gone"), ObservationError("malformed", "gone")])
def test_state_that_will_not_load_halts_and_costs_no_observation(monkeypatch, method, error):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr(live, "JOURNAL_SECONDS", math.inf)
    memory, changed = Memory(), {"model": {"horizon": 2}}
    memory.run(WAVE[:5])
    before = dict(memory.records)
    with monkeypatch.context() as patch:
        patch.setattr(Forecaster, method, fail)
        with pytest.raises(RestoreError, match=r"series 'y'.*gone"):
            memory.run([1, 2], **changed)
    assert (len(memory.messages), memory.records) == (5, before)
    assert outcomes(memory.run([1, 2], **changed)) == [6, 7]


def test_series_beyond_the_limit_are_refused_and_bad_records_take_no_place():
    values = [("a", 1), ("bad", math.inf), ("b", 1), ("c", 1), ("a", 2)]
    messages = Memory().run([{"series": s, "value": v} for s, v in values], state={"max_series": 2})
    assert outcomes(messages) == [1, "non_finite", 1, "too_many_series", 2]


def test_series_get_the_settings_of_their_pattern():
    values = [{"series": name, "value": 1} for name in ("load-east", "other")]
    messages = Memory().run(values, series={"load-*": {"model": {"horizon": 3}}})
    assert [len(each.forecasts) for each in messages] == [3, 1]


def test_journal_is_replayed_under_its_own_settings_before_new_ones_apply():
    memory, engine, changed = Memory(), Forecaster(), {"model": {"lags": 3}}
    memory.run(WAVE[:50])
    with capture_logs() as lines:
        found = memory.run(WAVE[50:55], **changed)
    found += memory.run(WAVE[55:], **changed)
    for value in WAVE[:50]:
        engine.update(value)
    engine.reconfigure(load(flags=changed).for_series("y"))
    assert found == [engine.update(value) for value in WAVE[50:]]
    assert [line["relearned"] for line in lines] == [True]


def test_state_of_another_release_is_taken_over_and_said_so():
    memory = Memory()
    memory.run(WAVE[:5])
    memory.records[b"series/y"] = memory.records[b"series/y"].replace(
        b'"release":"', b'"release":"0'
    )
    with capture_logs() as lines:
        assert outcomes(memory.run([1])) == [6]
    assert lines[0]["stored_by"] == f"0{RELEASE}"
    assert StateStore(memory.records).series["y"].release == RELEASE


def test_series_take_turns_even_on_one_thread(monkeypatch):
    monkeypatch.setattr(scheduler, "_SLICE_SECONDS", 0)
    computed, real = [], Forecaster.process

    def process(self, observation):
        computed.append(self.series)
        return real(self, observation)

    monkeypatch.setattr(Forecaster, "process", process)
    values = [{"series": "busy", "value": 1}] * 30 + [{"series": "quiet", "value": 1}]
    Memory().run(values, compute={"threads": 1})
    assert computed.index("quiet") == 1


def test_reading_pauses_while_commits_lag(monkeypatch):
    monkeypatch.setattr(pipeline, "MAX_UNCOMMITTED", 10)
    memory, settings, ahead = Memory(), load(), []
    memory.state = StateStore({})

    async def batches():
        for offset in range(100):
            ahead.append(offset - len(memory.messages))
            yield [Record(offset, b"1")]

    async def commit(results, _):
        await asyncio.sleep(0.01)
        memory.messages += results

    async def main():
        resources = Resources(settings, Monitor(settings.monitor))
        await pipeline.Pipeline(memory, resources).run(batches(), asyncio.Event())

    memory.commit = commit
    asyncio.run(main())
    assert len(memory.messages) == 100
    assert max(ahead) < 10


def batch(step, names):
    return [{"series": name, "time": step, "value": WAVE[step] + ord(name)} for name in names]


def test_bad_readings_leave_the_rest_of_their_batch():
    late = batch(1, "ab")
    values = [batch(5, "a"), [*late, {"series": "c", "value": "?"}], batch(2, "aa")]
    messages = Memory().run(values)
    assert outcomes(messages) == [1, 1, "malformed", "late", "late", "late"]
    letters = messages[2:]
    assert [(each.offset, each.partial) for each in letters] == [(1, True)] * 2 + [(2, False)] * 2
    # The first letter of a wholly refused record has all of it. The others have their reading.
    expected = [values[1][2], late[0], values[2], values[2][1]]
    assert [json.loads(each.payload) for each in letters] == expected


def test_record_waits_for_its_slow_series_and_holds_up_only_the_series_that_it_shares(monkeypatch):
    memory, release, real = Memory(), threading.Event(), Forecaster.process
    memory.ordered = False
    commits = []

    def process(self, observation):
        assert self.series != "s" or release.wait(60)
        return real(self, observation)

    async def commit(results, states, real=memory.commit):
        await real(results, states)
        commits.append({result.offset for result in results})
        if 3 in commits[-1]:
            assert states.keys() == {"c"}
            release.set()

    monkeypatch.setattr(Forecaster, "process", process)
    memory.commit = commit
    values = [batch(1, "sa"), batch(2, "ab"), batch(3, "b"), batch(4, "c")]
    assert len(memory.run(values, compute={"threads": 2})) == 6
    assert commits[0] == {3}


@pytest.mark.parametrize("seed", range(2))
def test_crash_after_any_commit_loses_and_repeats_no_reading_of_a_batch(monkeypatch, seed):
    monkeypatch.setattr(scheduler, "_SLICE_SECONDS", 0)
    monkeypatch.setattr(pipeline, "_LONGEST_DELAY_SECONDS", 0)
    chance = random.Random(seed)
    values = [batch(step, chance.sample("abcdef", chance.randint(1, 3))) for step in range(15)]
    expected, memory, left = Memory().run(values), Memory(), dict(enumerate(values))
    memory.ordered = False

    async def commit(results, states, real=memory.commit):
        await real(results, states)
        for result in results:
            del left[offsets[result.offset]]
        raise InterruptedError

    memory.commit = commit
    while offsets := list(left):
        with pytest.raises(InterruptedError):
            memory.run(list(left.values()), compute={"threads": 3})
    by_series = operator.attrgetter("series")
    assert sorted(memory.messages, key=by_series) == sorted(expected, key=by_series)


@pytest.mark.parametrize(
    ("stored_as", "keys"),
    [("Zu\u0308rich", ["Zu\u0308rich", "Z\u00fcrich"]), ("\0\0\0\7", ["\0\0\0\7", "7"])],
)
def test_series_stored_under_another_spelling_goes_on(stored_as, keys):
    memory, forecaster = Memory(), Forecaster(series=stored_as)
    forecaster.update(1)
    memory.records = dict(
        StateStore({}).update({stored_as: StoredSeries.of(forecaster.to_bytes())})
    )
    found = [memory.run([2], key=key.encode())[0] for key in keys]
    assert [(each.series, each.seq) for each in found] == [(stored_as, 2), (stored_as, 3)]
    assert StateStore(memory.records).series.keys() == {stored_as}


def test_skipped_records_are_committed_and_counted():
    memory = Memory()
    assert memory.run([None, {"kind": "ack"}], fields={"where": {"kind": "trade"}}) == []
    assert memory.offsets == [0, 1]
    assert memory.resources.monitor.skipped_readings == {"tombstone": 1, "filtered": 1}


def test_large_reading_goes_into_a_snapshot_and_not_the_journal():
    memory = Memory()
    memory.run([1, {"value": 2, "ahead": {"plan": [1 / 3] * 1000}}])
    assert memory.state.series["y"].journal == b""
