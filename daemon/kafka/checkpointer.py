"""Commits a partition's forecasts, dead letters, state and offsets in one transaction."""

import time
from collections.abc import Iterator, Mapping, Sequence

from msgspec.structs import replace

from ..records import Result
from ..state import StateStore, StoredSeries
from . import clients
from .misplaced import PlacementCheck
from .offsets import KEY, OffsetCheckpoint, OffsetTracker
from .session import PartitionSession
from .topics import PartitionCounts, partitions_added
from .transactions import ProducerRecord

# Committing the group's offset adds two round trips to a transaction's three.
_GROUP_OFFSET_SECONDS = 1
# Commits back to back would cost more CPU than their forecasts. A commit also goes through every
# pending record, so it waits longer when there are many, and their queue dominates latency anyway.
_COMMIT_INTERVAL_SECONDS = 0.01
_SECONDS_PER_PENDING_RECORD = 0.00003


class KafkaCheckpointer:
    """The pipeline's checkpointer on Kafka."""

    ordered = False
    min_commit_interval = _COMMIT_INTERVAL_SECONDS

    def __init__(
        self,
        session: PartitionSession,
        counts: PartitionCounts,
        state: StateStore,
        checkpoint: OffsetCheckpoint,
    ) -> None:
        self.session, self.partition = session, session.partition
        self.state, self.checkpoint, self.offsets = state, checkpoint, OffsetTracker(checkpoint)
        self._counts, self._placement = counts, PlacementCheck(session.kafka, session.partition)
        self._group_offset_due = 0.0

    async def commit(
        self, results: Sequence[Result], series: Mapping[str, StoredSeries | None]
    ) -> None:
        """Write the results, the changed series and the offsets: all of them or none."""
        # 1. A series that seems new may be an old one whose state is in another partition.
        if new := [name for name in series if name not in self.state.series]:
            await self._check_partition_count()
            await self._placement.check(new, self.checkpoint)

        # 2. Advance the offsets and the state in memory. After an error, both are thrown away.
        self.offsets.mark_processed(result.offset for result in results)
        group_offset = self._next_group_offset(force=not results)
        records = [*self._output_records(results), *self.stage(series)]

        # 3. Write the output, the changelog and the group's offset in one transaction.
        producer = self.session.producer
        async with clients.deadline(self.session.kafka.timeout_seconds, "a transaction"):
            await producer.begin()
            await producer.send(records)
            if group_offset is not None:
                await producer.send_offsets({self.session.source: group_offset})
            await producer.commit()
        await self.session.note_committed(self.checkpoint)
        backlog_seconds = len(self.checkpoint.pending) * _SECONDS_PER_PENDING_RECORD
        self.min_commit_interval = max(_COMMIT_INTERVAL_SECONDS, backlog_seconds)

    async def idle(self) -> None:
        """Bring the group's offset up to date, past any transaction markers in the input too."""
        if self.offsets.offset != self.checkpoint.group_offset:
            await self.commit([], {})

    def stage(self, series: Mapping[str, StoredSeries | None]) -> list[ProducerRecord]:
        """Update the state in memory, and return the changelog records of it and of the offsets."""
        changes = self.state.update(series)
        self.checkpoint = self.offsets.checkpoint(self.checkpoint, len(self.state.series))
        changes.append((KEY, self.checkpoint.encode()))
        topic = self.session.kafka.changelog
        return [ProducerRecord(topic, self.partition, *change) for change in changes]

    def _next_group_offset(self, *, force: bool) -> int | None:
        """Return the group's offset if it is due, and note it in the checkpoint."""
        if not force and time.monotonic() <= self._group_offset_due:
            return None
        self._group_offset_due = time.monotonic() + _GROUP_OFFSET_SECONDS
        self.checkpoint = replace(self.checkpoint, group_offset=self.offsets.offset)
        return self.offsets.offset

    def _output_records(self, results: Sequence[Result]) -> Iterator[ProducerRecord]:
        kafka, counts = self.session.kafka, self._counts
        for result in results:  # A command that has none may not know the topics.
            forecasts = kafka.output_topic, self.partition % counts.outputs
            dead_letters = kafka.dead_letters, self.partition % counts.dead_letters
            for forecast in result.forecasts:
                yield ProducerRecord(*forecasts, forecast.key, forecast.data)
            for letter in result.dead_letters:
                yield ProducerRecord(*dead_letters, letter.key, letter.data)

    async def _check_partition_count(self) -> None:
        [now] = await self.session.producer.count_partitions(self.session.source.topic)
        if now > self._counts.inputs:
            raise partitions_added(self.session.kafka, self._counts.inputs, now)
