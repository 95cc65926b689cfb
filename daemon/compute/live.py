"""A series' forecaster in memory, and when to take a snapshot of it.

Nothing here logs or counts, so it does the same on a thread as in a worker process.
"""

import random
import time
from typing import Literal

from msgspec import Struct

from ...config.model import ModelSettings
from ...engine import Forecaster, ObservationError
from ...engine.messages import Observation, Reason
from ..records import Encoded, Summary, encoded_forecast
from ..state import RELEASE, StoredSeries, journal_line

# A journal is rewritten at each commit and recomputed at each rebuild, so both costs are capped.
JOURNAL_BYTES = 2500
JOURNAL_SECONDS = 0.25
# While more readings wait, one commit will cover many of them, so the journal may grow this much.
BURST_FACTOR = 8
# A series that does not fit in the cache replays its journal for each reading, so it stays short.
_UNCACHED_JOURNAL_LINES = 3

Command = Observation | Literal["compact", "flush"]
"""A reading to process, or else what to do at a stop.

`compact` turns the journal into a snapshot. `flush` closes the open bar and releases the readings
that wait, and since it stores nothing, it must be the series' last command.
"""


class Outcome(Struct, array_like=True, gc=False):
    """What a command led to."""

    forecasts: list[Encoded[Summary]] = []
    seconds: float = 0.0
    line: bytes = b""
    """What to append to the journal."""
    snapshot: bytes = b""
    """What replaces the snapshot and the journal."""
    refusal: tuple[Reason, str] | None = None


class LiveSeries:
    """A forecaster, and how far it has come since its snapshot."""

    __slots__ = ("_forecaster", "_jitter", "_journal_bytes", "_replay_seconds", "relearned")

    def __init__(self, forecaster: Forecaster) -> None:
        """Take a forecaster that has no snapshot yet."""
        self._forecaster, self._journal_bytes, self._replay_seconds = forecaster, 0, float("inf")
        # Series that tick together would otherwise all snapshot together. No message depends on it.
        self._jitter = random.uniform(0.5, 1.5)
        self.relearned: bool | None = None
        """Whether new settings or a new release made it relearn, or None if neither is new."""

    @classmethod
    def restore(
        cls, stored: StoredSeries, settings: ModelSettings | None, threads: int, *, evicted: bool
    ) -> "LiveSeries":
        """Rebuild a series, and go on under `settings` if there are any."""
        self = cls(forecaster := stored.rebuild(threads))
        settings = settings or forecaster.settings
        if forecaster.settings != settings or stored.release != RELEASE:
            # A journal must hold only what its snapshot's release and settings processed.
            self.relearned = forecaster.reconfigure(settings)
        elif not evicted or stored.journal_lines < _UNCACHED_JOURNAL_LINES:
            self._journal_bytes, self._replay_seconds = len(stored.journal), 0.0
        return self

    @property
    def nbytes(self) -> int:
        """Roughly how much memory it takes, once it has run a command."""
        return self._forecaster.nbytes

    def execute(self, command: Command, *, more: bool) -> Outcome:
        """Run a command. `more` says that others wait. After an error, discard this object."""
        if isinstance(command, str):
            if command == "compact":
                return Outcome(snapshot=self._snapshot())
            return Outcome([*map(encoded_forecast, self._forecaster.flush())])
        started = time.perf_counter()
        try:
            forecasts = self._forecaster.process(command)
        except ObservationError as error:
            return Outcome(refusal=(error.reason, str(error)))
        seconds, line = time.perf_counter() - started, journal_line(command)
        outputs = [*map(encoded_forecast, forecasts)]
        self._replay_seconds += seconds
        self._journal_bytes += len(line)
        if (
            self._journal_bytes > self._jitter * JOURNAL_BYTES * (BURST_FACTOR if more else 1)
            or self._replay_seconds >= self._jitter * JOURNAL_SECONDS
        ):
            return Outcome(outputs, seconds, snapshot=self._snapshot())
        return Outcome(outputs, seconds, line)

    def _snapshot(self) -> bytes:
        self._journal_bytes, self._replay_seconds = 0, 0.0
        return self._forecaster.to_bytes()
