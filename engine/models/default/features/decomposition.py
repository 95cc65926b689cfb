"""Classical decomposition, done online: the trend, and seasonal indices around it.

The trend is the centred moving average over one cycle, which is known half a cycle late. Each
phase's index averages its ratios to that trend, or its differences if the series is not positive,
and is shrunk towards no season by the James-Stein factor 1 − noise / (cycles × signal).
"""

import math
from typing import Annotated

from ....kernel import njit_noalloc
from ....records import Float64, Float64Array, Int64, Record
from ..series import Series, clip, gain
from .base import Builder, Doubles

SLOW, FAST = range(2)
"""The two sets of indices."""

_RATES = (0.08, 0.45)
_NOISE_RATE = 0.15
_CLIP = 3.0
_SHRINKAGE, _YOUNG_SHRINKAGE = 0.7, 1.8
"""The factor on the noise is 0.7 + 1.8 / cycles², since a first cycle fits its own noise."""
_NEIGHBOURS = 0.06
"""The share of a cycle on either side that an uncertain slow index is smoothed over."""
_SLOPE_FADE = 0.995
_DRIFT_RATE = 0.01
_MEAN_RATE = 0.01
_LARGEST_GROWTH = 0.25
_LEAST_FACTOR = 0.05

# The rows of memory, each a cycle long. The first two are by arrival, and the rest by phase.
_VALUES, _PHASES, _CYCLES, _INDICES = range(4)


class Decomposition(Record):
    """The trend's statistics, and what the seasonal indices need besides their memory."""

    memory: Int64
    cycle_sum: Float64
    trend: Float64
    """The mean of the last cycle."""
    long_mean: Float64
    slope: Float64
    """The trend's discounted least-squares slope, for each step."""
    drift: Float64
    """The mean change over a cycle, for each step."""
    growth: Float64
    """The same for the logarithm."""
    weight: Float64
    mean_time: Float64
    mean_trend: Float64
    time_squares: Float64
    products: Float64
    repeats: Float64
    """The number of updates to an index that had a value already."""
    difference: Float64
    """The latest change over a cycle."""
    noise: Annotated[Float64Array, 2]
    signal: Annotated[Float64Array, 2]
    shrinkage: Annotated[Float64Array, 2]


def setup(state: Decomposition, builder: Builder) -> None:
    """Reserve the memory."""
    state.memory = builder.reserve((_INDICES + len(_RATES)) * builder.shape.season)


@njit_noalloc
def update(state: Decomposition, series: Series, memory: Doubles) -> None:
    """Learn the latest observation."""
    season, value, own = series.season, series.value, memory[state.memory :]
    slot = series.count % season
    cycle_ago = own[_VALUES * season + slot]
    own[_VALUES * season + slot], own[_PHASES * season + slot] = value, series.position % season
    state.cycle_sum = value if season == 1 else state.cycle_sum + value - cycle_ago
    seen = series.count - season
    if seen < 0:
        return
    ends = (cycle_ago - value) / 2 if season % 2 == 0 and seen else 0.0
    state.trend = (state.cycle_sum + ends) / season
    _fit_line(state, series.count, seen)
    if seen:
        rate = gain(_DRIFT_RATE, seen)
        state.drift += rate * ((value - cycle_ago) / season - state.drift)
        if series.positive:
            growth = clip(math.log(value / cycle_ago), _LARGEST_GROWTH) / season
            state.growth += rate * (growth - state.growth)
    if season > 1 and seen:
        if state.repeats <= 1:
            _guess_noise(state, series, cycle_ago, seen)
        _learn_phase(state, series, own, (series.count - season // 2) % season)
    elif season > 1:
        # Until a phase has a centred average, the first cycle's own shape serves.
        for first in range(season):
            for kind in (SLOW, FAST):
                at = (_INDICES + kind) * season + int(own[_PHASES * season + first])
                own[at] = _departure(state, series, own[_VALUES * season + first])
        for kind in (SLOW, FAST):
            state.shrinkage[kind] = 1.0
            for phase in range(season):
                state.signal[kind] += own[(_INDICES + kind) * season + phase] ** 2 / season


@njit_noalloc
def _fit_line(state: Decomposition, time: int, seen: int) -> None:
    """Update the discounted regression of the trend on time, by Welford's recurrence."""
    state.weight = _SLOPE_FADE * state.weight + 1
    elapsed = time - state.mean_time
    state.mean_time += elapsed / state.weight
    state.mean_trend += (state.trend - state.mean_trend) / state.weight
    state.time_squares = _SLOPE_FADE * state.time_squares + elapsed * (time - state.mean_time)
    state.products = _SLOPE_FADE * state.products + elapsed * (state.trend - state.mean_trend)
    state.slope = state.products / state.time_squares if seen else 0.0
    state.long_mean += max(_MEAN_RATE, 1 / state.weight) * (state.trend - state.long_mean)


@njit_noalloc
def _departure(state: Decomposition, series: Series, value: float) -> float:
    return value / max(state.trend, value / 1e6) - 1 if series.positive else value - state.trend


@njit_noalloc
def _guess_noise(state: Decomposition, series: Series, cycle_ago: float, seen: int) -> None:
    """Until a phase has two centred averages, judge the noise by the twice-differenced series."""
    difference = _departure(state, series, series.value) - _departure(state, series, cycle_ago)
    for kind in (SLOW, FAST):
        if seen > 1:
            variance = (difference - state.difference) ** 2 / 4
            state.noise[kind] += (variance - state.noise[kind]) / (seen - 1)
    state.difference = difference


@njit_noalloc
def _learn_phase(state: Decomposition, series: Series, own: Doubles, centre: int) -> None:
    season = series.season
    phase = int(own[_PHASES * season + centre])
    departure = _departure(state, series, own[_VALUES * season + centre])
    cycles = own[_CYCLES * season + phase] = own[_CYCLES * season + phase] + 1
    state.repeats += cycles > 1
    for kind in (SLOW, FAST):
        at = (_INDICES + kind) * season + phase
        error, before = departure - own[at], own[at]
        if cycles > 1:
            if 2 * state.repeats > season and state.noise[kind]:
                error = clip(error, _CLIP * math.sqrt(state.noise[kind]))
            rate = gain(_NOISE_RATE / season, state.repeats + 2)
            state.noise[kind] += rate * (error**2 * (cycles - 1) / cycles - state.noise[kind])
        own[at] += gain(_RATES[kind], cycles) * error
        state.signal[kind] += (own[at] ** 2 - before**2) / season
        if state.signal[kind] > 0:
            effective = min(max(1.0, series.count / season - 1), 2 / _RATES[kind])
            strength = _SHRINKAGE + _YOUNG_SHRINKAGE / effective**2
            doubt = strength * state.noise[kind] / effective / state.signal[kind]
            state.shrinkage[kind] = max(0.0, 1 - doubt)


@njit_noalloc
def seasonality(
    state: Decomposition, series: Series, kind: int, position: int, memory: Doubles
) -> tuple[float, float]:
    """Return the factor and the addend that turn a deseasonalised level into a value."""
    season, shrinkage = series.season, state.shrinkage[kind]
    start, phase = state.memory + (_INDICES + kind) * season, position % season
    index = memory[start + phase]
    if kind == SLOW and season > 4 and shrinkage < 0.95:
        half, nearby = max(1, min(5, round(_NEIGHBOURS * season))), 0.0
        for other in range(phase - half, phase + half + 1):
            wrapped = other + season * (int(other < 0) - int(other >= season))
            nearby += (half + 1 - abs(other - phase)) * memory[start + wrapped]
        index += (1 - shrinkage) * (nearby / (half + 1) ** 2 - index)
    if series.positive:
        return max(_LEAST_FACTOR, 1 + shrinkage * index), 0.0
    return 1.0, shrinkage * index
