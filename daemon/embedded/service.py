"""Runs the pipeline without a broker, from lines of input to lines of output."""

import asyncio
import sys
import time
from collections.abc import AsyncIterator, Callable, Mapping, Sequence
from contextlib import nullcontext

from ...config.settings import Settings
from ..logs import log
from ..monitor import Monitor
from ..pipeline import Pipeline
from ..records import Result
from ..resources import Resources
from ..state import StateStore, StoredSeries
from ..tasks import race
from . import lines
from .store import Store

Write = Callable[[bytes], object]


class OutboxCheckpointer:
    """The checkpointer of a folder.

    A stream cannot join a transaction, so this is a transactional outbox. Messages are committed
    with the state, written out, and then acknowledged. A crash in between repeats them at the next
    start, and loses none.
    """

    partition = 0
    ordered = True
    min_commit_interval = 0.0

    def __init__(self, store: Store | None, write: Write) -> None:
        self._store, self._write = store, write
        self.state = store.state if store else StateStore({})
        self.line = 0
        """The last line of input that is committed."""

    async def commit(
        self, results: Sequence[Result], series: Mapping[str, StoredSeries | None]
    ) -> None:
        """Make the results and the state durable, and write the results out."""
        await asyncio.to_thread(self._commit, results, series)

    async def idle(self) -> None:
        """Do nothing, since a folder needs no upkeep between commits."""

    def deliver_pending(self) -> None:
        """Write out what an earlier process committed, and may not have delivered."""
        for messages in self._store.pending_outbox() if self._store else ():
            log.warning("repeating the last commit's messages", forecasts=messages[0].count(b"\n"))
            self._deliver(*messages)

    def _commit(self, results: Sequence[Result], series: Mapping[str, StoredSeries | None]) -> None:
        forecasts = b"".join(each.data + b"\n" for result in results for each in result.forecasts)
        dead_letters = b"".join(
            each.data + b"\n" for result in results for each in result.dead_letters
        )
        changes = self.state.update(series)
        if self._store:
            self._store.write(changes, (forecasts, dead_letters) if results else None)
        if results:
            self.line = results[-1].offset
            self._deliver(forecasts, dead_letters)

    def _deliver(self, forecasts: bytes, dead_letters: bytes) -> None:
        if dead_letters and self._store:
            self._store.add_dead_letters(dead_letters)
        elif dead_letters:
            print(dead_letters.decode(), end="", file=sys.stderr, flush=True)
        if forecasts:
            self._write(forecasts)
        if self._store:
            self._store.acknowledge()


async def serve(
    chunks: AsyncIterator[bytes],
    write: Write,
    settings: Settings,
    monitor: Monitor,
    stop: asyncio.Event | None = None,
) -> None:
    """Process JSON Lines in order, until they end or `stop` is set. A thread calls `write`."""
    folder, started = settings.state.folder, time.perf_counter()
    with Store(folder) if folder else nullcontext() as store:
        outbox = OutboxCheckpointer(store, write)
        await asyncio.to_thread(outbox.deliver_pending)
        monitor.restored(0, time.perf_counter() - started)
        monitor.ready()
        log.info("ready", state=str(folder or "not kept"), series=len(outbox.state.series))
        resources = Resources(settings, monitor)
        pipeline = Pipeline(outbox, resources)
        stop, grace = stop or asyncio.Event(), settings.daemon.stop_seconds
        try:
            async with resources.pool:
                await race(
                    pipeline.run(lines.records(chunks), stop),
                    _report(pipeline, monitor),
                    _abandon_late(pipeline, stop, grace / 2),
                )
                if store:
                    await pipeline.compact(asyncio.get_running_loop().time() + grace / 4)
                else:
                    await pipeline.flush()
        finally:
            pipeline.close()
            log.info(
                "stopped",
                last_line=outbox.line,
                forecasts=monitor.forecasts,
                dead_letters=monitor.dead_letters,
                skipped=monitor.skipped_readings.total(),
                unanswered=pipeline.uncommitted,
            )


async def _report(pipeline: Pipeline, monitor: Monitor) -> None:
    while True:
        monitor.heartbeat()
        monitor.lag(0, pipeline.uncommitted)
        await asyncio.sleep(1)


async def _abandon_late(pipeline: Pipeline, stop: asyncio.Event, seconds: float) -> None:
    """Lines cannot be read twice, so a stop processes those in memory for as long as it may."""
    await stop.wait()
    await asyncio.sleep(seconds)
    pipeline.abandon()
    await asyncio.Future()
