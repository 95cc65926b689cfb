"""One partition's commit: forecasts, dead letters, state and progress in one transaction."""

import asyncio
import time
from collections.abc import AsyncIterator, Mapping, Sequence

import msgspec
from msgspec.structs import replace

from ...engine import Forecast
from ..errors import HaltError
from ..logs import log
from ..records import Answer, Record
from ..state import State, Stored
from . import hazards
from . import progress as stored
from .custody import Custody, Send, record_of
from .progress import Cursor, Progress
from .topics import Layout, partitions_added

_GATHER_SECONDS = 0.01  # A fetch for each record would cost as much as its forecast.
_REPORT_SECONDS = 1  # The group's offset adds two round trips to a transaction's three.
_KEYLESS = "records have no key: a series that reaches two partitions is learned as two"


class TopicLedger:
    """The pipeline's ledger on Kafka."""

    ordered = False
    rest = 0.02  # Commits back to back would cost more CPU than the forecasts in them.

    def __init__(self, custody: Custody, layout: Layout, state: State, progress: Progress) -> None:
        self.custody, self.partition = custody, custody.partition
        self.state, self.progress, self.cursor = state, progress, Cursor(progress)
        self._layout = layout
        self._report_due = 0.0

    @classmethod
    async def restore(cls, custody: Custody, layout: Layout) -> "TopicLedger":
        """Load a partition's state, and make sure that the input goes on where it left off."""
        records = await custody.restore()
        try:
            progress = stored.read(records, custody.partition)
            await hazards.check_layout(custody, progress, layout.inputs)
            state = await asyncio.to_thread(State, records)
            checked = await hazards.check_continuity(
                custody, progress, len(state.series), layout.inputs
            )
        except HaltError:
            # If another instance has taken over meanwhile, what we saw was only its work.
            await custody.claim()
            raise
        ledger = cls(custody, layout, state, checked)
        if progress is None:
            await ledger.commit([], {})  # Or a later start would choose anew where to begin.
        return ledger

    async def arrivals(self) -> AsyncIterator[list[Record]]:
        """Yield the records that have no committed answer, for ever."""
        self.custody.input.seek(self.progress.offset)
        spread = self._layout.inputs > 1
        while True:
            found, position = await self.custody.input.poll()
            if spread and any(not each.key for each in found):
                log.warning(_KEYLESS, partition=self.partition)
                spread = False
            yield self.cursor.unanswered([record_of(each) for each in found], position)
            if found:
                await asyncio.sleep(_GATHER_SECONDS)

    async def idle(self) -> None:
        """Bring the group's offset up to date, past any transaction markers in the input too."""
        if self.cursor.offset != self.progress.reported:
            await self.commit([], {})

    async def commit(self, answers: Sequence[Answer], series: Mapping[str, Stored | None]) -> None:
        """Write all of it or none."""
        if any(name not in self.state.series for name in series):
            await self._check_partitions()
        self.cursor.answered(answer.offset for answer in answers)
        offset = None
        if not answers or time.monotonic() > self._report_due:
            offset, self._report_due = self.cursor.offset, time.monotonic() + _REPORT_SECONDS
            self.progress = replace(self.progress, reported=offset)
        await self.custody.transact([*map(self._message, answers), *self.changes(series)], offset)

    def changes(self, series: Mapping[str, Stored | None]) -> list[Send]:
        """Take new states, and return the records of them and of the progress."""
        changes = self.state.update(series)
        self.progress = self.cursor.after(self.progress, len(self.state.series))
        changes.append((stored.KEY, msgspec.json.encode(self.progress)))
        return [Send(self.custody.kafka.state, self.partition, *change) for change in changes]

    def _message(self, answer: Answer) -> Send:
        kafka, message = self.custody.kafka, answer.message
        topic, partitions = (
            (kafka.output_topic, self._layout.outputs)
            if isinstance(message, Forecast)
            else (kafka.dead_letters, self._layout.dead_letters)
        )
        key = message.series.encode() if message.series else None
        return Send(topic, self.partition % partitions, key, message.to_json())

    async def _check_partitions(self) -> None:
        """A series that seems new may be an old one whose key has moved, so look first."""
        if (now := await self.custody.input_partitions()) > self._layout.inputs:
            raise partitions_added(self.custody.kafka, self._layout.inputs, now)
