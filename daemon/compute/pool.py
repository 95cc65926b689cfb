"""The worker processes, in which many series of the default profile can use many cores.

Threads cannot do that, because most of such an arrival holds the GIL. A process costs memory, so
none is started for a few series.
"""

import asyncio
import itertools
from collections.abc import Callable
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
"""The workers start when so many series are in memory or wait to run."""
MOST_WORKERS = 4
"""The event loop could not keep more of them busy."""


class WorkerPool:
    """Starts the workers when asked to. They run only while the pool is entered."""

    def __init__(self, settings: Settings, monitor: Monitor) -> None:
        self._settings, self._monitor = settings, monitor
        self._models = [each for each in settings.in_use() if each.model.profile == "default"]
        self._places = {id(each): place for place, each in enumerate(self._models)}
        self._size = min(settings.threads, MOST_WORKERS)
        self._wanted = asyncio.Event()
        self._waiting: list[Callable[[], None]] | None = None
        """Whom to tell of the workers, for as long as they may still come."""
        self._rotation: itertools.cycle[WorkerProcess] | None = None

    async def __aenter__(self) -> Self:
        if self._size > 1 and self._models:
            self._waiting = []
        self._task = asyncio.create_task(self._run())
        return self

    async def __aexit__(self, *_: object) -> None:
        self._task.cancel()
        await asyncio.wait([self._task])

    def start(self, on_ready: Callable[[], None]) -> None:
        """Ask for the workers. If they are not there yet and then come, `on_ready` is called."""
        if self._waiting is not None:
            self._waiting.append(on_ready)
            self._wanted.set()

    def assign(self, name: str) -> tuple[WorkerProcess, int] | None:
        """Return a series' worker and the place of its settings, or None if it needs threads."""
        if self._rotation is None:
            return None
        place = self._places.get(id(self._settings.for_series(name)))
        return None if place is None else (next(self._rotation), place)

    async def _run(self) -> None:
        await self._wanted.wait()
        async with AsyncExitStack() as stack:
            try:
                workers = [await stack.enter_async_context(spawn()) for _ in range(self._size)]
                await self._configure(workers)
            except (OSError, HaltError) as error:
                log.warning("no worker processes, so threads compute", cause=str(error))
                self._waiting = None
                return
            pids = self._monitor.metrics.processes.workers = [each.pid for each in workers]
            log.info("worker processes ready", pids=pids)
            waiting, self._waiting, self._rotation = self._waiting, None, itertools.cycle(workers)
            for on_ready in waiting or ():
                on_ready()
            await asyncio.Future()

    async def _configure(self, workers: list[WorkerProcess]) -> None:
        tables = [each.model_dump(mode="json") for each in self._models]
        for reply in await asyncio.gather(*(each.send(tables) for each in workers)):
            if (release := msgspec.msgpack.decode(reply)) != RELEASE:
                raise HaltError(f"release {release} has been installed over {RELEASE}")
