"""One series in the daemon: its forecaster, its bytes, and when to snapshot it."""

import math
import random
import threading
import time
from collections import OrderedDict, deque
from concurrent.futures import ThreadPoolExecutor

from ..config.settings import Settings
from ..engine import Forecast, Forecaster, ObservationError
from ..engine.messages import Observation
from .logs import Throttle, log
from .monitor import Monitor
from .records import Record
from .state import RELEASE, Stored

# A journal is rewritten at each commit and recomputed at each rebuild, so both costs are capped.
JOURNAL_BYTES = 2500
JOURNAL_SECONDS = 0.25

Arrival = tuple[Record, Observation]

_OBJECT_BYTES = 16_000  # What a forecaster holds besides its model's arrays, roughly.


class Resources:
    """What the partitions of one process share: the threads, and memory for live forecasters."""

    def __init__(self, settings: Settings, monitor: Monitor) -> None:
        self.settings, self.monitor = settings, monitor
        self.pool = ThreadPoolExecutor(settings.threads, "compute")
        self.throttle = Throttle()
        self._live: OrderedDict[Series, tuple[Forecaster, int]] = OrderedDict()
        self._free = settings.state.memory_mb * 2**20
        self._lock = threading.Lock()

    def spare_threads(self) -> int:
        """Return the threads for one more series: all of them if it is alone."""
        return max(1, self.settings.threads // (len(self._live) + 1))

    def take(self, series: "Series") -> Forecaster | None:
        """Hand out a series' forecaster, if it is still in memory."""
        with self._lock:
            forecaster, size = self._live.pop(series, (None, 0))
            self._free += size
        return forecaster

    def keep(self, series: "Series", forecaster: Forecaster, size: int) -> None:
        """Take a forecaster back, and drop those idle longest if memory is short."""
        with self._lock:
            self._live[series] = forecaster, size
            self._free -= size
            while self._free < 0 and self._live:
                self._free += self._live.popitem(last=False)[1][1]


class Series:
    """Only one thread at a time computes a series.

    `stored` is always the exact state, and the forecaster only a cache of it. So whatever goes
    wrong with the forecaster, dropping it undoes the harm.
    """

    __slots__ = ("_debt", "_share", "_size", "name", "resources", "stored", "waiting")

    def __init__(self, name: str, stored: Stored | None, resources: Resources) -> None:
        self.name, self.stored, self.resources = name, stored, resources
        self.waiting: deque[Arrival] | None = None
        """The observations to answer, while the series is queued or computing."""
        self._debt = 0.0
        self._size = 0
        # Series that tick together would otherwise all snapshot together. No message depends on it.
        self._share = random.uniform(0.5, 1.5)

    def observe(self, observation: Observation) -> Forecast:
        """Answer an observation. If this raises, the series is as it was before."""
        forecaster = self.resources.take(self) or self._wake()
        started = time.perf_counter()
        try:
            forecast = forecaster.observe(observation)
        except ObservationError:
            self.resources.keep(self, forecaster, self._size)
            raise
        seconds = time.perf_counter() - started
        self._debt += seconds
        if self.stored and self._journal_cost(self.stored) < self._share:
            self.stored = self.stored.plus(observation)
        else:
            self._snapshot(forecaster)
        self.resources.keep(self, forecaster, self._size)
        self.resources.monitor.stepped(seconds)
        return forecast

    def fold(self) -> Stored | None:
        """Fold the journal into a snapshot and return it, unless that would take a rebuild."""
        forecaster = self.resources.take(self)
        if forecaster is None or not (self.stored and self.stored.journal):
            return None
        self._snapshot(forecaster)
        return self.stored

    def _journal_cost(self, stored: Stored) -> float:
        return max(self._debt / JOURNAL_SECONDS, len(stored.journal) / JOURNAL_BYTES)

    def _wake(self) -> Forecaster:
        settings = self.resources.settings.for_series(self.name)
        stored, threads = self.stored, self.resources.spare_threads()
        if stored is None:
            return Forecaster(series=self.name, settings=settings, threads=threads)
        forecaster = stored.rebuild(threads)
        self.resources.monitor.replayed(stored.journal.count(b"\n"))
        if self._size and stored.journal:
            # It was live before, so memory is short, and the journal would be replayed each time.
            self._debt = math.inf
        self._size = _size(forecaster)
        if forecaster.settings != settings or stored.release != RELEASE:
            relearned = forecaster.reconfigure(settings)
            # A journal must hold only what its snapshot's release and settings answered.
            self._snapshot(forecaster)
            if count := self.resources.throttle.count(("changed", relearned)):
                facts = {"stored_by": stored.release, "relearned": relearned, "count": count}
                log.info("settings or release changed, carrying on", series=self.name, **facts)
        return forecaster

    def _snapshot(self, forecaster: Forecaster) -> None:
        snapshot, self._size = forecaster.to_bytes(), _size(forecaster)
        self.stored, self._debt = Stored.of(snapshot), 0.0
        self.resources.monitor.snapshot_taken(len(snapshot))


def _size(forecaster: Forecaster) -> int:
    model = forecaster.model
    history = 24 * min(forecaster.seq, model.memory)
    return _OBJECT_BYTES + history + sum(array.nbytes for array in model.arrays().values())
