"""The values of the terminals: at one time for forecasting, and over a window for fitting."""

import math
from typing import NamedTuple

import numpy as np

from ....kernel import njit_noalloc
from ....records import Float64, Record, RecordArray
from ....simd import Floats, Matrix
from ..features.base import Doubles
from ..series import clip
from ..sources import CALENDAR, ETS, INPUTS, SCALE, TRUST, UNIT, Columns, Y
from .terminals import CONSTANT, Terminal

LARGEST_ENTRY = 1e5
"""No standardised value is larger, so that sums of their products fit a float32."""

_SPAN = 128
_VOLATILITY_FLOOR = 0.1


class Scaler(Record):
    """A round centre and unit. They are kept while they serve, because terms depend on them."""

    centre: Float64
    unit: Float64


class Design(NamedTuple):
    """The latest rows of the regression, with the oldest in column 0."""

    matrix: Matrix
    """A row for each terminal, standardised."""
    targets: Matrix
    """The change that followed, less the anchor: the calendar's change, or smoothing's."""
    weights: Floats


@njit_noalloc
def rescale(
    scalers: RecordArray[Scaler], sources: Doubles, first: int, end: int, offset: float
) -> None:
    """Choose a centre and a unit for the series and each input, from their latest values."""
    for index in range(len(scalers)):
        values = sources[INPUTS + index - 1 if index else Y, max(first, end - _SPAN) : end]
        latest, count, mean, spread = values[-1], 0, 0.0, 0.0
        for value in values:
            if not math.isnan(value):
                count, mean = count + 1, mean + (value - latest)
        mean = latest + mean / max(1, count)
        for value in values:
            spread += abs(value - mean) if not math.isnan(value) else 0.0
        scaler, spread = scalers[index], spread / max(1, count)
        mean += 0.0 if index else offset
        serves = (
            scaler.unit / 16 < spread < 6 * scaler.unit
            and abs(mean - scaler.centre) < 3 * scaler.unit
        )
        if spread > 1e-150 and not serves:
            power = float(math.floor(math.log10(spread) + 0.5))
            tenths = np.rint(mean / 10.0 ** (power - 1))
            # Dividing by a whole power of ten gives the float that a short decimal is read as.
            scaler.centre = (
                tenths * 10.0 ** (power - 1) if power > 0 else tenths / 10.0 ** (1 - power)
            )
            scaler.unit = 10.0**power


@njit_noalloc
def read_point(
    terminals: RecordArray[Terminal], columns: Columns, column: int, offset: float, point: Doubles
) -> None:
    """Write each terminal's value at the column that was written last, in its own units.

    `offset` is the series'.
    """
    sources = columns.sources
    for index in range(len(terminals)):
        terminal = terminals[index]
        if terminal.table_row >= 0:
            point[index] = columns.latest[terminal.table_row]
        else:
            plus = sources[terminal.plus, column - terminal.plus_lag]
            point[index] = plus - sources[terminal.minus, column - terminal.minus_lag]
            point[index] += offset if terminal.centred and not terminal.scaler else 0.0


@njit_noalloc
def tabulate(
    design: Design,
    terminals: RecordArray[Terminal],
    scalers: RecordArray[Scaler],
    columns: Columns,
    first: int,
    end: int,
    offset: float,
) -> None:
    """Fill the design from the columns `first` up to `end`, whose targets are known."""
    sources, rows, unit = columns.sources, end - first, 1 / scalers[0].unit
    scales, units = sources[SCALE, first:], sources[UNIT, first:]
    for index in range(len(terminals)):
        terminal, out = terminals[index], design.matrix[index]
        if terminal.table_row >= 0:
            stored = columns.table[terminal.table_row, first:]
            for t in range(rows):
                out[t] = clip(stored[t] * units[t] * unit, LARGEST_ENTRY)
            continue
        scaler = scalers[terminal.scaler]
        centre = scaler.centre - (0.0 if terminal.scaler else offset) if terminal.centred else 0.0
        centre, factor = (-1.0, 1.0) if index == CONSTANT else (centre, 1 / scaler.unit)
        plus = sources[terminal.plus, first - terminal.plus_lag :]
        minus = sources[terminal.minus, first - terminal.minus_lag :]
        for t in range(rows):
            value = (plus[t] - minus[t] - centre) * factor
            out[t] = clip(value, LARGEST_ENTRY) if value == value else 0.0

    before, after = sources[Y, first:], sources[Y, first + 1 :]
    for anchor in range(2):
        expected, out = sources[ETS if anchor else CALENDAR, first:], design.targets[anchor]
        for t in range(rows):
            out[t] = clip((after[t] - before[t] - expected[t]) * unit, LARGEST_ENTRY)
    # The rows of turbulent times get less weight, by the root of the recent error.
    trust, weights, overall = sources[TRUST, first + 1 :], design.weights, 1e-300
    for t in range(rows):
        overall += scales[t + 1] / rows
    for t in range(rows):
        calm = np.float32(overall / (scales[t + 1] + _VOLATILITY_FLOOR * overall))
        weights[t] = np.float32(trust[t]) * np.sqrt(calm)
