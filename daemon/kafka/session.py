"""Ownership of one partition: its transactional producer, and a reader of its input.

A transactional id belongs to a partition and not to an instance. aiokafka's transactions do not
carry the group's generation (KIP-447), so only a shared id can fence a zombie.

Release 1.0 used the id `GROUP-TOPIC-PARTITION`, which two groups could share by accident. A session
fences that legacy id too. It also writes under it until the changelog holds an offset checkpoint
that release 1.0 refuses, because until then such a daemon could take over and must fence us.
"""

from collections.abc import AsyncIterator, Sequence
from contextlib import AsyncExitStack, asynccontextmanager, suppress

from aiokafka import TopicPartition

from ...config.kafka import Kafka
from ..errors import HaltError
from . import changelog, offsets
from .reader import PartitionReader, open_reader
from .transactions import ProducerRecord, TransactionalProducer, open_producer, transactional_id

_OWNER_KEY = b"owner"


class PartitionSession:
    """The sole right to write one partition's output and state, until another owner fences it."""

    producer: TransactionalProducer
    input: PartitionReader

    def __init__(self, kafka: Kafka, partition: int) -> None:
        self.kafka, self.partition = kafka, partition
        self.source = TopicPartition(kafka.source_topic, partition)
        self._legacy: TransactionalProducer | None = None
        self._legacy_stack = AsyncExitStack()

    async def write(self, records: Sequence[ProducerRecord], offset: int | None = None) -> int:
        """Write records and the group's offset in one transaction. Return the last's offset."""
        return await self.producer.write(records, None if offset is None else {self.source: offset})

    async def write_owner_marker(self) -> int:
        """Prove that the partition is still ours by writing to its changelog. Return the offset."""
        return await write_owner_marker(self.kafka, self.producer, self.partition)

    async def read_changelog(self) -> dict[bytes, bytes]:
        """Return the latest value of each key in this partition of the changelog."""
        records = await read_owned(self.kafka, self.producer, self.partition)
        if self._legacy:
            self.producer = self._legacy
            with suppress(HaltError):  # The caller reports a checkpoint that cannot be read.
                await self.note_committed(offsets.read(records, self.partition))
        return records

    async def note_committed(self, checkpoint: offsets.OffsetCheckpoint | None) -> None:
        """Leave the legacy id if the changelog's checkpoint keeps release 1.0 out."""
        if self._legacy and checkpoint and checkpoint.format > 1:
            self.producer, self._legacy = self._own, None
            await self._legacy_stack.aclose()

    async def _open(self, stack: AsyncExitStack) -> None:
        kafka, (topic, partition) = self.kafka, self.source
        own = open_producer(kafka, transactional_id(kafka, topic, partition))
        self.producer = self._own = await stack.enter_async_context(own)
        await stack.enter_async_context(self._legacy_stack)
        legacy = open_producer(kafka, _legacy_id(kafka, topic, partition))
        self._legacy = await self._legacy_stack.enter_async_context(legacy)
        self.input = await stack.enter_async_context(open_reader(kafka, topic, partition))


async def fence(kafka: Kafka, topic: str, partition: int) -> None:
    """End any transaction that the owner of a partition has left open, under either of its ids."""
    for each in (transactional_id(kafka, topic, partition), _legacy_id(kafka, topic, partition)):
        async with open_producer(kafka, each):
            pass


def _legacy_id(kafka: Kafka, topic: str, partition: int) -> str:
    return f"{kafka.group}-{topic}-{partition}"


async def write_owner_marker(kafka: Kafka, producer: TransactionalProducer, partition: int) -> int:
    """Write a record to a partition of the changelog, which a zombie cannot. Return its offset."""
    return await producer.write([ProducerRecord(kafka.changelog, partition, _OWNER_KEY, b"{}")])


async def read_owned(
    kafka: Kafka, producer: TransactionalProducer, partition: int
) -> dict[bytes, bytes]:
    """Read a partition of the changelog once `producer` has fenced its predecessor.

    Reading up to a record of our own covers all that any earlier owner committed, and never waits
    for an end offset that holds a transaction marker, or nothing.
    """
    end = await write_owner_marker(kafka, producer, partition) + 1
    return await changelog.read_changelog(kafka, partition, end)


@asynccontextmanager
async def open_session(kafka: Kafka, partition: int) -> AsyncIterator[PartitionSession]:
    """Fence a partition's previous owner, and end the transaction that it left open."""
    async with AsyncExitStack() as stack:
        session = PartitionSession(kafka, partition)
        await session._open(stack)
        yield session
