"""From delimited text to a table."""

import csv
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice

from ..errors import ReplayError
from . import layout
from .cells import kind_of
from .table import ReadOptions, Row, Table

_HEAD = 400
_SAMPLE = 40
_MOST_LINES_A_ROW = 50
# A date and the time of day after it are one cell, though a blank parts them.
_WORD = re.compile(r'"[^"]*"|\S*\d[-/.]\d+ \d\d?:\d\d\S*(?: [AP]M\b)?|\S+')
_AS_TEXT = re.compile(r'(^|[,;\t])="')  # How exports keep Excel from reformatting a cell.


def table_of(text: Iterator[str], options: ReadOptions) -> Table:
    """Split lines at the delimiter that they declare or that gives numbers and dates."""
    head = list(islice(text, _HEAD))
    declared = re.fullmatch(r'"?sep=(.)"?[,;\s]*', head[0], re.IGNORECASE) if head else None
    if declared:
        head[0] = "\n"
    delimiter = declared[1] if declared else _sniff(head, options)
    return layout.table_of(_rows(chain(head, text), delimiter), delimiter, options)


def _rows(lines: Iterable[str], delimiter: str) -> Iterator[Row]:
    clean = (line.replace("\0", "").lstrip("\ufeff").rstrip("\x1a") for line in lines)
    if delimiter == " ":
        for number, line in enumerate(clean, 1):
            yield number, [word.strip('"') for word in _WORD.findall(line)]
        return
    clean = (_AS_TEXT.sub(r'\1"', line) if '="' in line else line for line in clean)
    reader = csv.reader(clean, delimiter=delimiter or "\0", skipinitialspace=True)
    start = 1
    try:
        for cells in reader:
            if reader.line_num > start and _swallows_rows(cells, delimiter):
                raise csv.Error("a quote opens here and is not closed")
            yield start, cells
            start = reader.line_num + 1
    except csv.Error as error:
        raise ReplayError(f"Line {start} cannot be read: {error}.") from None


def _swallows_rows(cells: list[str], delimiter: str) -> bool:
    """Tell whether a cell of several lines holds rows of data, not a long remark."""
    inner = [line for cell in cells for line in cell.split("\n")[1:]]
    return len(inner) > _MOST_LINES_A_ROW or any(
        kind_of(part) in ("number", "time") and (delimiter in line or len(cells) == 1)
        for line in inner
        for part in line.split(delimiter or "\0")
    )


def _sniff(head: list[str], options: ReadOptions) -> str:
    """Return the delimiter, or nothing for a single column."""
    lines = [line.strip("\r\n") for line in head if line.strip() and not line.startswith("#")]
    body = [line for line in lines if re.search(r"\d", line)]
    # The middle is clear of titles above and notes below.
    body = body[max(len(body) // 4, len(body) // 2 - _SAMPLE // 2) :][:_SAMPLE]
    shares = {each: _typed_share(body, each) for each in "\t;|, "}
    for delimiter in "\t;|":
        if shares[delimiter]:
            return delimiter
    if _is_one_column(lines, body, options):
        return ""
    if shares[","]:
        return " " if shares[" "] == 1 > shares[","] else ","
    if options.counts and body and all(kind_of(line.strip()) == "time" for line in body):
        return ""  # Events such as 31 Jan 2024, whose blanks part no columns.
    return " " if shares[" "] else max(",;\t", key="".join(lines).count)


def _typed_share(lines: list[str], delimiter: str) -> float:
    """Return the share of cells that are not text, or 0 if this does not split most lines."""
    try:
        rows = [cells for line in lines for _, cells in _rows([line], delimiter)]
    except ReplayError:
        return 0.0
    kinds = [[kind_of(cell.strip()) for cell in cells] for cells in rows if len(cells) > 1]
    kinds = [row for row in kinds if {"number", "time"} & set(row)]
    if 2 * len(kinds) < len(lines) or not kinds:
        return 0.0
    every = list(chain.from_iterable(kinds))
    return 1 - every.count("text") / len(every)


def _is_one_column(lines: list[str], body: list[str], options: ReadOptions) -> bool:
    """Tell whether lines such as `12,5` are whole numbers, which takes more than their looks."""
    numeric = [line for line in body if kind_of(line.strip().strip('"')) == "number"]
    if len(numeric) <= 0.8 * len(body) or any(re.search(r"\d\s+[^\d\s]", x) for x in numeric):
        return False
    if options.decimal == "," or not any(re.search(r"\d[, ]\d", line) for line in numeric):
        return True
    above = [line for line in lines[: lines.index(numeric[0])] if kind_of(line) == "text"]
    return bool(above) and not re.search("," if "," in numeric[0] else r"\s", above[-1].strip())
