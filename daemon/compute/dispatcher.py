"""Sends one partition's series to one worker process, in batches."""

import asyncio
from collections import deque
from collections.abc import Callable

import msgspec

from .connection import RemoteSeries, WorkerProcess
from .protocol import Job, Report
from .series import SeriesProcessor

_BATCH_TASKS = 128
_TASKS_OF_A_LOAD = 16
"""Building a series' forecaster costs as much as this many tasks."""
_IN_FLIGHT = 4
"""So many batches are sent ahead, so that the worker need not wait while the event loop is busy."""

_Batch = list[tuple[SeriesProcessor, RemoteSeries, Job]]
_decode_reports = msgspec.msgpack.Decoder(list[Report]).decode


class Dispatcher:
    """A round-robin queue of series. All of it runs on the event loop."""

    def __init__(
        self,
        worker: WorkerProcess,
        on_reply: Callable[[int, list[SeriesProcessor]], None],
        on_error: Callable[[Exception], None],
        *,
        ordered: bool,
    ) -> None:
        """`on_reply` gets how many tasks were done, and the series whose next task failed."""
        self._worker, self._on_reply, self._on_error = worker, on_reply, on_error
        self.ready: deque[SeriesProcessor] = deque()
        self._in_flight: dict[asyncio.Future[bytes], _Batch] = {}
        self._ordered, self._halted = ordered, False

    @property
    def busy(self) -> bool:
        """Whether a reply is awaited."""
        return bool(self._in_flight)

    def send(self) -> None:
        """Send the series that are ready, as far as there is room."""
        while self.ready and len(self._in_flight) < _IN_FLIGHT and not self._halted:
            batch: _Batch = []
            room = _BATCH_TASKS
            while self.ready and room > 0:
                series = self.ready.popleft()
                count = len(series.queue or ())
                # If every series emptied its queue in one turn, no ordered commit could start
                # before the last turn, and the workers would then be idle throughout it.
                count = min(room, (count + 1) // 2 if self._ordered and series.cached else count)
                remote, job = series.job(count)
                room -= count + (_TASKS_OF_A_LOAD if job.load else 0)
                batch.append((series, remote, job))
            call = self._worker.run([job for _, _, job in batch])
            call.add_done_callback(self._receive)
            self._in_flight[call] = batch

    def halt(self) -> None:
        """Send no more."""
        self._halted = True

    def cancel(self) -> None:
        """Drop the series that are in flight, with their forecasters."""
        for call in self._in_flight:
            call.cancel()

    def _receive(self, call: asyncio.Future[bytes]) -> None:
        batch, done, failed = self._in_flight.pop(call), 0, []
        if call.cancelled():
            return
        try:
            reports = iter(_decode_reports(call.result()))
            for series, remote, job in batch:
                report = next(reports, None)
                done += series.finish(remote, job, report)
                if not series.queue:
                    series.queue = None
                elif report and report.failed:
                    failed.append(series)
                else:
                    self.ready.append(series)
            self.send()
        except Exception as error:
            self._on_error(error)
        else:
            self._on_reply(done, failed)
