"""The distribution of each step's error, which gives intervals, quantiles and p-values.

A step's error is the one-step scale, times its band's ratio to that, times a standardised error.
"""

import math
from typing import NamedTuple

from ..bands import sampled_step
from ..kernel import jitable, monomorphic, njit_noalloc, short_kernel
from ..records import RecordArray
from .quantiles import (
    KNOTS,
    BandErrors,
    Doubles,
    Issued,
    empirical_knots,
    interpolate,
    learn_band,
    p_value_of,
    place_knots,
)
from .scale import FEWEST_ERRORS, ErrorScale, learn_scale, local_factor, prior_growth, usual_error

_PRIOR_OVERLAPS = 10.0
"""A band's own errors count as much as the prior once they span so many of its steps."""


class Errors(NamedTuple):
    """The stored state."""

    scale: RecordArray[ErrorScale]
    bands: RecordArray[BandErrors]
    issued: RecordArray[Issued]
    phases: Doubles
    """The mean error at each phase of the season, as a multiple of the mean at all phases."""


class Request(NamedTuple):
    """The levels that are asked for, and the bounds on their quantiles."""

    logits: Doubles
    lowest: float
    highest: float


@monomorphic
@short_kernel
def calibrate(
    errors: Errors,
    values: Doubles,
    steps: int,
    centres: Doubles,
    empirical: bool,
    request: Request,
    out: Doubles,
) -> float:
    """Learn the last of `values`, and write each step's quantiles to a row of `out`.

    `steps` is how many steps it came after the one before, or −1 to learn and change nothing.
    `empirical` asks for the quantiles of the recent values themselves, which suit intermittent
    demand. Return the value's p-value, or NaN. The last row of `out` is working memory.
    """
    scale, knots, p_value, never_negative = errors.scale[0], out[-1], math.nan, request.lowest >= 0
    if steps >= 0:
        p_value = p_value_of(scale.knots, values[-1])
        scale.position += max(1, steps)
        learn_scale(scale, errors.phases, values[-1], centres, never_negative)
        _learn_bands(errors, values[-1])
    if scale.count < FEWEST_ERRORS:
        return p_value
    _smooth_ratios(errors)
    if empirical:
        empirical_knots(values, knots)
    start = 0
    for index in range(len(errors.bands)):
        band = errors.bands[index]
        last = min(band.last, len(centres))
        issue = sampled_step(band.first, last, scale.count) if steps >= 0 else 0
        for step in range(band.first, last + 1):
            centre = centres[step - 1]
            size = step_scale(errors, index, step)
            size *= local_factor(scale, errors.phases, step, centre, never_negative)
            stretch = 1.0 if empirical else place_knots(band, centre, size, knots)
            for column in range(len(request.logits)):
                quantile = interpolate(knots, request.logits[column])
                out[step - 1, column] = max(request.lowest, min(request.highest, quantile))
            if step == issue:
                issued = errors.issued[start + scale.count % band.last]
                issued.position, issued.centre = scale.position + step, centre
                issued.scale, issued.ratio = size / band.smoothed, band.smoothed
                issued.stretch = stretch
                for knot in range(KNOTS if step == 1 else 0):
                    scale.knots[knot] = knots[knot]
        start += band.last
    return p_value


@njit_noalloc
def _learn_bands(errors: Errors, value: float) -> None:
    position, start = errors.scale[0].position, 0
    for band in errors.bands:
        for issued in errors.issued[start : start + band.last]:
            if issued.position == position and issued.scale > 0:
                learn_band(band, issued, value)
        start += band.last


@njit_noalloc
def _smooth_ratios(errors: Errors) -> None:
    growth, before, before_middle = prior_growth(errors.scale[0], len(errors.phases)), 1.0, 1.0
    for band in errors.bands:
        middle = (band.first + band.last) / 2
        prior = before * (middle / before_middle) ** growth
        weight = band.count / (band.count + _PRIOR_OVERLAPS * middle + 2)
        band.smoothed = max(prior + weight * (band.ratio - prior), 1e-6)
        before, before_middle = band.smoothed, middle


@jitable
def step_scale(errors: Errors, index: int, step: int) -> float:
    """Return the mean absolute error to expect at a step of a band."""
    scale, band = errors.scale[0], errors.bands[index]
    ratio, middle = band.smoothed, (band.first + band.last) / 2
    if step != middle:
        other = errors.bands[
            index - 1 if step < middle or index + 1 == len(errors.bands) else index + 1
        ]
        share = math.log(step / middle) / math.log((other.first + other.last) / 2 / middle)
        ratio *= (other.smoothed / ratio) ** share
    return float(ratio * usual_error(scale, step))
