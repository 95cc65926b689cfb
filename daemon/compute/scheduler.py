"""Runs the series of one partition on the instance's threads and worker processes."""

import asyncio
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import nullcontext, suppress

from ..resources import Resources
from .connection import WorkerProcess
from .dispatcher import Dispatcher
from .pool import MANY_SERIES
from .series import SeriesProcessor, Task

_SLICE_SECONDS = 0.01
_SHORT_TASK_SECONDS = 0.0007
"""Tasks that take less CPU than this gain nothing from running side by side."""


class Scheduler:
    """A run queue of series, which a few jobs in the thread pool drain in round-robin order.

    One job runs many series, because handing a job to a thread costs as much as a forecast. After
    a time slice, the job and its series both go to the back of their queues, so that a slow series
    holds up neither another series nor another partition.

    While tasks are short, the process's jobs take turns, a slice each. A series that has a worker
    process goes to that worker's dispatcher instead.
    """

    def __init__(
        self, resources: Resources, on_progress: Callable[[], None], *, ordered: bool = False
    ) -> None:
        """`on_progress` is called on the event loop, once after each call of `expect_progress`.

        `ordered` says that a task cannot be committed before those that were submitted earlier.
        """
        self._ordered = ordered
        self._resources, self._on_progress = resources, on_progress
        self._loop = asyncio.get_running_loop()
        self.idle = asyncio.Event()
        """It is set while no task waits or runs."""
        self.idle.set()
        self.error: BaseException | None = None
        """What made a job fail. No more tasks are run after that."""
        self._starting = self._notified = self._halted = self._tasks_are_short = False
        self._wants_workers = False
        self._dispatchers: dict[WorkerProcess, Dispatcher] = {}
        # The lock guards these, and the queue of each series.
        self._lock = threading.Lock()
        self._ready: deque[SeriesProcessor] = deque()
        self._jobs = 0
        self.backlog = 0
        """How many tasks are not done."""

    def submit(self, series: SeriesProcessor, task: Task) -> None:
        """Queue a task behind the others of its series."""
        with self._lock:
            self.backlog += 1
            if series.queue is not None:
                series.queue.append(task)
                return
            series.queue = deque((task,))
        self._enqueue(series, series.worker())

    def halt(self) -> None:
        """Let the running time slices end, and start no more."""
        self._halted = True
        for dispatcher in self._dispatchers.values():
            dispatcher.halt()

    def close(self) -> None:
        """After `halt`, discard what the worker processes have yet to report."""
        for dispatcher in self._dispatchers.values():
            dispatcher.cancel()

    def expect_progress(self) -> None:
        """Ask for one call of `on_progress`. Waking the event loop for every task would be slow."""
        self._notified = False

    def _enqueue(self, series: SeriesProcessor, worker: WorkerProcess | None) -> None:
        if worker is None:
            with self._lock:
                self._ready.append(series)
        elif not self._halted:
            if worker not in self._dispatchers:
                self._dispatchers[worker] = Dispatcher(
                    worker, self._reported, self._failed, ordered=self._ordered
                )
            self._dispatchers[worker].ready.append(series)
        if not self._starting:  # Jobs start when the event loop pauses, so they find a batch.
            self._starting = True
            self.idle.clear()
            self._loop.call_soon(self._start_jobs)

    def _move_to_workers(self) -> None:
        """Move the series that wait, since memory that they took here might never be given back."""
        with self._lock:
            waiting, self._ready = self._ready, deque()
        for series in waiting:
            self._enqueue(series, series.worker())

    def _reported(self, done: int, returned: list[SeriesProcessor]) -> None:
        with self._lock:
            self.backlog -= done
        for series in returned:
            self._enqueue(series, None)
        if not self._notified:
            self._notified = True
            self._on_progress()
        self._check_idle()

    def _failed(self, error: Exception) -> None:
        self.error = error
        self._check_idle()

    def _start_jobs(self) -> None:
        self._starting, resources = False, self._resources
        if not self._wants_workers and len(resources.cache) + len(self._ready) >= MANY_SERIES:
            self._wants_workers = True
            resources.pool.start(self._move_to_workers)
        for dispatcher in self._dispatchers.values():
            dispatcher.send()
        with self._lock:
            count = min(resources.threads - self._jobs, len(self._ready))
            self._jobs += count
        for _ in range(count):
            resources.executor.submit(self._take_turn)
        self._check_idle()

    def _take_turn(self) -> None:
        with self._resources.turns.turn() if self._tasks_are_short else nullcontext():
            started, count = time.thread_time(), self._run_slice()
            if count:
                self._tasks_are_short = time.thread_time() - started < count * _SHORT_TASK_SECONDS

    def _run_slice(self) -> int:
        """Run series until the time slice ends or none is ready, and return how many tasks."""
        deadline = time.perf_counter() + _SLICE_SECONDS
        series, done, total, notify = None, 0, 0, self._notify
        try:
            while True:
                with self._lock:
                    self.backlog -= done
                    if series and series.queue:
                        self._ready.append(series)
                    elif series:
                        series.queue = None
                    if self._halted or not self._ready:
                        self._jobs -= 1
                        break
                    if done and time.perf_counter() >= deadline:
                        self._resources.executor.submit(self._take_turn)
                        return total
                    series = self._ready.popleft()
                done = series.run(series.queue or deque(), deadline, notify)
                total += done
        except BaseException as error:
            with self._lock:
                self.error, self._halted = error, True
                self._jobs -= 1
        self._call_on_loop(self._check_idle)
        return total

    def _notify(self) -> None:
        if not self._notified:
            self._notified = True
            self._call_on_loop(self._on_progress)

    def _check_idle(self) -> None:
        if self.error:
            self.halt()
        if not (self._jobs or self._starting or any(d.busy for d in self._dispatchers.values())):
            self.idle.set()
        if self.idle.is_set() or self.error:
            self._on_progress()

    def _call_on_loop(self, callback: Callable[[], None]) -> None:
        with suppress(RuntimeError):  # The loop has closed, so nobody is waiting.
            self._loop.call_soon_threadsafe(callback)
