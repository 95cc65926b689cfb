"""Follows a topic for `dyfor tail`, without joining a group."""

import asyncio
from collections.abc import AsyncGenerator

from aiokafka import TopicPartition

from ...config.kafka import Kafka
from ..logs import log
from . import clients, topics

_RECENT = 20  # Offsets, of which up to half are transaction markers.


async def follow(kafka: Kafka, topic: str, *, from_start: bool) -> AsyncGenerator[bytes, None]:
    """Yield a topic's committed values for ever, after all or a few of those that it holds."""
    async with clients.fail_fast():
        if not (count := await topics.count_partitions(kafka, topic)):
            log.warning("waiting for the topic, which `dyfor run` creates", topic=topic)
        while not count:
            await asyncio.sleep(1)
            count = await topics.count_partitions(kafka, topic)
        sources = [TopicPartition(topic, partition) for partition in range(count)]
        async with clients.consumer(kafka, auto_offset_reset="earliest") as consumer:
            async with clients.deadline(kafka.timeout_seconds, f"reading {topic!r}"):
                starts = await consumer.beginning_offsets(sources)
                ends = await consumer.end_offsets(sources)
            consumer.assign(sources)
            for source, start in starts.items():
                consumer.seek(source, start if from_start else max(start, ends[source] - _RECENT))
            while True:
                async with clients.deadline(None, f"reading {topic!r}"):
                    record = await consumer.getone()
                yield record.value or b""
