"""Times that are written as numbers: epochs, packed dates, years, serial days and steps."""

import re
from collections.abc import Mapping

import numpy as np

from ...engine.times import DAY, HOUR, LEAST_EPOCH, SECOND, epoch_unit
from ..errors import ReplayError
from ..series import Floats, Integers, Times
from . import dates
from .cells import PLAIN
from .dates import NAT
from .table import Column, Table, coerce, grouped
from .text_times import PACKED, are_weeks, local_form, split_all
from .vocabulary import DATE_WORDS, PARTS, PERIOD

_DOTTED_MONTH = re.compile(r"(0?[1-9]|1[0-2])\.(19|20)\d\d")
_SERIAL_OF_1970 = 25569
_MICROSECONDS = {"hour": HOUR, "minute": 60 * SECOND, "second": SECOND}
_RANGES = {"year": (1, 9998), "quarter": (1, 4), "month": (1, 12), "week": (1, 53)}
_RANGES |= {"day": (1, 31), "day of year": (1, 366), "hour": (0, 24)}
_RANGES |= {"minute": (0, 59), "second": (0, 60)}


def is_packed(column: Column) -> bool:
    """Tell whether a column holds dates such as 202401, 20240131, 202401311200 or 01.2024."""
    dotted = _mostly([bool(_DOTTED_MONTH.fullmatch(cell)) for cell in column.sample])
    if dotted or are_weeks(column):
        return True
    cells = [cell for cell in column.sample if PLAIN.fullmatch(cell)]
    longer = [cell for cell in cells if len(cell) != 4]  # Whole years may stand among months.
    packed = _mostly([bool(PACKED.fullmatch(cell)) for cell in longer])
    is_epoch_seconds = packed and len(longer[0]) == 10 and longer[0] < "19"  # Until 2030.
    return packed and 2 * len(longer) > len(cells) and not is_epoch_seconds


def is_epoch(column: Column) -> bool:
    """Tell whether a column holds epochs between 1990 and 2040, in any unit."""
    values = coerce(column.sample)
    seconds = [values / unit for unit in (1, 1e3, 1e6, 1e9)]
    return _mostly(np.any([(each > 6.3e8) & (each < 2.2e9) for each in seconds], axis=0).tolist())


def is_part(column: Column, part: str) -> bool:
    """Tell whether a column's numbers could be years, months, days or hours."""
    low, high = (1500, 2200) if part == "year" else _RANGES[part]
    values = _part(column.sample, "plain" if part == "year" else part)
    read = values[~np.isnan(values)]
    return 2 * len(read) > len(values) and _mostly(((read >= low) & (read <= high)).tolist())


def last_period(column: Column) -> float:
    """Return the highest of a day's periods, such as 48 or SP48, or 0 if these are not periods."""
    if not PERIOD.search(column.word) or column.kind not in ("number", "text"):
        return 0
    last = float(np.nanmax(_part(column.labels, "period"), initial=0))
    return last if last <= 1500 else 0


def clocks(columns: list[Column], table: Table) -> Times:
    """Read what follows a date: times of day, hours, packed times such as 930, or its periods."""
    day, column, *minutes = columns
    cells, largest = column.labels, np.nan_to_num(column.numbers).max()
    numeric, offset = column.kind == "number", np.full(len(table), NAT)
    if numeric and minutes:
        hours, within = column.numbers, minutes[0].numbers / 60
        if minutes[0].word not in PARTS["minute"] and 0 < np.nanmax(within) * 60 <= 12:
            # These number each hour's intervals, and the first of the first hour is midnight.
            within = minutes[0].numbers - np.nanmin(minutes[0].numbers)
            hours, within = hours - (np.nanmin(hours) > 0), within / (np.nanmax(within) + 1)
        at = np.round((hours + within) * HOUR)
        return Times(np.nan_to_num(at, nan=NAT).astype(np.int64), offset, "local")
    if last_period(column) or (numeric and 24 < largest < 1.2 * len(cells)):
        return Times(_periods(day.codes, column, table), offset, "local")
    if numeric:
        width = 2 if largest <= 24 else 4 if largest <= 2400 else 6
        cells = [f"{cell.removesuffix('.0').zfill(width):0<6}" for cell in cells]
    else:
        cells = [cell.partition("-")[0].strip() for cell in cells]  # Of 10:00-10:15, the start.
    _, clock, offset = split_all([f"2000-01-01 {cell}" for cell in cells])
    return Times(clock[column.codes], offset[column.codes], "local")


def _periods(days: Integers, column: Column, table: Table) -> Integers:
    """Return when each numbered period starts, given that a usual day's periods fill it."""
    numbers = _part(column.labels, "period")[column.codes]
    periods = np.nan_to_num(numbers - (np.nanmin(numbers) > 0), nan=-1).astype(int)
    counts = np.zeros(days.max() + 1, np.int64)
    np.maximum.at(counts, days, periods + 1)
    usual = int(np.argmax(np.bincount(counts[days])))
    usual = {23: 24, 25: 24, 46: 48, 50: 48, 92: 96, 100: 96}.get(usual, usual)
    if not usual or 1440 % usual or counts.max() > usual * 25 / 24:
        raise ReplayError(f"The periods in {column} do not divide a day. Write times of day.")
    table.note(f"took {column} to count periods of {1440 // usual} minutes")
    # A day on which the clocks change has an hour's periods more or less, early in the morning.
    length = DAY // usual
    at, extra = periods * length, counts[days] * length - DAY
    extra[(np.abs(extra) != HOUR) | (extra < 0) & (days == days[-1])] = 0
    return np.where(periods < 0, NAT, at - extra * (at >= np.where(extra > 0, 2 * HOUR, HOUR)))


def read(column: Column, table: Table) -> Times:
    """Read one column of numbers as times."""
    values = column.numbers
    valid = np.abs(values) < 9e18
    values = np.where(valid, values, values[valid.argmax()] if valid.any() else 0)
    low, high = values.min(), values.max()
    dated = column.word in DATE_WORDS
    twelfths = low < high <= 2200 and np.isclose(np.diff(np.unique(values))[0], 1 / 12, atol=1e-3)
    yearly = dated or twelfths or column.word in PARTS["year"] or not column.name
    if max(-low, high) >= LEAST_EPOCH:
        times = Times.plain(_epochs(values, column), "zoned")
    elif yearly and low >= 1500 and high <= 2200:
        times = Times.plain(_years(values), "date")
    elif _is_serial(values, column):
        table.note("dates are spreadsheet serial numbers")
        at = np.round((values - _SERIAL_OF_1970) * 86400) * SECOND
        times = Times.plain(at, local_form(at.astype(np.int64)))
    elif np.diff(np.unique(values)).min(initial=1) < 1 / SECOND:
        table.note("times closer than a millionth were numbered instead")
        times = Times.plain((np.unique(values, return_inverse=True)[1] + 1) * SECOND, "step")
    else:
        times = Times.plain(np.round(values * SECOND), "step")
    return Times.plain(np.where(valid, times.at, NAT), times.form)


def from_parts(columns: Mapping[str, Column], table: Table) -> Times:
    """Put times together from a column of years and columns of smaller units."""
    if "hour" in columns and last_period(columns["hour"]):
        days = from_parts({part: x for part, x in columns.items() if part != "hour"}, table).at
        clock = _periods(grouped([days]), columns["hour"], table)
        return Times.plain(np.where((days == NAT) | (clock == NAT), NAT, days + clock), "local")
    if "month" in columns and "P13" in columns["month"].labels:
        raise ReplayError(f"{columns['month']} has 13 periods, not months. Give --time none.")
    fields = {part: _part(column.labels, part)[column.codes] for part, column in columns.items()}
    # Spreadsheets often give the year only in its first row.
    given = np.where(columns["year"].empty, 0, np.arange(len(fields["year"])))
    fields["year"] = fields["year"][np.maximum.accumulate(given)]
    valid = np.all([(x >= _RANGES[p][0]) & (x <= _RANGES[p][1]) for p, x in fields.items()], axis=0)
    whole = {part: np.where(valid, each, 1).astype(np.int64) for part, each in fields.items()}
    year = whole["year"] + _fiscal_shift(columns["year"], whole, table)
    months = (year - 1970) * 12 + whole.get("month", whole.get("quarter", 1) * 3 - 2) - 1
    at = _month_starts(months)
    if "week" in whole:  # The first ISO week has the 4th of January, and day 4 was a Monday.
        fourth = at // DAY + 3
        at = (fourth - (fourth - 4) % 7 + (whole["week"] - 1) * 7) * DAY
    at = at + (whole.get("day", whole.get("day of year", 1)) - 1) * DAY
    if "day" in whole:
        valid &= at < _month_starts(months + 1)
    for part in whole.keys() & _MICROSECONDS.keys():
        at = at + np.round(np.where(valid, fields[part], 0) * _MICROSECONDS[part]).astype(np.int64)
    return Times.plain(np.where(valid, at, NAT), local_form(at[valid]))


def _fiscal_shift(column: Column, fields: dict[str, Integers], table: Table) -> Integers | int:
    """Return what turns each row's fiscal year into its calendar year. The rows' order tells."""
    known = fields["year"] > 1
    year, month = fields["year"][known], fields.get("month", np.ones(len(known), int))[known]
    fiscal = dates.fiscal_year(dates.without_month("".join(column.sample[:1]))[1])
    # A year starts at the month before which the year changes, in either direction of the file.
    step, changes = (np.diff(month) + 6) % 12 - 6, np.diff(year) != 0
    firsts = month[1:] if step.sum() >= 0 else month[:-1]
    stride = 1 if (step % 3).any() else 3  # Quarters may be named by their months.
    starts = set(firsts[changes & (np.abs(step) == stride)].tolist())
    if fiscal and not starts:
        starts = set(firsts[changes].tolist() or (month[:1] if step.sum() >= 0 else month[-1:]))
    spans_new_year = fiscal or (np.abs(np.diff(month))[~changes] == 12 - stride).any()
    if len(starts) != 1 or starts == {1} or not spans_new_year:
        if fiscal and fiscal[1] and "month" in fields:
            raise ReplayError(
                f"{column} holds fiscal years, and the rows do not show in which month they start. "
                "Name the months, and list each year's in the order in which they came."
            )
        if fiscal or column.word.startswith("f"):
            table.note("fiscal years taken to start in January")
        return 0
    [start] = starts
    named_by_end = not fiscal[1] if fiscal else column.word.startswith("f")
    side = "end" if named_by_end else "start"
    table.note(f"fiscal years from month {start}, taken to {side} in the year named")
    return np.asarray((fields["month"] < start) - np.int64(named_by_end))


def _part(cells: list[str], part: str) -> Floats:
    """Read `3`, and also `March`, `Apr-Jun`, `M03`, `Q3`, `03:00` or `2021-22`."""

    def number(cell: str) -> float:
        if found := re.fullmatch(r"(?:[MPQqTW]|[ST]P|HH)? ?(\d+(\.\d+)?)(:00)?", cell):
            return float(found[1]) if part != "year" else dates.full_year(int(float(found[1])))
        month, rest = dates.without_month(cell)
        if part == "year" and (fiscal := dates.fiscal_year(rest)):
            return fiscal[0]
        return month if month and part == "month" else np.nan

    return np.array([number(cell) for cell in cells], np.float64)


def _mostly(fits: list[bool]) -> bool:
    return sum(fits) > 0.8 * len(fits)


def _is_serial(values: Floats, column: Column) -> bool:
    """Tell whether numbers count days as spreadsheets do. Under `time` they might count steps."""
    if column.word in DATE_WORDS or column.word.endswith("date"):
        return bool(values.min() >= 10_000 and values.max() <= 80_000)
    recent = values.min() >= 30_000 and values.max() <= 55_000
    return bool(recent and column.word.startswith("time") and (values % 1).any())


def _month_starts(months: Integers) -> Integers:
    return months.astype("datetime64[M]").astype("datetime64[us]").astype(np.int64)


def _epochs(values: Floats, column: Column) -> Integers:
    """Convert seconds, milli-, micro- or nanoseconds to microseconds."""
    # Some exchanges changed their unit mid-file. Near 1970 a number's size says nothing of its own.
    low, unit = values.min(), epoch_unit(np.abs(values).max())
    if low > 6.3e8 and epoch_unit(low) != unit and is_epoch(column):
        return np.array([round(each * epoch_unit(each)) for each in values.tolist()])
    return np.asarray(np.round(values * unit), np.int64)


def _years(values: Floats) -> Integers:
    """Convert years, whose fractions stand for months where they are that far apart."""
    gaps, hundredths = np.diff(np.unique(values)), np.round(values % 1 * 100, 4)
    if np.isin(hundredths, range(1, 13)).all():  # 2024.01 to 2024.12.
        return _month_starts(((values // 1 - 1970) * 12 + hundredths - 1).astype(np.int64))
    if not len(gaps) or gaps.min() > 0.07:
        return _month_starts(np.floor((values - 1970) * 12 + 0.1).astype(np.int64))
    year = np.floor(values).astype(np.int64) - 1970
    start, end = _month_starts(year * 12), _month_starts(year * 12 + 12)
    return np.asarray(start + (values % 1 * (end - start) / DAY + 0.05) // 1 * DAY, np.int64)
