"""Chooses the season, and a longer one on top of it, such as the week on top of the day.

A period is judged by a one-way analysis of variance: how much of the series' changes the means of
its phases explain, beyond what they would explain of noise.
"""

import math
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from ...history import History
from ...kernel import kernel, njit_noalloc
from ...simd import Floats, dot
from .series import clip

LONGEST = 2200
"""The longest cycle of the calendar that is used."""

_LONGEST_DETECTED = 400
_SEARCHED = 840
_RECENT = 160
"""The latest changes are also searched alone, so that a new season need not outweigh the old."""
_DAYS = (24, 48, 96, 144, 288)
"""Seasons that are taken for a day, and so to have a week above them."""
_WEEK = 7
_YEAR_OF_DAYS = 364
"""The yearly cycle of daily data, which is followed by date and not as a season."""

_NEAR = 0.1
_PHASE_COST = 0.6
"""What each phase must explain, in variances of the noise."""
_SIGNIFICANCE = 3.5
"""The standard deviations by which a new period must beat noise."""
_SIGNIFICANCE_IN_USE = 1.5
_DIVISOR_SHARE = 0.5
"""A divisor of the best period is the season if it explains this share as much."""
_HARMONIC_SHARE = 0.85
"""The same for a half or a third of the best period, which may be only its harmonic."""
_MA_PER_CORRELATION = 1.9
"""Turns the changes' first autocorrelation into about their MA(1) coefficient."""
_LARGEST_MA = 0.85
_SIZE_RATE = 0.02
_CLIP = 4.0


def choose(
    history: History, rows: int, given: int | Literal["auto"], in_use: int
) -> tuple[int, int]:
    """Return the season and the long season of the latest rows. Either is 1 if there is none.

    A season that is given, or that the calendar suggests, is used from its second cycle on.
    """
    if given == 1:
        return 1, 1
    count = min(rows, _SEARCHED)
    scratch = np.empty((2, 2 * count), np.float32)
    short, long = _detect(history.values[-count:], history.steps[-count:], in_use, *scratch)
    cycles = [each for each in history.cycles if each <= LONGEST and each != _YEAR_OF_DAYS]
    found = max(short, long)
    if given != "auto":
        short = given
    elif cycles and _agree(found, cycles[0]) and rows > cycles[0]:
        short = cycles[0]
    if short == 1 or rows <= short:
        return 1, 1
    multiples = [*cycles, *([_WEEK * short] if short in _DAYS else []), found]
    return short, next((each for each in multiples if each > short and each % short == 0), 1)


def _agree(found: int, cycle: int) -> bool:
    """Tell whether a period is a harmonic of a cycle, a multiple of it, or a near miss."""
    return cycle % found == 0 or found % cycle == 0 or abs(found - cycle) < _NEAR * cycle


@kernel
def _detect(
    values: NDArray[np.float64], steps: NDArray[np.int32], in_use: int, room: Floats, sums: Floats
) -> tuple[int, int]:
    """Return the period that explains the changes best, split into a season and its multiple."""
    changes = room[: _standardise(values, steps, room)]
    period, share = _best_period(changes, in_use, sums)
    if len(changes) > 2 * _RECENT:
        lately, its_share = _best_period(changes[-_RECENT:], in_use, sums)
        if its_share > 2 * max(share, 0.1) and period % lately:
            return lately, 1
    for base in range(3, period // 2 + 1):
        enough = share * (_DIVISOR_SHARE if period > 3 * base else _HARMONIC_SHARE)
        if period % base == 0 and _explained(changes, base, in_use, sums) > enough:
            return base, period
    return period, 1


@njit_noalloc
def _standardise(values: NDArray[np.float64], steps: NDArray[np.int32], changes: Floats) -> int:
    """Write the changes in units of their recent size, clipped and prewhitened. Return how many.

    A missed step has a change of zero, so that the phases stay in place.
    """
    first, span = len(values) - 1, 0
    while first and span + max(1, steps[first]) <= len(changes):
        span += max(1, steps[first])
        first -= 1
    count, drift, size, squares, products = 0, 0.0, 0.0, 1e-9, 0.0
    for row in range(first + 1, len(values)):
        change, rate = values[row] - values[row - 1] - drift, max(_SIZE_RATE, 1 / (row - first))
        # Taking the lesser of two neighbours lets the size fall quickly after a gross error.
        size = min(size, 100 * abs(change)) if change and row - first < 12 else size
        change = clip(change, 25 * size) if size else change
        size += rate * (abs(change) - size)
        drift += change / (row - first + 4)
        for _ in range(max(1, steps[row])):
            changes[count] = clip(change / size, _CLIP) if size and steps[row] == 1 else 0.0
            squares += changes[count] ** 2
            products += changes[count] * changes[count - 1] if count else 0.0
            count += 1
    # Observation noise makes each change undo part of the last, which would drown a gentle season.
    undone, total = max(0.0, min(_LARGEST_MA, -_MA_PER_CORRELATION * products / squares)), 0.0
    for t in range(count):
        changes[t] += undone * changes[t - 1] if t else 0.0
        total += changes[t]
    for t in range(count):
        changes[t] -= total / count
    return count


@njit_noalloc
def _best_period(changes: Floats, in_use: int, sums: Floats) -> tuple[int, float]:
    best, most = 1, 0.0
    for period in range(2, min(_LONGEST_DETECTED, len(changes) // 2) + 1):
        share = _explained(changes, period, in_use, sums)
        if share > most:
            best, most = period, share
    return best, most


@njit_noalloc
def _explained(changes: Floats, period: int, in_use: int, sums: Floats) -> float:
    """Return the share of the variance that a period explains beyond doubt, or less than 0."""
    cycles = len(changes) // period
    count = cycles * period
    for phase in range(period):
        sums[phase] = 0.0
    for cycle in range(1, cycles + 1):
        part = changes[len(changes) - cycle * period :]
        for phase in range(period):
            sums[phase] += part[phase]
    between = dot(sums[:period], sums) / cycles
    total = dot(changes[-count:], changes[-count:]) + 1e-9
    noise = max(total - between, 1e-3 * total) / (count - period)
    deviation = math.sqrt(2 * period * count / (count - period)) + 3
    threshold = (_SIGNIFICANCE_IN_USE if period == in_use else _SIGNIFICANCE) * deviation
    return (between - noise * (period + threshold + _PHASE_COST * period)) / total
