"""The cache of live forecasters. A series that is not in it is rebuilt from its stored state."""

import os
import threading
from collections import OrderedDict
from collections.abc import Hashable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Generic, Literal, TypeVar

Forecaster = TypeVar("Forecaster")
"""A forecaster, or what stands for one that is in a worker process."""

_MEGABYTE = 2**20
_AUTO_RANGE = (1024 * _MEGABYTE, 2048 * _MEGABYTE)


def capacity(megabytes: float | Literal["auto"], root: Path = Path("/")) -> float:
    """Return the bytes that `state.memory_mb` stands for. `root` holds `proc` and `sys`."""
    if megabytes != "auto":
        return megabytes * _MEGABYTE
    memory = min([os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"), *_cgroup_limits(root)])
    return max(_AUTO_RANGE[0], min(_AUTO_RANGE[1], memory / 2))


def _cgroup_limits(root: Path) -> Iterator[int]:
    """Yield the memory limits of this process's control groups and of those above them."""
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controller, path = line.split(":", 2)
            group = Path(path.lstrip("/"))
            name = "memory.limit_in_bytes" if controller else "memory.max"
            for each in (group, *group.parents):
                with suppress(OSError, ValueError):  # With no limit, it is missing or says "max".
                    yield int((root / "sys/fs/cgroup" / controller / each / name).read_text())


class ForecasterCache(Generic[Forecaster]):
    """Keeps forecasters up to a number of bytes. One that is in use is taken out meanwhile.

    It evicts the least recently used, with one exception. A feed usually visits its series in
    turn, and plain LRU would then evict each forecaster just before its next use, so that a cache
    with room for nine tenths of the series had no hits at all. So a newcomer replaces only a
    forecaster that has been idle since before the newcomer's own previous use.
    """

    def __init__(self, capacity_bytes: float) -> None:
        self._entries: OrderedDict[Hashable, tuple[Forecaster, int, int]] = OrderedDict()
        self._free = capacity_bytes
        self._uses = 0
        self._lock = threading.Lock()

    def __len__(self) -> int:
        return len(self._entries)

    def __contains__(self, key: Hashable) -> bool:
        return key in self._entries

    def take(self, key: Hashable) -> Forecaster | None:
        """Remove and return a forecaster, if it is still in memory."""
        with self._lock:
            if (entry := self._entries.pop(key, None)) is None:
                return None
            self._free += entry[1]
        return entry[0]

    def put(self, key: Hashable, forecaster: Forecaster, size: int, previous_use: int) -> int:
        """Offer a forecaster, and return the `previous_use` to give next time. The first is 0."""
        with self._lock:
            self._uses += 1
            entries = self._entries
            while size > self._free and entries and next(iter(entries.values()))[2] < previous_use:
                self._free += entries.popitem(last=False)[1][1]
            if size <= self._free:
                entries[key] = forecaster, size, self._uses
                self._free -= size
            return self._uses
