"""Processes the records that were sent to a series' old partition before its state moves away."""

import asyncio
from collections.abc import AsyncIterator, Collection, Sequence
from typing import Self

from ...decoding import Decoder, InternalDecoder, RecordDecoder, canonical_name
from ...errors import SetupError
from ...pipeline import Pipeline
from ...records import Record
from ...resources import Resources
from ..checkpointer import KafkaCheckpointer
from ..offsets import OffsetTracker
from ..reader import open_reader, record_of
from .group import StoppedGroup
from .placement import Placement, require_fields, series_of

_RECENT_FORECASTS = 1000


class Backlog:
    """The unprocessed records whose series belong to another partition now."""

    def __init__(self, resources: Resources, *, repartitioned: bool) -> None:
        self._resources = resources
        self._decoder: RecordDecoder = (
            InternalDecoder() if repartitioned else Decoder(resources.settings)
        )
        self._series: dict[int, set[str]] = {}
        self._ends: dict[int, int] = {}

    @classmethod
    async def find(
        cls,
        resources: Resources,
        group: StoppedGroup,
        placement: Placement,
        series: Collection[str],
        retry: Sequence[str],
    ) -> Self:
        """Read what is unprocessed, and make sure that its forecasts have a topic to go to."""
        kafka, checkpoints = group.kafka, dict(enumerate(group.checkpoints()))
        self, readable = cls(resources, repartitioned=kafka.repartition), False
        for partition in range(placement.partitions):
            async with open_reader(kafka, kafka.source_topic, partition) as reader:
                bounds, stored = await reader.bounds(), checkpoints.get(partition)
                tracker = OffsetTracker(stored) if stored else None
                start = stored.offset if stored else bounds.start
                async for found in reader.scan(start, bounds.stop):
                    record = record_of(found)
                    if tracker:
                        if not tracker.unprocessed([record], record.offset + 1):
                            continue
                        tracker.mark_processed([record.offset])
                    decoded = await self._decoder.decode(record)
                    names = series_of(record, decoded)
                    if any(placement.of(name, record.key) != partition for name in names):
                        self._series.setdefault(partition, set()).update(names)
                        self._ends[partition] = record.offset + 1
                        readable |= bool(decoded.readings)
        if self._ends:
            if not readable:
                cause = "none of the records that wait in the old partitions can be read"
                require_fields(resources.settings, cause, retry)
            await _check_outputs(group, series)
        return self

    def series(self, partition: int) -> set[str]:
        """Return the series whose state a partition needs for its backlog."""
        return self._series.get(partition, set())

    async def process(self, checkpointer: KafkaCheckpointer) -> int:
        """Process a partition's backlog, and return how many records that was.

        The series that stay are processed along with it, which keeps the pending offsets few.
        """
        if not (leaving := self.series(checkpointer.partition)):
            return 0
        staying = set(map(canonical_name, checkpointer.state.series))
        ready, count = leaving | staying.difference(*self._series.values()), 0
        start, end = checkpointer.checkpoint.offset, self._ends[checkpointer.partition]

        async def batches() -> AsyncIterator[list[Record]]:
            nonlocal count
            async for found in checkpointer.session.input.scan(start, end):
                record = record_of(found)
                if checkpointer.offsets.unprocessed([record], record.offset + 1) and (
                    series_of(record, await self._decoder.decode(record)) <= ready
                ):
                    count += 1
                    yield [record]

        pipeline = Pipeline(checkpointer, self._resources, self._decoder)
        try:
            await pipeline.run(batches(), asyncio.Event())
        finally:
            pipeline.close()
        return count


async def _check_outputs(group: StoppedGroup, series: Collection[str]) -> None:
    """Format 1 does not name the output topic, so the default must show that it is the group's."""
    kafka = group.kafka
    advice = "The state was not changed. Give the daemon's own --output-topic or --config"
    for topic in (kafka.output_topic, kafka.dead_letters):
        if topic not in group.topics:
            raise SetupError(
                f"records wait to be processed, but there is no topic {topic!r}. {advice}"
            )
    if "output_topic" in kafka.model_fields_set:  # It was given, or the state names it.
        return
    keys = {name.encode() for name in series}
    for partition in range(group.count(kafka.output_topic)):
        async with open_reader(kafka, kafka.output_topic, partition) as reader:
            recent = (await reader.bounds())[-_RECENT_FORECASTS:]
            if any([found.key in keys async for found in reader.scan(recent.start, recent.stop)]):
                return
    raise SetupError(
        "records wait to be processed, but the state does not name the group's output topic, and "
        f"{kafka.output_topic!r} has no recent forecast of its series. {advice}"
    )
