"""What the partitions of one process share."""

from concurrent.futures import ThreadPoolExecutor

from ..config.settings import Settings
from .compute.cache import ForecasterCache, capacity
from .compute.connection import RemoteSeries
from .compute.live import LiveSeries
from .compute.pool import WorkerPool
from .compute.turns import Turns
from .decoding import SchemaRegistry
from .logs import Throttle
from .monitor import Monitor


class Resources:
    """The settings, the monitor, and the cores and memory to compute with."""

    def __init__(self, settings: Settings, monitor: Monitor, *, reconfigure: bool = True) -> None:
        """Without `reconfigure`, a stored series keeps the model settings that it has."""
        self.reconfigure = reconfigure
        self.settings, self.monitor, self.threads = settings, monitor, settings.threads
        self.executor = ThreadPoolExecutor(self.threads, "compute")
        self.turns = Turns()
        self.cache = ForecasterCache[LiveSeries | RemoteSeries](capacity(settings.state.memory_mb))
        self.pool = WorkerPool(settings, monitor)
        self.registry = SchemaRegistry(settings.registry) if settings.registry.url else None
        self.throttle = Throttle()

    def spare_threads(self) -> int:
        """Return how many threads one more series may use, which is all of them if it is alone."""
        return max(1, self.threads // (len(self.cache) + 1))
