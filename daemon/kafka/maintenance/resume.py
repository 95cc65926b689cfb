"""Sets new offsets for the partitions whose input no longer continues where their state is."""

from typing import Literal, NamedTuple

from aiokafka import TopicPartition
from msgspec.structs import replace

from ....config.kafka import Kafka
from ...errors import SetupError
from .. import recovery
from ..offsets import OffsetCheckpoint
from .group import Progress, open_group

Start = Literal["earliest", "latest", "group", "stored"]


class Resumed(NamedTuple):
    """A partition, its stored offset if it had one, and the offset that it goes on from."""

    source: TopicPartition
    before: int | None
    after: int


async def resume(kafka: Kafka, start: Start) -> list[Resumed]:
    """Let each halted partition go on, and leave the others as they are."""
    async with open_group(kafka) as group:
        updates, count = [], len(group.sessions)
        async for each in group.progress():
            try:
                await recovery.check_continuity(each.input, each.checkpoint, each.series, count)
            except recovery.OffsetDiscontinuityError:
                updates.append((each, replace(_choose(each, start, count), series=each.series)))
        if updates and start != "stored":
            # The offsets in the dead letters so far no longer say which records were never used.
            ends = await group.dead_letter_ends()
            updates = [(each, replace(new, dead_letters_read=ends)) for each, new in updates]
        await group.reposition(updates)
    return [
        Resumed(each.input.source, each.checkpoint.offset if each.checkpoint else None, new.offset)
        for each, new in updates
    ]


def _choose(progress: Progress, start: Start, partitions: int) -> OffsetCheckpoint:
    partition, stored = progress.input, progress.checkpoint
    offset = {
        "earliest": partition.bounds.start,
        "latest": partition.bounds.stop,
        "group": partition.group_offset,
        "stored": stored.offset if stored else None,
    }[start]
    if offset is None or not partition.bounds.start <= offset <= partition.bounds.stop:
        raise SetupError(
            f"{partition} has no {start} offset that is still in the topic. Nothing was changed. "
            "Choose --from earliest or --from latest"
        )
    if stored is None:
        return partition.starting_at(offset, partitions)
    if start == "stored":
        return stored
    return replace(stored, next=offset, pending=[], fingerprint=None, placement=None)
