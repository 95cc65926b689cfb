"""The daemon on Kafka: a worker for each partition that the consumer group assigns to it."""

import asyncio
from typing import Any

from aiokafka import TopicPartition

from ...config.settings import Settings
from ..logs import Throttle, log
from ..monitor import Monitor
from ..resources import Resources
from ..tasks import race
from . import clients, topics
from .login import LoginPendingError
from .membership import WATCH_SECONDS, Membership
from .repartition import REPARTITIONER, Repartitioner
from .worker import PartitionWorker

_UNREADY = {topics.MissingTopicError: "no input topic", LoginPendingError: "the login is refused"}


class PartitionManager:
    """Starts and ends the workers, each of which has its own clients.

    A rebalance revokes every partition, but a worker runs on until its partition has really gone
    to another instance. Fencing makes that safe, and the partitions that stay never pause.
    """

    _counts: topics.PartitionCounts

    def __init__(self, resources: Resources) -> None:
        self._resources = resources
        self._kafka, self._monitor = resources.settings.kafka, resources.monitor
        self._membership = Membership(self._kafka, self._reassign)
        self._workers: dict[int, PartitionWorker] = {}
        self._repartitioner: Repartitioner | None = None
        self._failure: asyncio.Future[None] = asyncio.Future()

    async def run(self, stop: asyncio.Event) -> None:
        """Serve until `stop` is set or something halts. The workers finish before we leave."""
        member = asyncio.create_task(self._stay_in_group())
        member.add_done_callback(self._check_task)
        try:
            await race(self._failure, stop.wait())
        finally:
            await self._finish()
            member.cancel()
            await asyncio.wait([member])

    async def _stay_in_group(self) -> None:
        """Join the group, and after any failure join again with new clients."""
        throttle = Throttle()
        while True:
            try:
                counts = await topics.prepare(self._kafka)
                if self._workers and counts.inputs != self._counts.inputs:
                    raise topics.partitions_added(self._kafka, self._counts.inputs, counts.inputs)
                self._counts = counts
                self._monitor.not_ready("joining the group")
                async with self._membership.join() as consumer:
                    await race(self._membership.maintain(), self._watch(consumer))
            except clients.TRANSIENT as error:
                self._monitor.not_ready(_UNREADY.get(type(error), "Kafka does not answer"))
                if throttle.count(type(error).__name__):
                    log.warning("waiting", cause=clients.describe(error))
                await asyncio.sleep(1)

    def _reassign(self, ours: set[int]) -> None:
        if self._failure.done():
            return
        log.info("assigned", partitions=sorted(ours))
        for partition in self._workers.keys() - ours:
            self._workers.pop(partition).task.cancel()
            self._monitor.revoked(partition)
        for partition in sorted(ours - self._workers.keys()):
            if partition < self._counts.inputs:  # `_watch` deals with any that were added.
                confirm = self._membership.confirm
                worker = PartitionWorker(partition, self._counts, self._resources, confirm)
                worker.task.add_done_callback(self._check_task)
                self._workers[partition] = worker
        if self._kafka.repartition:
            self._place_repartitioner()
        self._monitor.ready()

    def _place_repartitioner(self) -> None:
        """The first stage runs beside partition 0, so it moves only when that partition does."""
        if 0 in self._workers and not self._repartitioner:
            confirm = self._membership.confirm
            self._repartitioner = Repartitioner(self._counts, self._resources, confirm)
            self._repartitioner.task.add_done_callback(self._check_task)
        elif 0 not in self._workers and self._repartitioner:
            self._repartitioner.task.cancel()
            self._repartitioner = None
            self._monitor.revoked(REPARTITIONER)

    def _check_task(self, task: asyncio.Task[None]) -> None:
        if not task.cancelled() and (error := task.exception()) and not self._failure.done():
            self._failure.set_exception(error)

    async def _watch(self, consumer: Any) -> None:
        while True:
            await asyncio.sleep(WATCH_SECONDS)
            try:
                async with clients.deadline(self._kafka.session_seconds, "measuring the lag"):
                    await self._measure(consumer)
            except clients.TRANSIENT:
                self._monitor.not_ready("a broker or the input topic does not answer")
            else:
                if self._membership.stable.is_set():
                    self._monitor.ready()
                else:
                    self._monitor.not_ready("joining the group")

    async def _measure(self, consumer: Any) -> None:
        topic = self._kafka.source_topic
        count = len(consumer.partitions_for_topic(topic) or ())
        if count > self._counts.inputs:
            raise topics.partitions_added(self._kafka, self._counts.inputs, count)
        # An instance with no partition asks too, to find out whether the cluster is there.
        sources = [TopicPartition(topic, partition) for partition in self._workers or [0]]
        starts = await consumer.beginning_offsets(sources)
        ends = await consumer.end_offsets(sources)
        for source in sources:
            if (worker := self._workers.get(source.partition)) and worker.checkpointer:
                checkpoint = worker.checkpointer.checkpoint
                lag = max(0, ends[source] - checkpoint.next) + len(checkpoint.pending)
                # Retention does not threaten the internal topic, which is purged as it is read.
                headroom = None if self._kafka.repartition else checkpoint.offset - starts[source]
                self._monitor.lag(source.partition, lag, headroom)

    async def _finish(self) -> None:
        tasks = [worker.task for worker in self._workers.values()]
        for worker in self._workers.values():
            worker.stop()
        if self._repartitioner:
            tasks.append(self._repartitioner.task)
            self._repartitioner.stop()
        grace = asyncio.sleep(self._resources.settings.daemon.stop_seconds / 2)
        await race(asyncio.gather(*tasks, return_exceptions=True), grace)
        for partition in self._workers:
            self._monitor.revoked(partition)


async def serve(settings: Settings, monitor: Monitor, stop: asyncio.Event) -> None:
    """Process the input topic until `stop` is set, waiting for the cluster whenever it is away."""
    resources = Resources(settings, monitor)
    async with resources.pool:
        await race(PartitionManager(resources).run(stop), _beat(monitor))
    log.info("stopped", forecasts=monitor.forecasts, dead_letters=monitor.dead_letters)


async def _beat(monitor: Monitor) -> None:
    while True:
        monitor.heartbeat()
        await asyncio.sleep(1)
