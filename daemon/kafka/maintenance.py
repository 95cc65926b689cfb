"""Changes to the state topic that a person orders while the group is stopped.

Each goes in whole transactions, so one that is interrupted can be run again.
"""

import asyncio
import zlib
from collections.abc import AsyncIterator, Collection, Iterator, Mapping, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from typing import Literal, NamedTuple, get_args

import msgspec
from aiokafka.partitioner import murmur2
from msgspec.structs import replace

from ...config.daemon import Fields, Kafka
from ...engine import ObservationError
from .. import decoding
from ..errors import SetupError
from ..pipeline import Pipeline
from ..records import Record
from ..series import Resources
from ..state import State, Stored, names, owner
from . import clients, hazards, progress, topics
from .custody import Custody, Send, record_of, take_over
from .ledger import TopicLedger

Partitioner = Literal["murmur2", "crc32"]
Origin = Literal["earliest", "latest", "group", "stored"]

_BATCH_BYTES = 16 * 2**20
_SAMPLE = 500


class Placement(NamedTuple):
    """Where the feed's producer sends each series: Java's clients and librdkafka's differ."""

    partitioner: Partitioner
    partitions: int

    def of(self, name: str) -> int:
        """Return a series' partition."""
        key = name.encode()
        code = zlib.crc32(key) if self.partitioner == "crc32" else int(murmur2(key)) & 0x7FFFFFFF
        return code % self.partitions


async def load(
    kafka: Kafka, fields: Fields, series: Mapping[str, Stored], partitioner: Partitioner | None
) -> int:
    """Add the series that the group does not have yet, and return how many that was."""
    async with _held(kafka) as (layout, custodies):
        ledgers = [await TopicLedger.restore(custody, layout) for custody in custodies]
        placement = await _placement(partitioner, ledgers, fields)
        known = {name for ledger in ledgers for name in ledger.state.series}
        new = {name: stored for name, stored in series.items() if name not in known}
        for partition, batch in _batches(new, placement):
            await ledgers[partition].commit([], batch)
    return len(new)


async def move(resources: Resources, partitioner: Partitioner | None) -> int:
    """Move each series to the partition that its key goes to now, and return how many moved."""
    kafka, moved = resources.settings.kafka, 0
    async with _held(kafka, grow=True) as (layout, custodies):
        ledgers = [await _as_it_is(custody, layout) for custody in custodies]
        placement = await _placement(partitioner, ledgers, resources.settings.fields)
        for ledger in ledgers:
            await _answer_stragglers(ledger, placement, resources)
        for source in ledgers:
            for partition, batch in _batches(source.state.series, placement):
                if partition != source.partition:
                    leaving = source.changes(dict.fromkeys(batch))
                    await source.custody.transact(leaving + ledgers[partition].changes(batch))
                    moved += len(batch)
        # The first partition speaks for those with no progress, so it is the last to be told.
        for ledger in reversed(ledgers):
            ledger.progress = replace(ledger.progress, partitions=layout.inputs)
            await ledger.commit([], {})
    return moved


async def resume(kafka: Kafka, origin: Origin) -> dict[int, int]:
    """Let the partitions that are at a break go on, and return the offset of each."""
    resumed = {}
    async with _held(kafka) as (layout, custodies):
        for custody in custodies:
            records = await custody.restore()
            found, series = progress.read(records, custody.partition), len(names(records))
            try:
                await hazards.check_continuity(custody, found, series, layout.inputs)
            except hazards.BreakError:
                chosen = await _choose(custody, found, origin, layout)
                chosen = replace(chosen, series=series, reported=chosen.offset)
                await custody.transact([_send(custody, progress.KEY, chosen)], chosen.offset)
                resumed[custody.partition] = chosen.offset
    return resumed


async def forget(kafka: Kafka, series: Collection[str]) -> set[str]:
    """Delete series without reading them, so damaged ones too. Return those that were there."""
    forgotten: set[str] = set()
    async with _held(kafka) as (_, custodies):
        for custody in custodies:
            records = await custody.restore()
            held, found = names(records), progress.read(records, custody.partition)
            if here := held.intersection(series):
                sends = [_send(custody, key, None) for key in records if owner(key) in here]
                if found:
                    fewer = replace(found, series=found.series - len(here))
                    sends.append(_send(custody, progress.KEY, fewer))
                await custody.transact(sends)
                forgotten |= here
    return forgotten


@asynccontextmanager
async def _held(
    kafka: Kafka, *, grow: bool = False
) -> AsyncIterator[tuple[topics.Layout, list[Custody]]]:
    """Take over every partition, once no daemon has any."""
    async with clients.once(), AsyncExitStack() as stack:
        await _await_empty_group(kafka)
        layout = await topics.prepare(kafka, grow=grow)
        custodies = [take_over(kafka, partition) for partition in range(layout.inputs)]
        yield layout, [await stack.enter_async_context(each) for each in custodies]


async def _await_empty_group(kafka: Kafka) -> None:
    """An instance that was killed stays a member until its session ends."""
    async with clients.admin(kafka) as admin:
        for _ in range(round(2 * kafka.session_seconds) + 4):
            async with clients.deadline(kafka.timeout_seconds, "describing the group"):
                if await clients.count_members(admin, kafka.group) == 0:
                    return
            await asyncio.sleep(0.5)
    raise SetupError(f"group {kafka.group!r} is running; stop every instance of it first")


async def _placement(
    chosen: Partitioner | None, ledgers: Sequence[TopicLedger], fields: Fields
) -> Placement:
    """Find the partitioner that explains where the series are, and where the feed sends them."""
    count, last = len(ledgers), ledgers[-1]
    # Only the last partition can hold nothing that was sent under an earlier layout.
    bounds = await last.custody.input.bounds()
    recent = last.custody.input.scan(max(bounds.start, bounds.stop - _SAMPLE), bounds.stop)
    sent = {name async for found in recent if (name := _name(record_of(found), fields))}

    def explains(now: Placement) -> bool:
        return all(now.of(name) == last.partition for name in sent) and all(
            ledger.partition in (now.of(name), before.of(name))
            for ledger in ledgers
            for before in [now._replace(partitions=ledger.progress.partitions or count)]
            for name in ledger.state.series
        )

    candidates = [
        Placement(each, count) for each in ([chosen] if chosen else get_args(Partitioner))
    ]
    fitting = [each for each in candidates if explains(each)]
    if not fitting:
        tried = " or ".join(each.partitioner for each in candidates)
        raise SetupError(f"the feed does not choose a series' partition by {tried} of its name")
    if len(fitting) > 1 and count > 1:
        raise SetupError(
            "cannot tell yet how the feed chooses partitions. Give --partitioner murmur2 for "
            "Java's clients and `dyfor feed`, or crc32 for librdkafka's"
        )
    return fitting[0]


async def _as_it_is(custody: Custody, layout: topics.Layout) -> TopicLedger:
    """Restore a partition whose layout is out of date, or that was only just added."""
    records = await custody.restore()
    state, found = State(records), progress.read(records, custody.partition)
    if found is None and not await custody.group_offset():
        found = hazards.starting_at(custody, (await custody.input.bounds()).start, partitions=0)
    checked = await hazards.check_continuity(custody, found, len(state.series), partitions=0)
    return TopicLedger(custody, layout, state, checked)


async def _answer_stragglers(
    ledger: TopicLedger, placement: Placement, resources: Resources
) -> None:
    """Answer what was sent here for a series that is about to leave."""
    reader, fields = ledger.custody.input, resources.settings.fields

    def strays(record: Record) -> bool:
        name = _name(record, fields)
        return name is not None and placement.of(name) != ledger.partition

    start, end = ledger.progress.offset, (await reader.bounds()).stop
    offsets = [each.offset async for each in reader.scan(start, end) if strays(record_of(each))]

    async def arrivals() -> AsyncIterator[list[Record]]:
        async for found in reader.scan(start, offsets[-1] + 1):
            unanswered = ledger.cursor.unanswered([record_of(found)], found.offset + 1)
            yield [record for record in unanswered if strays(record)]

    if offsets:
        await Pipeline(ledger, resources).run(arrivals(), asyncio.Event())


async def _choose(
    custody: Custody, found: progress.Progress | None, origin: Origin, layout: topics.Layout
) -> progress.Progress:
    bounds, group = await custody.input.bounds(), await custody.group_offset()
    offset = {
        "earliest": bounds.start,
        "latest": bounds.stop,
        "group": group[0] if group else None,
        "stored": found.offset if found else None,
    }[origin]
    if offset is None or not bounds.start <= offset <= bounds.stop:
        raise SetupError(
            f"partition {custody.partition} has no {origin} offset that can be read; "
            "choose --from earliest or latest"
        )
    if found and origin == "stored":
        return found
    return hazards.starting_at(custody, offset, found.partitions if found else layout.inputs)


def _batches(
    series: Mapping[str, Stored], placement: Placement
) -> Iterator[tuple[int, dict[str, Stored]]]:
    """Yield series that share a partition, few enough for one transaction."""
    batches: dict[int, dict[str, Stored]] = {}
    size = 0
    for name, stored in list(series.items()):
        batches.setdefault(placement.of(name), {})[name] = stored
        size += len(stored.snapshot)
        if size > _BATCH_BYTES:
            yield from batches.items()
            batches, size = {}, 0
    yield from batches.items()


def _name(record: Record, fields: Fields) -> str | None:
    try:
        name = decoding.key_name(record, fields)
        return name or decoding.field_name(decoding.parse(record), fields)
    except ObservationError:
        return None


def _send(custody: Custody, key: bytes, value: progress.Progress | None) -> Send:
    data = None if value is None else msgspec.json.encode(value)
    return Send(custody.kafka.state, custody.partition, key, data)
