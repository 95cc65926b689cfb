"""Tables whose time runs along the header, melted into one row for each value."""

import re
from itertools import pairwise, zip_longest

import numpy as np

from . import dates
from .cells import kind_of
from .table import Array, Column, ReadOptions, Table, distinct
from .text_times import PACKED
from .vocabulary import COORDINATE_WORDS, IDENTIFIER, PARTS, TIME_WORDS

_MIN_PERIODS = 4
_NUMBERED = re.compile(
    r"(?i)(|[dfhmptvwxy]|day|wk|week|month|period|step|he|hh|hr|hour|[st]p)[ _.]?(\d{1,6})"
)
_DECORATION = re.compile(r"^[XY](?=\d{4}|\d\d?\.\d)| ?\[YR\d+\]$")  # As R and the World Bank add.


def periods(header: list[str]) -> tuple[str, dict[int, str]]:
    """Return which kind of period a row of headings runs through, and each period by its place."""
    parts = {place: part for place, cell in enumerate(header) if (part := _part_of_year(cell))}
    for part in ("month", "quarter"):
        found = {place: header[place] for place in parts if parts[place] == part}
        if len(found) == len(set(found.values())) >= _MIN_PERIODS and 0 not in found:
            return part, found
    if len(header) <= _MIN_PERIODS or kind_of(header[0]) in ("number", "time", "clock"):
        return "", {}
    cells = dict(enumerate(_DECORATION.sub("", cell) for cell in header))
    years = {p: cell for p, cell in cells.items() if re.fullmatch(r"(1[5-9]|2[01])\d\d", cell)}
    numbered = {p: match[2] for p, cell in cells.items() if (match := _NUMBERED.fullmatch(cell))}
    days = {p: x for p, x in cells.items() if kind_of(x) == "time" or PACKED.fullmatch(x)}
    for kind, found, strides in (
        ("date", days, set()),
        ("time", {p: cell for p, cell in cells.items() if kind_of(cell) == "clock"}, set()),
        ("date", years, {-1, 1, 5, 10}),
        ("step", numbered, {1}),
    ):
        rest = [cell for cell in header[min(found, default=0) :] if cell]
        gaps = {int(b) - int(a) for a, b in pairwise(found.values())} if strides else set()
        unbroken = len(set(rest)) >= len(found) >= max(_MIN_PERIODS, 0.8 * len(rest))
        if unbroken and len(gaps) <= 1 and gaps <= strides:
            return kind, found
    return "", {}


def under_years(above: list[str], header: list[str]) -> list[str]:
    """Join months or quarters to the years above them, each of which may be written only once."""
    year, joined = "", []
    for written, cell in zip_longest(above, header, fillvalue=""):
        year = written or year
        joined.append(f"{year} {cell}" if _part_of_year(cell) and dates.are_years([year]) else cell)
    return joined


def melt(table: Table, options: ReadOptions) -> Table | None:
    """Return the table in long form, or None if its headings are not periods."""
    kind, found = periods([column.name for column in table.columns])
    if kind == "step" and table.columns[min(found)].kind == "text":
        del found[min(found)]  # M4's files head the names V1.
        found = {place: str(step) for step, place in enumerate(found, 1)}
    labels = table.columns[: min(found, default=0)]
    # A user who names one of the columns as the value knows them to be series.
    if not labels or (kind != "date" and options.value not in (None, "value")):
        return None
    values = [table.columns[place] for place in found]
    days = [each for each in labels if each.kind == "time"]
    years = [each for each in labels if dates.are_years(each.sample)]
    parts = [each for each in labels if each.sample and all(map(_part_of_year, each.sample))]
    if kind in ("month", "quarter") and not years:
        kind, found = "step", {place: str(step) for step, place in enumerate(found, 1)}
    elif years and kind == "step" and list(found.values()) == [str(n) for n in range(1, 13)]:
        kind = "month"
    if kind in ("month", "quarter") and years:
        heading, time, note = "year", years[-1], f"a row for each year and a column for each {kind}"
    elif kind == "date" and parts and dates.are_years(list(found.values())):
        kind, heading, time = "year", _part_of_year(parts[0].sample[0]), parts[0]
        note = f"a row for each {heading} and a column for each year"
    elif days and (kind == "time" or (kind == "step" and len(found) in (24, 25, 48, 50, 96, 100))):
        kind, heading, time = kind.replace("step", "period"), "date", days[0]
        note = "a row for each day and a column for each time of day"
    elif kind == "date" or (kind == "step" and not (days or parts) and _is_name(labels[0], values)):
        heading, time, note = "", None, "a row for each series and a column for each time"
    else:
        return None
    table.note(note)
    names = _names([each for each in labels if each is not time], table, time)
    same_type = len({each.data.dtype.kind for each in values}) == 1
    cells = np.stack([each.data if same_type else each.cells for each in values], axis=1)
    filled = ~np.stack([each.empty for each in values], axis=1)
    rows, places = np.nonzero(filled.T)[::-1] if kind == "year" else np.nonzero(filled)
    data = {"series": names[rows]} if any(names) else {}
    data |= {heading: time.cells[rows]} if time else {}
    data |= {kind: np.array(list(found.values()), object)[places], "value": cells[rows, places]}
    data = data | {each.name: each.data[rows] for each in labels if options.series} | data
    columns = [Column(n, name, data[name], [name]) for n, name in enumerate(data, 1)]
    return Table(columns, table.lines[rows], table.delimiter, table.notes) if len(rows) else None


def _part_of_year(cell: str) -> str:
    return "month" if dates.month_of(cell) else "quarter" if re.fullmatch("[Qq][1-4]", cell) else ""


def _is_name(column: Column, steps: list[Column]) -> bool:
    """Tell whether a column names series. Numbers do so only under or beside a telling heading."""
    timed = re.match("day|wk|week|month", steps[0].word) and not dates.are_years(column.sample)
    timely = column.word in (*TIME_WORDS, *PARTS["year"])
    return not timely and (column.kind == "text" or bool(timed or IDENTIFIER.search(column.name)))


def _names(labels: list[Column], table: Table, time: Column | None) -> Array:
    """Name each row by the first label that tells the rows apart, or else by all of them."""
    labels = [
        each
        for each in labels
        if each.word not in COORDINATE_WORDS and (each.is_code or each.kind != "number")
    ]
    keys = [time] if time else []
    count = distinct(labels + keys) if labels else 0
    if time and distinct(keys) >= min(count, len(table) - 1):
        labels = []  # The times alone tell the rows apart, bar a row of totals.
    unique = [[each] for each in labels if distinct([each, *keys]) == count]
    cells = [each.cells for each in next((e for e in unique if not e[0].empty.any()), labels)]
    names = ["/".join(filter(None, row)) for row in zip(*cells, strict=True)]
    return np.array(names or [""] * len(table), object)
