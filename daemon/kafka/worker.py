"""Serves one partition for as long as it is assigned to this instance."""

import asyncio
import random
import time
from collections.abc import Awaitable, Callable

from aiokafka import errors

from ..decoding import InternalDecoder
from ..logs import log
from ..pipeline import Pipeline
from ..resources import Resources
from . import clients, recovery, source, topics
from .checkpointer import KafkaCheckpointer
from .session import open_session

_FIRST_BACKOFF_SECONDS = 0.25


async def supervise(
    job: Callable[[], Awaitable[None]],
    partition: int,
    resources: Resources,
    confirm: Callable[[], Awaitable[None]],
    stop: asyncio.Event,
) -> None:
    """Run a job until `stop` is set, and after any transient error run it again from its start.

    The job builds its own clients and state, so this cures all that a restart would. It is the one
    way to recover, whether a commit failed, was fenced or may have succeeded. `confirm` returns
    once the group's coordinator has confirmed our assignment.
    """
    monitor, backoff = resources.monitor, _FIRST_BACKOFF_SECONDS
    longest = min(8, resources.settings.kafka.timeout_seconds / 3)
    while not stop.is_set():
        # The job fences the partition's owner, so a zombie must first learn that it is one.
        await confirm()
        started = time.monotonic()
        try:
            # A task of its own keeps a request that aiokafka cancels from ending this loop.
            await _raise_if_cancelled_alone(asyncio.ensure_future(job()))
        except clients.TRANSIENT as error:
            fenced = isinstance(error, clients.FENCED)
            monitor.failed(fenced=fenced)
            monitor.not_ready("fenced" if fenced else type(error).__name__, partition)
            log.warning("partition dropped", partition=partition, cause=clients.describe(error))
            if not stop.is_set():
                lasted = time.monotonic() - started > longest
                backoff = _FIRST_BACKOFF_SECONDS if lasted else min(2 * backoff, longest)
                await asyncio.sleep(backoff * random.uniform(0.5, 1))


async def _raise_if_cancelled_alone(job: asyncio.Future[None]) -> None:
    try:
        await job
    except asyncio.CancelledError:
        if (task := asyncio.current_task()) and task.cancelling():
            raise
        raise errors.KafkaError("a client cancelled a request") from None


class PartitionWorker:
    """Fences the partition's previous owner, restores its state, and runs its pipeline."""

    def __init__(
        self,
        partition: int,
        counts: topics.PartitionCounts,
        resources: Resources,
        confirm: Callable[[], Awaitable[None]],
    ) -> None:
        self.partition = partition
        self.checkpointer: KafkaCheckpointer | None = None
        self._counts, self._resources = counts, resources
        self._pipeline: Pipeline | None = None
        self._stop = asyncio.Event()
        resources.monitor.not_ready("restoring", partition)
        self.task = asyncio.create_task(
            supervise(self._attempt, partition, resources, confirm, self._stop)
        )

    def stop(self) -> None:
        """Commit the results so far and end. The next owner reads the other records again."""
        self._stop.set()
        if self._pipeline:
            self._pipeline.abandon()
        else:
            self.task.cancel()

    async def _attempt(self) -> None:
        settings, started = self._resources.settings, time.monotonic()
        kafka = settings.kafka
        self._resources.monitor.not_ready("restoring", self.partition)
        async with open_session(kafka, self.partition) as session:
            used = (kafka.source_topic, kafka.changelog, kafka.output_topic, kafka.dead_letters)
            if not all(await session.producer.count_partitions(*used)):
                # A topic was deleted while we ran, so do what a start does.
                counts = await topics.prepare(kafka)
                self._counts = counts._replace(inputs=self._counts.inputs)
            checkpointer = await recovery.restore(session, self._counts)
            seconds = time.monotonic() - started
            self._resources.monitor.restored(self.partition, seconds)
            log.info(
                "partition ready",
                partition=self.partition,
                series=len(checkpointer.state.series),
                offset=checkpointer.checkpoint.offset,
                seconds=round(seconds, 2),
            )
            decoder = InternalDecoder() if kafka.repartition else None
            pipeline = Pipeline(checkpointer, self._resources, decoder)
            self.checkpointer, self._pipeline = checkpointer, pipeline
            try:
                keyed = self._counts.inputs > 1
                batches = source.batches(session, checkpointer.offsets, expect_keys=keyed)
                await pipeline.run(batches, self._stop)
                loop = asyncio.get_running_loop()
                await pipeline.compact(loop.time() + settings.daemon.stop_seconds / 4)
                await checkpointer.idle()
            finally:
                self.checkpointer = self._pipeline = None
                pipeline.close()
