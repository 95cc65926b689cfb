"""From a table to series in time order, with an account of every row that is left out."""

import unicodedata
from collections.abc import Callable

import numpy as np

from ...engine.admission import MAX_VALUE
from ...engine.history import MAX_INPUT_NAME, MAX_INPUTS
from ...engine.times import DAY, HOUR, SECOND
from ..errors import ReplayError, counted, quoted
from ..series import Dataset, Floats, Mask, Series, Times
from . import numbers, ordering, roles, timing
from .table import Column, ReadOptions, Table, grouped
from .text_times import NEVER

MAX_NAME = 256  # The daemon's limit.

_TOLERATED = 0.1  # Share of unreadable cells above which the column itself was misunderstood.
_SPANS = {"day": DAY, "hour": HOUR, "minute": 60 * SECOND, "second": SECOND, "microsecond": 1}


def assemble(table: Table, name: str, options: ReadOptions) -> Dataset:
    """Read a table's series. One that no column names is called `name`."""
    inputs, ahead, rates = _explanatory(table, options)
    labels = table.find_all(options.series, "--series")
    given = [table.find(options.value, "--value")] if options.value else []
    taken = [*given, *inputs.values(), *ahead.values(), *rates]
    labels = labels or roles.named_series(table, taken)
    clock = timing.choose(table, options, taken + labels)
    times = timing.read(clock, table, options) if clock else Times.counting(len(table))
    timed = times.at != NEVER
    if not timed.any():
        raise ReplayError(
            f"{clock[0]} holds no times ({table.first(~timed, clock[0])}); see --time"
        )
    if clock and not options.series:
        spoken_for = taken + clock + table.named(("y", "value"))
        labels = roles.series_by_times(table, times, timed, labels, spoken_for)
    value = given[0] if given else roles.value(table, taken + labels + clock)
    values, unreadable = numbers.read(value, table, options)
    if clock:
        _account_for_times(table, clock[0], timed, valued=~np.isnan(values))
    if labels:
        nameless = timed & np.all([each.cells == "" for each in labels], axis=0)
        table.note_skipped(nameless, "with no series name", labels[0])
        timed &= ~nameless
    _account_for_values(table, value, timed, values, unreadable)

    def read(column: Column) -> Floats:
        cells, bad = numbers.read(column, table, options)
        _refuse_if_many(table, column, bad & timed, timed, "numbers")
        if (bad & timed).any():
            table.note(
                f"unreadable cells of {column} are missing ({table.first(bad & timed, column)})"
            )
        return cells

    names = _names(labels, name)
    keys = grouped([each.codes for each in labels]) if labels else np.zeros(len(table), np.int64)
    groups = ordering.in_time_order(table, times, values, keys, np.flatnonzero(timed))
    columns = [{key: read(each) for key, each in kind.items()} for kind in (inputs, ahead)]
    risk_free = read(rates[0]) if rates else None
    series, places = [], []
    for rows in groups:
        kept = rows[~np.isnan(values[rows])]
        if not len(kept):
            continue
        # Rows past the last value may still bring what is known ahead.
        following = np.append(kept[1:], rows[np.flatnonzero(rows == kept[-1])[0] + 1 :][:1])
        own_times = times[rows] if clock else Times.counting(len(rows))
        series.append(
            Series(
                name=names(int(kept[0])),
                times=own_times[~np.isnan(values[rows])],
                values=values[kept],
                inputs={key: each[kept] for key, each in columns[0].items()},
                ahead={
                    key: each[kept]
                    if _is_shifted(ahead[key])
                    else _padded(each[following], len(kept))
                    for key, each in columns[1].items()
                },
                risk_free=None if risk_free is None else risk_free[kept],
            )
        )
        places.append(kept)
    if len({each.name for each in series}) < len(series):
        raise ReplayError("two series get the same name from --series; use other columns")
    understood = "; ".join([_headline(series, value, clock, labels), *table.notes])
    return Dataset(series, ordering.turns(places), understood)


def _explanatory(
    table: Table, options: ReadOptions
) -> tuple[dict[str, Column], dict[str, Column], list[Column]]:
    """Return the inputs, those known ahead, and the risk-free rate. Messages name their own."""

    def chosen(wanted: str | None, flag: str, prefix: str) -> dict[str, Column]:
        own = [each for each in table.columns if each.name.startswith(prefix)]
        found = table.find_all(wanted, flag) or own
        return {each.name.removeprefix(prefix) or f"x{each.number}": each for each in found}

    inputs = chosen(options.inputs, "--inputs", "inputs.")
    ahead = chosen(options.inputs_ahead, "--inputs-ahead", "ahead.")
    if len(inputs) + len(ahead) > MAX_INPUTS or any(
        len(x) > MAX_INPUT_NAME for x in inputs | ahead
    ):
        raise ReplayError(f"at most {MAX_INPUTS} inputs, with names of {MAX_INPUT_NAME} letters")
    if options.value and table.find(options.value, "--value") in ahead.values():
        raise ReplayError("--inputs-ahead names the value itself, which would give the answer away")
    if options.risk_free:
        return inputs, ahead, [table.find(options.risk_free, "--risk-free")]
    rates = [each for each in table.columns if each.name == "risk_free"]
    return inputs, ahead, rates if table.delimiter is None else []


def _is_shifted(column: Column) -> bool:
    """Tell whether a column is from observation messages, which hold the next row's already."""
    return column.name.startswith("ahead.")


def _padded(values: Floats, length: int) -> Floats:
    return np.append(values, np.full(length - len(values), np.nan))


def _names(labels: list[Column], otherwise: str) -> Callable[[int], str]:
    def name(row: int) -> str:
        text = "/".join(each.cells[row] for each in labels) or otherwise
        if len(text) > MAX_NAME:
            raise ReplayError(f"the series name {quoted(text)} is over {MAX_NAME} letters long")
        return unicodedata.normalize("NFC", text.encode(errors="replace").decode())

    return name


def _account_for_times(table: Table, column: Column, timed: Mask, valued: Mask) -> None:
    rows = np.arange(len(table))
    inside = rows < rows[timed][-1]
    if not any(note.startswith("of several frequencies") for note in table.notes):
        lost = ~timed & valued
        _refuse_if_many(table, column, lost & (inside | (lost.sum() > 20)), valued, "times")
    table.note_skipped(~timed & inside, "with no usable time", column)
    table.note_skipped(~timed & ~inside, "below the table", column)


def _account_for_values(
    table: Table, column: Column, rows: Mask, values: Floats, unreadable: Mask
) -> None:
    with np.errstate(invalid="ignore"):
        huge = np.abs(values) > MAX_VALUE
    values[huge] = np.nan
    missing = rows & np.isnan(values)
    _refuse_if_many(table, column, rows & unreadable, rows & (unreadable | ~missing), "numbers")
    if not (rows & ~missing).any():
        raise ReplayError(f"{column} has no values; name another column with --value")
    table.note_skipped(missing & ~unreadable & ~huge, "with no value", column)
    table.note_skipped(rows & unreadable, "with an unreadable value", column)
    table.note_skipped(rows & huge, f"with a value beyond ±{MAX_VALUE:g}", column)


def _refuse_if_many(table: Table, column: Column, bad: Mask, among: Mask, what: str) -> None:
    if bad.sum() > max(2, _TOLERATED * among.sum()) or (bad.any() and bad.sum() >= among.sum()):
        flags = "--time or --dates" if what == "times" else "--value, --decimal or --missing"
        raise ReplayError(
            f"{bad.sum():,} cells of {column} are not {what} ({table.first(bad, column)}); "
            f"see {flags}"
        )


def _headline(
    series: list[Series], value: Column, clock: list[Column], labels: list[Column]
) -> str:
    rows = counted(sum(map(len, series)), "row")
    by = " + ".join(map(str, clock)) or "row number"
    split = f" in {counted(len(series), 'series')} by {' + '.join(map(str, labels))}"
    first = min(series, key=lambda each: each.times.at[0]).times.written(0)
    last = max(series, key=lambda each: each.times.at[-1]).times.written(-1)
    rhythm = _rhythm(max(series, key=len).times)
    return f"{rows} of {value}{split if labels else ''}, timed by {by}, {rhythm}{first} to {last}"


def _rhythm(times: Times) -> str:
    calendar = times.calendar()
    if times.form == "step" or len(times) < 2:
        return ""
    if calendar is None:
        return "at irregular times from "
    unit: str = calendar.unit
    stride = calendar.stride
    if unit == "span":
        unit = next(name for name, length in _SPANS.items() if stride % length == 0)
        stride //= _SPANS[unit]
    named = {(7, "day"): "week", (3, "month"): "quarter", (12, "month"): "year"}
    every = named.get((stride, unit), unit if stride == 1 else counted(stride, unit))
    return f"every {every} from "
