"""The source of a partition's records, from its offset checkpoint on."""

import asyncio
from collections.abc import AsyncIterator

from ..logs import log
from ..records import Record
from .offsets import OffsetTracker
from .reader import record_of
from .session import PartitionSession

_LINGER_SECONDS = 0.003  # A fetch for each record would cost as much as its forecast.
_KEYLESS = (
    "records have no key, so a series that reaches two partitions is learned as two. "
    "Key the records by series, or set kafka.repartition"
)


async def batches(
    session: PartitionSession, offsets: OffsetTracker, *, expect_keys: bool
) -> AsyncIterator[list[Record]]:
    """Yield the records that have no committed result, for ever, and track them in `offsets`."""
    session.input.seek(offsets.offset)
    while True:
        found, position = await session.input.poll()
        if expect_keys and any(not each.key for each in found):
            log.warning(_KEYLESS, partition=session.partition)
            expect_keys = False
        yield offsets.unprocessed([record_of(each) for each in found], position)
        if found:
            await asyncio.sleep(_LINGER_SECONDS)
