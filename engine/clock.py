"""Where a series stands in time: which observations are late or repeated, and what comes next."""

from itertools import pairwise
from statistics import median_low

from msgspec import Struct

from .calendars import Calendar, infer
from .messages import ObservationError, Time
from .times import DAY, HOUR, SECOND, STEP_YEAR, YEAR, Moment

_REMEMBERED = 24
_LEAP = 10  # A jump of more usual gaps than this may be a mistyped time...
_DOUBTED = 3  # ...until this many times stand beyond it.
_SHORT_GAP = 3


class Clock(Struct, dict=True):
    """The latest distinct times of a series, in order, and the value at the last."""

    moments: list[Moment] = []
    value: float = 0.0

    def __post_init__(self) -> None:
        self._calendar = infer(self.moments)

    @property
    def calendar(self) -> Calendar | None:
        """The calendar that the latest times follow, if any."""
        return self._calendar

    def advance(self, moment: Moment, value: float) -> tuple[int, float]:
        """Accept a time, and return the steps missed and the years passed since the one before.

        Raises `ObservationError`, with nothing changed, if it is late or repeated.
        """
        if self.moments and (moment.at, value) == (self.moments[-1].at, self.value):
            raise ObservationError(
                "repeated", f"time {moment.written()} came with this value already"
            )
        earlier = self._before(moment)
        passed = (self._missed(earlier, moment), _years(earlier[-1], moment)) if earlier else (0, 0)
        on_time = (
            earlier is self.moments
            and self.calendar == Calendar("span", moment.at - earlier[-1].at if earlier else 0)
            and moment.form == earlier[-1].form
            and (moment.form == "step" or (moment.local - earlier[-1].local) % DAY != 0)
        )
        self.moments = [each for each in earlier[1 - _REMEMBERED :] if each.at != moment.at]
        self.moments.append(moment)
        self.value = value
        if not on_time:  # One more usual gap cannot change a calendar, and finding one is slow.
            self._calendar = infer(self.moments)
        return passed

    def upcoming(self, steps: int) -> Time | None:
        """Return the time of the observation so many steps ahead, if the calendar says."""
        try:
            return self.calendar.after(self.moments[-1], steps).written() if self.calendar else None
        except (ValueError, OverflowError):  # Past the year 9999.
            return None

    def cycles(self) -> tuple[int, ...]:
        """Return the seasons that the calendar suggests."""
        return self.calendar.cycles(self.moments[-1]) if self.calendar else ()

    def _before(self, moment: Moment) -> list[Moment]:
        """Return the remembered times that still stand once this one is accepted."""
        if not self.moments or moment.at >= self.moments[-1].at:
            return self.moments
        earlier = [each for each in self.moments if each.at < moment.at]
        later = self.moments[len(earlier) :]
        if len(later) <= _DOUBTED and later[0].at - moment.at > _leap(earlier, moment):
            return earlier
        if self.calendar and _clocks_went_back(self.moments[-1], moment, self.calendar):
            return earlier
        latest = self.moments[-1].written()
        raise ObservationError("late", f"time {moment.written()} is before the latest, {latest}")

    def _missed(self, earlier: list[Moment], moment: Moment) -> int:
        if not self.calendar:
            return 0
        steps = self.calendar.steps(earlier[-1], moment)
        if steps < 2 or not steps.is_integer():
            return 0
        # A long gap that recurs is a closed market or shop, where nothing is missing.
        known = (self.calendar.steps(a, b) for a, b in pairwise(earlier))
        return 0 if steps > _SHORT_GAP and steps in known else int(steps) - 1


def _leap(earlier: list[Moment], moment: Moment) -> int:
    if len(earlier) > 1:
        return _LEAP * median_low(b.at - a.at for a, b in pairwise(earlier))
    return 1000 * SECOND if moment.form == "step" else _LEAP * YEAR


def _clocks_went_back(latest: Moment, moment: Moment, calendar: Calendar) -> bool:
    """Tell whether a time with no offset starts the hour that summer time's end repeats."""
    wall = moment.wall()
    return (
        moment.form == "local"
        and calendar.unit == "span"
        and latest.at + calendar.stride - moment.at == HOUR
        and moment.at % DAY < 4 * HOUR
        and wall.minute == 0
        and wall.weekday() == 6
        and wall.month in (3, 4, 10, 11)
    )


def _years(earlier: Moment, later: Moment) -> float:
    return (later.at - earlier.at) / (STEP_YEAR if later.form == "step" else YEAR)
