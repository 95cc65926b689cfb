"""Which column is what: by the user's word, else by its heading, else by what it holds."""

import re
from dataclasses import dataclass, replace

import numpy as np

from ...engine.history import MAX_INPUT_NAME, MAX_INPUTS
from ..errors import ReplayError, counted
from ..series import Integers, Mask, Times
from . import time_columns
from . import vocabulary as words
from .cells import kind_of
from .dates import month_of
from .numeric_times import is_epoch
from .table import Column, Names, ReadOptions, Table, choices, grouped
from .text_times import is_time
from .time_columns import is_counter

INPUTS, AHEAD = "inputs.", "ahead."
"""How the nested fields of observation messages are headed."""

_CROWDED = 0.3  # Share of rows that repeat a time, above which they may be several series.


@dataclass(frozen=True)
class Roles:
    """The columns in use."""

    values: list[Column]
    time: list[Column]
    series: list[Column]
    inputs: dict[str, Column]
    ahead: dict[str, Column]
    announced: dict[str, list[Column]]
    """The `ahead` field of observation messages, with a column for each step."""
    risk_free: Column | None

    @property
    def explanatory(self) -> list[Column]:
        """The columns of numbers beside the value."""
        rates = [self.risk_free] if self.risk_free else []
        steps = [column for each in self.announced.values() for column in each]
        return [*self.inputs.values(), *self.ahead.values(), *steps, *rates]


def assign(table: Table, options: ReadOptions) -> tuple[Roles, Times]:
    """Give the columns their roles. The times come too, since they may tell of several series."""
    inputs = _inputs(table, options.inputs, "--inputs", INPUTS)
    ahead = _inputs(table, options.inputs_ahead, "--inputs-ahead", AHEAD)
    announced: dict[str, list[Column]] = {}
    for name in [name for name, column in ahead.items() if column.name.startswith(AHEAD)]:
        announced.setdefault(re.sub(r"\.\d+$", "", name), []).append(ahead.pop(name))
    if len(inputs) + len(ahead) + len(announced) > MAX_INPUTS:
        raise ReplayError(f"A series may have at most {MAX_INPUTS} inputs.")
    given = table.find_all(options.value, "--value")
    in_messages = [x for x in table.columns if x.name == "risk_free" and table.delimiter is None]
    rates = [table.find(options.risk_free, "--risk-free")] if options.risk_free else in_messages
    roles = Roles(given, [], [], inputs, ahead, announced, next(iter(rates), None))
    taken = [*given, *roles.explanatory]
    series = table.find_all(options.series, "--series")
    series = series if options.series else _series_by_name(table, taken)
    time = time_columns.choose(table, options, taken + series)
    times = time_columns.read(time, table, options) if time else Times.counting(len(table))
    timed = is_time(times)
    if not timed.any():
        where = table.first(~timed, time[0])
        raise ReplayError(f"{time[0]} holds no times ({where}). Name another with --time.")
    if time and not options.series:
        others = taken + time + table.named(words.VALUE_WORDS)
        series = _series_by_times(table, times, timed, series, others)
    values = given or [_value(table, series + time, taken, options.counts and bool(time))]
    if not time:
        time_columns.note_unread(table, taken + series)
    if set(values) & set(ahead.values()):
        raise ReplayError("--inputs-ahead names the value, which would give the answer away.")
    return replace(roles, values=values, time=time, series=series), times


def _inputs(table: Table, wanted: Names, flag: str, prefix: str) -> dict[str, Column]:
    own = [column for column in table.columns if column.name.startswith(prefix)]
    found = table.find_all(wanted, flag) or own
    inputs = {column.name.removeprefix(prefix) or f"x{column.number}": column for column in found}
    if len(inputs) < len(set(found)) or any(len(name) > MAX_INPUT_NAME for name in inputs):
        raise ReplayError(f"{flag} needs distinct headings of up to {MAX_INPUT_NAME} letters.")
    return inputs


def _value(table: Table, taken: list[Column], explanatory: list[Column], counts: bool) -> Column:
    """Return the column that is named like the value, or the only one that could be it."""
    free = [column for column in table.columns if column not in taken]
    numeric = [column for column in free if column.kind == "number" and column not in explanatory]
    names = (*words.VALUE_WORDS, *(words.PRICE_WORDS if table.named(words.BAR_WORDS) else ()))
    # One that is named so keeps the role even if it is spoilt, or a neighbour would be forecast.
    if named := [column for column in table.named(names) if column in free]:
        likely = [column for column in named if column.word == named[0].word]
    else:
        numeric = [
            each for each in numeric if not (each.word in words.TIME_WORDS and is_counter(each))
        ]
        likely = [column for column in numeric if not _is_bookkeeping(column)] or numeric
        likely = [column for column in likely if len(set(column.sample)) > 1] or likely
    if counts and len(likely) != 1:
        table.note("took each row as one event")
        return Column(0, "events", np.ones(len(table)), ["events"])
    if len(likely) == len(table.columns) == 2 and table.delimiter == "," and not likely[0].name:
        raise ReplayError("Give --value 1 or 2 for two columns, or --decimal , if they are one.")
    if sum(kind_of(x.name) == "time" or bool(month_of(x.name)) for x in likely) > 3:
        raise ReplayError("The headings are times. Put the rows' names or years before them.")
    if len(likely) > 1:
        raise ReplayError(
            f"Several columns hold numbers. Name one or more with --value: {choices(likely)}."
        )
    if not likely:
        raise ReplayError(
            f"No column of values was found among {choices(table.columns)}. "
            "To count rows that have times, give --aggregate count and a bar such as --every 1d."
        )
    if others := [column for column in numeric if column is not likely[0]]:
        table.note(f"left {counted(len(others), 'other column')} of numbers (see --value)")
    return likely[0]


def _series_by_name(table: Table, taken: list[Column]) -> list[Column]:
    """Return the column whose heading says that it names the series, if there is one."""
    # Messages always name their series. In an export, a lone `series` is a detail such as "EQ".
    in_messages = table.named(("series",)) if table.delimiter is None else []
    always = table.named(words.SERIES_WORDS) + [
        each for each in in_messages if each.kind != "number"
    ]
    several = [
        column
        for column in table.named(words.GROUP_WORDS)
        if len(set(column.sample)) > 1 and column.is_code and len(column.labels) <= len(table) / 2
    ]
    return [column for column in always + several if column.sample and column not in taken][:1]


def _series_by_times(
    table: Table, times: Times, rows: Mask, known: list[Column], taken: list[Column]
) -> list[Column]:
    """Return `known` and the columns that tell apart the rows which share a time."""

    def repeats(columns: list[Column]) -> int:
        codes = (each.codes[rows].astype(np.min_scalar_type(len(each.labels))) for each in columns)
        keys = [times.at[rows], *codes]
        return int(rows.sum() - grouped(keys).max() - 1)

    labels = [
        column
        for column in table.columns
        if column not in taken + known and column.kind in ("text", "number") and column.is_code
    ]
    before = repeats(known) if labels and (np.diff(times.at) <= 0).any() else 0
    if before <= _CROWDED * rows.sum():
        return known
    labels = [x for x in labels if 1 < len(np.unique(x.codes[rows])) <= rows.sum() / 2]
    labels.sort(key=lambda column: column.kind != "text")
    for column in (each for each in labels if repeats([*known, each]) <= 0.02 * before):
        # Numbers that take turns within a day may be its hours, so they must come in blocks.
        worded = any(letter.isalpha() for letter in column.sample[0])
        if worded or np.count_nonzero(np.diff(column.codes[rows])) < len(column.labels):
            return [*known, column]
    if labels and repeats(known + labels) <= 0.02 * before and _in_step(times.at[rows]):
        raise ReplayError(
            f"The times repeat. Of {choices(known + labels)}, name the columns that tell the "
            "series apart with --series COL,COL, or add an hour's or a period's to --time. "
            "For events that are all one series, give --series none."
        )
    return known


def _in_step(at: Integers) -> bool:
    """Tell whether most times have as many rows as each other, which ticks do not."""
    rows_a_time = np.unique(at, return_counts=True)[1]
    return bool(np.median(rows_a_time) >= max(2, rows_a_time.max() / 2))


def _is_bookkeeping(column: Column) -> bool:
    """Tell whether a column numbers the rows, or gives their time once more."""
    units = (each[0] for each in words.PARTS.values())
    timely = column.word in (*words.TIME_WORDS, *units) and column.word != "t"  # Or a temperature.
    index = column.word in ("", *words.INDEX_WORDS) or column.number == 1
    if column.word in words.COORDINATE_WORDS or words.IDENTIFIER.search(column.name):
        return True
    return timely or (index and is_counter(column)) or ("time" in column.word and is_epoch(column))
