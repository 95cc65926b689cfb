"""The rhythm of a series' times: fixed steps, business days or months."""

from calendar import monthrange
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

from .times import DAY, EPOCH, MICROSECOND, Moment

Unit = Literal["span", "day", "business day", "month", "month end"]

_REGULAR = 0.6  # Share of the gaps that must be one stride.
_THURSDAY = 3  # The weekday of day 0.


@dataclass(frozen=True, slots=True)
class Calendar:
    """Times that lie `stride` units apart."""

    unit: Unit
    stride: int

    def steps(self, earlier: Moment, later: Moment) -> float:
        """Count the strides between two times."""
        return (_count(self.unit, later) - _count(self.unit, earlier)) / self.stride

    def after(self, moment: Moment, steps: int) -> Moment:
        """Return the time that lies so many strides later."""
        count = _count(self.unit, moment) + steps * self.stride
        if self.unit == "span":
            return Moment(count, moment.form, moment.offset)
        if self.unit == "day":
            day = count
        elif self.unit == "business day":
            day = count // 5 * 7 + count % 5 - _THURSDAY
        else:
            year, month = count // 12, count % 12 + 1
            last = monthrange(year, month)[1]
            date = last if self.unit == "month end" else min(moment.wall().day, last)
            day = (EPOCH.replace(year, month, date) - EPOCH) // MICROSECOND // DAY
        return Moment(day * DAY + moment.local % DAY - moment.offset, moment.form, moment.offset)

    def cycles(self, moment: Moment) -> tuple[int, ...]:
        """Return the seasons that such a calendar suggests, shortest first."""
        if moment.form == "step":
            return ()
        lengths = {"span": (DAY, 7 * DAY), "day": (7, 364), "business day": (5,)}
        whole = lengths.get(self.unit, (12,))
        return tuple(n // self.stride for n in whole if n > self.stride and n % self.stride == 0)


def infer(moments: list[Moment]) -> Calendar | None:
    """Return the calendar that recent times follow, or None where they follow none."""
    if len(moments) < 2:
        return None
    unit = _unit(moments)
    counts = [_count(unit, moment) for moment in moments]
    stride, times = Counter([b - a for a, b in pairwise(counts)]).most_common(1)[0]
    return Calendar(unit, stride) if stride > 0 and times >= _REGULAR * (len(counts) - 1) else None


def _unit(moments: list[Moment]) -> Unit:
    last = moments[-1]
    if last.form == "step" or any((each.local - last.local) % DAY for each in moments):
        return "span"
    days = [each.local // DAY for each in moments]
    shortest = min(b - a for a, b in pairwise(days))
    if shortest >= 28:
        if all((each.wall() + DAY * MICROSECOND).day == 1 for each in moments):
            return "month end"
        if len({each.wall().day for each in moments}) == 1:
            return "month"
    weekdays = [(day + _THURSDAY) % 7 for day in days]
    skips_weekends = max(weekdays) < 5 and days[-1] - days[0] > weekdays[-1]
    return "business day" if shortest == 1 and skips_weekends else "day"


def _count(unit: Unit, moment: Moment) -> int:
    if unit == "span":
        return moment.at
    if unit == "day":
        return moment.local // DAY
    if unit == "business day":
        week, weekday = divmod(moment.local // DAY + _THURSDAY, 7)
        return week * 5 + min(weekday, 4)
    wall = moment.wall()
    return wall.year * 12 + wall.month - 1
