"""The recent history of each series, in bounded memory, and how well it was forecast."""

import math
import struct
from collections import OrderedDict, deque
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from ...engine import scores
from ...engine.messages import Time
from ..records import Summary

MAX_SERIES = 20_000
# The series that came first or were last viewed keep a long history, with its times.
LONG_HISTORIES, LONG_POINTS, SHORT_POINTS = 200, 360, 40
# A series with a short history keeps this many steps of its forecast, and a long one keeps all.
SHORT_STEPS = 24
# A series that has been silent for this long gives up its place when a new one finds none.
IDLE_SECONDS = 3600
# The recent errors forget with a half-life of about 140 observations.
FADE = 0.995

POSITIONS = {None: 0, "flat": 0, "long": 1, "short": -1}
_ACTIONS = {None: 0, "hold": 0, "buy": 1, "sell": -1}
_POINT = struct.Struct("<4dfI3H2b?")


class ChartPoint(NamedTuple):
    """An observation beside what had been forecast for it. What was not known is NaN."""

    actual: float
    forecast: float
    lower: float
    upper: float
    p_value: float
    regime: int
    window_1: int
    window_2: int
    window_3: int
    position: int
    action: int
    shifting: bool


@dataclass(slots=True)
class Score:
    """Sums over every series. Errors are in units of their own series' recent error."""

    error: float = 0.0
    last_value_error: float = 0.0
    inside: int = 0
    outside: int = 0
    shifts: int = 0


@dataclass(slots=True)
class SeriesStats:
    """The statistics of one series. Points and the message are kept as bytes to save memory."""

    partition: int = 0
    packed: bytes = b""
    times: deque[Time | None] | None = None
    """The times of the latest points, in a long history."""
    message: bytes = b""
    horizon: int = 0
    updated: float = 0.0
    seq: int = -1
    status: str = "warming"
    value: float = math.nan
    expected: tuple[float, float, float] = (math.nan, math.nan, math.nan)
    regime: int = 0
    position: str | None = None
    error: float = 0.0
    last_value_error: float = 0.0
    scored: float = 0.0
    inside: float = 0.0
    intervals: float = 0.0

    @property
    def skill(self) -> float | None:
        """The share of the last-value forecast's recent absolute error that the model avoided."""
        return scores.skill(self.error, self.last_value_error)

    @property
    def coverage(self) -> float | None:
        """The share of recent values that fell inside their interval."""
        return self.inside / self.intervals if self.intervals else None

    def points(self, most: int = LONG_POINTS) -> list[ChartPoint]:
        """Return the latest points, which are consecutive and end at `seq`."""
        return [
            ChartPoint(*each) for each in _POINT.iter_unpack(self.packed[-most * _POINT.size :])
        ]

    def is_unusual(self, threshold: float) -> bool:
        """Return whether the latest value's p-value is below a threshold."""
        return any(point.p_value < threshold for point in self.points(1))

    def trim(self) -> None:
        """Drop the points that are too old to keep."""
        room = SHORT_POINTS if self.times is None else LONG_POINTS
        self.packed = self.packed[-room * _POINT.size :]

    def add(self, message: Summary, data: bytes, score: Score) -> None:
        """Score the last forecast against a message's value, and keep `data`, its JSON."""
        if message.seq == self.seq + 1:
            self._score(message, score)
        else:  # Another instance had the series in between.
            self.packed = b""
            self.expected = (math.nan, math.nan, math.nan)
        self.packed += _POINT.pack(
            message.value,
            *self.expected,
            message.p_value,
            message.regime,
            *[*message.windows, 0, 0, 0][:3],
            POSITIONS[message.position],
            _ACTIONS[message.action],
            message.shifting,
        )
        if self.times is not None:
            self.times.append(message.time)
        self.trim()
        self.seq, self.value, self.regime = message.seq, message.value, message.regime
        self.expected, self.position = message.expected, message.position
        self.status, self.message, self.horizon = message.status, data, message.horizon
        if self.times is None and self.horizon > SHORT_STEPS:
            self.message = _shortened(data)

    def _score(self, message: Summary, score: Score) -> None:
        actual, (forecast, lower, upper) = message.value, self.expected
        score.shifts += message.regime != self.regime
        if self.status == "warming":
            return
        error, last_value_error = abs(actual - forecast), abs(actual - self.value)
        self.error = FADE * self.error + error
        self.last_value_error = FADE * self.last_value_error + last_value_error
        # The unit holds this very error, so that no one series or outlier can swamp the sums.
        self.scored = FADE * self.scored + 1
        if unit := (self.error + self.last_value_error) / (2 * self.scored):
            score.error += error / unit
            score.last_value_error += last_value_error / unit
        if not math.isnan(lower):
            inside = scores.covered(actual, lower, upper)
            self.inside, self.intervals = FADE * self.inside + inside, FADE * self.intervals + 1
            score.inside += inside
            score.outside += not inside


def _shortened(data: bytes) -> bytes:
    """Cut a message's later steps out. No string can hold these marks, since it escapes quotes."""
    kept, cut, rest = data.partition(b',{"step":%d,' % (SHORT_STEPS + 1))
    return kept + rest[rest.index(b'],"top":') :] if cut else data


class StatsTable:
    """Follows up to `MAX_SERIES` series, and beyond that only those in `monitor.series`."""

    def __init__(self, listed: Collection[str] = ()) -> None:
        self.score = Score()
        self._listed = frozenset(listed)
        self._by_age: OrderedDict[str, SeriesStats] = OrderedDict()
        self._long: OrderedDict[str, SeriesStats] = OrderedDict()

    def __len__(self) -> int:
        return len(self._by_age)

    def __iter__(self) -> Iterator[tuple[str, SeriesStats]]:
        return iter(self._by_age.items())

    def get(self, name: str) -> SeriesStats | None:
        """Return a series' statistics, if it is followed."""
        return self._by_age.get(name)

    def add(self, message: Summary, data: bytes, partition: int, now: float) -> None:
        """Follow a committed message, whose JSON is `data`, if its series has or gets a place."""
        stats = self._by_age.get(message.series) or self._admit(message.series, now)
        if stats:
            stats.add(message, data, self.score)
            stats.partition, stats.updated = partition, now
            self._by_age.move_to_end(message.series)

    def forget(self, partition: int) -> None:
        """Drop the series of a partition."""
        for name in [name for name, stats in self if stats.partition == partition]:
            self._drop(name)

    def forget_series(self, names: Iterable[str]) -> None:
        """Drop these series, if they are followed."""
        for name in names:
            if name in self._by_age:
                self._drop(name)

    def lengthen(self, name: str) -> None:
        """Keep a long history of a series, in place of the one that was least recently viewed."""
        stats = self._long[name] = self._by_age[name]
        self._long.move_to_end(name)
        if stats.times is None:
            stats.times = deque(maxlen=LONG_POINTS)
        if len(self._long) > LONG_HISTORIES:
            _, other = self._long.popitem(last=False)
            other.times = None
            other.trim()
            if other.horizon > SHORT_STEPS:
                other.message = _shortened(other.message)

    def _admit(self, name: str, now: float) -> SeriesStats | None:
        if len(self) >= MAX_SERIES and name not in self._listed:
            # Pushing out a live series would leave none here for long enough to be scored.
            oldest, stats = next(iter(self))
            if now - stats.updated < IDLE_SECONDS:
                return None
            if oldest in self._listed:  # Its gauges must go on saying how long it has been silent.
                self._by_age.move_to_end(oldest)
                return None
            self._drop(oldest)
        stats = self._by_age[name] = SeriesStats()
        if len(self._long) < LONG_HISTORIES:
            self.lengthen(name)
        return stats

    def _drop(self, name: str) -> None:
        del self._by_age[name]
        self._long.pop(name, None)
