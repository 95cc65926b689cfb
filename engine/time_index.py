"""Where a series stands in time: which observations are late or repeated, and what comes next."""

from collections.abc import Iterable, Iterator
from itertools import islice, pairwise
from statistics import median_low

import numpy as np
from msgspec import Struct, field
from msgspec.structs import replace
from numpy.typing import NDArray

from ..config.time import CalendarSection, duration
from . import times
from .calendars import Attendance, Calendar, infer
from .calendars.calendar import Closures
from .calendars.grids import FixedGrid
from .calendars.holidays import holidays_in
from .calendars.inference import of_bars
from .leaps import LEAP_GAPS, Leaps
from .messages import ObservationError, Time
from .times import DAY, HOUR, SECOND, STEP_YEAR, WEEK, YEAR, Timestamp

_REMEMBERED = 24
_DOUBTED = 3
"""A jump forward of any length can be undone until more than this many times stand beyond it."""
_SHORT_GAP = 3
_PATIENCE = 6
"""The calendar is inferred again at least once in this many arrivals that are off schedule."""
_BATCH = 16
"""How many times to cache beyond those asked for, which spreads the cost of making them."""


class TimeIndexState(Struct, omit_defaults=True):
    """What a time index keeps in a snapshot."""

    recent: list[Timestamp] = []
    """The latest distinct times, in order."""
    value: float = 0.0
    """The value that came with the latest time."""
    calendar: Calendar | None = None
    attendance: Attendance = field(default_factory=Attendance)
    closures: Closures = Closures()
    leaps: Leaps = field(default_factory=Leaps)
    off_schedule: int = 0
    """The arrivals that were off schedule since the calendar was last inferred."""


class TimeIndex:
    """Follows a series' times, and learns its calendar from those that have arrived.

    The calendar is inferred again only when an observation is not where it was expected. The times
    of the next steps are cached, and roll forward by one with each observation that is on schedule.
    """

    def __init__(
        self, settings: CalendarSection, every: str = "", state: TimeIndexState | None = None
    ) -> None:
        """`every` is the length of the series' bars, if it has any."""
        self.state = state or TimeIndexState(closures=Closures(settings.holidays))
        self._settings, self._zone, self._every = settings, settings.timezone, every
        self._reset_schedule()

    def under(self, settings: CalendarSection, every: str) -> "TimeIndex":
        """Return an index with these settings that has learnt again from the remembered times."""
        index, old = TimeIndex(settings, every), self.state
        # Bars of another length say nothing of the calendar to come.
        for time in old.recent if every == self._every else old.recent[-1:]:
            index.advance(index.parse(time.written()), old.value)
        if old.attendance.sessions and (every, settings.timezone) == (self._every, self._zone):
            index.state.attendance, index.state.leaps = old.attendance, old.leaps
            if settings.holidays == old.closures.name:
                index.state.closures = old.closures
            index._infer()
        return index

    @property
    def latest(self) -> Timestamp | None:
        """The latest time."""
        return self.state.recent[-1] if self.state.recent else None

    @property
    def calendar(self) -> Calendar | None:
        """The calendar that the times follow, if any."""
        return self.state.calendar

    @property
    def step_seconds(self) -> float:
        """The nominal length of a step. It is 0 with no calendar, and for step numbers."""
        calendar = self.state.calendar
        return calendar.grid.stride / SECOND if calendar and calendar.dated else 0.0

    def cycles(self) -> tuple[int, ...]:
        """Return the seasons, in steps, that the calendar suggests, shortest first."""
        return self._cycles

    def upcoming(self, count: int) -> list[Time | None]:
        """Return the next steps' times as a message gives them, or None for any that is unknown."""
        if len(self._expected) < count:
            self._extend(count)
        found = self._written[:count]
        return found if len(found) == count else found + [None] * (count - len(found))

    def local_seconds(self, count: int) -> NDArray[np.int64] | None:
        """Return the wall-clock seconds since 1970 of the latest time and the next `count` steps.

        The latest time is given without its jitter. The result is None with no calendar, and for
        step numbers.
        """
        if len(self._expected) < count:
            self._extend(count)
        if not self.step_seconds or len(self._seconds) <= count:
            return None
        return np.array(self._seconds[: count + 1], np.int64)

    def parse(self, time: Time) -> Timestamp:
        """Read a time in the series' zone. Raises `ObservationError` if it is not a time."""
        if self._written and time == self._written[0]:
            return self._expected[0]
        near = None
        if self._zone and (recent := self.state.recent):
            near = recent[-1].at + (self.state.calendar.grid.stride if self.state.calendar else 0)
        return times.parse(time, self._zone, near)

    def advance(self, time: Timestamp, value: float) -> tuple[int, float]:
        """Accept a time, and return the steps missed and the years passed since the one before.

        A time before the latest takes the series back to it, so callers `check` it first.
        """
        state = self.state
        if not self._expected:
            self._extend(1)
        if not (self._expected and self._is_expected(time)):
            return self._advance_off_schedule(time, value)
        latest = state.recent[-1]
        state.value = value
        if len(state.recent) < _REMEMBERED:
            state.leaps.record(latest, time, self._gap)
        state.attendance.record(time.at + time.offset)
        state.recent.append(time)
        if len(state.recent) > _REMEMBERED:
            del state.recent[0]
        del self._expected[0], self._written[0], self._seconds[0]
        if state.closures.name and self._note_holidays(latest, time):
            self._reset_schedule()
        return 0, _years(latest, time)

    def _is_expected(self, time: Timestamp) -> bool:
        expected = self._expected[0]
        if time is expected or time == expected:
            return time.at > self.state.recent[-1].at
        # While there are few times, each one improves the estimate of a grid with jitter.
        return (
            abs(time.at - expected.at) <= self._jitter
            and (time.form, time.offset) == (expected.form, expected.offset)
            and len(self.state.recent) == _REMEMBERED
        )

    def check(self, time: Timestamp, value: float) -> None:
        """Raise `ObservationError` if a time is late or repeated."""
        recent = self.state.recent
        if not recent or time.at > recent[-1].at:
            return
        latest = recent[-1]
        if time.at == latest.at:
            if value == self.state.value:
                detail = f"time {time.written()} came with this value already"
                raise ObservationError("repeated", detail)
        elif not self._undoes_leap(latest, time) and not self._clocks_changed(latest, time):
            detail = f"time {time.written()} is before the latest, {latest.written()}"
            raise ObservationError("late", detail)

    def _undoes_leap(self, latest: Timestamp, time: Timestamp) -> bool:
        """Tell whether an earlier time shows that the latest few times were mistaken."""
        recent = self.state.recent
        earlier = [each for each in recent if each.at < time.at]
        if len(earlier) > 1 and len(recent) - len(earlier) <= _DOUBTED:
            usual = median_low(b.at - a.at for a, b in pairwise(earlier))
            if recent[len(earlier)].at - time.at > LEAP_GAPS * usual:
                return True
        return self.state.leaps.undone_by(latest, time, self._gap)

    def _clocks_changed(self, latest: Timestamp, time: Timestamp) -> bool:
        """Tell whether a time with no offset seems early only because of summer time."""
        if time.form != "local":
            return False
        if self._zone:  # The feed wrote times in the hour that the wall clock skips.
            return time.local > latest.local and latest.offset != time.offset
        repeats_an_hour = self._gap and latest.at + self._gap - time.at == HOUR
        return bool(repeats_an_hour) and times.starts_repeated_hour(time.at)

    def _advance_off_schedule(self, time: Timestamp, value: float) -> tuple[int, float]:
        state, latest, before = self.state, self.latest, self.state.calendar
        state.value = value
        state.leaps.record(latest, time, self._gap)
        if latest and time == latest:
            return 0, 0.0
        went_back = latest is not None and time.at <= latest.at
        if went_back:
            state.recent = [each for each in state.recent if each.at < time.at]
            state.attendance.rewind(time.local)
        previous = self.latest
        state.recent = [*state.recent[1 - _REMEMBERED :], time]
        state.attendance.record(time.local)
        noted = previous and state.closures.name and self._note_holidays(previous, time)
        state.off_schedule += 1
        if noted or went_back or self._needs_inference():
            self._infer()
        elif time in self._expected:
            passed = self._expected.index(time) + 1
            del self._expected[:passed], self._written[:passed], self._seconds[:passed]
        else:
            self._reset_schedule()
        if previous is None or (latest and time.at == latest.at):
            return 0, 0.0
        # The readings with wrong times were learnt, so the steps they stood for are not missed.
        missed = 0 if went_back else self._missed(state.calendar or before)
        return missed, _years(previous, time)

    def _needs_inference(self) -> bool:
        """Tell whether the latest time, which was off schedule, may change the calendar.

        Inference is slow, and neither an isolated gap nor one more irregular time is likely to.
        """
        state, calendar = self.state, self.state.calendar
        if len(state.recent) < _REMEMBERED or state.off_schedule >= _PATIENCE:
            return True
        if calendar is None:
            return False
        previous, time = state.recent[-2:]
        slot = calendar.grid.slot(time)
        if not self._expected or time.at - previous.at > 2 * DAY:
            return True
        if abs(calendar.snap(time).at - time.at) > self._jitter:
            return True
        if calendar.mask and calendar.mask.next_open(slot) != slot:
            return True
        missed = self._expected[0].local
        periods = (DAY, WEEK) if calendar.per_day > 1 else (WEEK,)
        return any(state.attendance.was_absent(missed - period) for period in periods)

    def _infer(self) -> None:
        state = self.state
        state.off_schedule = 0
        calendar = infer(state.recent, self._settings, state.attendance, state.closures)
        if self._every:
            bars = of_bars(duration(self._every), state.recent[-1], self._zone)
            if calendar is None or calendar.grid.stride % bars.grid.stride:
                calendar = bars
        if calendar and calendar.per_day and calendar.grid.stride != state.attendance.stride:
            local = (time.local for time in state.recent)
            state.attendance = Attendance.of(calendar.grid.stride, local)
        elif calendar is None and state.attendance.is_full:
            state.attendance = Attendance()
        state.calendar = calendar
        self._reset_schedule()

    def _missed(self, calendar: Calendar | None) -> int:
        """Count the open slots between the last two times."""
        *earlier, time = self.state.recent
        if calendar is None or (steps := calendar.steps(earlier[-1], time)) < 2:
            return 0
        if 4 * abs(calendar.snap(time).at - time.at) > calendar.grid.stride:
            return 0
        # A long gap that recurs is a closing time that the week's mask cannot hold, such as winter.
        known = (calendar.steps(a, b) for a, b in pairwise(earlier))
        return 0 if steps > _SHORT_GAP and steps in known else steps - 1

    def _note_holidays(self, previous: Timestamp, time: Timestamp) -> bool:
        """Note the holidays that the series skipped or attended, and tell whether that is news."""
        state, calendar = self.state, self.state.calendar
        first, today = previous.local // DAY + 1, time.local // DAY
        if today < first or not calendar or not calendar.per_day:
            return False
        if time.at - previous.at > 2 * WEEK:  # An outage says nothing of the holidays in it.
            first = today
        closures = state.closures
        for day, holiday in holidays_in(closures.name, first, today + 1):
            if calendar.open_on(day):
                closures = closures.noting(holiday, closed=day < today)
        if closures == state.closures:
            return False
        state.closures, state.calendar = closures, replace(calendar, closures=closures)
        return True

    def _reset_schedule(self) -> None:
        """Drop the cached times, which follow from the calendar and the latest time alone."""
        calendar, latest = self.state.calendar, self.latest
        self._expected: list[Timestamp] = []
        self._written: list[Time | None] = []
        self._seconds: list[int] = []
        self._following: Iterator[Timestamp] = iter(())
        self._cycles: tuple[int, ...] = ()
        self._gap = self._jitter = 0
        if calendar and latest:
            self._seconds.append(calendar.snap(latest).local // SECOND)
            self._following, self._cycles = calendar.following(latest), calendar.cycles()
            self._gap = calendar.grid.stride
            self._jitter = calendar.grid.jitter if isinstance(calendar.grid, FixedGrid) else 0

    def _extend(self, count: int) -> None:
        for time in islice(self._following, count + _BATCH - len(self._expected)):
            try:
                self._written.append(time.written())
            except (ValueError, OverflowError):  # The time is past the year 9999.
                self._following = iter(())
                return
            self._expected.append(time)
            self._seconds.append((time.at + time.offset) // SECOND)


def positions(rows: Iterable[Timestamp], settings: CalendarSection) -> NDArray[np.int64]:
    """Return each row's step number on the calendar that was known when it arrived.

    Missed steps are counted and closed slots are not. Holidays are counted, so that rows a week
    apart stay a whole season apart.
    """
    index = TimeIndex(CalendarSection(timezone=settings.timezone))
    local = (index.parse(row.written()) for row in rows) if settings.timezone else rows
    steps = [1 + index.advance(time, 0.0)[0] for time in local]
    return np.cumsum(steps, dtype=np.int64) - 1


def _years(earlier: Timestamp, later: Timestamp) -> float:
    return (later.at - earlier.at) / (STEP_YEAR if later.form == "step" else YEAR)
