"""Which columns hold the time, and their reading."""

import re
from dataclasses import replace
from itertools import product, takewhile

import numpy as np

from ..errors import ReplayError, quoted
from ..series import Floats, Times
from . import dates, numeric_times, text_times
from . import vocabulary as words
from .numeric_times import is_epoch, is_packed, is_part, last_period
from .table import Column, ReadOptions, Table, coerce, distinct

_EARLIEST, _LATEST = np.array(["0001-01-02", "9999-12-30"], "datetime64[us]").astype(np.int64)
_UNNAMED_PARTS = ("year", "month", "day", "hour", "minute", "second")
_DIVISIONS = [["month", "day"], ["day of year"], ["week"], ["month"], ["quarter"], []]
_UNMISTAKABLE = ("ds", "date", "datetime", "timestamp", "time", "datum")


def choose(table: Table, options: ReadOptions, taken: list[Column]) -> list[Column]:
    """Return the column of times, or the several that make one up, or none."""
    if options.time == "none":
        return []
    free = [column for column in table.columns if column not in taken]
    if options.time:
        chosen = table.find_all(options.time, "--time")
        return chosen if len(chosen) > 1 else _with_clock(chosen[0], free)
    free = [each for each in free if _is_timely(each) or not words.IDENTIFIER.search(each.name)]
    named = [column for column in table.named(words.TIME_WORDS) if column in free]
    dated = [each for each in free if re.search(r"[\W_](date|DATE)$|.Date$", each.name)]
    named += [each for each in dated if each.kind == "number" and _is_ordered(each)]
    spare = 0 if options.value or options.counts else 1  # Columns that must be left for the value.
    found = _dated(named, free) or _numbered(named, free, spare) or _by_content(free, spare)
    for column in () if found else named:
        if column.word in _UNMISTAKABLE and column.kind == "text":
            raise ReplayError(
                f"{quoted(column.sample[0])} in {column} cannot be read as a time. "
                "Write it as ISO 8601, or give --time none to take the rows in file order."
            )
    return found


def read(columns: list[Column], table: Table, options: ReadOptions) -> Times:
    """Read the chosen columns. A row with no readable time gets `NAT`."""
    first, *rest = columns
    numeric = first.kind == "number" and not is_packed(first)
    if rest and len(named := _named_parts(columns)) == len(columns):
        times = numeric_times.from_parts(named, table)
    elif rest and (numeric or dates.are_years(first.sample)):
        times = numeric_times.from_parts(dict(zip(_UNNAMED_PARTS, columns, strict=False)), table)
    elif not rest and all(map(dates.is_fiscal_month, first.sample or [""])):
        times = numeric_times.from_parts({"year": first, "month": first}, table)
    elif numeric:
        times = numeric_times.read(first, table)
    else:
        clocks = numeric_times.clocks(columns, table) if rest else None
        times = text_times.read(first, clocks, table, options)
    beyond = text_times.is_time(times) & ((times.at < _EARLIEST) | (times.at > _LATEST))
    return replace(times, at=np.where(beyond, dates.NAT, times.at)) if beyond.any() else times


def note_unread(table: Table, taken: list[Column]) -> None:
    """Warn of a column that looks like times, in a file that was read without any."""
    for column in table.columns:
        if column.kind == "text" and column not in taken:
            figured = all(sum(map(str.isdigit, cell)) > 2 for cell in column.sample[:3])
            if figured or column.word in words.TIME_WORDS:
                table.note(f"kept the file's order, as {column} holds no times that can be read")


def is_counter(column: Column) -> bool:
    """Tell whether a column only numbers the rows."""
    steps = _first_steps(column)
    return len(steps) > 1 and bool((steps == 1).all())


def _is_ordered(column: Column) -> bool:
    """Tell whether a column's numbers mostly go one way, starting over for each series at most."""
    steps = _first_steps(column)
    return bool(min((steps < 0).sum(), (steps > 0).sum()) <= max(1, 0.2 * len(steps)))


def _first_steps(column: Column) -> Floats:
    values = coerce(column.text(slice(1000)))
    return np.diff(values[~np.isnan(values)])


def _dated(named: list[Column], free: list[Column]) -> list[Column]:
    """Find dates, whole or in parts."""
    with_days = [each for each in free if len(re.findall(r"\d+", "".join(each.sample[:1]))) > 2]
    likely = dict.fromkeys([*named, *filter(_is_timely, free), *with_days, *free])
    written = [column for column in likely if column.kind == "time"]
    written += filter(is_packed, named)
    # A constant column is likely the export's own date, or the start of its range.
    varied = [column for column in written if len(set(column.sample)) > 1]
    if days := [column for column in varied if not dates.are_years(column.sample)]:
        return _with_clock(days[0], free)
    if len(parts := _named_parts(free)) > 1:
        return _with_period(list(parts.values()), free if list(parts)[-1] == "day" else [])
    return _with_clock((varied or written)[0], free) if written else []


def _is_timely(column: Column) -> bool:
    return bool(re.search("date|time|day", column.word))


def _numbered(named: list[Column], free: list[Column], spare: int) -> list[Column]:
    """Find numbers under a heading such as `t` or `year`."""
    numeric = [each for each in (*named, *_named_parts(free).values()) if each.kind == "number"]
    if not numeric or len(free) <= spare:
        return []
    column = next(filter(_is_ordered, numeric), numeric[0])
    if not (_is_ordered(column) or is_epoch(column) or column.word in ("ds", "date", "year")):
        raise ReplayError(
            f"{column} is named like a time but is not in order. Give --time {column.number} "
            "to sort by it, or --time none to take the rows in file order."
        )
    return [column]


def _with_clock(date: Column, free: list[Column]) -> list[Column]:
    """Add the column of times of day, where the dates have none and repeat."""
    others = [each for each in free if each is not date and each.word not in words.VALUE_WORDS]
    if dates.are_years(date.sample):
        fiscal = _named_parts([date, *others]) if date.kind == "time" else {}
        return list(fiscal.values()) or [date]
    timed = any(":" in cell and (dates.split(cell) or ("", 1))[1] for cell in date.sample)
    is_day = not timed and (date.kind == "time" or is_packed(date))
    if not (is_day and others and date.codes.max() + 1 < len(date.data)):
        return [date]
    for column in others:
        figures = column.kind != "time" and any(cell[0].isdigit() for cell in column.sample)
        named = column.word in words.CLOCK_WORDS and figures and not is_epoch(column)
        if column.kind == "clock" or named:
            minutes = [each for each in others if named and each.word in words.PARTS["minute"][:1]]
            return [date, column, *minutes[:1]]
    return _with_period([date], others)


def _with_period(day: list[Column], free: list[Column]) -> list[Column]:
    """Add the column that numbers the periods of each day, if there is one."""
    for column in free:
        whole = 23 <= last_period(column) <= len(column.labels)
        if whole and distinct([*day, column]) > 2 * distinct(day):
            return [*day, column]
    return day


def _named_parts(columns: list[Column]) -> dict[str, Column]:
    """Find the year, the parts that best divide it, and those of the day as far as they go."""
    found: dict[str, Column] = {}
    for (part, names), column in product(words.PARTS.items(), columns):
        fiscal = part == "year" and column.kind == "time" and dates.are_years(column.sample)
        named = column.word in names and (part == "year" or is_part(column, part))
        if (fiscal or named) and column not in found.values():
            found.setdefault(part, column)
    parts = ["year", *next(each for each in _DIVISIONS if set(each) <= found.keys())]
    if parts[-1].startswith("day"):
        parts += takewhile(found.__contains__, ("hour", "minute", "second"))
    return {part: found[part] for part in parts} if "year" in found else {}


def _by_content(free: list[Column], spare: int) -> list[Column]:
    """Find the time among columns whose names say nothing."""
    numeric = [column for column in free if column.kind == "number"]
    first = numeric[0] if len(numeric) > spare else None
    if first and _is_ordered(first) and first.word not in words.DOCUMENT_WORDS:
        if is_packed(first):
            return _with_clock(first, free)
        if not first.name and is_part(first, "year"):
            return _unnamed_parts(free[free.index(first) : len(free) - spare])
        if is_epoch(first) or (not first.name and is_counter(first)):
            return [first]
    return [column for column in free if column.kind == "clock"][:1]


def _unnamed_parts(columns: list[Column]) -> list[Column]:
    """Take the year, then the month, day and hour for as long as rows still share their time."""
    parts = columns[:1]
    for part, column in zip(_UNNAMED_PARTS[1:4], columns[1:], strict=False):
        if distinct(parts) > 0.9 * len(column.data) or not is_part(column, part):
            break
        parts.append(column)
    return parts
