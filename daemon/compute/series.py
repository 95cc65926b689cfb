"""One series in the daemon: its stored state, and the tasks that wait to change it."""

import time
from collections import deque
from collections.abc import Callable, Sequence
from itertools import islice

import msgspec
from msgspec import Struct

from ...engine import Forecaster, SnapshotError
from ...engine.messages import Observation
from ..decoding import Reading, Rejection
from ..errors import HaltError, RestoreError
from ..logs import log
from ..records import Encoded, Reason, Summary
from ..resources import Resources
from ..state import StoredSeries
from .connection import RemoteSeries, WorkerProcess
from .live import Command, LiveSeries, Outcome
from .protocol import Job, Load, Report

_encode_lines = msgspec.json.Encoder().encode_lines


class Task(Struct, gc=False):
    """One command on its way through a series. The outcome is filled in, and then `done`."""

    series: str
    command: Command
    forecasts: Sequence[Encoded[Summary]] = ()
    rejection: Rejection | None = None
    stored: StoredSeries | None = None
    burst: bytearray | None = None
    burst_bytes: int = 0
    seconds: float = 0.0
    done: bool = False

    def state(self) -> StoredSeries:
        """Return the series just after this reading, so that a commit may end at any reading.

        The tasks of a burst share `stored` and one buffer of further journal lines. Only the last
        one that a commit covers has to copy them.
        """
        assert self.stored, "a refused reading has no state"
        if self.burst is None:
            return self.stored
        return self.stored.extend(bytes(self.burst[: self.burst_bytes]))


class SeriesProcessor:
    """Runs the tasks of one series in order, on one thread or in one worker process at a time.

    Between runs, `stored` is the exact state, and the forecaster is only a cache of it. So
    whatever goes wrong with the forecaster, dropping it undoes the harm.
    """

    __slots__ = (
        "_burst",
        "_last_use",
        "_placed",
        "_resources",
        "_size",
        "name",
        "queue",
        "resident",
        "stored",
    )

    def __init__(self, name: str, stored: StoredSeries | None, resources: Resources) -> None:
        self.name, self.stored, self._resources = name, stored, resources
        self.queue: deque[Task] | None = None
        """The tasks that wait, while the series is scheduled or running."""
        self.resident = False
        """Whether its latest job found its forecaster in a worker process."""
        self._burst: bytearray | None = None  # Journal lines that `stored` gets when a run ends.
        self._size = self._last_use = 0
        self._placed: tuple[WorkerProcess, int] | None = None

    @property
    def cached(self) -> bool:
        """Whether its forecaster is in the cache, and so need not be rebuilt."""
        return self in self._resources.cache

    # On a thread.

    def run(self, queue: deque[Task], deadline: float, notify: Callable[[], None]) -> int:
        """Run tasks until the queue is empty or `deadline` has passed, and return how many.

        At least one task is run. `notify` is called after each.
        """
        cached, count = self._resources.cache.take(self), 0
        live = cached if isinstance(cached, LiveSeries) else None
        while queue:
            task = queue.popleft()
            try:
                live = live or self._load()
                outcome = live.execute(task.command, more=bool(queue))
            except Exception as error:
                if isinstance(error, MemoryError | HaltError) or isinstance(task.command, str):
                    raise  # No reading is at fault, so it must stay unprocessed.
                live = None
                self._end_burst()
                if self._resources.throttle.count("traceback"):
                    log.exception("the engine failed; the series is unchanged", series=self.name)
                self._reject(task, "failed", repr(error))
            else:
                self._record(task, outcome, more=bool(queue))
                if outcome.snapshot:
                    self._size = live.nbytes
            task.done = True
            count += 1
            notify()
            if time.perf_counter() >= deadline:
                break
        if self._burst:
            self._end_burst()
        if live:
            self._keep(live, 0 if live is cached else live.nbytes)
        return count

    def _load(self) -> LiveSeries:
        settings = self._resources.settings.for_series(self.name)
        stored, threads = self.stored, self._resources.spare_threads()
        if stored is None:
            return LiveSeries(Forecaster(series=self.name, settings=settings, threads=threads))
        wanted = settings if self._resources.reconfigure else None
        try:
            live = LiveSeries.restore(stored, wanted, threads, evicted=self._size > 0)
        except MemoryError:
            raise
        except Exception as error:
            # The reading is not at fault, so it must not become a dead letter.
            cause = error if isinstance(error, SnapshotError) else repr(error)
            raise RestoreError(self.name, cause) from error
        self._note_rebuild(stored, live.relearned)
        return live

    # In a worker process. These are called on the event loop.

    def worker(self) -> WorkerProcess | None:
        """Return the worker process that computes this series, if one does."""
        self._placed = self._placed or self._resources.pool.assign(self.name)
        return self._placed[0] if self._placed else None

    def job(self, count: int) -> tuple[RemoteSeries, Job]:
        """Describe the next tasks for the worker. They stay queued until `finish` is called."""
        assert self._placed
        (worker, settings), remote, load = self._placed, self._resources.cache.take(self), None
        if not isinstance(remote, RemoteSeries):
            remote = RemoteSeries(worker)
            load = Load(self.name, settings, self.stored, evicted=self._size > 0)
        self.resident = load is None
        commands = [task.command for task in islice(self.queue or (), count)]
        return remote, Job(remote.key, _encode_lines(commands), load)

    def finish(self, remote: RemoteSeries, job: Job, report: Report | None) -> int:
        """Take the worker's report, if it came to the job, and return how many tasks are done."""
        if report is None:
            if not job.load:
                self._keep(remote, 0)
            return 0
        queue, left = self.queue or deque(), len(report.outcomes)
        if job.load and job.load.stored and left:
            self._note_rebuild(job.load.stored, report.relearned)
        for outcome in report.outcomes:
            task, left = queue.popleft(), left - 1
            self._record(task, outcome, more=left > 0)
            task.done = True
        if self._burst:
            self._end_burst()
        if not report.failed:
            self._keep(remote, report.nbytes)
        return len(report.outcomes)

    # In either place.

    def _record(self, task: Task, outcome: Outcome, *, more: bool) -> None:
        if outcome.refusal:
            self._reject(task, *outcome.refusal)
            return
        if outcome.snapshot:
            self.stored, self._burst = StoredSeries.of(outcome.snapshot), None
            self._resources.monitor.snapshot_taken(len(outcome.snapshot))
        elif more or self._burst:
            task.burst = self._burst = burst = self._burst or bytearray()
            burst += outcome.line
            task.burst_bytes = len(burst)
        elif self.stored:
            self.stored = self.stored.extend(outcome.line)
        task.forecasts, task.seconds, task.stored = outcome.forecasts, outcome.seconds, self.stored

    def _end_burst(self) -> None:
        if self._burst and self.stored:
            self.stored = self.stored.extend(bytes(self._burst))
        self._burst = None

    def _reject(self, task: Task, reason: Reason, detail: str) -> None:
        assert isinstance(task.command, Observation)
        part = Reading(self.name, task.command).to_json()
        task.rejection = Rejection(reason, detail, self.name, part)

    def _keep(self, live: LiveSeries | RemoteSeries, new_size: int) -> None:
        self._size = new_size or self._size
        self._last_use = self._resources.cache.put(self, live, self._size, self._last_use)

    def _note_rebuild(self, stored: StoredSeries, relearned: bool | None) -> None:
        resources = self._resources
        resources.monitor.replayed(stored.journal_lines)
        if relearned is not None and (count := resources.throttle.count(("changed", relearned))):
            facts = {"stored_by": stored.release, "relearned": relearned, "count": count}
            log.info("settings or release changed, carrying on", series=self.name, **facts)
