"""Reads one partition of a topic, outside any consumer group."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

from aiokafka import TopicPartition

from ...config.kafka import Kafka
from ..records import Record
from . import clients

_POLL_MS = 200
_POLL_RECORDS = 500


class PartitionReader:
    """Fetches only when it is polled, so a caller applies backpressure by not polling."""

    def __init__(self, kafka: Kafka, consumer: Any, topic: str, partition: int) -> None:
        self._seconds, self._consumer = kafka.timeout_seconds, consumer
        self._source = TopicPartition(topic, partition)
        self._last_response: int | None = None
        self._silent_polls = 0

    async def bounds(self) -> range:
        """Return the offsets that can be read."""
        async with clients.deadline(self._seconds, f"listing offsets of {self._source.topic!r}"):
            starts = await self._consumer.beginning_offsets([self._source])
            ends = await self._consumer.end_offsets([self._source])
        return range(starts[self._source], ends[self._source])

    def seek(self, offset: int) -> None:
        """Read from here on."""
        if not self._consumer.assignment():
            self._consumer.assign([self._source])
        self._consumer.seek(self._source, offset)

    async def poll(self) -> tuple[list[Any], int]:
        """Return the next records, if any come soon, and the offset that reading has reached."""
        async with clients.deadline(self._seconds, f"reading {self._source.topic!r}"):
            found = await self._consumer.getmany(timeout_ms=_POLL_MS, max_records=_POLL_RECORDS)
            position = await self._consumer.position(self._source)
        # aiokafka retries a failing fetch for ever, which would look like a quiet feed.
        response = self._consumer.last_poll_timestamp(self._source)
        self._silent_polls = (
            0 if found or response != self._last_response else self._silent_polls + 1
        )
        self._last_response = response
        if self._silent_polls * _POLL_MS > 1000 * self._seconds:
            raise TimeoutError(f"no fetch of {self._source.topic!r} has succeeded for some time")
        return found.get(self._source, []), position

    async def scan(self, start: int, end: int) -> AsyncIterator[Any]:
        """Yield the records from `start` to `end`. Transaction markers take offsets, unseen."""
        self.seek(start)
        loop, position = asyncio.get_running_loop(), start
        moved = loop.time()
        while position < end:
            records, reached = await self.poll()
            for record in records:
                if record.offset < end:
                    yield record
            if reached > position:
                position, moved = reached, loop.time()
            elif loop.time() - moved > self._seconds:
                raise TimeoutError(
                    f"reading {self._source.topic!r} is stuck at {position} of {end}"
                )
            await asyncio.sleep(0)


@asynccontextmanager
async def open_reader(
    kafka: Kafka, topic: str, partition: int, **options: Any
) -> AsyncIterator[PartitionReader]:
    """Open a reader."""
    async with clients.consumer(kafka, fetch_max_wait_ms=_POLL_MS, **options) as consumer:
        clients.watch_topic(consumer, topic)
        yield PartitionReader(kafka, consumer, topic, partition)


def record_of(found: Any) -> Record:
    """Turn aiokafka's record into ours."""
    return Record(found.offset, found.value, found.key, found.timestamp, found.headers)
