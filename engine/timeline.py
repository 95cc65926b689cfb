"""Places a series' observations on its calendar, so that each has the right phase of the season.

Where a day has a whole number of steps, they are counted on the wall clock and over the open slots
of the week. So neither a clock change nor a closed holiday shifts the phase of what follows.
"""

from itertools import pairwise

import numpy as np

from .calendars import Calendar
from .calendars.grids import FixedGrid
from .history import NO_TIME, History, Integers, undated
from .time_index import TimeIndex
from .times import DAY, SECOND

_SHORTEST_STEP = 60 * SECOND


class Timeline:
    """Keeps the times in a history in step with the calendar that a time index has learnt."""

    def __init__(self, index: TimeIndex, history: History) -> None:
        self._index, self._history = index, history
        self._undated = undated(0)
        self._follow(index.calendar)
        history.upcoming = self._upcoming

    def place(self, missed: int) -> tuple[int, int]:
        """Return the steps missed before the index's latest time, and its seconds."""
        calendar, latest, history = self._index.calendar, self._index.latest, self._history
        if calendar is not self._calendar:
            shape = self._shape
            self._follow(calendar)
            if self._grid and self._shape != shape and len(history):
                times, steps = history.seconds.tolist(), history.steps.tolist()
                found = (
                    self._steps(*pair, old)
                    for pair, old in zip(pairwise(times), steps[1:], strict=True)
                )
                history.correct_steps(np.array([steps[0], *found], np.int32))
        if latest is None or latest.form == "step":
            return missed, NO_TIME
        seconds = (latest.local + SECOND // 2) // SECOND
        if self._grid and len(history):
            missed = self._steps(history.last("seconds"), seconds, missed + 1) - 1
        return missed, seconds

    def _follow(self, calendar: Calendar | None) -> None:
        self._calendar, self._grid, self._shape = calendar, None, None
        self._history.cycles, self._history.step_days = self._index.cycles(), 0.0
        if calendar is None or not calendar.dated:
            return
        grid, mask = calendar.grid, calendar.mask
        open_share = mask.rank(mask.length) / mask.length if mask else 1
        self._history.step_days = grid.stride / DAY / open_share
        if isinstance(grid, FixedGrid) and grid.per_day and grid.stride >= _SHORTEST_STEP:
            self._grid, self._shape = grid, (grid.stride, mask)

    def _steps(self, earlier: int, later: int, otherwise: int) -> int:
        grid, calendar, latest = self._grid, self._calendar, self._index.latest
        if not (grid and calendar and latest) or NO_TIME in (earlier, later):
            return otherwise
        if (later - earlier) * SECOND == grid.stride:
            return 1
        shift = grid.stride // 2 - grid.on_wall(latest.offset).phase
        first, last = ((each * SECOND + shift) // grid.stride for each in (earlier, later))
        steps = (
            calendar.mask.rank(last) - calendar.mask.rank(first) if calendar.mask else last - first
        )
        return min(steps, 2**31 - 1) if steps >= 0 else 1

    def _upcoming(self, count: int) -> tuple[Integers, Integers]:
        if len(self._undated[0]) != count:
            self._undated = undated(count)
        calendar, (steps, _) = self._calendar, self._undated
        dated = self._history.last("seconds") != NO_TIME
        if not (calendar and dated) or (seconds := self._index.local_seconds(count)) is None:
            return self._undated
        if self._grid and (calendar.zone or calendar.closures.name):
            steps = np.cumsum([self._steps(*pair, 1) for pair in pairwise(seconds.tolist())])
        return steps, seconds[1:]
