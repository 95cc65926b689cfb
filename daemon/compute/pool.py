"""The worker processes, in which many series of the default profile can use many cores.

Threads cannot do that, because most of such an arrival holds the GIL. A process costs memory, so
none is started for a few series.
"""

import asyncio
import itertools
from contextlib import AsyncExitStack
from typing import Self

import msgspec

from ...config.settings import Settings
from ..errors import HaltError
from ..logs import log
from ..monitor import Monitor
from ..state import RELEASE
from .connection import WorkerProcess, spawn

MANY_SERIES = 100
MOST_WORKERS = 4
"""The event loop could not keep more of them busy."""


class WorkerPool:
    """Starts the workers once they would pay. They run only while the pool is entered."""

    def __init__(self, settings: Settings, monitor: Monitor) -> None:
        self._settings, self._monitor = settings, monitor
        self._models = [each for each in settings.in_use() if each.model.profile == "default"]
        self._places = {id(each): place for place, each in enumerate(self._models)}
        self._size = min(settings.threads, MOST_WORKERS)
        self._wanted = asyncio.Event()
        self._rotation: itertools.cycle[WorkerProcess] | None = None

    async def __aenter__(self) -> Self:
        self._task = asyncio.create_task(self._run())
        return self

    async def __aexit__(self, *_: object) -> None:
        self._task.cancel()
        await asyncio.wait([self._task])

    def is_ready(self, live_series: int) -> bool:
        """Tell whether there are workers, and start them if this many series call for it."""
        if self._rotation is None and live_series >= MANY_SERIES:
            self._wanted.set()
        return self._rotation is not None

    def assign(self, name: str) -> tuple[WorkerProcess, int] | None:
        """Return a series' worker and the place of its settings, or None if it needs threads."""
        place = self._places.get(id(self._settings.for_series(name)))
        return None if place is None or self._rotation is None else (next(self._rotation), place)

    async def _run(self) -> None:
        if self._size < 2 or not self._models:
            return
        await self._wanted.wait()
        async with AsyncExitStack() as stack:
            try:
                workers = [await stack.enter_async_context(spawn()) for _ in range(self._size)]
                await self._configure(workers)
            except (OSError, HaltError) as error:
                log.warning("no worker processes, so threads compute", cause=str(error))
                return
            pids = self._monitor.metrics.processes.workers = [each.pid for each in workers]
            self._rotation = itertools.cycle(workers)
            log.info("worker processes ready", pids=pids)
            await asyncio.Future()

    async def _configure(self, workers: list[WorkerProcess]) -> None:
        tables = [each.model_dump(mode="json") for each in self._models]
        for reply in await asyncio.gather(*(each.send(tables) for each in workers)):
            if (release := msgspec.msgpack.decode(reply)) != RELEASE:
                raise HaltError(f"release {release} has been installed over {RELEASE}")
