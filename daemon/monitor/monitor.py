"""The one object to which the daemon reports what happens."""

import time
from collections import Counter
from collections.abc import Callable, Iterable, Sequence

from ...config.monitor import MonitorSettings
from ..logs import Throttle, log
from ..records import DeadLetter, Result, SkipReason
from .health import Health
from .mapping import MappingWarnings
from .metrics import Metrics
from .stats import StatsTable


class Monitor:
    """Turns the daemon's events into metrics, health checks and each series' recent history.

    `replayed` and `snapshot_taken` may be called from any thread. The other methods belong to the
    event loop. Without a broker there is one partition, numbered 0.
    """

    def __init__(
        self, settings: MonitorSettings, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self.settings = settings
        self.health = Health(settings.stall_seconds, clock)
        self.series_stats = StatsTable(settings.series)
        self.mapping = MappingWarnings(clock)
        self.metrics = Metrics(self.health, self.series_stats, self.mapping, settings.series)
        self.readings = self.forecasts = self.unusual = self.dead_letters = 0
        self.skipped_readings: Counter[SkipReason] = Counter()
        self.last_dead_letter: DeadLetter | None = None
        self._throttle = Throttle()

    def committed(self, partition: int, results: Iterable[Result], *, seconds: float) -> None:
        """Count the messages of a batch that is durable. Its commit took `seconds`."""
        now, metrics, threshold = time.time(), self.metrics, self.settings.unusual_below
        statuses, letters, unusual, add = [], [], 0, self.series_stats.add
        for result in results:
            for each in result.forecasts:
                message = each.message
                add(message, each.data, partition, now)
                statuses.append(message.status)
                if message.p_value < threshold:
                    unusual += 1
                if message.action and message.action != "hold":
                    metrics.signals.labels(message.action).inc()
            if result.dead_letters:
                letters += [each.message for each in result.dead_letters]
        for status, count in Counter(statuses).items():
            metrics.forecasts.labels(status).inc(count)
        metrics.unusual.inc(unusual)
        self.forecasts += len(statuses)
        self.unusual += unusual
        self.refused(letters)
        metrics.commit.observe(seconds)
        metrics.last_commit.labels(partition).set(now)
        self.health.progressed(partition)

    def refused(self, letters: Iterable[DeadLetter]) -> None:
        """Count dead letters that are durable, and log one of each reason now and then."""
        for letter in letters:
            self.metrics.dead_letters.labels(letter.reason).inc()
            self.dead_letters += 1
            self.last_dead_letter = letter
            if count := self._throttle.count(letter.reason):
                where = {"series": letter.series, "offset": letter.offset, "count": count}
                log.warning("dead letter", reason=letter.reason, detail=letter.detail, **where)

    def processed(self, readings: int, step_seconds: Sequence[float]) -> None:
        """Count the readings that series have accepted, and the time that forecasts took."""
        self.readings += readings
        self.metrics.readings.inc(readings)
        self.metrics.step.observe_all(step_seconds)

    def skipped(self, reasons: Sequence[SkipReason]) -> None:
        """Count the readings that were left out on purpose."""
        if reasons:
            counts = Counter(reasons)
            self.skipped_readings += counts
            for reason, count in counts.items():
                self.metrics.skipped.labels(reason).inc(count)

    def replayed(self, observations: int) -> None:
        """Note that a series was rebuilt from its snapshot and this many lines of its journal."""
        self.metrics.replayed.inc(observations)

    def snapshot_taken(self, size: int) -> None:
        """Note that a snapshot of this many bytes was made."""
        self.metrics.snapshot.observe(size)

    def failed(self, *, fenced: bool = False) -> None:
        """Note that a batch or a restore was given up, and will be tried again."""
        self.metrics.failures.labels("fenced" if fenced else "error").inc()

    def restored(self, partition: int, seconds: float) -> None:
        """Note that a partition's state is loaded, which makes the partition ready."""
        self.metrics.restore.observe(seconds)
        self.ready(partition)

    def holds(self, partition: int, series: int) -> None:
        """Note how many series a partition has state for."""
        self.metrics.series.labels(partition).set(series)

    def lag(self, partition: int, records: int, headroom: int | None = None) -> None:
        """Note how many records await a commit, and how many older ones the topic still keeps."""
        self.metrics.lag.labels(partition).set(records)
        if headroom is not None:
            self.metrics.headroom.labels(partition).set(headroom)
        self.health.waiting(partition, records)

    def forget_series(self, names: Iterable[str]) -> None:
        """Drop the statistics and the gauges of series that no longer exist."""
        self.series_stats.forget_series(names)

    def revoked(self, partition: int) -> None:
        """Drop everything about a partition that has moved to another instance."""
        self.metrics.forget(partition)
        self.series_stats.forget(partition)
        self.mapping.forget(partition)
        self.health.forget(partition)

    def heartbeat(self) -> None:
        """Note that the daemon is running, with or without input. Call it about once a second."""
        self.health.heartbeat()
        self.mapping.review()

    def ready(self, partition: int | None = None) -> None:
        """Note that the daemon, or one partition, can work again. A new daemon is not ready."""
        self.health.unblock(partition)

    def not_ready(self, cause: str, partition: int | None = None) -> None:
        """Note that the daemon, or one partition, has to wait. `/readyz` shows anyone the cause."""
        self.health.block(cause, partition)
