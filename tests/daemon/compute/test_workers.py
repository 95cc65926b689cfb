"""The pipeline in this process, with real worker processes."""

import asyncio
import json
import math
import os
import signal
import sys
import threading

import pytest
from structlog.testing import capture_logs

from dyfor.config.settings import load
from dyfor.daemon.compute import connection, dispatcher, pool, worker
from dyfor.daemon.compute.protocol import Job, Load, Request
from dyfor.daemon.errors import HaltError, RestoreError
from dyfor.daemon.monitor import Monitor
from dyfor.daemon.pipeline import Pipeline
from dyfor.daemon.state import StateStore, StoredSeries
from dyfor.engine import Forecaster
from tests.daemon.feeds import Feed
from tests.daemon.memory import Memory
from tests.daemon.processes import PATIENCE

WAVE = [10 + math.sin(step) for step in range(60)]


class Workers(Memory):
    """It reads nothing until the workers are ready, and then calls `meanwhile` and `at_the_end`."""

    def __init__(self, meanwhile=lambda pids: None, at_the_end=None):
        super().__init__()
        self._meanwhile, self._at_the_end = meanwhile, at_the_end

    def run(self, values, **tables):
        return super().run(values, compute={"threads": 2}, **tables)

    async def serve(self, batches):
        async with self.resources.pool as workers, asyncio.timeout(PATIENCE):
            workers.start((ready := asyncio.Event()).set)
            await ready.wait()
            self._meanwhile(self.resources.monitor.metrics.processes.workers)
            pipeline = Pipeline(self, self.resources)
            await pipeline.run(batches, asyncio.Event())
            if self._at_the_end:
                await self._at_the_end(pipeline)


@pytest.fixture
def computed_here(monkeypatch):
    """The series whose readings this process has computed."""
    names, real = [], Forecaster.process

    def process(self, observation):
        names.append(self.series)
        return real(self, observation)

    monkeypatch.setattr(Forecaster, "process", process)
    return names


def start_workers_after(monkeypatch, code):
    script = f"{code}\nimport runpy; runpy.run_module({worker.__name__!r}, run_name='__main__')"
    monkeypatch.setattr(connection, "_COMMAND", [sys.executable, "-P", "-c", script])


@pytest.mark.parametrize("memory_mb", [0, 1024])
def test_workers_memory_and_restarts_change_no_message(monkeypatch, computed_here, memory_mb):
    monkeypatch.setattr(dispatcher, "_BATCH_TASKS", 40)
    feed, memory = Feed(5, flaws=0.1), Workers()
    with capture_logs() as lines:
        for _ in range(2):
            memory.run([message for _, message in feed.take(500)], state={"memory_mb": memory_mb})
    assert not computed_here
    forecasts, refused = feed.expected()
    assert [(x.series, x.to_json()) for x in memory.messages if hasattr(x, "seq")] == forecasts
    assert [(x.series, x.reason) for x in memory.messages if hasattr(x, "reason")] == refused
    assert len(memory.resources.cache) == (5 if memory_mb else 0)
    assert not [line for line in lines if "changed" in line["event"]]


def test_rich_readings_and_messages_cross_unchanged(computed_here):
    values = [
        {"series": "Zürich", "time": f"2026-03-{1 + step // 2:02}T{12 * (step % 2):02}:00+01:00"}
        | {"value": value, "inputs": {"wind": step % 5}, "ahead": {"price": [step, step + 0.1]}}
        for step, value in enumerate(WAVE)
    ]
    values.insert(30, {"series": "Zürich", "time": 10**30, "value": 1})
    model = {"horizon": 3, "quantiles": [0.1, 0.9]}
    found = Workers().run(values, model=model)
    assert not computed_here
    assert found[30].reason == "malformed"
    assert found == Memory().run(values, model=model)


def test_series_get_their_patterns_settings_and_published_profiles_stay_on_threads(computed_here):
    patterns = {"far": {"model": {"horizon": 3}}, "paper": {"model": {"profile": "paper"}}}
    values = [{"series": name, "value": 1} for name in ("far", "paper", "other")]
    messages = Workers().run(values, series=patterns)
    assert [len(each.forecasts) for each in messages] == [3, 1, 1]
    assert computed_here == ["paper"]


def test_changed_settings_are_taken_and_said_so():
    memory, reference, changed = Workers(), Memory(), {"lags": 3}
    reference.run(WAVE[:50])
    memory.records = dict(reference.records)
    with capture_logs() as lines:
        found = memory.run(WAVE[50:], model=changed)
    assert found == reference.run(WAVE[50:], model=changed)
    assert [line["relearned"] for line in lines if "relearned" in line] == [True]


def test_reading_that_fails_in_a_worker_is_tried_on_a_thread(monkeypatch, computed_here):
    code = """
from dyfor.engine import Forecaster
real = Forecaster.process
Forecaster.process = lambda self, each: [real(self, each), 1 / (each.value != 13)][0]
"""
    start_workers_after(monkeypatch, code)
    values = [*WAVE[:40], 13, *WAVE[40:]]
    found = Workers().run(values)
    assert computed_here
    assert found == Memory().run(values)


def test_state_that_will_not_load_halts_and_costs_no_observation():
    memory = Workers()
    broken = StoredSeries.of(Forecaster().to_bytes()).extend(b"{\n")
    memory.records = dict(StateStore({}).update({"y": broken}))
    with pytest.raises(RestoreError, match=r"series 'y'.*journal"):
        memory.run([1])
    assert memory.messages == []


def test_daemon_halts_when_a_worker_dies_and_loses_nothing():
    memory, values = Workers(lambda pids: os.kill(pids[0], signal.SIGKILL)), WAVE[:3]
    with pytest.raises(HaltError, match=r"worker process \d+ has ended"):
        memory.run(values)
    assert (memory.messages, memory.records) == ([], {})


@pytest.mark.parametrize(("memory_mb", "most"), [(1024, 20), (0, 10)])
def test_twice_as_much_is_read_for_series_that_workers_hold(monkeypatch, memory_mb, most):
    monkeypatch.setattr("dyfor.daemon.pipeline.MAX_UNCOMMITTED", 10)
    held = []

    class OneByOne(Workers):
        async def serve(self, batches):
            await super().serve(self.split(await anext(batches)))

        async def split(self, records):
            for count, record in enumerate(records, 1):
                held.append(count - len(self.messages))
                yield [record]

        async def commit(self, results, series):
            for _ in range(1000):  # Reading goes on until it has to pause.
                await asyncio.sleep(0)
            await super().commit(results, series)

    assert len(OneByOne().run(WAVE, state={"memory_mb": memory_mb})) == len(WAVE)
    assert max(held) == most


def test_open_bars_are_closed_in_the_workers(computed_here):
    values = [{"series": name, "time": "2026-03-02T10:00:30", "value": 1} for name in "abc"]
    messages = Workers(at_the_end=Pipeline.flush).run(values, resample={"every": "1m"})
    assert [(each.series, each.seq) for each in messages] == [("a", 1), ("b", 1), ("c", 1)]
    assert not computed_here


@pytest.mark.parametrize(("deadline", "lines"), [(math.inf, 0), (0, 2)])
def test_journals_are_compacted_in_the_workers_while_there_is_time(computed_here, deadline, lines):
    memory = Workers(at_the_end=lambda pipeline: pipeline.compact(deadline))
    memory.run(WAVE[:3])
    stored = StateStore(memory.records).series["y"]
    assert not computed_here
    assert (stored.journal_lines, stored.rebuild().seq) == (lines, 3)


@pytest.mark.parametrize(
    ("code", "cause"),
    [
        ("raise SystemExit", "has ended"),
        ("import dyfor.daemon.state as state; state.RELEASE = '99'", "release 99"),
    ],
)
def test_workers_that_cannot_serve_are_left_out(monkeypatch, code, cause):
    start_workers_after(monkeypatch, code)
    settings = load(flags={"compute": {"threads": 2}})

    async def main():
        async with pool.WorkerPool(settings, Monitor(settings.monitor)) as workers:
            async with asyncio.timeout(PATIENCE):
                workers.start(lambda: lines.append({}))
                while not lines:
                    await asyncio.sleep(0.02)
            return workers.assign("y")

    with capture_logs() as lines:
        assert asyncio.run(main()) is None
    assert cause in lines[0]["cause"]


class Unprompted(Memory):
    """It leaves it to the pipeline to start the workers."""

    async def serve(self, batches):
        async with self.resources.pool:
            await super().serve(batches)


@pytest.mark.parametrize(
    ("series", "threads", "profile", "started"),
    [(100, 2, "default", 1), (99, 2, "default", 0), (100, 1, "default", 0), (100, 2, "paper", 0)],
)
def test_workers_start_only_where_they_pay(monkeypatch, series, threads, profile, started):
    attempts = []

    def spawn():
        attempts.append(1)
        raise OSError

    monkeypatch.setattr(pool, "spawn", spawn)
    values = [{"series": f"s{index}", "value": 1} for index in range(series)]
    messages = Unprompted().run(values, compute={"threads": threads}, model={"profile": profile})
    assert (len(attempts), len(messages)) == (started, series)


def test_series_that_wait_for_a_thread_move_when_the_workers_come(monkeypatch, computed_here):
    memory, moved, real = Unprompted(), threading.Event(), Forecaster.process
    memory.ordered = False

    async def commit(results, states, real=memory.commit):
        await real(results, states)
        moved.set()

    memory.commit = commit
    monkeypatch.setattr(Forecaster, "process", lambda *args: moved.wait(PATIENCE) and real(*args))
    values = [{"series": f"s{index}", "value": 1} for index in range(pool.MANY_SERIES)]
    assert len(memory.run(values, compute={"threads": 2})) == len(values)
    assert len(computed_here) == 2


def job(key, values, load=None):
    return Job(key, "\n".join(json.dumps({"value": each}) for each in values).encode(), load)


def test_worker_stops_at_the_end_of_its_time_slice(monkeypatch):
    monkeypatch.setattr(worker, "_SLICE_SECONDS", 0)
    jobs = [job(key, [1, 2], Load("y", 0, None, evicted=False)) for key in range(2)]
    [report] = worker.Worker([load().for_series("y")]).serve(Request([], jobs))
    assert len(report.outcomes) == 1


def test_jobs_that_a_time_slice_leaves_over_are_sent_again(monkeypatch, computed_here):
    start_workers_after(monkeypatch, "import time; time.perf_counter = iter(range(9**9)).__next__")
    values = [{"series": name, "value": value} for value in WAVE[:8] for name in "abcdef"]
    found = Workers().run(values)
    assert not computed_here
    assert found == Memory().run(values)


def test_forecaster_is_dropped_with_what_stands_for_it():
    process, served = connection.WorkerProcess(0), worker.Worker([load().for_series("y")])
    remote = connection.RemoteSeries(process)
    key = remote.key
    served.serve(Request([], [job(key, [1], Load("y", 0, None, evicted=False))]))
    assert not served.serve(Request([*process.evicted], [job(key, [2])]))[0].failed
    del remote
    assert served.serve(Request([*process.evicted], [job(key, [3])]))[0].failed


def test_workers_yield_the_processor_to_the_daemon():
    found = []
    Workers(lambda pids: found.extend(os.getpriority(os.PRIO_PROCESS, pid) for pid in pids)).run([])
    assert found == [min(19, os.getpriority(os.PRIO_PROCESS, 0) + 5)] * 2
