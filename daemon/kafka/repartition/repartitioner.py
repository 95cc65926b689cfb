"""Fences the previous repartitioner, restores its offsets, and routes the input exactly once."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from enum import IntEnum
from typing import Any

from aiokafka import TopicPartition
from msgspec.structs import replace

from ....config.kafka import Kafka
from ...decoding import Decoder
from ...errors import HaltError
from ...logs import log
from ...records import Record
from ...resources import Resources
from ...tasks import race
from .. import clients, offsets, recovery, topics
from ..offsets import OffsetCheckpoint, OffsetTracker
from ..reader import PartitionReader
from ..session import read_owned, write_owner_marker
from ..transactions import ProducerRecord, TransactionalProducer, open_producer, transactional_id
from ..worker import supervise
from .merge import POLL_MS, MergedReader
from .purge import keep_purging
from .routing import Batch

_UPKEEP_SECONDS = 1
_FETCH_BYTES = 256 * 1024


class _Stage(IntEnum):
    """A number that no partition has, which metrics and health checks show as a word."""

    REPARTITIONER = -1

    def __str__(self) -> str:
        return self.name.lower()

    def __format__(self, spec: str) -> str:
        return format(str(self), spec)


REPARTITIONER = _Stage.REPARTITIONER
"""What the first stage reports to the monitor in place of a partition."""


def repartitioner_id(kafka: Kafka) -> str:
    """Return the transactional id of a group's first stage."""
    return transactional_id(kafka, "repartitioner")


class Repartitioner:
    """Runs the first stage for as long as this instance owns partition 0."""

    def __init__(
        self,
        counts: topics.PartitionCounts,
        resources: Resources,
        confirm: Callable[[], Awaitable[None]],
    ) -> None:
        self._counts, self._resources = counts, resources
        self._kafka, self._monitor = resources.settings.kafka, resources.monitor
        self._stop = asyncio.Event()
        self._router: _Router | None = None
        self._monitor.not_ready("restoring", REPARTITIONER)
        self.task = asyncio.create_task(
            supervise(self._attempt, REPARTITIONER, resources, confirm, self._stop)
        )

    def stop(self) -> None:
        """End, but first finish a transaction that is under way: it would hold up the workers."""
        self._stop.set()
        if not (self._router and self._router.committing):
            self.task.cancel()

    async def _attempt(self) -> None:
        kafka, started = self._kafka, time.monotonic()
        self._monitor.not_ready("restoring", REPARTITIONER)
        fetching = {"fetch_max_wait_ms": POLL_MS, "max_partition_fetch_bytes": _FETCH_BYTES}
        async with (
            open_producer(kafka, repartitioner_id(kafka)) as producer,
            clients.consumer(kafka, **fetching) as consumer,
        ):
            used = (*kafka.input_topics, kafka.source_topic, kafka.changelog, kafka.dead_letters)
            if not all(await producer.count_partitions(*used)):
                # A topic was deleted while we ran, so do what a start does.
                self._counts = (await topics.prepare(kafka))._replace(inputs=self._counts.inputs)
            checkpoints = await self._restore(producer, consumer)
            self._router = _Router(self._resources, self._counts, producer, consumer, checkpoints)
            self._monitor.restored(REPARTITIONER, time.monotonic() - started)
            log.info("repartitioning", topics=kafka.input_topics, partitions=len(checkpoints))
            try:
                purging = keep_purging(kafka, producer, self._counts.inputs)
                await race(self._router.run(self._stop), purging)
            finally:
                self._router = None

    async def _restore(
        self, producer: TransactionalProducer, consumer: Any
    ) -> dict[TopicPartition, OffsetCheckpoint]:
        """Return a checkpoint for each partition of the input, checked as a worker's is."""
        kafka, checkpoints = self._kafka, {}
        records = await read_owned(kafka, producer, 0)
        try:
            recovery.check_layout(kafka, offsets.read(records, 0), self._counts.inputs)
            stored = offsets.read_inputs(records)
            known = {source.topic for source in stored}
            for source in await _partitions(kafka, producer):
                consumer.assign([source])
                reader = PartitionReader(kafka, consumer, *source)
                partition = await recovery.InputPartition.describe(kafka, source, reader, producer)
                checkpoints[source] = await recovery.check_continuity(
                    partition,
                    stored.get(source),
                    0,
                    self._counts.inputs,
                    added=source.topic in known,
                )
        except HaltError:
            await write_owner_marker(kafka, producer, 0)  # A zombie is fenced here, and halts not.
            raise
        if new := {source: each for source, each in checkpoints.items() if source not in stored}:
            # Without this, a later start would apply kafka.start again.
            await producer.write([_record(kafka, *each) for each in new.items()])
        return checkpoints


class _Router:
    """Commits each window of the input: its readings, its dead letters and its offsets."""

    def __init__(
        self,
        resources: Resources,
        counts: topics.PartitionCounts,
        producer: TransactionalProducer,
        consumer: Any,
        checkpoints: dict[TopicPartition, OffsetCheckpoint],
    ) -> None:
        settings, self._monitor = resources.settings, resources.monitor
        self._kafka, self._counts, self._producer = settings.kafka, counts, producer
        self._decoder = Decoder(settings, resources.monitor, REPARTITIONER, resources.registry)
        self._checkpoints = checkpoints
        self._trackers = {source: OffsetTracker(each) for source, each in checkpoints.items()}
        self._reader = MergedReader(consumer, self._kafka.timeout_seconds)
        self._reader.assign({source: each.offset for source, each in checkpoints.items()})
        self.committing = False

    async def run(self, stop: asyncio.Event) -> None:
        """Route until `stop` is set, or until the input has more partitions than we read."""
        upkeep_due = 0.0
        while not stop.is_set():
            runs = await self._reader.next_window()
            window = {at: self._trackers[at].unprocessed(*run) for at, run in runs.items()}
            upkeep = time.monotonic() > upkeep_due
            if upkeep or any(window.values()):
                # A new partition may hold readings that come before this window's.
                if await _partitions(self._kafka, self._producer) != list(self._checkpoints):
                    return
                await self._commit(window, with_group_offsets=upkeep)
            if upkeep:
                upkeep_due = time.monotonic() + _UPKEEP_SECONDS
                await self._report_lag()

    async def _commit(
        self, window: dict[TopicPartition, list[Record]], *, with_group_offsets: bool
    ) -> None:
        batch, started = await Batch.decode(window, self._decoder), time.perf_counter()
        records, group_offsets = list(batch.records(self._kafka, self._counts)), {}
        for source, tracker in self._trackers.items():
            tracker.mark_processed(record.offset for record in window[source])
            stored = self._checkpoints[source]
            checkpoint = tracker.checkpoint(stored, series=0)
            if with_group_offsets and checkpoint.group_offset != checkpoint.offset:
                group_offsets[source] = checkpoint.offset
                checkpoint = replace(checkpoint, group_offset=checkpoint.offset)
            if checkpoint != stored:
                self._checkpoints[source] = checkpoint
                records.append(_record(self._kafka, source, checkpoint))
        if records:
            self.committing = True
            await self._producer.write(records, group_offsets)
            self.committing = False
            self._monitor.committed(REPARTITIONER, (), seconds=time.perf_counter() - started)
            self._monitor.refused(batch.letters)
            self._monitor.skipped(batch.skipped)

    async def _report_lag(self) -> None:
        """Report the lag of all partitions together, and the least headroom of any that lags."""
        bounds, lag, headrooms = await self._reader.bounds(), 0, []
        for source, checkpoint in self._checkpoints.items():
            own = max(0, bounds[source].stop - checkpoint.next) + len(checkpoint.pending)
            lag += own
            headrooms.append((not own, checkpoint.offset - bounds[source].start))
        self._monitor.lag(REPARTITIONER, lag, min(headrooms)[1])


async def _partitions(kafka: Kafka, producer: TransactionalProducer) -> list[TopicPartition]:
    """Return every partition of every input topic."""
    sources = []
    counts = await producer.count_partitions(*kafka.input_topics)
    for topic, count in zip(kafka.input_topics, counts, strict=True):
        if not count:
            raise topics.MissingTopicError(topic)
        sources += [TopicPartition(topic, partition) for partition in range(count)]
    return sources


def _record(kafka: Kafka, source: TopicPartition, checkpoint: OffsetCheckpoint) -> ProducerRecord:
    return ProducerRecord(kafka.changelog, 0, offsets.input_key(source), checkpoint.encode())
