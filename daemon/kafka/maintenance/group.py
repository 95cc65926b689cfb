"""Takes over all partitions of a stopped group, on the topics that its state names."""

import asyncio
from collections.abc import AsyncIterator, Collection, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from typing import Any, NamedTuple

from aiokafka import TopicPartition
from msgspec.structs import replace

from ....config.kafka import Kafka
from ...errors import SetupError
from ...state import Change, StateStore, names
from .. import changelog, clients, offsets, topics
from ..checkpointer import KafkaCheckpointer
from ..offsets import OffsetCheckpoint
from ..reader import open_reader
from ..recovery import InputPartition, check_continuity
from ..repartition import repartitioner_id
from ..session import PartitionSession, fence, open_session
from ..transactions import OFFSET_METADATA, ProducerRecord, open_producer


class Progress(NamedTuple):
    """A partition that the group reads, its checkpoint, and where that is stored."""

    input: InputPartition
    checkpoint: OffsetCheckpoint | None
    series: int
    changelog_partition: int
    key: bytes


class StoppedGroup:
    """A session on each partition of the changelog, and the records that the partition held."""

    def __init__(self, kafka: Kafka, specs: dict[str, topics.TopicSpec], stack: AsyncExitStack):
        self.kafka, self._stack = kafka, stack
        self.topics = specs
        self.sessions: list[PartitionSession] = []
        self.records: list[dict[bytes, bytes]] = []

    def count(self, topic: str) -> int:
        """Return how many partitions a topic has. It must exist."""
        if topic not in self.topics:
            raise topics.MissingTopicError(topic)
        return self.topics[topic].partitions

    async def ensure_repartition_topic(self) -> None:
        """Create the internal topic, as large as the changelog, unless it exists."""
        kafka = self.kafka
        async with (
            clients.admin(kafka) as admin,
            clients.deadline(kafka.timeout_seconds, "creating the repartition topic"),
        ):
            spec = await topics.ensure_repartition_topic(admin, kafka, self.topics[kafka.changelog])
        self.topics[kafka.repartition_topic] = spec

    async def dead_letter_ends(self) -> list[int]:
        """Return the end offset of each partition of the dead-letter topic, if there is one."""
        topic, ends = self.kafka.dead_letters, []
        for partition in range(self.count(topic) if topic in self.topics else 0):
            async with open_reader(self.kafka, topic, partition) as reader:
                ends.append((await reader.bounds()).stop)
        return ends

    async def take_over(self, count: int) -> None:
        """Fence and read the first `count` partitions of the changelog, where that is yet to do."""
        for partition in range(len(self.sessions), count):
            session = open_session(self.kafka, partition)
            self.sessions.append(await self._stack.enter_async_context(session))
        # Only now is every open transaction ended, and one of a move spans two partitions.
        for each in self.sessions[len(self.records) :]:
            self.records.append(await each.read_changelog())

    def checkpoints(self) -> list[OffsetCheckpoint | None]:
        """Return each changelog partition's checkpoint, as it was when the group was opened."""
        return [offsets.read(records, index) for index, records in enumerate(self.records)]

    def input_checkpoints(self) -> dict[TopicPartition, OffsetCheckpoint]:
        """Return the checkpoints of the input, which are the first stage's if there are two."""
        if self.kafka.repartition:
            return offsets.read_inputs(self.records[0])
        found = zip(self.sessions, self.checkpoints(), strict=True)
        return {session.source: checkpoint for session, checkpoint in found if checkpoint}

    async def restore(self) -> list[KafkaCheckpointer]:
        """Load every partition, whatever number of partitions its series were placed for."""
        kafka, checkpoints, restored = self.kafka, self.checkpoints(), []
        counts = topics.PartitionCounts(
            *(
                self.topics[topic].partitions if topic in self.topics else 0
                for topic in (kafka.source_topic, kafka.output_topic, kafka.dead_letters)
            )
        )
        added = any(each and each.partitions != counts.inputs for each in checkpoints)
        for session, records, stored in zip(self.sessions, self.records, checkpoints, strict=True):
            state, partition = StateStore(records), await InputPartition.of(session)
            checked = await check_continuity(
                partition, stored, len(state.series), counts.inputs, added=added
            )
            restored.append(KafkaCheckpointer(session, counts, state, checked))
        return restored

    async def progress(self) -> AsyncIterator[Progress]:
        """Yield each partition that the group reads, in both stages if it is repartitioned."""
        kafka = self.kafka
        for session in self.sessions[: self.count(kafka.source_topic)]:
            records, partition = self.records[session.partition], session.partition
            stored, series = offsets.read(records, partition), len(names(records))
            yield Progress(await InputPartition.of(session), stored, series, partition, offsets.KEY)
        inputs, producer = offsets.read_inputs(self.records[0]), self.sessions[0].producer
        for topic in kafka.input_topics if kafka.repartition else ():
            for partition in range(self.topics[topic].partitions if topic in self.topics else 0):
                source = TopicPartition(topic, partition)
                async with open_reader(kafka, topic, partition) as reader:
                    found = await InputPartition.describe(kafka, source, reader, producer)
                    yield Progress(found, inputs.get(source), 0, 0, offsets.input_key(source))

    async def write(self, partition: int, changes: Sequence[Change]) -> None:
        """Write records to a partition of the changelog in one transaction."""
        topic = self.kafka.changelog
        await self.sessions[partition].write(
            [ProducerRecord(topic, partition, *change) for change in changes]
        )

    async def reposition(self, updates: Sequence[tuple[Progress, OffsetCheckpoint]]) -> None:
        """Replace checkpoints and set the group's offsets to match, all in one transaction."""
        records, positions = [], {}
        for progress, checkpoint in updates:
            value = replace(checkpoint, group_offset=checkpoint.offset).encode()
            where = self.kafka.changelog, progress.changelog_partition
            records.append(ProducerRecord(*where, progress.key, value))
            positions[progress.input.source] = checkpoint.offset
        if records:
            await self.sessions[0].producer.write(records, positions)


@asynccontextmanager
async def open_group(given: Kafka, *, check: Collection[str] = ()) -> AsyncIterator[StoppedGroup]:
    """Take over a group, once it has no instances.

    The topics are those that the state names. Settings that name another input are refused, and
    so are those among `check` that name another output, before anything is written.
    """
    async with clients.fail_fast(), AsyncExitStack() as stack:
        async with clients.admin(given) as admin:
            async with clients.deadline(given.timeout_seconds, "listing the topics"):
                specs = await topics.describe_all(admin)
            if given.changelog not in specs:
                raise changelog.missing(given)
            count = specs[given.changelog].partitions
            kafka = await _with_stored_topics(given, admin, count, check)
            await _await_empty_group(kafka, admin)
        if kafka.repartition or given.repartition:
            await stack.enter_async_context(open_producer(kafka, repartitioner_id(kafka)))
        # A daemon that halted when repartitioning was turned on wrote under the new topic's ids.
        for partition in range(count if given.repartition and not kafka.repartition else 0):
            await fence(kafka, kafka.repartition_topic, partition)
        group = StoppedGroup(kafka, specs, stack)
        await group.take_over(count)
        yield group


async def consumed_topics(kafka: Kafka, admin: Any) -> set[str]:
    """Return the topics in which dyfor has committed offsets for the group."""
    async with clients.deadline(kafka.timeout_seconds, "reading the group's offsets"):
        while not await clients.has_coordinator(admin, kafka.group, transactions=False):
            await asyncio.sleep(clients.RETRY_SECONDS)
        committed = await admin.list_consumer_group_offsets(kafka.group)
    return {where.topic for where, each in committed.items() if each.metadata == OFFSET_METADATA}


async def _with_stored_topics(
    given: Kafka, admin: Any, partitions: int, check: Collection[str]
) -> Kafka:
    checkpoint, inputs = await _first_checkpoint(given, partitions)
    if checkpoint and checkpoint.group != given.group:
        raise SetupError(
            f"{given.changelog!r} holds the state of group {checkpoint.group!r}, and not of "
            f"{given.group!r}. Nothing was changed"
        )
    if checkpoint:
        repartition = checkpoint.repartitioned
    else:  # The state is lost or new, but the group's offsets may still name its topics.
        inputs = await consumed_topics(given, admin)
        repartition = given.repartition_topic in inputs or (given.repartition and not inputs)
        inputs.discard(given.repartition_topic)
    stored: dict[str, Any] = {"repartition": repartition}
    if inputs:
        stored["input_topic"] = ",".join(sorted(inputs))
        if "input_topic" in given.model_fields_set:
            if inputs.isdisjoint(given.input_topics):
                raise _mismatch(given, "input_topic", "reads", stored["input_topic"])
            if repartition:  # Topics may be added to a repartitioned group and taken from it.
                del stored["input_topic"]
    for setting in ("output_topic", "dead_letter_topic"):
        if topic := getattr(checkpoint, setting, None):
            stored[setting] = topic
            is_given = setting in given.model_fields_set and getattr(given, setting)
            if setting in check and is_given and getattr(given, setting) != topic:
                raise _mismatch(given, setting, "writes to", topic)
    return given.model_copy(update=stored)


async def _first_checkpoint(
    kafka: Kafka, partitions: int
) -> tuple[OffsetCheckpoint | None, set[str]]:
    """Return any of the group's checkpoints, and the input topics that it has read."""
    inputs: list[OffsetCheckpoint] = []
    for partition in range(partitions):
        records = await changelog.read_changelog(kafka, partition)
        inputs += offsets.read_inputs(records).values()
        if checkpoint := offsets.read(records, partition):
            read = inputs if checkpoint.repartitioned else [checkpoint]
            return checkpoint, {each.topic for each in read}
    return next(iter(inputs), None), {each.topic for each in inputs}


def _mismatch(given: Kafka, setting: str, verb: str, stored: str) -> SetupError:
    return SetupError(
        f"group {given.group!r} {verb} {stored!r}, but kafka.{setting} is "
        f"{getattr(given, setting)!r}. Nothing was changed. Check --group, or give "
        f"--set kafka.{setting}={stored}"
    )


async def _await_empty_group(kafka: Kafka, admin: Any) -> None:
    """An instance that was killed stays a member until its session ends."""
    for _ in range(round(2 * kafka.session_seconds) + 4):
        async with clients.deadline(kafka.timeout_seconds, "describing the group"):
            if await clients.count_members(admin, kafka.group) == 0:
                return
        await asyncio.sleep(0.5)
    raise SetupError(
        f"group {kafka.group!r} is running, and must be stopped for this command. "
        "Stop every instance of it, and then try again"
    )
