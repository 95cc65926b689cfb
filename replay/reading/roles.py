"""Which column holds the value, and which name the series."""

import numpy as np

from ..errors import ReplayError
from ..series import Integers, Mask, Times
from .numeric_times import is_epoch
from .table import Column, Table, choices, grouped
from .timing import is_counter
from .vocabulary import (
    BAR_WORDS,
    GROUP_WORDS,
    INDEX_WORDS,
    PARTS,
    PRICE_WORDS,
    SERIES_WORDS,
    TIME_WORDS,
    VALUE_WORDS,
)

_CROWDED = 0.3  # Share of rows that repeat a time, above which they may be several series.


def value(table: Table, taken: list[Column]) -> Column:
    """Return the only column that could be the value, or the one that is named like it."""
    free = [column for column in table.columns if column not in taken]
    numeric = [column for column in free if column.kind == "number"]
    prices = PRICE_WORDS if table.named(BAR_WORDS) else ()
    for word in (*VALUE_WORDS, *prices):
        if named := [column for column in numeric if column.word == word]:
            numeric = named
            break
    else:
        # A value column full of text must not hand its role to a neighbour.
        if spoiled := [column for column in table.named(VALUE_WORDS[:4]) if column in free]:
            return spoiled[0]
        numeric = [column for column in numeric if not _is_bookkeeping(column)] or numeric
        numeric = [column for column in numeric if len(set(column.sample)) > 1] or numeric
    if len(numeric) == 1:
        return numeric[0]
    if numeric:
        raise ReplayError(
            f"several columns hold numbers; pick one with --value: {choices(numeric)}"
        )
    raise ReplayError(f"no column of values among {choices(table.columns)}; name it with --value")


def named_series(table: Table, taken: list[Column]) -> list[Column]:
    """Return the columns whose headings say that they name the series."""
    always = [each for each in table.named(SERIES_WORDS) if each.kind != "missing" or each.sample]
    several = [
        column
        for column in table.named(GROUP_WORDS)
        if column.kind == "text" and 1 < column.codes.max() + 1 <= len(table) / 2
    ]
    return [column for column in always + several if column not in taken][:1]


def series_by_times(
    table: Table, times: Times, rows: Mask, known: list[Column], taken: list[Column]
) -> list[Column]:
    """Return `known` and the columns that tell apart the rows which share a time."""

    def repeats(columns: list[Column]) -> int:
        keys = [times.at[rows], *(column.codes[rows] for column in columns)]
        return int(rows.sum() - grouped(keys).max() - 1)

    before = repeats(known)
    if before <= _CROWDED * rows.sum():
        return known
    labels = [
        column
        for column in table.columns
        if column not in taken + known
        and (column.kind == "text" or all(cell.isdigit() for cell in column.sample))
        and 1 < len(np.unique(column.codes[rows])) <= rows.sum() / 2
    ]
    labels.sort(key=lambda column: column.kind != "text")
    telling = [column for column in labels if repeats([*known, column]) <= 0.02 * before]
    if telling and (telling[0].kind == "text" or len(telling) == 1):
        return [*known, telling[0]]
    if labels and repeats(known + labels) <= 0.02 * before and _in_step(times.at[rows]):
        raise ReplayError(
            "times repeat, so there are several series; name the columns that tell them apart "
            f"with --series COL,COL: {choices(known + labels)}"
        )
    return known


def _in_step(at: Integers) -> bool:
    """Tell whether most times have as many rows as each other, which ticks do not."""
    rows_a_time = np.unique(at, return_counts=True)[1]
    return bool(np.median(rows_a_time) >= max(2, rows_a_time.max() / 2))


def _is_bookkeeping(column: Column) -> bool:
    """Tell whether a column numbers the rows, or gives their time once more."""
    timely = column.word in TIME_WORDS or any(column.word == words[0] for words in PARTS.values())
    index = column.word in ("", *INDEX_WORDS) or column.number == 1
    return timely or (index and is_counter(column)) or ("time" in column.word and is_epoch(column))
