"""Seasonal profiles: the mean value of each phase of a cycle, and how far the series is off it."""

import math
from typing import Annotated, NamedTuple

from ....kernel import njit_noalloc
from ....records import Bool, Float64, Float64Array, Int64, Int64Array, Record
from ..series import Series, Target, clip, gain
from .base import Builder, Doubles, Term


class _Kind(NamedTuple):
    name: str
    rate: float
    """The weight of a new cycle."""
    relative: bool
    """Whether it averages logarithms, where the series is positive."""


_SHORT = (_Kind("last", 1.0, False), _Kind("fast_pct", 0.3, True), _Kind("slow", 0.08, False))
_LONG = (_Kind("long", 0.5, False), _Kind("long_pct", 0.2, True))
_COUNT = len(_SHORT + _LONG)
_RATES = tuple(kind.rate for kind in _SHORT + _LONG)
_RELATIVE = tuple(kind.relative for kind in _SHORT + _LONG)
_LAST = 0

_SEASON, _MISS, _MISSES, _EXCESS, _FORECAST, _DEVIATION, _OFFSET, _TERMS = range(8)
_MISSES_FADE, _EXCESS_FADE = 0.45, 0.82
_OFFSET_RATE = 1.5
"""The offset's rate of smoothing, for each cycle of the short season."""
_OFFSET_CLIP, _PHASE_CLIP = 2.5, 2.0
"""Huber's limits on an update, in mean deviations."""
_SPREAD_RATE = 0.02

_PerProfile = Annotated[Float64Array, _COUNT]


class SeasonalProfiles(Record):
    """Exponential averages over the cycles of each phase's value, at several rates.

    With S a profile and r[t] = y[t] − S[t] its residual, the runs are offered the change that it
    expects, S[t+1] − S[t], and the residual's last change and two discounted sums of such changes.
    The direct regression is offered the forecast S[t+k] + offset, where the offset is the residual
    smoothed over about one cycle, and then r[t] − offset and the offset itself.
    """

    first: Int64
    count: Int64
    positive: Bool
    periods: Annotated[Int64Array, _COUNT]
    memory: Annotated[Int64Array, _COUNT]
    """Where each profile's values start. The number of cycles that each has seen follows them."""
    expected: _PerProfile
    """The profile's value for the latest observation, before it learnt that."""
    residual: _PerProfile
    miss: _PerProfile
    misses: _PerProfile
    excess: _PerProfile
    offset: _PerProfile
    spread: _PerProfile
    logarithm: Float64

    @staticmethod
    def setup(state: "SeasonalProfiles", builder: Builder) -> None:
        season, long_season = builder.shape.season, builder.shape.long_season
        used = [(kind, season) for kind in _SHORT] + [(kind, long_season) for kind in _LONG]
        state.first, state.positive = builder.declare(), builder.shape.positive
        for index, (kind, period) in enumerate(each for each in used if each[1] > 1):
            state.count, state.periods[index] = index + 1, period
            state.memory[index] = builder.reserve(2 * period)
            cost = 1.5 if index == _LAST else 0.0
            builder.declare(
                *(
                    Term(f"{each}_{kind.name}", cost)
                    for each in ("season", "miss", "misses", "excess")
                ),
                Term(f"forecast_{kind.name}", penalty=1.0, is_level=True),
                *(Term(f"{each}_{kind.name}", penalty=1.0) for each in ("deviation", "offset")),
            )

    @staticmethod
    @njit_noalloc
    def update(state: "SeasonalProfiles", series: Series, memory: Doubles) -> None:
        state.logarithm = math.log(series.value) if state.positive else 0.0
        seen = series.count - series.season
        # The long profiles borrow from the last cycle, so that one is updated last.
        for index in range(state.count - 1, -1, -1):
            value = state.logarithm if _is_relative(state, index) else series.value
            expected = _look_up(state, index, series.position, value, memory)
            residual, offset = value - expected, state.offset[index]
            limit = state.spread[index] if seen > 10 and not series.recurring else math.inf
            if seen > 0:
                miss = residual - state.residual[index] if seen > 1 else 0.0
                state.miss[index], state.residual[index] = miss, residual
                state.misses[index] = _MISSES_FADE * state.misses[index] + miss
                state.excess[index] = _EXCESS_FADE * state.excess[index] + miss
                deviation = clip(residual - offset, _OFFSET_CLIP * limit if limit else math.inf)
                offset += gain(_OFFSET_RATE / series.season, seen) * deviation
                state.spread[index] += gain(_SPREAD_RATE, seen) * (
                    abs(deviation) - state.spread[index]
                )
            state.expected[index], state.offset[index] = expected, offset

            at = state.memory[index] + series.position % state.periods[index]
            cycles = memory[at + state.periods[index]] = memory[at + state.periods[index]] + 1
            error = value - memory[at]
            if cycles > 2 and index != _LAST and limit:
                error = offset + clip(error - offset, _PHASE_CLIP * limit)
            memory[at] += gain(_RATES[index], cycles) * error

    @staticmethod
    @njit_noalloc
    def write(
        state: "SeasonalProfiles", series: Series, target: Target, memory: Doubles, terms: Doubles
    ) -> None:
        for index in range(state.count):
            at, relative = state.first + _TERMS * index, _is_relative(state, index)
            latest, unit = (state.logarithm, series.value) if relative else (series.value, 1.0)
            profile = _look_up(state, index, target.position, latest, memory)
            change, offset = profile - state.expected[index], state.offset[index]
            forecast = profile + offset - latest
            if relative:
                forecast = math.exp(min(forecast, 20.0)) - 1
                change = math.exp(min(change, 20.0)) - 1 if target.step == 1 else 0.0
            unit *= series.count > series.season
            terms[at + _SEASON] = unit * change
            terms[at + _MISS] = unit * state.miss[index]
            terms[at + _MISSES] = unit * state.misses[index]
            terms[at + _EXCESS] = unit * state.excess[index]
            terms[at + _FORECAST] = unit * forecast
            terms[at + _DEVIATION] = unit * (state.residual[index] - offset)
            terms[at + _OFFSET] = unit * offset


@njit_noalloc
def _is_relative(state: SeasonalProfiles, index: int) -> bool:
    return state.positive and _RELATIVE[index]


@njit_noalloc
def _look_up(
    state: SeasonalProfiles, index: int, position: int, otherwise: float, memory: Doubles
) -> float:
    """Return a profile's value. For a phase that it has not seen, the last cycle's stands in."""
    at = state.memory[index] + position % state.periods[index]
    if memory[at + state.periods[index]]:
        return float(memory[at])
    at = state.memory[_LAST] + position % state.periods[_LAST]
    if not memory[at + state.periods[_LAST]]:
        return otherwise
    return math.log(memory[at]) if _is_relative(state, index) else float(memory[at])
