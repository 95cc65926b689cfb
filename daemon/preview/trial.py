"""Reads a sample as the daemon would, with its rules about time but without its models."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise

from ...config.model import ModelSettings
from ...config.settings import Settings
from ...engine import times, validation
from ...engine.history import History
from ...engine.messages import Observation, ObservationError
from ...engine.resampler import Resampler
from ...engine.time_index import TimeIndex
from ..decoding import Decoder, SchemaRegistry
from ..records import Reason, SkipReason, WarningKind
from .sampling import Sampled

_LEAST_RISES = 15


class SeriesTrial:
    """The observations that one series would learn."""

    def __init__(self, settings: ModelSettings) -> None:
        self.observations: list[Observation] = []
        self.partitions: set[tuple[str, int]] = set()
        self.lateness = 0
        """How many microseconds the latest-coming reading was behind the newest before it."""
        self._zone = settings.calendar.timezone
        self._index = TimeIndex(settings.calendar)
        self._resampler = Resampler(settings) if settings.resample.active else None
        self._newest: int | None = None

    def add(self, observation: Observation) -> None:
        """Take a reading, or raise `ObservationError` as a forecaster would."""
        validation.check(observation, History())
        time = None if observation.time is None else self._index.parse(observation.time)
        if time:
            self._newest = time.at if self._newest is None else max(self._newest, time.at)
            self.lateness = max(self.lateness, self._newest - time.at)
        if self._resampler:
            self.observations += self._resampler.add(observation)
            return
        if time:
            self._index.check(time, observation.value)
            self._index.advance(time, observation.value)
        self.observations.append(observation)

    def finish(self) -> None:
        """Close the open bars."""
        if self._resampler:
            self.observations += self._resampler.flush()

    @property
    def is_counter(self) -> bool:
        """Whether the values only rise, apart from rare falls to below half, as at a restart."""
        steps = list(pairwise(each.value for each in self.observations))
        falls = [(before, after) for before, after in steps if after < before]
        rises = sum(after > before for before, after in steps)
        resets = all(0 <= after < before / 2 for before, after in falls)
        return resets and rises >= _LEAST_RISES * (1 + len(falls))

    @property
    def shared_times(self) -> int:
        """How many observations have the time of the one before, as ticks often do."""
        return sum(a.time is not None and a.time == b.time for a, b in pairwise(self.observations))

    def written_time(self, observation: Observation) -> str:
        """Return an observation's time as a forecast message would give it."""
        if observation.time is not None:
            return str(times.parse(observation.time, self._zone).written())
        stamp = times.from_stamp(observation.stamp, self._zone)
        return f"{stamp.written()} (Kafka's)" if stamp else "none"


@dataclass
class Refusals:
    """The refusals of one reason, with the first as an example."""

    count: int
    offset: int
    detail: str


@dataclass
class Trial:
    """What the daemon would make of a sample."""

    records: int
    readings: int = 0
    series: dict[str, SeriesTrial] = field(default_factory=dict)
    skipped: Counter[SkipReason] = field(default_factory=Counter)
    refused: dict[Reason, Refusals] = field(default_factory=dict)
    warnings: dict[WarningKind, str] = field(default_factory=dict)

    def refusals(self, *reasons: Reason) -> int:
        """Return how many refusals had one of these reasons, or any reason if none is given."""
        return sum(x.count for reason, x in self.refused.items() if reason in (reasons or [reason]))

    @property
    def split_series(self) -> list[str]:
        """The series whose readings are in more than one partition."""
        return [name for name, series in self.series.items() if len(series.partitions) > 1]

    def refuse(self, reason: Reason, offset: int, detail: str) -> None:
        """Count a refusal."""
        self.refused.setdefault(reason, Refusals(0, offset, detail)).count += 1


async def run(
    sample: Sequence[Sampled], settings: Settings, registry: SchemaRegistry | None
) -> Trial:
    """Decode a sample, and pass each reading to its series."""
    trial, decoder = Trial(len(sample)), Decoder(settings, registry=registry)
    # Partitions are merged by time, or a series that is in several would seem out of order.
    if len({each[1:] for each in sample}) > 1:
        sample = sorted(sample, key=lambda each: each.record.timestamp_ms or 0)
    for record, partition, topic in sample:
        decoded = await decoder.decode(record)
        trial.skipped.update(decoded.skipped)
        for rejection in decoded.rejections:
            trial.refuse(rejection.reason, record.offset, rejection.detail)
        for reading in decoded.readings:
            name = reading.series
            series = trial.series.get(name) or SeriesTrial(settings.for_series(name))
            try:
                series.add(reading.observation)
            except ObservationError as error:
                trial.refuse(error.reason, record.offset, str(error))
                continue
            trial.series[name] = series
            series.partitions.add((topic, partition))
            trial.readings += 1
    for series in trial.series.values():
        series.finish()
    trial.warnings = decoder.checks.warnings(final=True)
    return trial
