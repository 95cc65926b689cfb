"""The latest columns of the data that the runs read. Column t holds what was known at t."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...kernel import njit_noalloc
from ...records import Bool, Int32, Record, RecordArray
from .features import BASELINE
from .features.base import Doubles, Term

ZERO, Y, TRUST, SCALE, UNIT, ETS, CALENDAR, ANALOGUE, INPUTS = range(9)
"""The rows of `Columns.sources`.

`Y` is the cleaned series less its level shifts, and `TRUST` is 1 if the change into it may be
learnt from. `SCALE` is the recent error, and `UNIT` is that of the table. `ETS`, `CALENDAR` and
`ANALOGUE` are changes expected for the next step. Each input has a row from `INPUTS` on, which is
NaN until the input first comes.
"""

_LARGEST_ENTRY = 2**15 - 1


class TableRow(Record):
    """A feature's term that the runs may use."""

    term: Int32
    is_level: Bool


class Columns(NamedTuple):
    """Arrays with a column for each observation."""

    sources: Doubles
    table: NDArray[np.int16]
    """A row for each of `terms`, in block floating point: a column's entries share a `UNIT`.

    It is the largest array of a series, and only fitting reads it, for which 16 bits are enough.
    """
    terms: RecordArray[TableRow]
    latest: Doubles
    """The exact value of each of `terms` in the column that was written last."""


def tabled(terms: Sequence[Term]) -> list[int]:
    """Return the index of the term in each row of the table."""
    return [i for i, term in enumerate(terms) if math.isfinite(term.cost) and i != BASELINE]


def new_columns(terms: Sequence[Term], inputs: int, width: int) -> Columns:
    """Return columns that hold nothing yet."""
    indices = tabled(terms)
    rows = TableRow.zeros(len(indices))
    rows["term"][:], rows["is_level"][:] = indices, [terms[index].is_level for index in indices]
    sources = np.zeros((INPUTS + inputs, width))
    sources[INPUTS:] = np.nan
    return Columns(sources, np.zeros((len(rows), width), np.int16), rows, np.zeros(len(rows)))


@njit_noalloc
def read_inputs(columns: Columns, inputs: Doubles, row: int, column: int) -> None:
    """Copy a row of the history's inputs to a column. A missing input keeps its last value."""
    for index in range(inputs.shape[1]):
        value, source = inputs[row, index], columns.sources[INPUTS + index]
        source[column] = source[column - 1] if math.isnan(value) else value


@njit_noalloc
def store_latest(columns: Columns, column: int) -> None:
    """Copy the latest values of the terms to a column of the table."""
    largest = 1e-300
    for value in columns.latest:
        largest = max(largest, abs(value))
    unit = columns.sources[UNIT, column] = largest / _LARGEST_ENTRY
    for row in range(len(columns.latest)):
        columns.table[row, column] = np.rint(columns.latest[row] / unit)


@njit_noalloc
def slide(columns: Columns, kept: int) -> int:
    """Move the last `kept` columns to the front, and return by how many places."""
    places = int(columns.sources.shape[1] - kept)
    for source in columns.sources:
        for column in range(kept):
            source[column] = source[np.uintp(column + places)]
    for row in columns.table:
        for column in range(kept):
            row[column] = row[np.uintp(column + places)]
    return places
