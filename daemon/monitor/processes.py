"""The usual `process_*` metrics, with the worker processes counted in."""

from collections import Counter
from collections.abc import Iterator, Sequence

from prometheus_client import ProcessCollector
from prometheus_client.core import Metric
from prometheus_client.registry import Collector

_ADDED_UP = {
    "process_cpu_seconds_total",
    "process_resident_memory_bytes",
    "process_virtual_memory_bytes",
}


class Processes(Collector):
    """Reports the CPU time and the memory of the whole instance, which is what its limits bound."""

    def __init__(self) -> None:
        self.workers: Sequence[int] = ()
        """The workers' process ids."""

    def collect(self) -> Iterator[Metric]:
        """Yield the metrics for a scrape."""
        extra: Counter[str] = Counter()
        for pid in self.workers:
            for family in _of(pid):
                extra.update({each.name: each.value for each in family.samples})
        for family in _of("self"):
            family.samples = [
                each._replace(value=each.value + extra[each.name] * (each.name in _ADDED_UP))
                for each in family.samples
            ]
            yield family


def _of(pid: int | str) -> list[Metric]:
    return list(ProcessCollector(pid=lambda: pid, registry=None).collect())
