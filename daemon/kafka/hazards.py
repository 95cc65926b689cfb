"""Decides where a partition goes on, or why it must not."""

from ..errors import HaltError, SetupError
from . import progress as stored
from .custody import MARK, Custody, read_state
from .progress import Progress
from .topics import partitions_added


class BreakError(HaltError):
    """The input no longer joins up with the state. `dyfor state resume` accepts that."""

    def __init__(self, custody: Custody, cause: str, choices: str) -> None:
        super().__init__(
            f"partition {custody.partition} of {custody.kafka.input_topic!r}: {cause}. "
            f"To go on, stop every instance and run `dyfor state resume --from {choices}`"
        )


def starting_at(custody: Custody, offset: int, partitions: int) -> Progress:
    """Return the progress of a partition that has answered nothing from `offset` on."""
    group, topic = custody.kafka.group, custody.kafka.input_topic
    return Progress(group=group, topic=topic, partitions=partitions, series=0, next=offset)


async def check_layout(custody: Custody, progress: Progress | None, partitions: int) -> None:
    """Raise unless the state is this group's, and its series are where their keys go."""
    kafka = custody.kafka
    if progress is None and custody.partition:
        # A partition with no past is new with the group, or was added to it. The first one knows.
        progress = stored.read(await read_state(kafka, 0), 0)
    if progress is None:
        return
    if (progress.group, progress.topic) != (kafka.group, kafka.input_topic):
        raise SetupError(
            f"{kafka.state!r} holds the state of group {progress.group!r} on topic "
            f"{progress.topic!r}. Give each input topic a group and a state topic of its own"
        )
    if progress.partitions != partitions:
        raise partitions_added(kafka, progress.partitions, partitions)


async def check_continuity(
    custody: Custody, progress: Progress | None, series: int, partitions: int
) -> Progress:
    """Return the progress to go on from, or raise `BreakError`."""
    group, bounds = await custody.group_offset(), await custody.input.bounds()
    if progress is None:
        if series or (group and group[1] == MARK):
            cause = f"the group has run before, but {custody.kafka.state!r} has lost its state"
            raise BreakError(custody, cause, "group")
        start = bounds.start if custody.kafka.start == "earliest" else bounds.stop
        progress = starting_at(custody, group[0] if group else start, partitions)
    if progress.series != series:
        cause = f"{custody.kafka.state!r} holds {series} series of the {progress.series} stored"
        raise BreakError(custody, cause, "stored")
    if progress.next > bounds.stop or not await _has_landmark(custody, progress, bounds):
        cause = f"the records up to offset {progress.next} are not those that were read"
        raise BreakError(custody, f"{cause}, so the topic was recreated or truncated", "earliest")
    if progress.offset < bounds.start:
        cause = (
            f"offsets {progress.offset} to {bounds.start - 1} were deleted before they were read"
        )
        raise BreakError(custody, cause, "earliest")
    if group and group[0] not in (progress.offset, progress.reported):
        cause = f"the group's offset was reset to {group[0]}, but the state is at {progress.offset}"
        raise BreakError(custody, cause, "stored` to undo that, or `--from group")
    return progress


async def _has_landmark(custody: Custody, progress: Progress, bounds: range) -> bool:
    """A landmark that retention or compaction has removed proves nothing, so it passes."""
    if progress.landmark is None or progress.landmark[0] not in bounds:
        return True
    offset, stamp = progress.landmark
    return all([found.timestamp == stamp async for found in custody.input.scan(offset, offset + 1)])
