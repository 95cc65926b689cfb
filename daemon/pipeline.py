"""The processing loop, for a Kafka partition or for standard input.

Three things go on at once. The event loop decodes records and queues their readings by series.
Threads or worker processes compute the series. The records that are finished are committed while
the next ones are being computed.
"""

import asyncio
import math
import time
from collections.abc import AsyncIterator, Mapping, Sequence
from typing import Protocol

from msgspec import Struct
from msgspec.structs import replace

from ..config.time import duration
from ..engine import ObservationError, times, validation
from ..engine.history import History
from .compute.bulk import run_on_each
from .compute.scheduler import Scheduler
from .compute.series import SeriesProcessor, Task
from .decoding import (
    Decoded,
    Decoder,
    Reading,
    RecordDecoder,
    Rejection,
    canonical_name,
    dead_letters,
)
from .expiry import Expiry
from .logs import log
from .records import DeadLetter, Encoded, Origin, Record, Result, Summary, encoded_letter
from .resources import Resources
from .state import StateStore, StoredSeries
from .tasks import is_set_within, race

MAX_UNCOMMITTED = 5000
"""Readings in memory. With this many, reading pauses."""

_BYTES_OF_A_READING = 4096  # A large record counts as more readings, so that memory is bounded.
_WEIGHT_IN_A_WORKER = 0.5
"""Workers need a second lot of readings to compute while the first is committed.

Only a series that needs no rebuilding counts so, or a stop might not get through them all.
"""
_READINGS_BETWEEN_PAUSES = 1000
# Commits take CPU from computing, so each reading that waits beyond a few puts the next one off.
_FEW = 16
_DELAY_SECONDS = 0.001
_LONGEST_DELAY_SECONDS = 0.1
_IDLE_SECONDS = 1


class Checkpointer(Protocol):
    """Makes one partition's results and state durable together."""

    partition: int
    ordered: bool
    """Whether results must keep the input's order across series too."""
    min_commit_interval: float
    """Seconds to leave between commits."""
    state: StateStore

    async def commit(
        self, results: Sequence[Result], series: Mapping[str, StoredSeries | None]
    ) -> None:
        """Write all of it or none. After an error, the checkpointer and pipeline are discarded."""

    async def idle(self) -> None:
        """Do any upkeep that is due, since nothing has been committed for a while."""


class _Pending(Struct, gc=False):
    """A record that was read and is not yet committed."""

    record: Record
    decoded: Decoded
    tasks: list[Task]
    weight: float


class Pipeline:
    """Processes each record exactly once, and each series' readings in order."""

    def __init__(
        self, checkpointer: Checkpointer, resources: Resources, decoder: RecordDecoder | None = None
    ) -> None:
        self._checkpointer, self._resources = checkpointer, resources
        self._series = _restored(checkpointer.state.series, resources)
        if decoder is None:
            settings, partition = resources.settings, checkpointer.partition
            decoder = Decoder(settings, resources.monitor, partition, resources.registry)
            decoder.checks.known = self._series
        self._decoder = decoder
        period = duration(resources.settings.state.expire_after).microseconds
        self._expiry = Expiry(period, checkpointer.state.expiry, self._series) if period else None
        self._pending: list[_Pending] = []
        self._uncommitted, self._last_offset, self._weight = 0, 0, 0.0
        self._has_capacity, self._progress = asyncio.Event(), asyncio.Event()
        self._scheduler = Scheduler(resources, self._progress.set, ordered=checkpointer.ordered)
        self._reading, self._exhausted = True, False
        self._abandoned = False

    async def run(self, batches: AsyncIterator[Sequence[Record]], stop: asyncio.Event) -> None:
        """Work until the batches end and are all committed, or until `abandon` is called.

        Once `stop` is set, nothing more is read.
        """
        self._resources.monitor.holds(self._checkpointer.partition, len(self._series))
        try:
            await race(self._commit_all(), self._read(batches, stop))
        finally:
            self.abandon()
        if self._exhausted:
            self._resources.monitor.mapping.review(final=True)

    def abandon(self) -> None:
        """Stop computing. `run` then commits the records that are finished, and returns."""
        self._abandoned = True
        self._scheduler.halt()
        self._progress.set()

    @property
    def uncommitted(self) -> int:
        """How many records were read and are not committed."""
        return self._uncommitted

    async def flush(self) -> None:
        """After `run`, close the open bars if the input has ended. The state is not updated."""
        if not self._exhausted or self._uncommitted:
            return
        stored = [series for series in self._series.values() if series.stored]
        async for tasks in run_on_each(stored, "flush", self._resources, math.inf):
            if forecasts := [each for task in tasks for each in task.forecasts]:
                await self._write([Result(self._last_offset, forecasts)], {})

    async def compact(self, deadline: float) -> None:
        """After `run`, turn journals into snapshots until `deadline` on the event loop's clock.

        A series that would have to be rebuilt for that is left as it is.
        """
        committed = self._checkpointer.state.series
        settled = [
            series
            for series in self._series.values()
            if series.cached and series.stored and series.stored.journal
            if series.stored == committed.get(series.name)
        ]
        async for tasks in run_on_each(settled, "compact", self._resources, deadline):
            if compacted := {task.series: task.state() for task in tasks}:
                await self._checkpointer.commit([], compacted)

    def close(self) -> None:
        """Free the memory that the series take in the cache."""
        self.abandon()
        self._scheduler.close()
        for series in self._series.values():
            self._resources.cache.take(series)

    # Reading.

    async def _read(self, batches: AsyncIterator[Sequence[Record]], stop: asyncio.Event) -> None:
        await race(self._admit_all(batches), stop.wait())
        self._reading = False
        self._progress.set()
        await asyncio.Future()  # The last commit ends the run.

    async def _admit_all(self, batches: AsyncIterator[Sequence[Record]]) -> None:
        async for records in batches:
            self._uncommitted += len(records)
            since_pause = 0.0
            for record in records:
                since_pause += self._admit(record, await self._decoder.decode(record))
                if since_pause >= _READINGS_BETWEEN_PAUSES:
                    since_pause = 0
                    await self._pause()
            await self._pause()
        self._exhausted = True

    async def _pause(self) -> None:
        """Let the event loop do other work, and apply backpressure while too much is in memory."""
        await asyncio.sleep(0)
        while self._weight >= MAX_UNCOMMITTED or self._abandoned:
            self._has_capacity.clear()
            await self._has_capacity.wait()

    def _admit(self, record: Record, decoded: Decoded) -> float:
        """Queue a record's readings, and return how many readings the record counts as."""
        tasks, weight = [], 0.0
        for reading in decoded.readings:
            series = self._series.get(reading.series) or self._new_series(reading, decoded)
            if series:
                tasks.append(task := Task(series.name, reading.observation))
                self._scheduler.submit(series, task)
                weight += _WEIGHT_IN_A_WORKER if series.resident else 1
            if self._expiry:
                self._expiry.observe(reading.series if series else None, reading.observation)
        if not tasks:
            self._progress.set()
        weight = (weight or 1) + len(record.value or b"") // _BYTES_OF_A_READING
        if 2 * weight > MAX_UNCOMMITTED:  # The next record must be read while this one computes.
            weight = MAX_UNCOMMITTED // 2
        self._pending.append(_Pending(record, decoded, tasks, weight))
        self._weight += weight
        self._last_offset = record.offset
        return weight

    def _new_series(self, reading: Reading, decoded: Decoded) -> SeriesProcessor | None:
        """Start a series, or add to `decoded` why the reading cannot start one."""
        name, observation = reading.series, reading.observation
        try:
            # A reading that a new forecaster would refuse must not use up one of the series.
            validation.check(observation, History())
            if observation.time is not None:
                times.parse(observation.time)
        except ObservationError as error:
            decoded.rejections.append(Rejection(error.reason, str(error), name, reading.to_json()))
            return None
        if len(self._series) >= (limit := self._resources.settings.state.max_series):
            detail = f"state.max_series allows {limit} series in a partition"
            decoded.rejections.append(Rejection("too_many_series", detail, name, reading.to_json()))
            return None
        self._series[name] = SeriesProcessor(name, None, self._resources)
        if count := self._resources.throttle.count("new"):
            log.info("new series", series=name, count=count)
        return self._series[name]

    # Committing.

    async def _commit_all(self) -> None:
        scheduler = self._scheduler
        while True:
            if not await is_set_within(self._progress, _IDLE_SECONDS):
                await self._checkpointer.idle()
                continue
            if (excess := scheduler.backlog - _FEW) > 0 and not self._abandoned:
                delay = min(excess * _DELAY_SECONDS, _LONGEST_DELAY_SECONDS)
                await is_set_within(scheduler.idle, delay)
            self._progress.clear()
            scheduler.expect_progress()
            if scheduler.error:
                raise scheduler.error
            last = scheduler.idle.is_set() and (self._abandoned or not self._reading)
            if finished := self._collect():
                await self._commit(finished)
            if last:
                return
            await asyncio.sleep(self._checkpointer.min_commit_interval if finished else 0)

    def _collect(self) -> list[_Pending]:
        """Remove and return the records that can be committed now.

        A series' stored state must match its committed readings exactly. So a record has to wait
        until all its readings are done, and then for every earlier record that shares a series.
        """
        finished: list[_Pending] = []
        waiting: list[_Pending] = []
        blocked: set[str] = set()
        for pending in self._pending:
            for task in pending.tasks:
                if not task.done or task.series in blocked:
                    break
            else:
                finished.append(pending)
                continue
            if self._checkpointer.ordered:
                waiting = self._pending[len(finished) :]
                break
            waiting.append(pending)
            for task in pending.tasks:
                blocked.add(task.series)
        self._pending = waiting
        return finished

    async def _commit(self, finished: list[_Pending]) -> None:
        results, latest, step_seconds, skipped = [], {}, [], []
        accepted, weight = 0, 0.0
        for pending in finished:
            forecasts: list[Encoded[Summary]] = []
            rejections, used = pending.decoded.rejections, 0
            for task in pending.tasks:
                if task.stored:
                    latest[task.series] = task
                    used += 1
                if task.forecasts:
                    forecasts += task.forecasts
                    step_seconds.append(task.seconds / len(task.forecasts))
                if task.rejection:
                    rejections.append(task.rejection)
            letters = self._dead_letters(pending, partial=used > 0) if rejections else ()
            results.append(Result(pending.record.offset, forecasts, letters))
            skipped += pending.decoded.skipped
            accepted += used
            weight += pending.weight
        expired = self._expire(self._expiry) if self._expiry else []
        states = {name: task.state() for name, task in latest.items()}
        await self._write(results, states | dict.fromkeys(expired))
        self._resources.monitor.forget_series(expired)
        self._uncommitted -= len(finished)
        self._weight -= weight
        self._has_capacity.set()
        self._resources.monitor.processed(accepted, step_seconds)
        self._resources.monitor.skipped(skipped)

    def _expire(self, expiry: Expiry) -> list[str]:
        """Drop the series that have expired, and return the names that they are stored under."""
        busy = {task.series for pending in self._pending for task in pending.tasks}
        names = expiry.sweep(lambda name: self._series[name].name not in busy)
        expired = [self._series.pop(name) for name in names]
        for series in expired:
            self._resources.cache.take(series)
            if count := self._resources.throttle.count("expired"):
                log.info("series expired", series=series.name, count=count)
        self._checkpointer.state.queued += expiry.take_changes()
        return [series.name for series in expired]

    def _dead_letters(self, pending: _Pending, *, partial: bool) -> list[Encoded[DeadLetter]]:
        record, decoded = pending.record, pending.decoded
        if origin := decoded.origin:  # The internal topic's encoding would mean nothing to a user.
            record = replace(record, value=decoded.readings[0].to_json())
        else:
            origin = Origin(self._checkpointer.partition, record.offset, partial=partial)
        return [*map(encoded_letter, dead_letters(record, decoded.rejections, origin))]

    async def _write(
        self, results: list[Result], latest: Mapping[str, StoredSeries | None]
    ) -> None:
        checkpointer, monitor = self._checkpointer, self._resources.monitor
        started = time.perf_counter()
        await checkpointer.commit(results, latest)
        monitor.committed(checkpointer.partition, results, seconds=time.perf_counter() - started)
        monitor.holds(checkpointer.partition, len(checkpointer.state.series))


def _restored(
    stored: Mapping[str, StoredSeries], resources: Resources
) -> dict[str, SeriesProcessor]:
    """Return the stored series by the names that the decoder will give their readings.

    A series that was stored under another spelling keeps it, in its state and in its messages.
    """
    series = {}
    for name, state in stored.items():
        canonical = canonical_name(name)
        if canonical != name and (canonical in stored or canonical in series):
            log.warning("a series is stored under two spellings, and this one ends", series=name)
        else:
            series[canonical] = SeriesProcessor(name, state, resources)
    return series
