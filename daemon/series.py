"""One series in the daemon: its forecaster, its stored state, and when to take a snapshot."""

import random
import time
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor

import msgspec
from msgspec import Struct

from ..config.model import ModelSettings
from ..config.settings import Settings
from ..engine import Forecast, Forecaster, ObservationError, SnapshotError
from ..engine.messages import Observation
from .cache import ForecasterCache, capacity
from .decoding import Reading, Rejection, SchemaRegistry
from .errors import HaltError, RestoreError
from .logs import Throttle, log
from .monitor import Monitor
from .records import Encoded, Reason, encoded
from .state import RELEASE, StoredSeries, journal_line
from .turns import Turns

# A journal is rewritten at each commit and recomputed at each rebuild, so both costs are capped.
JOURNAL_BYTES = 2500
JOURNAL_SECONDS = 0.25
# While more readings wait, one commit will cover many of them, so the journal may grow this much.
BURST_FACTOR = 8
# A series that does not fit in the cache replays its journal for each reading, so it stays short.
_UNCACHED_JOURNAL_LINES = 3

_encode = msgspec.json.Encoder().encode


class Resources:
    """What the partitions of one process share."""

    def __init__(self, settings: Settings, monitor: Monitor, *, reconfigure: bool = True) -> None:
        """Without `reconfigure`, a stored series keeps the model settings that it has."""
        self.reconfigure = reconfigure
        self.settings, self.monitor, self.threads = settings, monitor, settings.threads
        self.executor = ThreadPoolExecutor(self.threads, "compute")
        self.turns = Turns()
        self.cache = ForecasterCache(capacity(settings.state.memory_mb))
        self.registry = SchemaRegistry(settings.registry) if settings.registry.url else None
        self.throttle = Throttle()

    def spare_threads(self) -> int:
        """Return how many threads one more series may use, which is all of them if it is alone."""
        return max(1, self.threads // (len(self.cache) + 1))


class Task(Struct, gc=False):
    """One reading on its way through a series. A thread fills in the outcome, and then `done`."""

    series: str
    observation: Observation
    forecasts: Sequence[Encoded[Forecast]] = ()
    rejection: Rejection | None = None
    stored: StoredSeries | None = None
    burst: bytearray | None = None
    burst_bytes: int = 0
    seconds: float = 0.0
    done: bool = False

    def state(self) -> StoredSeries:
        """Return the series just after this reading, so that a commit may end at any reading.

        The tasks of a burst share `stored` and one buffer of further journal lines. Only the last
        one that a commit covers has to copy them.
        """
        assert self.stored, "a refused reading has no state"
        if self.burst is None:
            return self.stored
        return self.stored.extend(bytes(self.burst[: self.burst_bytes]))


class SeriesProcessor:
    """Processes the readings of one series, on one thread at a time.

    Between runs, `stored` is the exact state, and the forecaster is only a cache of it. So
    whatever goes wrong with the forecaster, dropping it undoes the harm.
    """

    __slots__ = (
        "_burst",
        "_jitter",
        "_last_use",
        "_replay_seconds",
        "_resources",
        "_size",
        "name",
        "queue",
        "stored",
    )

    def __init__(self, name: str, stored: StoredSeries | None, resources: Resources) -> None:
        self.name, self.stored, self._resources = name, stored, resources
        self.queue: deque[Task] | None = None
        """The readings that wait, while the series is scheduled or running."""
        self._burst: bytearray | None = None  # Journal lines that `stored` gets when a run ends.
        self._replay_seconds = 0.0
        self._size = self._last_use = 0
        # Series that tick together would otherwise all snapshot together. No message depends on it.
        self._jitter = random.uniform(0.5, 1.5)

    def run(self, queue: deque[Task], deadline: float, notify: Callable[[], None]) -> int:
        """Process tasks until the queue is empty or `deadline` has passed, and return how many.

        At least one task is processed. `notify` is called after each.
        """
        forecaster, count = self._resources.cache.take(self), 0
        cached = forecaster is not None
        while queue:
            task = queue.popleft()
            try:
                forecaster = forecaster or self._load()
                self._process(forecaster, task, more=bool(queue))
            except ObservationError as error:
                task.rejection = self._rejection(task, error.reason, str(error))
            except (MemoryError, HaltError):
                raise  # The reading is not at fault, so it must stay unprocessed.
            except Exception as error:
                forecaster = None
                self._end_burst()
                if self._resources.throttle.count("traceback"):
                    log.exception("the engine failed; the series is unchanged", series=self.name)
                task.rejection = self._rejection(task, "failed", repr(error))
            task.done = True
            count += 1
            notify()
            if time.perf_counter() >= deadline:
                break
        if self._burst:
            self._end_burst()
        if forecaster:
            if not cached:  # A restored model builds its working arrays when it is first used.
                self._size = forecaster.nbytes
            self._last_use = self._resources.cache.put(self, forecaster, self._size, self._last_use)
        return count

    def flush(self) -> list[Encoded[Forecast]]:
        """Close the open bar and release the readings that wait, because the input has ended."""
        if self.stored is None:
            return []
        forecaster = self._resources.cache.take(self) or self._load()
        return [encoded(forecast) for forecast in forecaster.flush()]

    def compact(self) -> StoredSeries | None:
        """Compact the journal into a snapshot and return it, unless that would take a rebuild."""
        forecaster = self._resources.cache.take(self)
        if forecaster is None or not (self.stored and self.stored.journal):
            return None
        self._snapshot(forecaster)
        return self.stored

    def _process(self, forecaster: Forecaster, task: Task, *, more: bool) -> None:
        started = time.perf_counter()
        forecasts = forecaster.process(task.observation)
        task.seconds = time.perf_counter() - started
        outputs = [Encoded(each, _encode(each)) for each in forecasts] if forecasts else ()
        self._replay_seconds += task.seconds
        stored, burst, line = self.stored, self._burst, journal_line(task.observation)
        room = self._jitter * JOURNAL_BYTES * (BURST_FACTOR if more else 1) - len(line)
        if (
            stored is None
            or len(stored.journal) + (len(burst) if burst else 0) > room
            or self._replay_seconds > self._jitter * JOURNAL_SECONDS
        ):
            self._snapshot(forecaster)
        elif more or burst:
            task.burst = self._burst = burst = burst or bytearray()
            burst += line
            task.burst_bytes = len(burst)
        else:
            self.stored = stored.extend(line)
        task.forecasts, task.stored = outputs, self.stored

    def _end_burst(self) -> None:
        if self._burst and self.stored:
            self.stored = self.stored.extend(bytes(self._burst))
        self._burst = None

    def _rejection(self, task: Task, reason: Reason, detail: str) -> Rejection:
        return Rejection(reason, detail, self.name, Reading(self.name, task.observation).to_json())

    def _load(self) -> Forecaster:
        settings = self._resources.settings.for_series(self.name)
        stored, threads = self.stored, self._resources.spare_threads()
        if stored is None:
            return Forecaster(series=self.name, settings=settings, threads=threads)
        try:
            return self._restore(stored, settings, threads)
        except MemoryError:
            raise
        except Exception as error:
            # The reading is not at fault, so it must not become a dead letter.
            cause = error if isinstance(error, SnapshotError) else repr(error)
            raise RestoreError(self.name, cause) from error

    def _restore(self, stored: StoredSeries, settings: ModelSettings, threads: int) -> Forecaster:
        forecaster, lines = stored.rebuild(threads), stored.journal.count(b"\n")
        self._resources.monitor.replayed(lines)
        if self._size and lines >= _UNCACHED_JOURNAL_LINES:  # It has been in memory before.
            self._replay_seconds = float("inf")
        if not self._resources.reconfigure:
            settings = forecaster.settings
        if forecaster.settings != settings or stored.release != RELEASE:
            relearned = forecaster.reconfigure(settings)
            # A journal must hold only what its snapshot's release and settings processed.
            self._snapshot(forecaster)
            if count := self._resources.throttle.count(("changed", relearned)):
                facts = {"stored_by": stored.release, "relearned": relearned, "count": count}
                log.info("settings or release changed, carrying on", series=self.name, **facts)
        return forecaster

    def _snapshot(self, forecaster: Forecaster) -> None:
        snapshot, self._size = forecaster.to_bytes(), forecaster.nbytes
        self.stored, self._burst, self._replay_seconds = StoredSeries.of(snapshot), None, 0.0
        self._resources.monitor.snapshot_taken(len(snapshot))
