"""The sole right to write one partition's forecasts and state, and the calls that use it."""

import asyncio
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from typing import Any, NamedTuple

from aiokafka import OffsetAndMetadata, TopicPartition, errors
from aiokafka.client import CoordinationType
from aiokafka.protocol.commit import OffsetFetchRequest

from ...config.daemon import Kafka
from ..records import Record
from . import clients

MARK = "dyfor"
"""The metadata of the group offsets that we commit, which tells them from a person's."""

_OWNER = b"owner"
_POLL_MS = 200
_POLL_RECORDS = 500


class Send(NamedTuple):
    """A record to write. The partition is always given, since clients hash keys differently."""

    topic: str
    partition: int
    key: bytes | None
    value: bytes | None


class Reader:
    """Reads one partition, and only when asked: that is all the backpressure there is to do."""

    def __init__(self, kafka: Kafka, consumer: Any, topic: str, partition: int) -> None:
        self._seconds, self._consumer = kafka.timeout_seconds, consumer
        self._source = TopicPartition(topic, partition)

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
            return found.get(self._source, []), await self._consumer.position(self._source)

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
async def reading(
    kafka: Kafka, topic: str, partition: int, **options: Any
) -> AsyncIterator[Reader]:
    """Open a reader."""
    async with clients.consumer(kafka, fetch_max_wait_ms=_POLL_MS, **options) as consumer:
        yield Reader(kafka, consumer, topic, partition)


async def read_state(kafka: Kafka, partition: int, end: int | None = None) -> dict[bytes, bytes]:
    """Return the latest value of each key in a partition of the state topic."""
    records: dict[bytes, bytes] = {}
    async with reading(kafka, kafka.state, partition, max_partition_fetch_bytes=2**22) as reader:
        bounds = await reader.bounds()
        async for record in reader.scan(bounds.start, bounds.stop if end is None else end):
            if record.value is None:
                records.pop(record.key, None)
            elif record.key:
                records[record.key] = record.value
    return records


def record_of(found: Any) -> Record:
    """Turn aiokafka's record into ours."""
    return Record(found.offset, found.value or b"", found.key, found.timestamp)


class Custody:
    """A partition's transactional producer, and a reader of its input."""

    def __init__(self, kafka: Kafka, partition: int, producer: Any, reader: Reader) -> None:
        self.kafka, self.partition, self.input = kafka, partition, reader
        self._producer = producer

    async def transact(self, sends: Sequence[Send], offset: int | None = None) -> int:
        """Write records and the group's offset, all or none. Return the last record's offset."""
        producer = self._producer
        async with clients.deadline(self.kafka.timeout_seconds, "a transaction"):
            await producer.begin_transaction()
            futures = [
                await producer.send(topic, value, key, partition)
                for topic, partition, key, value in sends
            ]
            # aiokafka would commit even though a send has failed, so each must be seen to succeed.
            *_, last = await asyncio.gather(*futures)
            if offset is not None:
                source = TopicPartition(self.kafka.input_topic, self.partition)
                offsets = {source: OffsetAndMetadata(offset, MARK)}
                await producer.send_offsets_to_transaction(offsets, self.kafka.group)
            await producer.commit_transaction()
        return int(last.offset)

    async def claim(self) -> int:
        """Prove that the partition is still ours, by writing to its state. Return where."""
        return await self.transact([Send(self.kafka.state, self.partition, _OWNER, b"{}")])

    async def restore(self) -> dict[bytes, bytes]:
        """Return the state's records.

        Reading up to a record of our own covers all that any earlier owner committed, and never
        waits for an end offset that holds a marker, or nothing.
        """
        return await read_state(self.kafka, self.partition, await self.claim() + 1)

    async def group_offset(self) -> tuple[int, str] | None:
        """Return the group's offset and its metadata. aiokafka's own call takes errors for none."""
        client, group = self._producer.client, self.kafka.group
        request = OffsetFetchRequest(group, [(self.kafka.input_topic, [self.partition])])
        async with clients.deadline(self.kafka.timeout_seconds, "reading the group's offset"):
            while True:
                try:
                    node = await client.coordinator_lookup(CoordinationType.GROUP, group)
                    response = await client.send(node, request)
                    if response.error_code:
                        raise errors.for_code(response.error_code)(group)
                    [(_, [(_, offset, metadata, code)])] = response.topics
                    if code:
                        raise errors.for_code(code)(self.kafka.input_topic)
                    return (offset, metadata) if offset >= 0 else None
                except errors.KafkaError as error:
                    if not error.retriable:
                        raise
                    await asyncio.sleep(0.1)

    async def input_partitions(self) -> int:
        """Ask the cluster how many partitions the input has now."""
        async with clients.deadline(self.kafka.timeout_seconds, "counting the partitions"):
            await self._producer.partitions_for(self.kafka.input_topic)
            while not await self._producer.client.force_metadata_update():
                await asyncio.sleep(0.1)
            return len(await self._producer.partitions_for(self.kafka.input_topic))


@asynccontextmanager
async def take_over(kafka: Kafka, partition: int) -> AsyncIterator[Custody]:
    """Fence a partition's previous owner.

    The id is the partition's and not the instance's, because aiokafka's transactions do not carry
    the group's generation: only a shared id can fence.
    """
    async with (
        clients.producer(kafka, f"{kafka.group}-{kafka.input_topic}-{partition}") as producer,
        reading(kafka, kafka.input_topic, partition) as reader,
    ):
        yield Custody(kafka, partition, producer, reader)
