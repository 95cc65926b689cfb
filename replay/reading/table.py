"""What the steps of reading hand to each other."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import date, time
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from ...config.time import ResampleSection
from ..errors import ReplayError, counted, listed, quoted
from ..series import Floats, Integers, Mask
from .cells import PLAIN, Kind, usual_kind

Array = NDArray[Any]
Names = str | Sequence[str] | None
"""Some columns, as a list or as text such as `a,b`."""
Row = tuple[int, list[str]]
"""A line number, and the cells that start on that line."""

_SAMPLE = 200


@dataclass(frozen=True)
class ReadOptions:
    """What the user says of a file. Whatever is left out is inferred."""

    value: Names = None
    time: Names = None
    series: Names = None
    inputs: Names = None
    inputs_ahead: Names = None
    risk_free: str | None = None
    dates: Literal["dmy", "mdy", "ymd"] | None = None
    decimal: str | None = None
    missing: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    resample: Callable[[str], ResampleSection] = lambda name: ResampleSection()
    """How the engine will resample the series of this name, which bears on the order of rows."""

    @property
    def counts(self) -> bool:
        """Whether bars count the rows, which then need no value."""
        return bool(self.resample("").every) and self.resample("").aggregate == "count"


@dataclass(eq=False)
class Column:
    """The cells under one heading."""

    number: int
    name: str
    """Empty in a file with no header."""
    data: Array
    """Text in composed form, or the numbers or wall-clock times of a source that has types."""
    aliases: Sequence[str]
    """What each row of the header says above it."""
    offset: Integers | None = None
    """The offsets from UTC of typed times that have a zone."""

    def __str__(self) -> str:
        return quoted(self.name) if self.name else f"column {self.number}"

    @cached_property
    def word(self) -> str:
        """The name with no unit, case or punctuation."""
        return word_of(self.aliases[0])

    @property
    def typed(self) -> bool:
        """Whether the data is numbers or times, and not text."""
        return self.data.dtype.kind in "iufM"

    def text(self, rows: Integers | slice) -> list[str]:
        """Return some of the cells as text."""
        return list(map(text_of, self.data[rows].tolist()))

    @cached_property
    def empty(self) -> Mask:
        """Which cells hold nothing."""
        return np.asarray(np.isnan(self.data) if self.typed else self.data == "")

    @cached_property
    def sample(self) -> list[str]:
        """Cells that are not empty, in order, from all along the column."""
        cells = self.data[~self.empty] if self.empty.any() else self.data
        # An even stride could fall on one series only, where several take turns.
        places = np.random.default_rng(0).integers(len(cells) or 1, size=_SAMPLE)
        chosen = cells if len(cells) <= _SAMPLE else cells[np.unique(places)]
        return list(map(text_of, chosen.tolist()))

    @cached_property
    def kind(self) -> Kind:
        """What most of the cells hold."""
        return usual_kind(self.sample)

    @property
    def is_code(self) -> bool:
        """Whether the cells are words or whole numbers, which could name series."""
        return self.kind == "text" or not any("." in cell or "," in cell for cell in self.sample)

    @cached_property
    def labels(self) -> list[str]:
        """The distinct cells, so that each is parsed once."""
        if self.typed:
            return self.text(np.unique(self.codes, return_index=True)[1])
        return list(dict.fromkeys(self.data.tolist()))

    @cached_property
    def codes(self) -> Integers:
        """For each cell, its place in `labels`."""
        if self.typed:
            return np.unique(self.data, return_inverse=True)[1]
        if len(self.labels) == len(self.data):
            return np.arange(len(self.data))
        places = {label: place for place, label in enumerate(self.labels)}
        return np.fromiter(map(places.__getitem__, self.data.tolist()), np.int64)

    @property
    def cells(self) -> Array:
        """Every cell as text."""
        return np.array(self.labels, object)[self.codes]

    @cached_property
    def numbers(self) -> Floats:
        """The cells that are plain numbers, and NaN for the rest."""
        numeric = self.data.dtype.kind in "iuf"
        return np.asarray(self.data, np.float64) if numeric else coerce(self.labels)[self.codes]


@dataclass
class Table:
    """The body of a file, and what was noticed on the way to it."""

    columns: list[Column]
    lines: Integers
    delimiter: str | None = None
    """What separates the cells: a space for any run of blanks, None in a format with types."""
    notes: list[str] = field(default_factory=list)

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
        [cell] = column.text(slice(row, row + 1))
        return f"line {self.lines[row]}" + (f": {quoted(cell)}" if cell else "")

    def named(self, words: Sequence[str]) -> list[Column]:
        """Return the columns that have one of these names, in the names' order."""
        return [column for word in words for column in self.columns if column.word == word]

    def find_all(self, wanted: Names, flag: str) -> list[Column]:
        """Return the columns of a list such as `a,b`, or the one whose name holds the commas."""
        if wanted and isinstance(wanted, str):
            parts = [] if wanted == "none" else wanted.split(",")
            wanted = [wanted] if self._matches(wanted) else parts
        return list(dict.fromkeys(self.find(part, flag) for part in wanted or ()))

    def find(self, wanted: str, flag: str) -> Column:
        """Return the column with this name or number."""
        found = self._matches(wanted)
        if len(found) > 1:
            raise ReplayError(f"{flag} {quoted(wanted)} could be {choices(found)}. Give a number.")
        if not found:
            cause = f"There is no column {quoted(wanted)} for {flag}"
            raise ReplayError(f"{cause}. The columns are {choices(self.columns)}.")
        return found[0]

    def _matches(self, wanted: str) -> list[Column]:
        wanted = normalized(wanted.strip())
        word = word_of(wanted)
        return (
            [each for each in self.columns if normalized(each.name) == wanted]
            or [each for each in self.columns if str(each.number) == wanted]
            or [each for each in self.columns if each.name.casefold() == wanted.casefold()]
            or [each for each in self.columns if wanted in each.aliases]
            or [each for each in self.columns if word == each.word != "" and "," not in wanted]
        )


def text_of(value: object) -> str:
    """Write a Python value as a cell."""
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e16:
        return str(int(value))
    if value is None or (isinstance(value, float) and value != value):
        return ""
    return value.isoformat() if isinstance(value, date | time) else normalized(str(value).strip())


def normalized(text: str) -> str:
    """Return text in Unicode's composed form, without the lone surrogates that JSON allows."""
    return unicodedata.normalize("NFC", text.encode(errors="replace").decode())


def coerce(cells: list[str]) -> Floats:
    """Return the cells that are plain numbers, under either decimal mark, and NaN for the rest."""
    pointed = (cell.replace(",", ".") for cell in cells)
    values = np.array([float(x) if PLAIN.fullmatch(x) else np.nan for x in pointed])
    return np.where(np.isfinite(values), values, np.nan)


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


def grouped(keys: Sequence[Array]) -> Integers:
    """Number the rows so that those which agree in every key, and only those, share a number."""
    order = np.lexsort(keys)
    starts = np.any([np.diff(key[order]) != 0 for key in keys], axis=0)
    groups = np.zeros(len(order), np.int64)
    groups[order[1:]] = np.cumsum(starts)
    return groups


def distinct(columns: Sequence[Column]) -> int:
    """Count the different rows of some columns."""
    return int(grouped([column.codes for column in columns]).max()) + 1
