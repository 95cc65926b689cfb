"""What the steps of reading hand to each other."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from ..errors import ReplayError, counted, listed, quoted
from ..series import Integers, Mask
from .cells import Kind, kind_of

Cells = NDArray[Any]
"""An array of strings."""

Row = tuple[int, list[str]]
"""A line number, and the cells that start on that line."""

DateOrder = Literal["dmy", "mdy", "ymd"]

_SAMPLE = 200


@dataclass(frozen=True)
class ReadOptions:
    """What the user says of a file. Whatever is left out is inferred."""

    value: str | None = None
    time: str | None = None
    series: str | None = None
    inputs: str | None = None
    inputs_ahead: str | None = None
    risk_free: str | None = None
    dates: DateOrder | None = None
    decimal: str | None = None
    missing: str | None = None
    encoding: str | None = None
    sheet: str | None = None


@dataclass
class Source:
    """A file as rows of text."""

    rows: Iterator[Row]
    header: list[str] | None = None
    """The columns' names, in a format that declares them."""
    delimiter: str | None = None
    """What separates the cells: a space for any run of blanks, None in a format with types."""
    notes: list[str] = field(default_factory=list)


@dataclass(eq=False)
class Column:
    """The cells under one heading."""

    number: int
    name: str
    """Empty in a file with no header."""
    cells: Cells
    aliases: Sequence[str]
    """What each row of the header says above it."""

    def __str__(self) -> str:
        return quoted(self.name) if self.name else f"column {self.number}"

    @cached_property
    def word(self) -> str:
        """The name with no unit, case or punctuation."""
        return word_of(self.aliases[0])

    @cached_property
    def sample(self) -> list[str]:
        """Cells that are not empty, in order, from all along the column."""
        filled = np.flatnonzero(self.cells != "")
        return list(self.cells[filled[:: len(filled) // _SAMPLE + 1]])

    @cached_property
    def kind(self) -> Kind:
        """What most of the cells hold."""
        kinds = Counter(kind for kind in map(kind_of, self.sample) if kind != "missing")
        return kinds.most_common(1)[0][0] if kinds else "missing"

    @cached_property
    def codes(self) -> Integers:
        """For each cell, the number of its text in order of first appearance."""
        seen: dict[str, int] = {}
        return np.fromiter((seen.setdefault(cell, len(seen)) for cell in self.cells), np.int64)


@dataclass
class Table:
    """The body of a file, and what was noticed on the way to it."""

    columns: list[Column]
    lines: Integers
    delimiter: str | None
    notes: list[str]

    def __len__(self) -> int:
        return len(self.lines)

    def note(self, text: str) -> None:
        """Tell the user of a choice, once."""
        if text not in self.notes:
            self.notes.append(text)

    def note_skipped(self, rows: Mask, why: str, column: Column) -> None:
        """Tell the user of rows that are left out, if there are any."""
        if rows.any():
            count = counted(int(rows.sum()), "row")
            self.note(f"skipped {count} {why} ({self.first(rows, column)})")

    def first(self, rows: Mask, column: Column) -> str:
        """Point at the first of some rows."""
        row = int(rows.argmax())
        cell = column.cells[row]
        return f"line {self.lines[row]}" + (f": {quoted(cell)}" if cell else "")

    def named(self, words: Sequence[str]) -> list[Column]:
        """Return the columns that have one of these names, in the names' order."""
        return [column for word in words for column in self.columns if column.word == word]

    def find_all(self, wanted: str | None, flag: str) -> list[Column]:
        """Return the columns of a list such as `a,b`, or the one whose name holds the commas."""
        if not wanted:
            return []
        parts = [wanted] if self._matches(wanted) else wanted.split(",")
        return [self.find(part, flag) for part in parts]

    def find(self, wanted: str, flag: str) -> Column:
        """Return the column with this name or number."""
        found = self._matches(wanted)
        if len(found) == 1:
            return found[0]
        if found:
            raise ReplayError(f"{flag} {quoted(wanted)} could be {choices(found)}; give its number")
        raise ReplayError(f"{flag}: no column {quoted(wanted)}; there are {choices(self.columns)}")

    def _matches(self, wanted: str) -> list[Column]:
        wanted = unicodedata.normalize("NFC", wanted.strip())
        word = word_of(wanted)
        return (
            [each for each in self.columns if each.name == wanted]
            or [each for each in self.columns if str(each.number) == wanted]
            or [each for each in self.columns if each.name.casefold() == wanted.casefold()]
            or [each for each in self.columns if wanted in each.aliases]
            or [each for each in self.columns if word == each.word != "" and "," not in wanted]
        )


def word_of(name: str) -> str:
    """Reduce a heading to its letters and digits: `<Open_Time> (UTC)` to `opentime`."""
    bare = re.sub(r"(?<=\S)\s*[(\[].*", "", unicodedata.normalize("NFKD", name))
    return re.sub(r"[\W_]", "", bare).casefold()


def choices(columns: Sequence[Column]) -> str:
    """List columns by number and name, or by a cell where there is no name."""
    return listed(
        f"{each.number} {quoted(each.name)}"
        if each.name
        else f"{each.number} (like {quoted(''.join(each.sample[:1]))})"
        for each in columns
    )


def grouped(keys: Sequence[NDArray[Any]]) -> Integers:
    """Number the rows so that those which agree in every key, and only those, share a number."""
    groups = np.zeros(len(keys[0]), np.int64)
    for key in keys:
        codes = np.unique(key, return_inverse=True)[1]
        groups = np.unique(groups * len(codes) + codes, return_inverse=True)[1]
    return groups


def distinct(columns: Sequence[Column]) -> int:
    """Count the different rows of some columns."""
    return int(grouped([column.codes for column in columns]).max()) + 1
