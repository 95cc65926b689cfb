"""From rows to a table: where the body starts, its columns' names, and what is not data."""

from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, islice, pairwise
from statistics import mode

import numpy as np

from ..errors import ReplayError, counted, quoted
from . import wide
from .cells import kind_of, usual_kind
from .table import Column, ReadOptions, Row, Table, word_of
from .vocabulary import KNOWN_WORDS, TOTAL_WORDS

_HEAD = 400
_SAMPLE = 60
_CHUNK = 20_000
_WEIGHTS = {"time": 3, "clock": 1, "number": 1}


class BodyPattern:
    """What the rows of the body look like."""

    def __init__(self, rows: list[list[str]], delimiter: str | None) -> None:
        digits = [row for row in rows if any(c.isdigit() for cell in row for c in cell)]
        plain = [row for row in digits if not _is_comment(row)] or digits
        # The middle is clear of titles above and notes below.
        middle = plain[max(len(plain) // 3, len(plain) // 2 - _SAMPLE // 2) :][:_SAMPLE]
        body = [row for row in middle if {"number", "time"} & set(map(kind_of, row))]
        if not body:
            raise ReplayError("The file has no rows of numbers.")
        self.delimiter, self.width = delimiter, mode(map(len, body))
        even = (row for row in body if len(row) == self.width)
        self.kinds = list(map(usual_kind, zip(*even, strict=True)))
        self.filled = max(at for at, kind in enumerate(self.kinds, 1) if kind != "missing")

    def fits(self, row: list[str]) -> bool:
        """Tell whether a row has numbers and times where the body has them, on the whole."""
        score = 0
        for place, wanted in enumerate(self.kinds):
            cell = row[place] if place < len(row) else ""
            kind, weight = kind_of(cell), _WEIGHTS.get(wanted, 0)
            is_year = wanted == "time" and len(cell) == 4 and cell.isdigit()
            if kind == wanted or is_year:
                score += weight
            elif kind != "missing" or wanted == "time" or (place == 0 and not cell):
                score -= weight
        if score or self.width > 1:
            return score > 0 or (score == 0 and self.kinds[0] == kind_of(row[0]) == "number")
        return kind_of(row[0]) == "missing" and not row[0].isalpha() and row[0] != ""

    def heads(self, row: list[str]) -> bool:
        """Tell whether a row has a word above every column of numbers or times but the first."""
        typed = [place for place, kind in enumerate(self.kinds) if kind in _WEIGHTS]
        cells = [row[place] if place < len(row) else "" for place in typed]
        words = [kind_of(cell) == "text" or cell.isalpha() for cell in cells]
        return not _is_comment(row) and not self.fits(row) and all(words[not cells[0] :] or [False])


def table_of(source: Iterable[Row], delimiter: str | None, options: ReadOptions) -> Table:
    """Find the table among a file's rows."""
    stripped = ((line, [cell.strip() for cell in cells]) for line, cells in source)
    rows = (row for row in stripped if any(row[1]))
    if not (head := list(islice(rows, _HEAD))):
        raise ReplayError("The file has no rows.")
    for periods, below in _wide_headers(head):
        if wide.melt(_table([periods], iter(below), len(periods), delimiter, []), options):
            table = _table([periods], chain(below, rows), len(periods), delimiter, [])
            return wide.melt(table, options) or table
    shape = BodyPattern([cells for _, cells in head], delimiter)
    start = _start(head, shape)
    header = _header([cells for _, cells in head[:start]], shape)
    notes = [f"data from line {head[start][0]}"] if start > min(len(header), 1) else []
    width = max(shape.width, len(header[0]) if header else 0)
    body = _body(chain(head[start:], rows), shape, header, width, notes)
    return _table(header, body, width, delimiter, notes)


def _wide_headers(head: list[Row]) -> Iterator[tuple[list[str], list[Row]]]:
    """Yield each row near the top that could be a header of periods, with the rows below it."""
    width, numbers = max(len(row) for _, row in head), head[0][1][1:]
    headers = [(row, head[at + 1 :]) for at, (_, row) in enumerate(head[: min(30, len(head) - 1)])]
    for (above, _), (header, below) in list(pairwise(headers)):
        if (joined := wide.under_years(above, header))[: len(header)] != header:
            headers.append((joined, below))
    if width > max(12, len(head)) and {kind_of(x) for x in numbers} - {"missing"} == {"number"}:
        headers.append((["name", *map(str, range(1, width))], head))  # The rows have no header.
    for header, below in headers:
        if wide.periods(header)[0] and all(wide.periods(x)[0] != "date" for _, x in below[:3]):
            yield header, below


def _is_comment(row: list[str]) -> bool:
    # A cell that is `#` alone heads a column of row numbers.
    return row[0].startswith(("#", "//", "%", "```")) and (row[0] != "#" or len(row) == 1)


def _start(head: list[Row], shape: BodyPattern) -> int:
    """Return where the body starts."""
    # A series may be called `#1`, but a comment seldom has just as many cells as the body.
    fitting = [
        at
        for at, (_, row) in enumerate(head)
        if shape.fits(row) and (not _is_comment(row) or len(row) == shape.width)
    ]
    if not fitting:
        raise ReplayError("The file has no rows of numbers.")
    header = next((at for at, (_, row) in enumerate(head) if shape.heads(row)), -1)
    above, below = ([at for at in fitting if (at > header) == side] for side in (False, True))
    # A labelled detail above the header, such as `Exported,2024-01-31`, may look like data.
    labelled = all(kind_of(head[at][1][0]) == "text" for at in above)
    return below[0] if len(below) > len(above) and labelled else fitting[0]


def _header(above: list[list[str]], shape: BodyPattern) -> list[list[str]]:
    """Return the rows that name the columns, the most telling first."""
    if shape.delimiter == " ":  # Here `#` alone starts a comment, and a sentence has many cells.
        bare = (row[1:] if row[0] == "#" else row for row in above)
        above = [row for row in bare if len(row) == shape.width]
    plain = [row for row in above if not _is_comment(row)]
    titles = [row for row in plain[:-1] if not any(row[1:])]
    rows = [row for row in plain if len(row) >= shape.filled and row not in titles]
    if not rows and plain and len(plain[-1]) > 1:
        rows = [_widened(plain[-1], shape)]
    if not rows:
        uncommented = ([row[0].lstrip("#%/ "), *row[1:]] for row in above if row not in plain)
        rows = [row for row in uncommented if len(row) == shape.width > 1 and shape.heads(row)]

    def telling(row: list[str]) -> tuple[bool, bool, int]:
        names = {cell for cell in row[: shape.width] if kind_of(cell) == "text" or cell.isalpha()}
        known = KNOWN_WORDS.intersection(map(word_of, names))
        return bool(names - {row[0]}), not any(row[shape.width :]), len(names) + 2 * len(known)

    return rows[-1:] if shape.width == 1 else sorted(rows, key=telling, reverse=True)


def _widened(header: list[str], shape: BodyPattern) -> list[str]:
    """Explain a header that is shorter than the rows."""
    if len(header) == shape.filled - 1 and shape.kinds[-2:] != ["number", "number"]:
        return ["", *header] if shape.kinds[-1] == "number" else header  # R names no row names.
    raise ReplayError(
        f"The header has {len(header)} cells and the rows have {shape.width}. "
        "Name every column, and quote the numbers that contain the delimiter."
    )


def _body(
    rows: Iterable[Row], shape: BodyPattern, header: list[list[str]], width: int, notes: list[str]
) -> Iterator[Row]:
    """Yield the rows of data, without comments, repeated headers and totals."""
    skipped: dict[str, list[int]] = {}
    after_gap, before = False, None
    for line, row in rows:
        if before is not None and (after_gap or line > before + 1):
            after_gap = not shape.fits(row)
            if shape.width > 1 and row not in header and shape.heads(row):
                notes.append(f"stopped at line {line}, where another table starts")
                break
        before = line
        odd = len(row) != shape.width or not row[0][:1].isdigit()
        if odd and (why := "repeated header" if row in header else _fault(line, row, shape, width)):
            skipped.setdefault(why, []).append(line)
        else:
            yield line, row
    notes += [f"skipped {counted(len(at), why)} (line {at[0]})" for why, at in skipped.items()]


def _fault(line: int, row: list[str], shape: BodyPattern, width: int) -> str | None:
    """Say what a row is, if it is not data."""
    if _is_comment(row) and kind_of(row[0]) != "missing" and not shape.fits(row):
        return "comment"
    if shape.kinds[0] in _WEIGHTS and word_of(row[0]) in TOTAL_WORDS:
        return "total"
    extra = [cell for cell in row[width:] if kind_of(cell) == "number"]
    if extra and shape.fits(row):
        raise ReplayError(
            f"Line {line} has a cell too many, {quoted(extra[0])}. "
            "Quote the numbers that contain the delimiter."
        )
    # Between blanks, nothing says which of a row's cells is missing.
    return "short row" if shape.delimiter == " " and len(row) < width and shape.fits(row) else None


def _table(
    header: list[list[str]], rows: Iterator[Row], width: int, by: str | None, notes: list[str]
) -> Table:
    blocks, lines = [], []
    while chunk := list(islice(rows, max(1, _CHUNK // width))):
        even = [row if len(row) == width else (row + [""] * width)[:width] for _, row in chunk]
        blocks.append(np.array(even, np.dtypes.StringDType()).T)
        lines.append(np.array([line for line, _ in chunk]))
    if not blocks:
        raise ReplayError("The file has no rows.")
    columns = [
        Column(place + 1, name, np.concatenate([block[place] for block in blocks]), aliases)
        for place, (name, *aliases) in enumerate(_headings(header, width))
    ]
    return Table(columns, np.concatenate(lines), by, notes)


def _headings(header: list[list[str]], width: int) -> list[list[str]]:
    """Return each column's name, and after it whatever else stands above the column."""
    # pandas gives the name of the index a row of its own.
    header = sorted(header, key=lambda row: any(row[1:]) or word_of(row[0]) not in KNOWN_WORDS)
    above = [[row[at] for row in header if any(row[at : at + 1])] or [""] for at in range(width)]
    shared = Counter(cells[0] for cells in above)
    return [[" ".join(cells[: 1 + (shared[cells[0]] > 1)]), *cells] for cells in above]
