"""A worker process. It runs jobs from the socket that is its standard input, until that closes.

It holds only forecasters, which the daemon can rebuild, and it writes nothing. So it may end at any
moment, and it ends when the daemon does, however that happens.
"""

import os
import socket
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress

import msgspec

from ...config.model import ModelSettings
from ...engine import Forecaster
from ...engine.precompile import compile_kernels
from ..garbage import collect_rarely
from ..state import RELEASE
from .live import Command, LiveSeries
from .protocol import LENGTH, Job, Load, Report, Request, frame

_SLICE_SECONDS = 0.05
_NICENESS = 5
"""The daemon gets a core first, because every worker runs out of jobs while a commit is slow."""

_decode_commands = msgspec.json.Decoder(Command).decode_lines


class Worker:
    """The series that the daemon has placed here."""

    def __init__(self, settings: Sequence[ModelSettings]) -> None:
        self._settings = settings
        self._series: dict[int, LiveSeries] = {}

    def serve(self, request: Request) -> list[Report]:
        """Run the jobs in order, until they or the time slice end. At least one command is run."""
        for key in request.evicted:
            self._series.pop(key, None)
        reports, deadline = [], time.perf_counter() + _SLICE_SECONDS
        for job in request.jobs:
            reports.append(report := Report())
            try:
                self._run(job, report, deadline)
            except Exception:  # The daemon tries the command itself, and deals with the error.
                report.failed = True
            if time.perf_counter() >= deadline:
                break
        return reports

    def _run(self, job: Job, report: Report, deadline: float) -> None:
        if job.load:
            self._series[job.key] = self._load(job.load)
            report.relearned = self._series[job.key].relearned
        live, commands = self._series[job.key], _decode_commands(job.commands)
        grown = job.load is not None
        for count, command in enumerate(commands, 1):
            report.outcomes.append(outcome := live.execute(command, more=count < len(commands)))
            grown = grown or bool(outcome.snapshot)
            if time.perf_counter() >= deadline:
                break
        if grown:
            report.nbytes = live.nbytes

    def _load(self, load: Load) -> LiveSeries:
        settings = self._settings[load.settings]
        if load.stored is None:
            return LiveSeries(Forecaster(series=load.name, settings=settings))
        return LiveSeries.restore(load.stored, settings, 1, evicted=load.evicted)


def _received(daemon: socket.socket) -> Iterator[bytes]:
    with daemon.makefile("rb") as stream:
        while len(header := stream.read(LENGTH.size)) == LENGTH.size:
            [length] = LENGTH.unpack(header)
            if len(data := stream.read(length)) == length:
                yield data


def _main(daemon: socket.socket) -> None:
    messages = _received(daemon)
    settings = [ModelSettings.on_profile(each) for each in msgspec.msgpack.decode(next(messages))]
    compile_kernels(settings[0])
    collect_rarely()
    with suppress(OSError):
        os.nice(_NICENESS)
    daemon.sendall(frame(RELEASE))
    worker, decode = Worker(settings), msgspec.msgpack.Decoder(Request).decode
    for message in messages:
        daemon.sendall(frame(worker.serve(decode(message))))


if __name__ == "__main__":
    with suppress(ConnectionError, StopIteration):
        _main(socket.socket(fileno=0))
    os._exit(0)  # Freeing every forecaster would take seconds.
