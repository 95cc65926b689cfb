"""Reads the daemon's topics from outside, disturbing nothing."""

import asyncio
from collections.abc import AsyncGenerator

from aiokafka import TopicPartition

from ...config.daemon import Kafka
from ..errors import SetupError
from ..logs import log
from . import clients, topics
from .custody import read_state

_RECENT = 20  # Offsets, of which up to half are transaction markers.


async def follow(kafka: Kafka, topic: str, *, from_start: bool) -> AsyncGenerator[bytes, None]:
    """Yield a topic's committed values for ever, after all or a few of those that it holds."""
    async with clients.once():
        if not (count := await _partitions(kafka, topic)):
            log.warning("waiting for the topic, which `dyfor run` creates", topic=topic)
        while not count:
            await asyncio.sleep(1)
            count = await _partitions(kafka, topic)
        sources = [TopicPartition(topic, partition) for partition in range(count)]
        async with clients.consumer(kafka, auto_offset_reset="earliest") as consumer:
            async with clients.deadline(kafka.timeout_seconds, f"reading {topic!r}"):
                starts = await consumer.beginning_offsets(sources)
                ends = await consumer.end_offsets(sources)
            consumer.assign(sources)
            for source, start in starts.items():
                consumer.seek(source, start if from_start else max(start, ends[source] - _RECENT))
            async for record in consumer:
                yield record.value or b""


async def peek(kafka: Kafka) -> list[dict[bytes, bytes]]:
    """Return the committed records of each partition of the state topic."""
    async with clients.once():
        if not (count := await _partitions(kafka, kafka.state)):
            raise SetupError(f"there is no state topic {kafka.state!r}; is --group right?")
        return [await read_state(kafka, partition) for partition in range(count)]


async def _partitions(kafka: Kafka, topic: str) -> int:
    async with (
        clients.admin(kafka) as admin,
        clients.deadline(kafka.timeout_seconds, "listing the topics"),
    ):
        shape = (await topics.shapes(admin)).get(topic)
    return shape.partitions if shape else 0
