"""The quantiles of a band's standardised errors.

Thirteen quantiles, the knots, are tracked online as in adaptive conformal inference (Gibbs and
Candès, 2021): each moves up when a value lands above it and down when one lands below, so that it
settles at its level whatever the errors' shape. Other levels are interpolated on the logit scale,
so the state does not depend on which levels are asked for.

The errors of a far step overlap, so its quantiles have to move slowly. The tails are therefore also
stretched in proportion to the long-run excess of misses, as by the integral term of a controller.
"""

import math
from statistics import NormalDist
from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from ..kernel import njit_noalloc
from ..records import Float32, Float64, Float64Array, Int32, Int64, Record

Doubles = NDArray[np.float64]

LEVELS = np.array([0.01, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99])
LOGITS = np.array([math.log(level / (1 - level)) for level in LEVELS.tolist()])
KNOTS, _MEDIAN = len(LEVELS), len(LEVELS) // 2
_SCORES = [NormalDist().inv_cdf(level) for level in LEVELS.tolist()]
PRIOR = np.array([1.2 * z * (1 + 0.14 * (z * z - 1.5)) for z in _SCORES]).round(4)
"""The quantiles before any error is known, in mean absolute errors, with rather heavy tails."""
_STEP_SIZES = np.array([math.exp(0.3 * z * z) for z in _SCORES]).round(4)
# So few errors reach the outermost knots that they would take thousands to come in from there.
PRIOR[[0, -1]], _STEP_SIZES[[0, -1]] = (-3.8, 3.8), 10.0
_NEARNESS = np.array([math.exp(-0.5 * z * z) for z in _SCORES]).round(4)
_LOWER, _UPPER, _MISS_RATE = 1, KNOTS - 2, 0.1
"""The knots at which the tails start, and the share of errors that belongs in the tails."""

_RATIO_RATE, _RATIO_CLIP = 0.006, 6.0
_PACE_POWER = 0.8
_KNOT_RATE, _YOUNG_KNOT_RATE, _YOUNG_ERRORS = 0.012, 1.5, 30
_EXCESS_RATE, _STRETCH_GAIN, _STRETCH_RANGE = 0.004, 5.0, (0.6, 2.0)
_STRETCH_OVERLAPS = 2.0
"""Misses come in clusters, so they are half believed once they span so many of the band's steps."""
_MEDIAN_ERRORS = 300
"""With so many errors for each step of the band, half of the median's drift is believed."""
_UNCERTAINTY = 0.1
_EMPIRICAL_ROWS, _EMPIRICAL_FADE = 100, 0.95


class BandErrors(Record):
    """The errors of the steps from `first` to `last`."""

    first: Int32
    last: Int32
    count: Float64
    ratio: Float64
    """The mean absolute error, as a multiple of the scale of one step."""
    smoothed: Float64
    """The same, drawn towards what the band before suggests."""
    excess_misses: Float64
    """The long-run share of errors that fell in the tails, less the share that should."""
    knots: Annotated[Float64Array, KNOTS]


class Issued(Record):
    """A forecast that waits for its value. A band has one for each of its last `last` origins."""

    position: Int64
    centre: Float64
    scale: Float64
    ratio: Float32
    stretch: Float32
    """The factor that its tails had."""


@njit_noalloc
def learn_band(band: BandErrors, issued: Issued, value: float) -> None:
    """Learn a forecast's error, in units of the one-step scale."""
    error, ratio = (value - issued.centre) / issued.scale, float(issued.ratio)
    band.count += 1
    held = band.knots[_LOWER] <= error / ratio / float(issued.stretch) <= band.knots[_UPPER]
    rate = max(_EXCESS_RATE, 3 / (band.count + _YOUNG_ERRORS))  # It forgets the warm-up.
    band.excess_misses += rate * ((not held) - _MISS_RATE - band.excess_misses)
    pace = ((band.first + band.last) / 2) ** -_PACE_POWER
    rate = pace * (_KNOT_RATE + _YOUNG_KNOT_RATE / (band.count + _YOUNG_ERRORS))
    for knot in range(KNOTS):
        below = (
            0.5 if error == ratio * band.knots[knot] else 1.0 * (error < ratio * band.knots[knot])
        )
        moved = band.knots[knot] + rate * _STEP_SIZES[knot] * (LEVELS[knot] - below)
        while knot and moved < band.knots[knot - 1]:  # Keep them in order.
            band.knots[knot], knot = band.knots[knot - 1], knot - 1
        band.knots[knot] = moved
    counted = min(abs(error), _RATIO_CLIP * ratio)
    band.ratio += max(pace * _RATIO_RATE, 3 / (band.count + 2)) * (counted - band.ratio)


@njit_noalloc
def place_knots(band: BandErrors, centre: float, scale: float, knots: Doubles) -> float:
    """Write a step's quantiles at `LEVELS`, and return the factor that its tails were given."""
    middle = (band.first + band.last) / 2
    doubt = _MEDIAN_ERRORS * middle / (band.count + _MEDIAN_ERRORS * middle)
    widening = 1 + _UNCERTAINTY * middle / (band.count + middle)
    excess = band.excess_misses * band.count / (band.count + _STRETCH_OVERLAPS * middle)
    stretch = max(_STRETCH_RANGE[0], min(_STRETCH_RANGE[1], 1 + _STRETCH_GAIN * excess))
    for knot in range(KNOTS):
        offset = band.knots[knot] - doubt * _NEARNESS[knot] * band.knots[_MEDIAN]
        knots[knot] = centre + scale * widening * offset * (
            1.0 if _LOWER < knot < _UPPER else stretch
        )
    for away in range(1, _MEDIAN + 1):
        knots[_MEDIAN + away] = max(knots[_MEDIAN + away], knots[_MEDIAN + away - 1])
        knots[_MEDIAN - away] = min(knots[_MEDIAN - away], knots[_MEDIAN - away + 1])
    return widening * stretch


@njit_noalloc
def empirical_knots(values: Doubles, knots: Doubles) -> None:
    """Write the quantiles of the latest values, weighting the last most."""
    values = values[-_EMPIRICAL_ROWS:]
    total = (1 - _EMPIRICAL_FADE ** len(values)) / (1 - _EMPIRICAL_FADE)
    knot, passed, reached = 0, 0.0, -np.inf
    while knot < KNOTS:
        least, weight, mass = np.inf, 1 / total, 0.0
        for value in values[::-1]:
            if reached < value <= least:
                least, mass = value, weight + (mass if value == least else 0.0)
            weight *= _EMPIRICAL_FADE
        reached, passed = least, passed + mass
        while knot < KNOTS and LEVELS[knot] <= passed:
            knots[knot], knot = reached, knot + 1


@njit_noalloc
def interpolate(knots: Doubles, logit: float) -> float:
    """Return the quantile at a level's logit. Beyond the last knots the tails are exponential."""
    knot = 1
    while knot < KNOTS - 1 and LOGITS[knot] < logit:
        knot += 1
    share = (LOGITS[knot] - logit) / (LOGITS[knot] - LOGITS[knot - 1])
    quantile = knots[knot] - share * (knots[knot] - knots[knot - 1])
    return float(max(quantile, knots[knot - 1]) if share <= 1 else quantile)


@njit_noalloc
def p_value_of(knots: Doubles, value: float) -> float:
    """Return twice the probability of a value at least as far out on the same side."""
    if math.isnan(knots[0]) or value == knots[_MEDIAN]:
        return math.nan if math.isnan(knots[0]) else 1.0
    side = 1 if value > knots[_MEDIAN] else -1
    knot = _MEDIAN + side
    while 0 < knot < KNOTS - 1 and side * knots[knot] < side * value:
        knot += side
    width = abs(knots[knot] - knots[knot - side])
    if side * value > side * knots[knot]:  # However close the last two knots, the tail is not cut.
        width = max(width, abs(knots[knot] - knots[_MEDIAN]) / 4)
    beyond = side * (value - knots[knot]) / width if width else np.inf
    logit = abs(LOGITS[knot]) + beyond * abs(LOGITS[knot] - LOGITS[knot - side])
    return 2 / (1 + math.exp(min(700.0, logit)))
