"""What the daemon and a worker process say to each other.

Each message is MessagePack behind its length. The daemon first sends the model settings, and the
worker answers with its release when it is ready. Then each `Request` gets a list of `Report`s.
"""

import struct

import msgspec
from msgspec import Struct

from ..state import StoredSeries
from .live import Outcome

LENGTH = struct.Struct("<Q")


class Load(Struct, array_like=True, gc=False):
    """All that it takes to build a series that the worker does not hold."""

    name: str
    settings: int
    """The place of its settings among those that were sent first."""
    stored: StoredSeries | None
    evicted: bool


class Job(Struct, array_like=True, gc=False):
    """The next commands of one series, which the worker holds under `key`."""

    key: int
    commands: bytes
    """JSON Lines, as in a journal, because a feed's integers may be too large for MessagePack."""
    load: Load | None


class Request(Struct, array_like=True, gc=False):
    """The keys of the series to drop, and then the jobs to run."""

    evicted: list[int]
    jobs: list[Job]


class Report(Struct, array_like=True, gc=False):
    """How far a job came. A job that the time did not suffice for has none."""

    outcomes: list[Outcome] = []
    nbytes: int = 0
    """The series' memory, if it was measured anew."""
    relearned: bool | None = None
    failed: bool = False
    """Whether the next command raised an error, which leaves the forecaster unusable."""


def frame(message: object) -> bytes:
    """Return a message as it is sent."""
    data = msgspec.msgpack.encode(message)
    return LENGTH.pack(len(data)) + data
