"""From a table to series in time order."""

from collections import Counter
from typing import Any

import numpy as np

from ...config.time import ResampleSection, duration
from ...engine.times import HOUR, starts_repeated_hour
from ...engine.validation import MAX_NAME
from ..errors import ReplayError, counted, quoted
from ..series import Dataset, Floats, Integers, Times, TimeSeries
from . import column_inference, row_filter
from .column_inference import Roles
from .table import Column, ReadOptions, Table, grouped, normalized


def build_series(table: Table, name: str, options: ReadOptions) -> Dataset:
    """Read a table's series. One that no column names is called `name`."""
    roles, times = column_inference.assign(table, options)
    every: list[TimeSeries] = []
    events, owners = Counter[str](), np.full((len(table), len(roles.values)), -1, np.int32)
    for place, column in enumerate(roles.values):
        values, usable = row_filter.values(table, column, roles, times, options)
        others = {e: row_filter.inputs(table, e, usable, options) for e in roles.explanatory}
        for rows in _groups(roles.series, np.flatnonzero(usable)):
            parts = [each.labels[each.codes[rows[0]]] for each in roles.series]
            parts += [column.name or str(column.number)] * (len(roles.values) > 1)
            own = normalized("/".join(parts) or name)
            if len(own) > MAX_NAME:
                raise ReplayError(f"The series name {quoted(own)} is over {MAX_NAME} characters.")
            rows = _in_order(table, rows, times, values, options.resample(own), events)
            if (valued := ~np.isnan(cells := values[rows])).any():
                end = len(rows) - valued[::-1].argmax()
                kept = slice(end) if valued[:end].all() else valued  # A slice copies nothing.
                at = times[rows] if roles.time else Times.counting(len(rows))
                inputs = _inputs(rows[kept], rows[end:], roles, others)
                owners[rows[kept], place] = len(every)
                every.append(TimeSeries(own, at[kept], cells[kept], plan_times=at[end:], **inputs))
    if len({each.name for each in every}) < len(every):
        raise ReplayError("Two series get the same name. Give other columns to --series.")
    if events["moved"]:
        table.note(f"sorted by time, which went back {counted(events['moved'], 'time')}")
    if events["shared"]:
        table.note(f"{counted(events['shared'], 'row')} with the time of the row before")
    summary = "; ".join([_headline(every, roles), *table.notes])
    names = ([each.name for each in columns] for columns in (roles.series, roles.time))
    return Dataset(every, owners[owners >= 0], summary, *names)


def _groups(columns: list[Column], rows: Integers) -> list[Integers]:
    """Split rows by their series, in order of first appearance."""
    if not columns:
        return [rows]
    codes = grouped([each.codes for each in columns]) if columns[1:] else columns[0].codes
    keys = codes.astype(np.min_scalar_type(codes.max()))[rows]  # Small integers sort much faster.
    order = np.argsort(keys, kind="stable")
    groups = np.split(rows[order], np.cumsum(np.bincount(keys)))
    return sorted(filter(len, groups), key=lambda group: group[0])


def _in_order(
    table: Table,
    rows: Integers,
    times: Times,
    values: Floats,
    resample: ResampleSection,
    events: Counter[str],
) -> Integers:
    """Put a series' rows in time order, unless a grace period is to do that as it would live."""
    at = times.at[rows]
    if (at[1:] > at[:-1]).all():
        return rows
    gaps = np.diff(at)
    if (gaps < 0).sum() > (gaps > 0).sum():
        table.note("newest first")
        rows, at, gaps = rows[::-1], at[::-1], -gaps[::-1]
    back = np.flatnonzero(gaps < 0)
    # The hour that the end of summer time repeats stays as it is.
    repeats = times.form == "local" and all(
        gaps[row] > -HOUR and starts_repeated_hour(int(at[row + 1])) for row in back
    )
    if len(back) and not repeats and not any(duration(resample.grace)):
        clashes = grouped([at, values[rows]]).max() - grouped([at]).max()
        pooled = resample.every and resample.aggregate not in ("last", "rate")
        if clashes > max(2, 0.2 * len(at)) and not pooled:
            raise ReplayError(
                f"The times start over on line {table.lines[rows[back[0] + 1]]} with other values. "
                "Name the column that tells the series apart with --series."
            )
        events["moved"] += len(back)
        rows, gaps = rows[np.argsort(at, kind="stable")], np.diff(np.sort(at))
    events["shared"] += int((gaps == 0).sum())
    return rows


def _inputs(
    rows: Integers, plan: Integers, roles: Roles, numbers: dict[Column, Floats]
) -> dict[str, Any]:
    """Return a series' fields of inputs, for the rows that have values and the plan after them."""
    return {
        "inputs": {name: numbers[each][rows] for name, each in roles.inputs.items()},
        "ahead": {name: numbers[each][np.append(rows, plan)] for name, each in roles.ahead.items()},
        "announced": {
            name: np.column_stack([numbers[each][rows] for each in steps])
            for name, steps in roles.announced.items()
        },
        "risk_free": numbers[roles.risk_free][rows] if roles.risk_free else None,
    }


def _headline(series: list[TimeSeries], roles: Roles) -> str:
    """Say which columns were read, how many rows, how often and from when to when."""
    what = f"{counted(sum(map(len, series)), 'row')} of {', '.join(map(str, roles.values))}"
    if roles.series:
        what += f" in {counted(len(series), 'series')} by {' + '.join(map(str, roles.series))}"
    by = " + ".join(map(str, roles.time)) or "row number"
    first = min(series, key=lambda each: each.times.at[0]).times.written(0)
    last = max(series, key=lambda each: each.times.at[-1]).times.written(-1)
    sample = [each.times for each in series[:: len(series) // 8 + 1]]
    dated = [each for each in sample if each.form != "step" and len(each) > 1]
    calendars = Counter(f"{each.calendar() or 'at irregular times'} " for each in dated)
    often = "mostly " * (len(calendars) > 1) + max(calendars, key=calendars.__getitem__, default="")
    return f"{what}, timed by {by}, {often}from {first} to {last}"
