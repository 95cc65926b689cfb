"""Which rows count, and the account of the rest: a few are skipped aloud, and many are refused."""

import numpy as np

from ...engine.validation import MAX_VALUE
from ..errors import ReplayError, counted
from ..series import Floats, Mask, Times
from . import numbers
from .column_inference import Roles
from .table import Column, ReadOptions, Table, word_of
from .text_times import COARSER, is_time
from .vocabulary import TOTAL_WORDS

_TOLERATED = 0.1  # Share of unreadable cells above which the column itself was misunderstood.
_FOOTER = 20


def values(
    table: Table, column: Column, roles: Roles, times: Times, options: ReadOptions
) -> tuple[Floats, Mask]:
    """Return the values, NaN where there is none, and which rows have their place in a series."""
    cells, unreadable = numbers.read(column, table, options)
    if roles.time:
        rows = _timed(table, roles.time[0], times, valued=~np.isnan(cells))
    else:
        rows = ~_totals(table, cells)
        table.note_skipped(~rows, "of totals", column)
    if roles.series:
        nameless = rows & np.all([each.empty for each in roles.series], axis=0)
        table.note_skipped(nameless, "with no series name", roles.series[0])
        rows &= ~nameless
    huge = (cells > MAX_VALUE) | (cells < -MAX_VALUE)
    cells[huge] = np.nan
    valued = rows & ~np.isnan(cells)
    _refuse_many(table, column, rows & unreadable, valued, "numbers")
    if not valued.any():
        raise ReplayError(f"No row has a value in {column} together with its time and name.")
    why = "with no value" + ", except as the plan after the last one" * bool(roles.ahead)
    table.note_skipped(rows & ~(valued | unreadable | huge), why, column)
    table.note_skipped(rows & unreadable, "with an unreadable value", column)
    table.note_skipped(rows & huge, f"with a value beyond ±{MAX_VALUE:g}", column)
    return cells, rows


def inputs(table: Table, column: Column, rows: Mask, options: ReadOptions) -> Floats:
    """Return an explanatory column. A row does without a cell that cannot be read."""
    cells, unreadable = numbers.read(column, table, options)
    unreadable &= rows
    _refuse_many(table, column, unreadable, rows & ~unreadable, "numbers")
    if unreadable.any():
        count = counted(int(unreadable.sum()), "unreadable cell")
        table.note(f"took {count} of {column} as missing ({table.first(unreadable, column)})")
    return cells


def _timed(table: Table, column: Column, times: Times, valued: Mask) -> Mask:
    timed, coarser = is_time(times), times.at == COARSER
    below = np.zeros(len(table), bool)
    below[len(table) - timed[::-1].argmax() :] = True
    lost = ~timed & ~coarser
    footer = below & (np.count_nonzero(below & lost & valued) <= _FOOTER)
    _refuse_many(table, column, lost & valued & ~footer, timed, "times")
    table.note_skipped(coarser, "for longer periods", column)
    table.note_skipped(lost & ~below, "with no readable time", column)
    table.note_skipped(lost & below, "below the table", column)
    return timed


def _totals(table: Table, cells: Floats) -> Mask:
    """Mark the last rows that sum up the others. With times, their lack of one gives them away."""
    totals = np.zeros(len(table), bool)
    for row in range(len(table) - 1, 1, -1):
        labelled = any(
            word_of(str(each.data[row])) in TOTAL_WORDS and (each.data == each.data[row]).sum() == 1
            for each in table.columns
        )
        others = cells[:row][~np.isnan(cells[:row])]
        # Only many positive values make it unlikely that the next is their sum by chance.
        adds_up = (others > 0).sum() > 9 and np.isclose(others.sum(), cells[row], 1e-9, 0)
        if not labelled and not (adds_up and others.min() >= 0):
            break
        totals[row] = True
    return totals


def _refuse_many(table: Table, column: Column, bad: Mask, good: Mask, what: str) -> None:
    if bad.sum() > (max(2, _TOLERATED * (bad | good).sum()) if good.any() else 0):
        flags = "--time and --dates" if what == "times" else "--value, --decimal and --missing"
        cells = f"{bad.sum():,} cells of {column}"
        raise ReplayError(f"{cells} are not {what} ({table.first(bad, column)}). See {flags}.")
