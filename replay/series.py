"""Series as they are held between a file and the engine."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, Self, get_args

import numpy as np
from numpy.typing import NDArray

from ..engine.calendars import Calendar, infer
from ..engine.messages import Time
from ..engine.times import SECOND, Timestamp, parse

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]
Form = Literal["step", "date", "local", "zoned"]

_CALENDAR_SAMPLE = 200


@dataclass(frozen=True)
class Times:
    """A column of the engine's timestamps."""

    at: Integers
    offset: Integers
    form: Form

    @classmethod
    def plain(cls, at: NDArray[Any], form: Form) -> Self:
        """Return times that have no offset."""
        return cls(np.asarray(at, np.int64), np.broadcast_to(np.int64(0), len(at)), form)

    @classmethod
    def counting(cls, count: int) -> Self:
        """Return the steps from 1 to `count`."""
        return cls.plain(np.arange(1, count + 1) * SECOND, "step")

    @classmethod
    def of(cls, timestamps: Sequence[Timestamp]) -> Self:
        """Gather timestamps into a column, in the most detailed form that any of them has."""
        at, offset = np.array([(m.at, m.offset) for m in timestamps], np.int64).reshape(-1, 2).T
        forms = {timestamp.form for timestamp in timestamps}
        return cls(at, offset, max(forms, key=get_args(Form).index, default="step"))

    @classmethod
    def parsed(cls, times: Sequence[Time | None]) -> Self:
        """Gather the times of a message's steps, without those that have none."""
        return cls.of([parse(time) for time in times if time is not None])

    def __len__(self) -> int:
        return len(self.at)

    def __getitem__(self, rows: Integers | Mask | slice) -> "Times":
        return Times(self.at[rows], self.offset[rows], self.form)

    def timestamp(self, row: int) -> Timestamp:
        """Return one row's time."""
        return Timestamp(int(self.at[row]), self.form, int(self.offset[row]))

    def written(self, row: int) -> Time:
        """Return one row's time as a message gives it."""
        return self.timestamp(row).written()

    def timestamps(self) -> list[Timestamp]:
        """Return every row's time."""
        pairs = zip(self.at.tolist(), self.offset.tolist(), strict=True)
        return [Timestamp(at, self.form, offset) for at, offset in pairs]

    def calendar(self) -> Calendar | None:
        """Return the calendar that the latest times follow, if any."""
        return infer(self[-_CALENDAR_SAMPLE:].timestamps())


@dataclass(frozen=True)
class TimeSeries:
    """The rows of one series that have a value. In the other columns, NaN is a missing cell."""

    name: str
    times: Times
    values: Floats
    inputs: dict[str, Floats] = field(default_factory=dict)
    ahead: dict[str, Floats] = field(default_factory=dict)
    """The inputs known in advance, for each row and then for each row of `plan_times`."""
    announced: dict[str, Floats] = field(default_factory=dict)
    """The `ahead` field of observation messages: what each row said about its next steps."""
    plan_times: Times = field(default_factory=lambda: Times.counting(0))
    """The times of the rows after the last value, which may plan the inputs."""
    risk_free: Floats | None = None

    def __len__(self) -> int:
        return len(self.values)


@dataclass(frozen=True)
class Dataset:
    """All the series of a file."""

    series: list[TimeSeries]
    series_index: NDArray[np.int32]
    """For each row of the stream, which series it belongs to."""
    parse_summary: str
    """One line on how the file was read."""
    series_columns: list[str]
    time_columns: list[str]

    def stream(self) -> Iterator[tuple[int, int]]:
        """Yield each series' number and row, interleaved as in the file."""
        taken = [0] * len(self.series)
        for number in map(int, self.series_index):
            yield number, taken[number]
            taken[number] += 1
