"""A column of cells as numbers, all under one decimal mark."""

import re
from collections import Counter
from contextlib import suppress
from itertools import islice

import numpy as np

from ..errors import ReplayError, listed, quoted
from ..series import Floats, Mask
from .cells import PLAIN, is_missing, parse_number
from .table import Column, ReadOptions, Table, coerce

_VOTES = 500
_NINES = re.compile(r"-9{2,}(\.9+|\.0)?|-9\.99+|9{4,}(\.9+|\.0)?|9{3}\.9+")
_FILL = 9.96921e36  # NetCDF's fill value.
_BOOLEANS = dict.fromkeys("true t yes y on wahr ja vrai oui si sí sim x ✓ ✔ 1".split(), 1.0)  # noqa: SIM905
_BOOLEANS |= dict.fromkeys("false f no n off falsch nein faux non não nee 0".split(), 0.0)  # noqa: SIM905


def read(column: Column, table: Table, options: ReadOptions) -> tuple[Floats, Mask]:
    """Return the numbers, NaN where there is none, and which cells are unreadable, not missing."""
    own = [mark.strip() for mark in (options.missing or "").split(",")]
    if column.data.dtype.kind in "iuf":
        values, unreadable = column.numbers.copy(), np.zeros(len(table), bool)
    else:
        cells = ["" if cell in own else cell for cell in column.labels]
        if (flags := _booleans(cells, column, table)) is not None:
            values = flags
        else:
            values = _parse(cells, options.decimal or _decimal_mark(column, table), column, table)
        unreadable, holes = np.isnan(values), np.flatnonzero(np.isnan(values))
        unreadable[holes] = [not is_missing(cells[place]) for place in holes]
        values, unreadable = values[column.codes], unreadable[column.codes]
    values[~np.isfinite(values)] = np.nan
    if options.missing is None:
        _drop_sentinels(values, column, table)
    else:
        values[np.isin(values, [float(x) for x in own if PLAIN.fullmatch(x)])] = np.nan
    return values, unreadable


def is_plain(column: Column, table: Table, options: ReadOptions) -> bool:
    """Tell whether a column's text says no more than its numbers do, unlike 007 or 01.2024."""
    cells = [cell for cell in column.labels if cell[-1:].isdigit() or not is_missing(cell)]
    plain = all(PLAIN.fullmatch(x) and not re.match(r"0\d", x) for x in cells)
    dotted = all(re.fullmatch(r"\d\d?\.(19|20)\d\d", x) for x in cells)
    return plain and not dotted and (options.decimal or _decimal_mark(column, table)) == "."


def _booleans(cells: list[str], column: Column, table: Table) -> Floats | None:
    """Read a column of the like of yes and no, or return None if it is not one."""
    words = {cell.lower() for cell in column.sample}
    # Beside other values, an x marks a missing one and is no tick.
    words = {word for word in words if not is_missing(word)} or words & {"x"}
    if not words <= _BOOLEANS.keys() or words <= {"0", "1"}:
        return None
    values = np.array([_BOOLEANS.get(cell.lower(), np.nan) for cell in cells])
    if "" in cells and not (values == 0).any():  # A flag is often set or else left blank.
        table.note(f"took the empty cells of {column} as 0")
        values[cells.index("")] = 0
    return values


def _parse(cells: list[str], mark: str, column: Column, table: Table) -> Floats:
    if mark == ",":
        table.note("decimal comma")
    else:
        with suppress(ValueError):
            return np.array([float(cell or "nan") for cell in cells])
    values = np.full(len(cells), np.nan)
    units: dict[str, str] = {}
    for row, cell in enumerate(cells):
        readings, unit = parse_number(cell)
        if mark in readings:
            values[row] = readings[mark]
            units.setdefault(unit, cell)
    bare = units.pop("", None)
    if len(units) > 1:
        examples = listed(map(quoted, units.values()))
        raise ReplayError(f"{column} mixes units, as in {examples}. Export it without formatting.")
    if bare and units:  # Ledgers put a currency on their first row only, but 50% may mean 0.5.
        [dressed] = units.values()
        table.note(f"took {quoted(dressed)} and {quoted(bare)} in {column} to have one unit")
    return values


def _decimal_mark(column: Column, table: Table) -> str:
    """Infer the mark from the column, else from its neighbours, else from the delimiter."""
    marked = [cell for cell in column.labels if "," in cell or "." in cell]
    doubtful = next((cell for cell in marked[:_VOTES] if parse_number(cell)[0]), None)
    if doubtful is None or (table.delimiter is None and "," not in doubtful):
        return "."
    others = [cell for each in table.columns if each.kind == "number" for cell in each.sample]
    if mark := _vote(marked) or _vote(others):
        return mark
    if "," in doubtful and table.delimiter in (",", ";"):
        mark = "." if table.delimiter == "," else ","
        role = "thousands" if mark == "." else "decimals"
        table.note(f"took the comma of {quoted(doubtful)} to mark {role} (see --decimal)")
        return mark
    if "," not in doubtful and table.delimiter != ";" and not _like_thousands(column):
        return "."
    raise ReplayError(
        f"{quoted(doubtful)} in {column} may have decimals or thousands. "
        "Give the decimal mark with --decimal . or --decimal ,"
    )


def _vote(cells: list[str]) -> str | None:
    """Return the mark that most of the cells which allow only one have."""
    telling = (min(marks) for marks, _ in map(parse_number, cells) if len(marks) == 1)
    votes = Counter(islice(telling, _VOTES))
    return votes.most_common(1)[0][0] if votes else None


def _like_thousands(column: Column) -> bool:
    """Tell whether the column goes from `987` to `1.012`."""
    values = np.abs(coerce(column.sample))
    pointed = np.array(["." in cell for cell in column.sample])
    whole, rest = values[~pointed & (values > 0)], values[pointed & (values > 0)]
    return bool(len(whole) and len(rest) and np.median(whole) > 20 * np.median(rest))


def _drop_sentinels(values: Floats, column: Column, table: Table) -> None:
    """Blank the values such as -999 that lie far from all the others."""
    rest, suspects = values, list[float]()
    while True:
        low, high = float(np.nanmin(rest, initial=np.inf)), float(np.nanmax(rest, initial=-np.inf))
        ends = [x for x in {low, high} if _NINES.fullmatch(str(x)) or abs(x / _FILL - 1) < 1e-5]
        if not ends:
            break
        rest, suspects = rest[~np.isin(rest, ends)], suspects + ends
    if not (suspects and ((low < rest) & (rest < high)).any()):  # Two values show no usual range.
        return
    for suspect in sorted(suspects):
        below = suspect < min(low - (high - low), 2 * low) or suspect < -90 < 0 <= low
        if below or suspect > 3 * max(high, -low):
            values[values == suspect] = np.nan
            table.note(f"took {suspect:g} in {column} as missing (--missing none keeps it)")
