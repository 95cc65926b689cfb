"""What a single cell looks like, before its column says how to read it."""

import re
from collections import Counter
from collections.abc import Iterable
from functools import lru_cache
from typing import Literal

from . import dates

Kind = Literal["missing", "number", "time", "clock", "text"]

PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")

_NUMBER = re.compile(
    r"""(?P<sign>[-+(<']*)\ *
    (?P<currency>[A-Z]{0,3}[$€£¥₹₩₽₺₪฿]|USD|EUR|GBP|CHF|JPY|CNY|INR|CAD|AUD|SEK|NOK|DKK|PLN
        |(?:Rs|kr|Fr)\.?)?\ *
    (?P<late_sign>[-+(]?)
    (?P<digits>\d(?:[\d.,'\ ]*\d)?\.?|[.,]\d+)
    (?P<exponent>[eE][-+]?\d+)?
    (?P<scale>[kKMBT](?![^\W\d]))?
    (?P<minus>-?)(?P<close>\)?)\ *
    (?P<unit>[^\d\s).,:;|/'"-][^\d\s,;|]{0,7}?[23]?)??
    (?P<late_close>\)?)""",
    re.VERBOSE,
)
# Thousands come in threes, or in twos above the first thousand as in India.
_DIGITS = {
    mark: re.compile(
        rf"(\d*|[1-9]\d{{0,2}}(?P<by>[{other}' ])((\d{{3}}(?P=by))*|(\d\d(?P=by))*)\d{{3}})"
        rf"([{mark}]\d*)?"
    )
    for mark, other in (".,", ",.")
}
_BARE = {".": str.maketrans("", "", ",' "), ",": str.maketrans(",", ".", ".' ")}
_FOOTNOTE = re.compile(r"[bdefprsu]{1,3}|[EPR]|[*†]+|\(\w\)?|\[\w\]")
_POWERS = {"k": 3, "K": 3, "M": 6, "B": 9, "T": 12}
_MISSING = {
    *("", "na", "n/a", "n.a.", "n.a", "nan", "nat", "<na>", "null", "none", "nil", "undefined"),
    *("nd", "n/d", "n.d.", "nc", "k.a.", "n/e", "m", "x", "missing", "unknown", "unavailable"),
    *("\\n", "no data", "inf", "-inf", "+inf", "infinity", "-infinity", "∞"),
}


def parse_number(cell: str) -> tuple[dict[str, float], str]:
    """Read the like of `1.234,5 €`: its value under each decimal mark that fits, and its unit."""
    found = _NUMBER.fullmatch(cell if cell.isascii() else cell.translate(dates.ASCII))
    if not found or len(cell) > 400:
        return {}, ""
    digits, unit = found["digits"], found["unit"] or ""
    signs = found["sign"] + found["late_sign"] + found["minus"]
    if "(" in signs and not (found["close"] or found["late_close"]):
        return {}, ""
    # Google Trends writes `<1`: halfway to the bound is the least wrong.
    factor = (-1 if "-" in signs or "(" in signs else 1) * (0.5 if "<" in signs else 1)
    power = int((found["exponent"] or "e0")[1:]) + _POWERS.get(found["scale"], 0)
    marks = [mark for mark, pattern in _DIGITS.items() if pattern.fullmatch(digits)]
    values = {mark: factor * float(f"{digits.translate(_BARE[mark])}e{power}") for mark in marks}
    return values, found["currency"] or ("" if _FOOTNOTE.fullmatch(unit) else unit)


def is_missing(cell: str) -> bool:
    """Tell whether a cell is one of the ways to say that there is no value."""
    text = cell.lower()
    marked = text.startswith("#") and (text[-1] in "!?" or text in ("#n/a", "#nv"))
    # A spreadsheet's error is marked so. Eurostat writes a colon, and after it a letter for why.
    return text in _MISSING or not text.strip(".-–—:*?#/_… $€") or marked or text[:2] == ": "


@lru_cache(maxsize=4096)
def kind_of(cell: str) -> Kind:
    """Classify a cell. Digits alone are a number, though their column may prove to be times."""
    if is_missing(cell):
        return "missing"
    if PLAIN.fullmatch(cell):
        return "number"
    if written := dates.split(cell):
        return "time" if written[0] else "clock"
    return "number" if parse_number(cell)[0] else "text"


def usual_kind(cells: Iterable[str]) -> Kind:
    """Return what most of the cells hold, of those that are not missing."""
    kinds = Counter(kind for kind in map(kind_of, cells) if kind != "missing")
    return max(kinds, key=kinds.__getitem__, default="missing")
