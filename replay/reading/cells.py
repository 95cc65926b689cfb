"""What a single cell looks like, before its column says how to read it."""

from functools import lru_cache
from typing import Literal

from . import dates, numerals

Kind = Literal["missing", "number", "time", "clock", "text"]

_MISSING = {
    *("", "na", "n/a", "n.a.", "n.a", "nan", "nat", "<na>", "null", "none", "nil", "undefined"),
    *("nd", "n/d", "n.d.", "nc", "k.a.", "n/e", "m", "x", "missing", "unknown", "unavailable"),
    *("\\n", "no data", "inf", "-inf", "+inf", "infinity", "-infinity", "∞"),
}


def is_missing(cell: str) -> bool:
    """Tell whether a cell is one of the ways to say that there is no value."""
    text = cell.lower()
    spreadsheet_error = text.startswith("#") and (text[-1] in "!?" or text in ("#n/a", "#nv"))
    # Eurostat writes a colon, and after it a letter for why.
    return (
        text in _MISSING
        or not text.strip(".-–—:*?#/_… $€")
        or spreadsheet_error
        or text[:2] == ": "
    )


@lru_cache(maxsize=4096)
def kind_of(cell: str) -> Kind:
    """Classify a cell. Digits alone are a number, though their column may prove to be times."""
    if is_missing(cell):
        return "missing"
    if numerals.PLAIN.fullmatch(cell):
        return "number"
    if written := dates.split(cell):
        return "time" if written.date else "clock"
    return "number" if numerals.split(cell) else "text"
