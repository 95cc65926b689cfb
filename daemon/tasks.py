"""Helpers that run tasks side by side and that end the process on time."""

import asyncio
import os
import signal
import threading
from collections.abc import Awaitable, Callable
from concurrent.futures import Future
from contextlib import suppress
from typing import Any

from .logs import log


async def race(*jobs: Awaitable[Any]) -> None:
    """Run jobs until the first ends, cancel the others, and raise its error if it had one."""
    tasks = [asyncio.ensure_future(job) for job in jobs]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
    for task in tasks:
        if task in done:
            task.result()


async def is_set_within(event: asyncio.Event, seconds: float) -> bool:
    """Wait for an event for at most this long, and return whether it is set."""
    if not event.is_set():
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await event.wait()
    return event.is_set()


async def in_background(work: Callable[..., object], *arguments: object) -> None:
    """Run a long call on a daemon thread, which, unlike a pool's, does not delay Ctrl-C."""
    outcome: Future[object] = Future()
    outcome.set_running_or_notify_cancel()

    def call() -> None:
        try:
            outcome.set_result(work(*arguments))
        except Exception as error:
            outcome.set_exception(error)

    threading.Thread(target=call, daemon=True).start()
    await asyncio.wrap_future(outcome)


def stop_on_signals(seconds: float) -> asyncio.Event:
    """Return an event that SIGTERM and SIGINT set. `seconds` later, the process ends regardless.

    Ending at any moment is safe, since nothing is half committed.
    """
    stop = asyncio.Event()

    def give_up() -> None:
        log.error("the stop took too long, exiting", seconds=seconds)
        os._exit(1)

    def begin(number: signal.Signals) -> None:
        if not stop.is_set():
            log.info("stopping", signal=number.name)
            stop.set()
            # A further signal must not write to the loop's socket, which is soon closed.
            signal.set_wakeup_fd(-1)
            watchdog = threading.Timer(seconds, give_up)
            watchdog.daemon = True
            watchdog.start()

    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, begin, number)
    return stop
