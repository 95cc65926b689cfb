"""Direct multi-step regression: a ridge regression on the features for each band of steps.

The target is the error of exponential smoothing, so with little evidence the forecast stays near
that. Each arrival starts a forecast at sampled steps of every band, and each forecast that comes
due adds one row to its band's normal equations. Rows are divided by the recent error, weighted
for Huber's loss, and discounted.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...bands import bands_for
from ...kernel import njit_noalloc
from ...records import Bool, Float32, Float64, Int32, Int64, Record, RecordArray
from ...simd import LANES, Floats, Matrix, dot, load, splat, store
from .features import BASELINE
from .features.base import Doubles, Term
from .linalg import solve
from .series import Series, clip, gain

_SAMPLES = 2
"""The steps that a band of several steps samples at each arrival."""
_MEMORY = 1000
_HUBER = 0.8
"""Huber's threshold, in mean absolute residuals."""
_LEVERAGE = 20.0
"""A row loses weight if the mean square of its entries is above about this."""
_LARGEST_ENTRY = 1e4
_RIDGE_ROWS, _RIDGE_ROWS_PER_STEP, _RIDGE_POWER = 3.0, 4.0, 0.7
"""The ridge is worth 3 + 4 × step^0.7 rows, since the errors of far steps overlap."""
_YOUNG_ROWS = 300
"""With this many rows the ridge is twice as strong as it will be."""
_LEAST_RIDGE = 0.001
_SKEW_ROWS = 100
"""With fewer rows, the mean is not told apart from the centre."""
_CONFIDENCE_ROWS = 100
"""With this many rows, half of the regression's correction is applied."""


class Band(Record):
    """The steps from `first` to `last`."""

    first: Int64
    last: Int64
    samples: Int64
    start: Int64
    """The index of its first pending forecast. It has `samples × last` of them."""
    ridge: Float64
    updates: Float64
    rows: Float64
    """The discounted number of rows."""
    weight: Float64
    """The weight of a new row. It grows, which discounts the old rows without touching them."""
    residual: Float64
    """The mean absolute residual."""
    baseline_error: Float64
    """The mean absolute target."""
    skew: Float64
    """The mean of the part of the residuals that Huber's loss leaves out."""
    confidence: Float64


class Pending(Record):
    """A forecast that waits for its value."""

    position: Int64
    baseline: Float64
    scale: Float64


class Column(Record):
    """A term that the regression uses."""

    term: Int32
    penalty: Float32
    is_level: Bool


class Regression(NamedTuple):
    """The regressions of all bands."""

    bands: RecordArray[Band]
    columns: RecordArray[Column]
    grams: NDArray[np.float32]
    """For each band, the lower triangle of XᵀWX, with XᵀWy in the row after it."""
    coefficients: Matrix
    pending: RecordArray[Pending]
    rows: Matrix
    """The row of each pending forecast, and last one for a forecast that is only read."""


def new_regression(terms: tuple[Term, ...], horizon: int) -> Regression:
    """Return regressions that have learnt nothing, and so agree with exponential smoothing."""
    bands, columns, pending = _layout(terms, horizon)
    width = (len(columns) // LANES + 1) * LANES
    return Regression(
        Band.from_array(bands),
        columns,
        np.zeros((len(bands), len(columns) + 1, width), np.float32),
        np.zeros((len(bands), width), np.float32),
        Pending.zeros(pending),
        np.zeros((pending + 1, width), np.float32),
    )


@lru_cache(maxsize=256)
def _layout(
    terms: tuple[Term, ...], horizon: int
) -> tuple[RecordArray[Band], RecordArray[Column], int]:
    """Return the bands and the columns, and the number of pending forecasts."""
    used = [
        (index, each.penalty, each.is_level and index != BASELINE)
        for index, each in enumerate(terms)
    ]
    used = [each for each in used if math.isfinite(each[1])]
    columns, steps = Column.zeros(len(used)), bands_for(horizon)
    columns.view(np.ndarray)[:] = used
    bands, start = Band.zeros(len(steps)), 0
    for band, (first, last) in zip(bands, steps, strict=True):
        band.first, band.last, band.start, band.weight = first, last, start, 1.0
        band.samples = _SAMPLES if last > first else 1
        band.ridge = round(
            _RIDGE_ROWS + _RIDGE_ROWS_PER_STEP * ((first + last) / 2) ** _RIDGE_POWER, 3
        )
        start += int(band.samples) * last
    return bands, columns, start


@njit_noalloc
def write_row(regression: Regression, terms: Doubles, scale: float, slot: int) -> None:
    """Write the regression's row from the terms. Forecasts enter as differences to the baseline."""
    unit, row = 1 / scale if scale else 0.0, regression.rows[slot]
    for index in range(len(regression.columns)):
        column = regression.columns[index]
        value = terms[column.term] - (terms[BASELINE] if column.is_level else 0.0)
        row[index] = clip(value * unit, _LARGEST_ENTRY)


@njit_noalloc
def predict(
    regression: Regression, index: int, series: Series, terms: Doubles
) -> tuple[float, float]:
    """Return the change to the forecast's centre, which is near its median, and to its mean."""
    if series.intermittent:
        return terms[BASELINE], terms[BASELINE]
    band, slot = regression.bands[index], len(regression.pending)
    write_row(regression, terms, series.scale, slot)
    correction = dot(regression.coefficients[index], regression.rows[slot])
    centre = terms[BASELINE] + series.scale * band.confidence * correction
    evidence = max(0.0, band.rows / band.samples - _SKEW_ROWS)
    return centre, centre + series.scale * band.skew * evidence / (evidence + 10 * band.ridge)


@njit_noalloc
def learn(regression: Regression, series: Series, system: Doubles) -> None:
    """Add the rows whose target has arrived, and solve the bands whose turn it is."""
    period = 1 + min(63, series.count // 16)
    for index in range(len(regression.bands)):
        band = regression.bands[index]
        for slot in range(band.start, band.start + band.samples * band.last):
            pending = regression.pending[slot]
            if pending.position == series.position and pending.scale:
                target = clip((series.observed - pending.baseline) / pending.scale, _LARGEST_ENTRY)
                _add_row(regression, index, regression.rows[slot], target)
                pending.scale = 0.0
        if band.rows > 3 and (series.count + index) % period == 0:
            _solve(regression, index, system)


@njit_noalloc
def _add_row(regression: Regression, index: int, row: Floats, target: float) -> None:
    band, gram, count = regression.bands[index], regression.grams[index], len(regression.columns)
    row[count] = 0.0
    error = target - dot(regression.coefficients[index], row)
    band.updates += 1
    counted = min(abs(error), 6 * band.residual + 1e-3 if band.updates > 5 else 1e3)
    band.residual += gain(0.01, band.updates) * (counted - band.residual)
    counted = min(abs(target), 6 * band.baseline_error + 1e-3 if band.updates > 5 else 1e3)
    band.baseline_error += gain(0.01, band.updates) * (counted - band.baseline_error)
    threshold, fade = _HUBER * band.residual + 1e-9, 1 - 1 / (_MEMORY * band.samples)
    band.rows, band.weight = fade * band.rows + 1, band.weight / fade
    excess = clip(error, 30 * threshold) - clip(error, threshold)
    band.skew += max(1 / band.rows, 3 / (band.updates + 2)) * (excess - band.skew)
    influence = _LEVERAGE * count * band.residual / (dot(row, row) + 1e-9) + 1e-12
    weight = band.weight * min(1 / max(abs(error), threshold), influence)
    row[count] = target
    for i in range(count + 1):
        factor, sums = splat(weight * row[i]), gram[i]
        for at in range(0, i + 1, LANES):
            store(sums, at, load(sums, at) + factor * load(row, at))


@njit_noalloc
def _solve(regression: Regression, index: int, system: Doubles) -> None:
    band, gram, count = regression.bands[index], regression.grams[index], len(regression.columns)
    rows, unit = band.rows / band.samples, 1 / band.weight
    # Where the regression leaves little of the baseline's error, that is a poor prior.
    unexplained = min(1.0, band.residual / (band.baseline_error + 1e-9)) ** 1.5
    ridge = unexplained * band.ridge / rows * (1 + _YOUNG_ROWS / rows)
    for i in range(count):
        for j in range(i, count + 1):
            system[i, j] = unit * gram[j, i]
        penalty = regression.columns[i].penalty
        system[i, i] *= 1 + penalty * ridge + _LEAST_RIDGE
        system[i, i] += penalty * band.samples * band.residual + 1e-9
    solution = system[count]
    solve(system, count, solution)
    for i in range(count):
        regression.coefficients[index, i] = solution[i]
    band.confidence = band.rows / (band.rows + _CONFIDENCE_ROWS * unexplained**2)
