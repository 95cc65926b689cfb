"""A column of written dates as times, all under one order of day, month and year."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from itertools import permutations
from typing import get_args

import numpy as np

from ...engine.times import DAY, EPOCH, MICROSECOND, to_day
from ..errors import ReplayError, quoted
from ..series import Form, Integers, Mask, Times
from . import dates
from .dates import NAT, Day, Grain
from .table import Column, ReadOptions, Table

COARSER = NAT + 1
"""Stands for a year among months: statistics offices list several frequencies in one column."""

PACKED = re.compile(
    r"(1[89]|20)\d\d(0[1-9]|1[0-2])((0[1-9]|[12]\d|3[01])([012]\d([0-5]\d){0,2})?)?"
)

_YEAR_WEEK = re.compile(r"^((?:19|20)\d\d)-?([0-5]\d)$")
_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_LOCAL = ("dmy", "mdy")
_REGULAR = 6  # Usual gaps that the longest may span: a weekend with holidays is five.


def read(column: Column, clocks: Times | None, table: Table, options: ReadOptions) -> Times:
    """Read a column of dates, with their own times of day or `clocks`. A bad cell gives `NAT`."""
    if column.data.dtype.kind == "M":
        wall = column.data.view(np.int64)
        offset = np.broadcast_to(NAT, len(wall)) if column.offset is None else column.offset
    else:
        cells = list(map(unpacked, column.labels)) if column.kind == "number" else column.labels
        if are_weeks(column):
            cells = [_YEAR_WEEK.sub(r"\1-W\2", cell) for cell in column.labels]
        wall, offset, dated = _iso(cells) or _written(cells, column, table, options)
        wall, offset = wall[column.codes], offset[column.codes]
        if not dated:  # Times of day alone count the seconds from the first midnight.
            wall[wall != NAT] = np.unwrap(wall[wall != NAT], period=DAY)
            return Times.plain(wall, "step")
    if clocks:
        wall = np.where((wall > COARSER) & (clocks.at != NAT), wall // DAY * DAY + clocks.at, NAT)
        offset = np.where(clocks.offset == NAT, offset, clocks.offset)
    zoned, naive = (wall > COARSER) & (offset != NAT), (wall > COARSER) & (offset == NAT)
    if not zoned.any():
        return Times.plain(wall, local_form(wall if naive.all() else wall[naive]))
    if naive.any():
        raise ReplayError(
            f"{column} has times with an offset ({table.first(zoned, column)}) and without "
            f"({table.first(naive, column)}). Write them all in one way."
        )
    return Times(wall - offset * zoned, offset * zoned, "zoned")


def are_weeks(column: Column) -> bool:
    """Tell whether cells such as 202401 or 2024-01 are weeks, which only the heading can say."""
    named = re.search("week|ww$", column.word) and column.sample
    return bool(named and all(map(_YEAR_WEEK.match, column.sample)))


def unpacked(cell: str) -> str:
    """Write a date such as 20240131 or 202401311200 with separators."""
    if not PACKED.fullmatch(cell):
        return cell
    day = "-".join(filter(None, (cell[:4], cell[4:6], cell[6:8])))
    return f"{day} {cell[8:]:0<6}" if cell[8:] else day


def split_all(cells: list[str]) -> tuple[list[str | None], Integers, Integers]:
    """Return each cell's date, time of day and offset. What it lacks is None or `NAT`."""
    days, clocks, offsets = np.array([_split(x) or (None, NAT, NAT) for x in cells], object).T
    return days.tolist(), clocks.astype(np.int64), offsets.astype(np.int64)


def _split(cell: str) -> tuple[str, int, int] | None:
    """Take a date and its time of day apart separately where possible, since each recurs."""
    day, _, rest = cell.partition(" ")
    if ":" in rest and dates.readings(day) and (clock := dates.split(rest)) and not clock[0]:
        return day, clock[1], clock[2]
    return dates.split(cell)


def _iso(cells: list[str]) -> tuple[Integers, Integers, bool] | None:
    """Read a column that is wholly ISO 8601, which is the commonest kind and the quickest."""
    with suppress(ValueError, TypeError):
        if cells[0][4:8:3] == "--" and min(map(len, cells)) >= 10:
            times = list(map(datetime.fromisoformat, cells))
            zero = EPOCH.replace(tzinfo=times[0].tzinfo and UTC)
            at = np.array([(each - zero) // MICROSECOND for each in times])
            zones = list(map(datetime.utcoffset, times))
            known = {each: NAT if each is None else each // MICROSECOND for each in set(zones)}
            offsets = np.array(list(map(known.get, zones)))
            return at + offsets * (offsets != NAT), offsets, True
    return None


def _written(
    cells: list[str], column: Column, table: Table, options: ReadOptions
) -> tuple[Integers, Integers, bool]:
    """Return the cells' wall-clock times and offsets, and whether any of them has a date."""
    written, clock, offset = split_all(cells)
    distinct = [text for text in dict.fromkeys(written) if text is not None]
    if distinct == [""]:
        return clock, offset, False
    # Only the whole column tells the fiscal years 2010-11 and 2011-12 from November and December.
    fiscal = all(re.fullmatch(r"\d{4}.\d\d", x) and dates.fiscal_year(x) for x in distinct)
    texts = [text[:4] for text in distinct] if fiscal and len(distinct) > 1 else distinct
    meanings = [dates.readings(text) for text in texts]
    order = options.dates or _order(meanings, distinct, column)
    if any(order in each for each in meanings):
        table.note(_ORDERS[order])
    days = [each.get("any") or each.get(order) for each in meanings]
    starts = np.where(_coarser(days), COARSER, _midnights(days)).tolist()
    known: dict[str | None, int] = dict(zip(distinct, starts, strict=True))
    midnight = np.array([known.get(text, NAT) for text in written])
    return np.where(midnight > COARSER, midnight + clock, midnight), offset, True


def is_time(times: Times) -> Mask:
    """Mark the rows whose time was read."""
    return times.at > COARSER


def local_form(at: Integers) -> Form:
    """Return the form of times with no offset, which are plain dates if all are at midnight."""
    return "local" if (at // DAY * DAY != at).any() else "date"


def _order(meanings: list[dict[str, Day]], texts: list[str], column: Column) -> str:
    """Return the order of fields that the dates themselves prove, or refuse to guess."""
    open_ones = [each for each in meanings if each and "any" not in each]
    if not open_ones:
        return "ymd"
    example = texts[meanings.index(open_ones[0])]
    fits = {order: sum(order in each for each in open_ones) for order in _ORDERS}
    orders = [order for order in _ORDERS if fits[order] == max(fits.values())]
    only = [any(a in each and b not in each for each in open_ones) for a, b in permutations(_LOCAL)]
    if all(only) and fits["ymd"] < len(open_ones):
        raise ReplayError(
            f"{column} has some dates day first and some month first. Write them all in one way."
        )
    if "." in example and "dmy" in orders:  # No country writes the month first with points.
        orders = [order for order in orders if order != "mdy"]
    times = {order: _midnights([e[order] for e in open_ones if order in e]) for order in orders}
    if len({each.tobytes() for each in times.values()}) == 1:
        return orders[0]
    orders = [order for order in orders if _is_regular(times[order])] or orders
    orders = [order for order in orders if _is_sorted(times[order])] or orders
    if "-" not in example:
        orders = [order for order in orders if order != "ymd"] or orders
    if len(orders) > 1:
        flags = " or ".join(f"--dates {order} ({_ORDERS[order]})" for order in orders)
        raise ReplayError(f"Dates like {quoted(example)} in {column} are ambiguous. Give {flags}.")
    return orders[0]


def _is_regular(times: Integers) -> bool:
    gaps = np.diff(np.unique(times))
    return not len(gaps) or bool(gaps.max() <= _REGULAR * np.median(gaps))


def _is_sorted(times: Integers) -> bool:
    gaps = np.diff(times)
    return bool((gaps >= 0).all() or (gaps <= 0).all())


def _coarser(days: list[Day | None]) -> list[bool]:
    """Mark the periods that are longer than the shortest of which there are several."""
    grains = [day.grain for day in days if day]
    # One cell of a finer grain is a footer's date, not the series.
    common = [grain for grain in get_args(Grain) if grains.count(grain) > 1] or grains
    return [day is not None and day.grain != common[0] for day in days]


def _midnights(days: Sequence[Day | None]) -> Integers:
    """Return when days start. Years of two digits get the centuries that keep them together."""
    short = sorted({day.start.year % 100 for day in days if day and day.short}) or [0]
    last = dates.full_year(short[int(np.diff(short, append=short[0] + 100).argmax())])
    midnights = np.full(len(days), NAT)
    for row, day in enumerate(days):
        with suppress(ValueError):  # The 29th of February 1900.
            if day:
                year = last - (last - day.start.year) % 100 if day.short else day.start.year
                midnights[row] = to_day(day.start.replace(year)) * DAY
    return midnights
