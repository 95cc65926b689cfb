"""The yearly cycle of daily and weekly series, by the day of the year."""

import math
from typing import Annotated

from ....kernel import njit_noalloc
from ....records import Float64Array, Int64, Int64Array, Record
from ..dates import YEAR_DAYS, civil, day_of_year
from ..series import Series, Target, gain
from .base import Builder, Doubles, Term

_HALF_WIDTHS = (2, 14)
"""The days on either side that the narrow and the wide profile take in."""
_COUNT = len(_HALF_WIDTHS)
_KEPT = 32
_LONGEST_STEP = 7
_RATE = 0.15
_OFFSET_DAYS = 180
_RECENT_RATE = 0.1
_CHANGE, _DEVIATION, _RECENT, _TERMS = range(4)

_PerProfile = Annotated[Float64Array, _COUNT]


class YearlyProfiles(Record):
    """Averages over the years of the series near each date, under a triangular kernel.

    Dates keep their place from year to year, which a season of 52 weeks or 365 days does not.
    """

    first: Int64
    count: Int64
    memory: Int64
    """Each profile's value for each day of the year, and then the years that each has seen."""
    half_widths: Annotated[Int64Array, _COUNT]
    values: Annotated[Float64Array, _KEPT]
    days: Annotated[Float64Array, _KEPT]
    expected: _PerProfile
    residual: _PerProfile
    offset: _PerProfile
    recent: _PerProfile
    updates: _PerProfile

    @staticmethod
    def setup(state: "YearlyProfiles", builder: Builder) -> None:
        step_days = builder.shape.step_days
        if 1 <= step_days <= _LONGEST_STEP:
            state.count, state.memory = _COUNT, builder.reserve(2 * _COUNT * YEAR_DAYS)
            state.half_widths[:] = [round(days / step_days) for days in _HALF_WIDTHS]
            state.days[:] = math.nan
            state.first = builder.declare()
            for name in ("narrow", "wide"):
                builder.declare(
                    Term(f"year_{name}", 1.0, 1.0),
                    Term(f"year_deviation_{name}", penalty=1.0),
                    Term(f"year_recent_{name}", penalty=1.0),
                )

    @staticmethod
    @njit_noalloc
    def update(state: "YearlyProfiles", series: Series, memory: Doubles) -> None:
        now = series.count
        state.values[now % _KEPT], state.days[now % _KEPT] = series.deseasonalised, series.day
        for index in range(state.count):
            expected = state.expected[index] = _look_up(state, index, series.day, memory)
            if not math.isnan(expected):
                residual = state.residual[index] = series.deseasonalised - expected
                count = state.updates[index] = state.updates[index] + 1
                rate = gain(series.step_days / _OFFSET_DAYS, count)
                state.offset[index] += rate * (residual - state.offset[index])
                state.recent[index] += gain(_RECENT_RATE, count) * (residual - state.recent[index])

            half = state.half_widths[index]
            centre = now - half
            day, before = state.days[centre % _KEPT], state.days[(centre - 1) % _KEPT]
            if centre < 2 or not day > before:
                continue
            total, weights = 0.0, 0.0
            for row in range(max(1, centre - half), now + 1):
                weight = half + 1 - abs(row - centre)
                total, weights = total + weight * state.values[row % _KEPT], weights + weight
            # An observation stands for every date back to the one before, centred on its own.
            last = int(day + series.step_days // 2)
            for date in range(last + 1 - min(_LONGEST_STEP, round(day - before)), last + 1):
                at = _place(state, index, date)
                memory[at + YEAR_DAYS] += 1
                memory[at] += gain(_RATE, memory[at + YEAR_DAYS]) * (total / weights - memory[at])

    @staticmethod
    @njit_noalloc
    def write(
        state: "YearlyProfiles", series: Series, target: Target, memory: Doubles, terms: Doubles
    ) -> None:
        for index in range(state.count):
            at, offset = state.first + _TERMS * index, state.offset[index]
            change = _look_up(state, index, target.day, memory) - state.expected[index]
            known = not math.isnan(change)
            terms[at + _CHANGE] = change if known else 0.0
            terms[at + _DEVIATION] = known * (state.residual[index] - offset)
            terms[at + _RECENT] = known * (state.recent[index] - offset)


@njit_noalloc
def _place(state: YearlyProfiles, index: int, day: int) -> int:
    _, month, day_of_month = civil(day)
    return state.memory + 2 * YEAR_DAYS * index + day_of_year(month, day_of_month)


@njit_noalloc
def _look_up(state: YearlyProfiles, index: int, day: float, memory: Doubles) -> float:
    """Return a profile's value on a date, or NaN if it has none."""
    if math.isnan(day):
        return math.nan
    at = _place(state, index, math.floor(day))
    return float(memory[at]) if memory[at + YEAR_DAYS] else math.nan
