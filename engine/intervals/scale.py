"""The scale of the one-step errors, and how it varies with the level and the season's phase."""

import math
from typing import Annotated

import numpy as np

from ..kernel import jitable, njit_noalloc
from ..records import Float64, Float64Array, Int64, Record
from .quantiles import KNOTS, Doubles

FEWEST_ERRORS = 5
_FAST_RATE, _SLOW_RATE = 0.07, 0.003
_FAST_SHARE, _FAST_DECAY = 0.5, 0.3
"""The fast average's share of the scale is 0.5 / step^0.3."""
_SLOW_RANGE = (0.2, 2.5)
"""The slow average stays within these multiples of the fast one, and so forgets the warm-up."""
_CLIP = 6.0
_RECENT = 8
_PHASE_RATE, _PHASE_SHARE = 0.08, 0.5
_LEVEL_RATE, _LEVEL_SHARE, _LARGEST_LEVEL = 0.08, 0.5, 4.0
_LEVEL_POWER, _LARGEST_GROWTH = 0.6, 2.0
"""The errors of a series that is never negative are taken to grow as this power of its level."""
_GROWTH_BY_PERSISTENCE, _GROWTH_WITHOUT_SEASON, _MOST_PERSISTENCE = 0.5, 0.1, 1.5
"""Until a band has its own errors, they are taken to grow as a power of the step. The power is half
the share of an error that the next forecast takes over, and so is 0 for noise and ½ for a random
walk."""
_PERSISTENCE_RATE, _PERSISTENCE_CLIP, _PRIOR_PERSISTENCE = 0.02, 3.0, 0.6


class ErrorScale(Record):
    """The size of the one-step errors."""

    count: Int64
    """The errors seen."""
    position: Int64
    """The latest observation's step number, counting missed steps."""
    fast: Float64
    slow: Float64
    level: Float64
    recent: Annotated[Float64Array, _RECENT]
    centre: Float64
    """The latest one-step forecast, or NaN."""
    second: Float64
    """The latest two-step forecast, or NaN."""
    revisions: Float64
    surprises: Float64
    """The mean change from a two-step to a one-step forecast, and the mean error that caused it."""
    knots: Annotated[Float64Array, KNOTS]
    """Its quantiles at `LEVELS`, or NaN."""


@njit_noalloc
def learn_scale(
    scale: ErrorScale, phases: Doubles, value: float, centres: Doubles, never_negative: bool
) -> None:
    """Learn the error of the latest value, and note the new forecasts."""
    _follow_level(scale, value, never_negative)
    _learn_persistence(scale, value, centres[0])
    if not math.isnan(scale.centre):
        by_level = _level_factor(scale, scale.centre, never_negative)
        _learn_error(scale, phases, abs(value - scale.centre), by_level)
    scale.centre, scale.second = centres[0], centres[1] if len(centres) > 1 else math.nan


@jitable
def usual_error(scale: ErrorScale, step: int) -> float:
    """Return the one-step scale that will hold at a step, when recent errors matter less."""
    fast = _FAST_SHARE * step**-_FAST_DECAY
    return float(fast * scale.fast + (1 - fast) * scale.slow)


@njit_noalloc
def local_factor(
    scale: ErrorScale, phases: Doubles, step: int, centre: float, never_negative: bool
) -> float:
    """Return how much wider a step is for its phase and, if never negative, for its level."""
    factor = 1 + _PHASE_SHARE * (phases[(scale.position + step) % len(phases)] - 1)
    return float(factor * _level_factor(scale, centre, never_negative))


@njit_noalloc
def _level_factor(scale: ErrorScale, centre: float, never_negative: bool) -> float:
    if not (never_negative and scale.level > 0):
        return 1.0
    return 1 + _LEVEL_SHARE * (max(0.0, min(_LARGEST_LEVEL, centre / scale.level)) - 1)


@njit_noalloc
def prior_growth(scale: ErrorScale, season: int) -> float:
    """Return the power of the step at which errors are expected to grow."""
    persistence = scale.revisions / scale.surprises if scale.surprises else _PRIOR_PERSISTENCE
    growth = _GROWTH_BY_PERSISTENCE * min(_MOST_PERSISTENCE, persistence)
    return growth + _GROWTH_WITHOUT_SEASON * (season == 1)


@njit_noalloc
def _follow_level(scale: ErrorScale, value: float, never_negative: bool) -> None:
    before = scale.level
    scale.level += max(_LEVEL_RATE, 1.5 / (scale.count + 1.5)) * (abs(value) - scale.level)
    if never_negative and before > 0:
        growth = min(_LARGEST_GROWTH, scale.level / before) ** _LEVEL_POWER
        scale.fast, scale.slow = growth * scale.fast, growth * scale.slow


@njit_noalloc
def _learn_persistence(scale: ErrorScale, value: float, forecast: float) -> None:
    usual = usual_error(scale, 1)
    if usual and not math.isnan(scale.second):
        rate = max(_PERSISTENCE_RATE, 1 / (scale.count + 3))
        revision = min(_PERSISTENCE_CLIP, abs(forecast - scale.second) / usual)
        surprise = min(_PERSISTENCE_CLIP, abs(value - scale.centre) / usual)
        scale.revisions += rate * (revision - scale.revisions)
        scale.surprises += rate * (surprise - scale.surprises)


@njit_noalloc
def _learn_error(scale: ErrorScale, phases: Doubles, error: float, by_level: float) -> None:
    """`by_level` is the factor that the forecast's level explains, and its phase then need not."""
    scale.count += 1
    scale.recent[scale.count % _RECENT] = error
    usual = usual_error(scale, 1)
    if scale.count > FEWEST_ERRORS and usual:
        error = min(error, _CLIP * max(scale.fast, scale.slow))
        if 1 < len(phases) < scale.count:
            phase = scale.position % len(phases)
            rate = max(_PHASE_RATE, 1 / (scale.count / len(phases) + 3))
            phases[phase] += rate * (min(error / usual / by_level, _CLIP) - phases[phase])
    young = 1.5 / (scale.count + 0.5)
    scale.fast += max(_FAST_RATE, young) * (error - scale.fast)
    scale.slow += max(_SLOW_RATE, young) * (error - scale.slow)
    # When all the latest errors are of another order, the scale itself has changed.
    least, largest = np.inf, 0.0
    for age in range(_RECENT):
        earlier = scale.recent[(scale.count - age) % _RECENT]
        least, largest = min(least, earlier) if 2 * age < _RECENT else least, max(largest, earlier)
    scale.fast = min(max(scale.fast, least / 2), _CLIP * largest if largest else np.inf)
    scale.slow = max(_SLOW_RANGE[0] * scale.fast, min(_SLOW_RANGE[1] * scale.fast, scale.slow))
