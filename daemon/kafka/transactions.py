"""The transactional producer."""

import asyncio
from collections import defaultdict
from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import asynccontextmanager
from typing import Any, NamedTuple

from aiokafka import OffsetAndMetadata, TopicPartition, errors

from ...config.kafka import Kafka
from ..errors import SetupError
from . import clients

OFFSET_METADATA = "dyfor"
"""The metadata of the group offsets that dyfor commits, which tells them from an operator's."""

LEAST_MESSAGE_LIMIT = 512 * 1024
"""The `max.message.bytes` that a topic needs, which a full batch of records stays under."""


class ProducerRecord(NamedTuple):
    """A record to write. The partition is always given, since clients hash keys differently."""

    topic: str
    partition: int
    key: bytes | None
    value: bytes | None
    timestamp_ms: int | None = None
    headers: Sequence[tuple[str, bytes]] = ()


def transactional_id(kafka: Kafka, *parts: object) -> str:
    """Return the id of one of the group's producers.

    Names hold no slash, so two groups never share an id. It starts with `GROUP-` for the ACLs.
    """
    return "/".join([f"{kafka.group}-", *map(str, parts)])


class TransactionalProducer:
    """The steps of a Kafka transaction. After any error it must not be used again.

    A caller of the single steps sets a deadline around them.
    """

    def __init__(self, kafka: Kafka, producer: Any) -> None:
        self._kafka, self._producer = kafka, producer

    async def begin(self) -> None:
        """Begin a transaction."""
        with clients.transaction_step(self._producer):
            await self._producer.begin_transaction()

    async def send(self, records: Sequence[ProducerRecord]) -> int:
        """Send records, wait until the brokers have stored all, and return the last's offset."""
        batches: defaultdict[tuple[str, int], list[Any]] = defaultdict(list)
        for topic, partition, key, value, stamp, headers in records:
            own = batches[topic, partition]
            while not (
                own and own[-1].append(timestamp=stamp, key=key, value=value, headers=[*headers])
            ):
                own.append(self._producer.create_batch())  # An empty batch takes any record.
        # Every partition's first batch goes first, so that one request adds all the partitions.
        queue = sorted((n, where) for where, own in batches.items() for n in range(len(own)))
        sent = {}
        try:
            for n, where in queue:
                with clients.transaction_step(self._producer):
                    sent[n, where] = await self._producer.send_batch(
                        batches[where][n], where[0], partition=where[1]
                    )
            # aiokafka would commit even though a send has failed, so each must be seen to succeed.
            for (n, where), future in sent.items():
                await _stored(future, where[0], batches[where][n].size())
        finally:
            for future in sent.values():
                _ = future.cancel() or future.cancelled() or future.exception()
        if not records:
            return -1
        own = batches[where := (records[-1].topic, records[-1].partition)]
        return int(sent[len(own) - 1, where].result().offset + own[-1].record_count() - 1)

    async def send_offsets(self, offsets: Mapping[TopicPartition, int]) -> None:
        """Add offsets of the consumer group to the transaction."""
        marked = {where: OffsetAndMetadata(at, OFFSET_METADATA) for where, at in offsets.items()}
        with clients.transaction_step(self._producer):
            await self._producer.send_offsets_to_transaction(marked, self._kafka.group)

    async def commit(self) -> None:
        """Commit the transaction. After an error, it may or may not have been committed."""
        with clients.transaction_step(self._producer):
            await self._producer.commit_transaction()

    async def write(
        self, records: Sequence[ProducerRecord], offsets: Mapping[TopicPartition, int] | None = None
    ) -> int:
        """Write records and offsets in one transaction, and return the last record's offset."""
        async with clients.deadline(self._kafka.timeout_seconds, "a transaction"):
            await self.begin()
            last = await self.send(records)
            if offsets:
                await self.send_offsets(offsets)
            await self.commit()
        return last

    async def committed_offset(self, where: TopicPartition) -> tuple[int, str] | None:
        """Return the consumer group's offset in a partition and its metadata, if it has one."""
        async with clients.deadline(self._kafka.timeout_seconds, "reading the group's offset"):
            return await clients.committed_offset(self._producer.client, self._kafka.group, *where)

    async def count_partitions(self, *topics: str) -> list[int]:
        """Ask the cluster how many partitions topics have now. A missing topic has 0."""
        network = self._producer.client
        async with clients.deadline(self._kafka.timeout_seconds, "counting the partitions"):
            for topic in topics:
                network.add_topic(topic)
            while not await network.force_metadata_update():
                await asyncio.sleep(clients.RETRY_SECONDS)
        return [len(network.cluster.partitions_for_topic(topic) or ()) for topic in topics]


@asynccontextmanager
async def open_producer(kafka: Kafka, identifier: str) -> AsyncIterator[TransactionalProducer]:
    """Fence whoever last used a transactional id, and end the transaction that it left open."""
    async with clients.producer(kafka, identifier) as producer:
        yield TransactionalProducer(kafka, producer)


async def _stored(delivery: asyncio.Future[Any], topic: str, size: int) -> None:
    try:
        await delivery
    except errors.MessageSizeTooLargeError:
        cause = f"topic {topic!r} refused {size:,} bytes. Raise its max.message.bytes"
        if size > LEAST_MESSAGE_LIMIT:  # It is a single record, which will never be smaller.
            raise SetupError(f"{cause}, or ask for fewer steps or quantiles") from None
        raise errors.MessageSizeTooLargeError(cause) from None
