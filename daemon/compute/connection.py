"""Starts a worker process, and talks to it."""

import asyncio
import itertools
import signal
import socket
import subprocess
import sys
from collections import deque
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from ..errors import HaltError
from .protocol import LENGTH, Job, Request, frame

_COMMAND = (sys.executable, "-P", "-m", f"{__package__}.worker")

_keys = itertools.count()


class WorkerProcess(asyncio.Protocol):
    """The daemon's end of the connection to a worker, which answers messages in their order."""

    def __init__(self, pid: int) -> None:
        self.pid = pid
        self.evicted: deque[int] = deque()
        """The keys to send with the next request. Any thread may add one."""
        self._replies: deque[asyncio.Future[bytes]] = deque()
        self._received = bytearray()
        self._transport: asyncio.WriteTransport | None = None

    def run(self, jobs: list[Job]) -> asyncio.Future[bytes]:
        """Send jobs, and return the future of their reports."""
        return self.send(Request([self.evicted.popleft() for _ in range(len(self.evicted))], jobs))

    def send(self, message: object) -> asyncio.Future[bytes]:
        """Send a message, and return the future of its reply, or of a `HaltError`."""
        self._replies.append(reply := asyncio.get_running_loop().create_future())
        if self._transport:
            self._transport.write(frame(message))
        else:
            self.connection_lost(None)
        return reply

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        assert isinstance(transport, asyncio.WriteTransport)
        self._transport = transport

    def data_received(self, data: bytes) -> None:
        received = self._received
        received += data
        while len(received) >= LENGTH.size:
            if len(received) < (end := LENGTH.size + LENGTH.unpack_from(received)[0]):
                return
            if not (reply := self._replies.popleft()).cancelled():
                reply.set_result(bytes(received[LENGTH.size : end]))
            del received[:end]

    def connection_lost(self, exc: Exception | None) -> None:
        self._transport = None
        cause = f"worker process {self.pid} has ended, perhaps for lack of memory"
        while self._replies:
            if not (reply := self._replies.popleft()).cancelled():
                reply.set_exception(HaltError(cause))


class RemoteSeries:
    """Stands in the cache for a forecaster in a worker, which is dropped when this is."""

    __slots__ = ("_worker", "key")

    def __init__(self, worker: WorkerProcess) -> None:
        self._worker, self.key = worker, next(_keys)

    def __del__(self) -> None:
        self._worker.evicted.append(self.key)


@asynccontextmanager
async def spawn() -> AsyncIterator[WorkerProcess]:
    """Start a worker process, and kill it on leaving."""
    ours, theirs = socket.socketpair()
    with ours:
        with theirs:
            process = _start(theirs)
        try:
            loop, worker = asyncio.get_running_loop(), WorkerProcess(process.pid)
            transport, _ = await loop.create_connection(lambda: worker, sock=ours)
            try:
                yield worker
            finally:
                transport.abort()
        finally:
            process.kill()
            process.wait()


def _start(connection: socket.socket) -> subprocess.Popen[bytes]:
    # Ctrl-C and systemd signal every process, but a clean stop needs the workers to its end.
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, (signal.SIGINT, signal.SIGTERM))
    try:
        return subprocess.Popen(_COMMAND, stdin=connection.fileno(), stdout=subprocess.DEVNULL)
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
