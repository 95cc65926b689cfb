"""The Prometheus metrics.

Labels come only from short fixed lists, the owned partitions and the listed series, so the number
of samples does not grow with the feed.
"""

from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator, Sequence
from importlib.metadata import version
from itertools import accumulate
from typing import get_args

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, Info
from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    Metric,
)
from prometheus_client.registry import Collector
from prometheus_client.utils import floatToGoString

from ..records import Reason, SkipReason, WarningKind
from .health import Health
from .mapping import MappingWarnings
from .processes import Processes
from .stats import POSITIONS, SeriesStats, StatsTable

_REASONS = [reason for literal in get_args(Reason) for reason in get_args(literal)]
_QUICK = (0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.1, 0.5, 2.5)
_SLOW = (0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 5, 15, 60, 300)
_SIZES = tuple(4**power for power in range(6, 13))

_OF_A_SERIES: dict[str, tuple[str, Callable[[SeriesStats], float | None]]] = {
    "value": ("The latest value.", lambda stats: stats.value),
    "forecast": ("The forecast of the next value.", lambda stats: stats.expected[0]),
    "skill_ratio": ("Recent skill against the last value.", lambda stats: stats.skill),
    "coverage_ratio": ("Recent share of values in their interval.", lambda stats: stats.coverage),
    "position": ("1 long, 0 flat, -1 short.", lambda stats: POSITIONS[stats.position]),
    "regime": ("The regime's number.", lambda stats: stats.regime),
    "last_forecast_timestamp_seconds": ("When it was last forecast.", lambda stats: stats.updated),
}


class BatchHistogram:
    """A histogram that takes many values at once, at a tenth of the client library's cost."""

    def __init__(self, name: str, text: str, bounds: Sequence[float]) -> None:
        self._name, self._text, self._bounds = name, text, (*bounds, float("inf"))
        self._counts, self._sum = [0] * len(self._bounds), 0.0

    def observe_all(self, values: Sequence[float]) -> None:
        """Count the values. Only one thread may call this."""
        for value in values:
            self._counts[bisect_left(self._bounds, value)] += 1
        self._sum += sum(values)

    def family(self) -> Metric:
        """Return the histogram for a scrape."""
        buckets = zip(map(floatToGoString, self._bounds), accumulate(self._counts), strict=True)
        return HistogramMetricFamily(self._name, self._text, list(buckets), self._sum)


class Metrics(Collector):
    """Holds the instruments that events update, and computes the other metrics at each scrape."""

    def __init__(
        self,
        health: Health,
        series_stats: StatsTable,
        mapping: MappingWarnings,
        listed: Sequence[str],
    ) -> None:
        self._mapping = mapping
        self._health, self._series_stats, self._listed = health, series_stats, dict.fromkeys(listed)
        self.registry = CollectorRegistry(auto_describe=False)
        self.registry.register(self)
        self.processes = Processes()
        self.registry.register(self.processes)
        build = Info("dyfor_build", "The running release.", registry=self.registry)
        build.info({"version": version("dyfor")})

        self.forecasts = self._counter(
            "forecasts", "Forecasts committed.", status=("warming", "ready", "fallback")
        )
        self.dead_letters = self._counter(
            "dead_letters", "Records and readings refused.", reason=_REASONS
        )
        self.readings = self._counter("readings", "Readings that a series accepted.")
        self.skipped = self._counter(
            "skipped", "Records and readings left out on purpose.", reason=get_args(SkipReason)
        )
        self.unusual = self._counter(
            "unusual_values", "Values whose p-value was below monitor.unusual_below."
        )
        self.signals = self._counter("signals", "Trades signalled.", action=("buy", "sell"))
        self.failures = self._counter(
            "failures", "Batches or restores given up and tried again.", cause=("fenced", "error")
        )
        self.replayed = self._counter("replayed_observations", "Observations computed again.")

        self.step = BatchHistogram("dyfor_step_seconds", "Time to compute a forecast.", _QUICK)
        self.commit = self._histogram("commit_seconds", "Time to commit a batch.", _SLOW)
        self.restore = self._histogram("restore_seconds", "Time to restore a partition.", _SLOW)
        self.loop_delay = self._histogram(
            "loop_delay_seconds", "How late the event loop wakes a task.", _SLOW
        )
        self.snapshot = self._histogram("snapshot_bytes", "Size of a snapshot written.", _SIZES)

        self.lag = self._by_partition("lag_records", "Records not yet processed.")
        self.headroom = self._by_partition(
            "retention_headroom_records", "Processed records that the input topic still holds."
        )
        self.series = self._by_partition("series", "Series that have state.")
        self.last_commit = self._by_partition(
            "last_commit_timestamp_seconds", "When a batch was last committed."
        )

    def forget(self, partition: int) -> None:
        """Remove a partition's gauges."""
        for gauge in (self.lag, self.headroom, self.series, self.last_commit):
            gauge.labels(partition)  # Older clients refuse to remove what was never set.
            gauge.remove(partition)

    def collect(self) -> Iterator[Metric]:
        """Yield the metrics that are computed at each scrape."""
        health, score = self._health, self._series_stats.score
        yield GaugeMetricFamily(
            "dyfor_healthy", "1 if /healthz passes.", not health.liveness_failures()
        )
        yield GaugeMetricFamily(
            "dyfor_ready", "1 if /readyz passes.", not health.readiness_failures()
        )
        yield CounterMetricFamily("dyfor_regime_shifts", "Changes of regime.", score.shifts)

        yield self.step.family()

        warnings = GaugeMetricFamily(
            "dyfor_mapping_warning", "1 while the [fields] mapping looks wrong.", labels=["kind"]
        )
        for kind in get_args(WarningKind):
            warnings.add_metric([kind], kind in self._mapping.current)
        yield warnings

        errors = CounterMetricFamily(
            "dyfor_scaled_error", "One-step absolute errors, free of units.", labels=["forecast"]
        )
        errors.add_metric(["model"], score.error)
        errors.add_metric(["last_value"], score.last_value_error)
        yield errors

        intervals = CounterMetricFamily(
            "dyfor_intervals", "One-step intervals, by where the value fell.", labels=["outcome"]
        )
        intervals.add_metric(["inside"], score.inside)
        intervals.add_metric(["outside"], score.outside)
        yield intervals

        for name, (text, read) in _OF_A_SERIES.items():
            gauge = GaugeMetricFamily(f"dyfor_series_{name}", text, labels=["series"])
            for series in self._listed:
                if (stats := self._series_stats.get(series)) and (value := read(stats)) is not None:
                    gauge.add_metric([series], value)
            yield gauge

    def _counter(self, name: str, text: str, **labels: Iterable[str]) -> Counter:
        counter = Counter(f"dyfor_{name}", text, list(labels), registry=self.registry)
        for values in labels.values():
            for value in values:
                counter.labels(value)  # Without a zero to start from, `rate` misses the first.
        return counter

    def _histogram(self, name: str, text: str, buckets: Sequence[float]) -> Histogram:
        return Histogram(f"dyfor_{name}", text, buckets=buckets, registry=self.registry)

    def _by_partition(self, name: str, text: str) -> Gauge:
        return Gauge(f"dyfor_partition_{name}", text, ["partition"], registry=self.registry)
