"""Moves each series' state to the partition that its records go to now."""

import asyncio
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from aiokafka import TopicPartition
from msgspec.structs import replace

from ... import duplicates
from ...decoding import canonical_name
from ...duplicates import Duplicates, Keep
from ...errors import Repair, SetupError
from ...resources import Resources
from ...state import StateStore, StoredSeries
from .. import clients, offsets, recovery, topics
from ..checkpointer import KafkaCheckpointer
from ..offsets import OffsetCheckpoint
from ..partitioners import Partitioner
from ..reader import open_reader
from ..transactions import ProducerRecord
from . import placement
from .backlog import Backlog
from .group import StoppedGroup, open_group

_OUTPUTS = "output_topic", "dead_letter_topic"


class Moved(NamedTuple):
    """What a move changed."""

    series: int
    placement: placement.Placement
    partitions_before: int
    records: int
    """How many records were processed in the partitions that their series then left."""
    output_topic: str
    duplicates: Duplicates
    repartitioned: bool


async def move(resources: Resources, partitioner: Partitioner | None, keep: Keep | None) -> Moved:
    """Move the series, first turning repartitioning on if the settings newly ask for it."""
    given = resources.settings.kafka
    async with open_group(given, check=_OUTPUTS) as group:
        if group.kafka.repartition or not given.repartition:
            return await _move(group, resources, partitioner, keep)
        _find_duplicates([StateStore(records).series for records in group.records], keep)
        await _begin_repartitioning(group)
    async with open_group(given) as group:
        return await _move(group, resources, partitioner, keep)


async def _move(
    group: StoppedGroup, resources: Resources, partitioner: Partitioner | None, keep: Keep | None
) -> Moved:
    # 1. Make the whole plan, so that a refusal comes before any change.
    kafka, before = group.kafka, len(group.sessions)
    count = group.count(kafka.source_topic)
    if before > count:
        topics.check_changelog_size(kafka, before, count)
    states = [each.state.series for each in await group.restore()]
    homes = {name: partition for partition, series in enumerate(states) for name in series}
    hashing = ["--partitioner", partitioner] if partitioner else []
    retry = ["move", *hashing, *(["--keep", keep] if keep else [])]
    chosen = await placement.find(resources.settings, group, homes, partitioner, retry)
    duplicated = _find_duplicates(states, keep, hashing)
    backlog = await Backlog.find(resources, group, chosen, homes, retry)

    # 2. Grow the changelog. Until the last step, the checkpoints keep the daemon from starting.
    if before < count:
        await topics.grow(kafka, kafka.changelog, count)
        await group.take_over(count)
    partitions = await group.restore()
    await _update_checkpoints(partitions, lambda each: replace(each, partitions=0, placement=None))

    # 3. Keep one copy of each duplicated series.
    if keep:
        homes |= {
            name: duplicates.choose(copies, keep).partition for name, copies in duplicated.items()
        }
    for each in partitions:
        if surplus := [name for name in each.state.series if homes[name] != each.partition]:
            await each.session.write(each.stage(dict.fromkeys(surplus)))

    # 4. Process the records that wait in a partition that their series is about to leave.
    records, spellings = 0, {canonical_name(name): name for name in homes}
    for each in partitions:
        needed = {spellings.get(name, name) for name in backlog.series(each.partition)}
        await _fetch(needed - each.state.series.keys(), each, partitions)
        records += await backlog.process(each)

    # 5. Move the series, and let the daemon start.
    for source in partitions:
        await _transfer(source, source.state.series, partitions, chosen.of)
    moved = sum(chosen.of(name) != partition for name, partition in homes.items())
    resized = any(each and each.partitions != count for each in group.checkpoints())
    letters = await group.dead_letter_ends()

    def finished(checkpoint: OffsetCheckpoint) -> OffsetCheckpoint:
        if (moved or resized) and not kafka.repartition:
            # To reprocess a record from before the move would start its series in the old place.
            checkpoint = replace(chosen.to_verify(checkpoint), dead_letters_read=letters)
        return replace(checkpoint, partitions=count)

    await _update_checkpoints(partitions, finished)
    return Moved(moved, chosen, before, records, kafka.output_topic, duplicated, kafka.repartition)


def _find_duplicates(
    states: Sequence[Mapping[str, StoredSeries]], keep: Keep | None, options: Sequence[str] = ()
) -> Duplicates:
    if (found := duplicates.find(states)) and not keep:
        raise SetupError(
            f"{len(found):,} series have state in several partitions, and only one copy can go on. "
            f"{' '.join(duplicates.report(found))} The state was not changed",
            Repair("keep the copies that learned most", ["move", "--keep", "longest", *options]),
            Repair("keep those with the latest readings", ["move", "--keep", "newest", *options]),
        )
    return found


async def _fetch(
    names: set[str], target: KafkaCheckpointer, partitions: Sequence[KafkaCheckpointer]
) -> None:
    """Bring series to a partition from whichever others have them."""
    for source in partitions:
        held = {name: source.state.series[name] for name in source.state.series.keys() & names}
        await _transfer(source, held, partitions, lambda _: target.partition)


async def _transfer(
    source: KafkaCheckpointer,
    series: Mapping[str, StoredSeries],
    partitions: Sequence[KafkaCheckpointer],
    partition_for: Callable[[str], int],
) -> None:
    """Each transaction deletes some series from one partition and adds them to another."""
    for partition, batch in placement.batches(series, partition_for):
        if partition != source.partition:
            leaving = source.stage(dict.fromkeys(batch))
            await _write(source, leaving + partitions[partition].stage(batch))


async def _update_checkpoints(
    partitions: Sequence[KafkaCheckpointer], change: Callable[[OffsetCheckpoint], OffsetCheckpoint]
) -> None:
    for each in partitions:
        each.checkpoint = change(each.checkpoint)
    await _write(partitions[0], [record for each in partitions for record in each.stage({})])


async def _write(through: KafkaCheckpointer, records: Sequence[ProducerRecord]) -> None:
    """Write to any partitions of the changelog, even those that are newer than the producer."""
    session, needed = through.session, 1 + max(record.partition for record in records)
    async with clients.deadline(session.kafka.timeout_seconds, "finding the new partitions"):
        while await session.producer.count_partitions(session.kafka.changelog) < [needed]:
            await asyncio.sleep(clients.RETRY_SECONDS)
    await session.write(records)


async def _begin_repartitioning(group: StoppedGroup) -> None:
    """Hand the checkpoints to the first stage, and point the partitions at the internal topic."""
    kafka, count = group.kafka.model_copy(update={"repartition": True}), len(group.sessions)
    records: list[ProducerRecord] = []
    positions: dict[TopicPartition, int] = {}
    async for each in group.progress():
        stored = await recovery.check_continuity(
            each.input, each.checkpoint, each.series, count, added=any(group.checkpoints())
        )
        stored = replace(stored, series=0, repartitioned=True, placement=None)
        key = offsets.input_key(each.input.source)
        records.append(ProducerRecord(kafka.changelog, 0, key, stored.encode()))
    await group.ensure_repartition_topic()
    if (internal := group.count(kafka.source_topic)) < count:
        topics.check_changelog_size(kafka, count, internal)
    for partition, old in enumerate(group.checkpoints()):
        async with open_reader(kafka, kafka.source_topic, partition) as reader:
            start = (await reader.bounds()).stop
        new = OffsetCheckpoint(
            format=offsets.FORMAT,
            group=kafka.group,
            topic=kafka.source_topic,
            partitions=0,
            series=old.series if old else 0,
            next=start,
            repartitioned=True,
            output_topic=old.output_topic if old else None,
            dead_letter_topic=old.dead_letter_topic if old else None,
        )
        records.append(ProducerRecord(kafka.changelog, partition, offsets.KEY, new.encode()))
        positions[TopicPartition(kafka.source_topic, partition)] = start
    await group.sessions[0].producer.write(records, positions)
