"""The ways in which one number is written."""

import re
from typing import NamedTuple

PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")

ASCII = {
    **{code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)},  # Full-width forms.
    **dict.fromkeys(map(ord, "\u00a0\u2009\u202f\u3000"), ord(" ")),
    **dict.fromkeys(map(ord, "\u2010\u2011\u2013\u2212"), ord("-")),
    0x2019: ord("'"),
}
"""Translates typographers' digits, spaces, dashes and apostrophes."""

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
_FOOTNOTE = re.compile(r"[bdefprsu]{1,3}|[EPR]|[*†]+|\(\w\)?|\[\w\]")
_POWERS = {"k": 3, "K": 3, "M": 6, "B": 9, "T": 12}


class Numeral(NamedTuple):
    """A number taken apart."""

    digits: str
    marks: str
    """The decimal marks under which the digits make sense: a point, a comma or both."""
    factor: float
    power: int
    unit: str

    def value(self, mark: str) -> float:
        """Return the number, given one of its `marks`."""
        plain = self.digits.replace("," if mark == "." else ".", "").replace(",", ".")
        return self.factor * float(f"{plain.replace(' ', '').replace(chr(39), '')}e{self.power}")


def split(cell: str) -> Numeral | None:
    """Take apart a number such as `1.234,5 €`, `($12.50)`, `3.2M` or `7.1 p`."""
    found = _NUMBER.fullmatch(cell if cell.isascii() else cell.translate(ASCII))
    if not found or len(cell) > 400:
        return None
    digits, unit = found["digits"], found["unit"] or ""
    marks = "".join(mark for mark, pattern in _DIGITS.items() if pattern.fullmatch(digits))
    signs = found["sign"] + found["late_sign"] + found["minus"]
    if not marks or ("(" in signs and not (found["close"] or found["late_close"])):
        return None
    # Google Trends writes `<1`: halfway to the bound is the least wrong.
    factor = (-1 if "-" in signs or "(" in signs else 1) * (0.5 if "<" in signs else 1)
    power = int((found["exponent"] or "e0")[1:]) + _POWERS.get(found["scale"], 0)
    unit = found["currency"] or ("" if _FOOTNOTE.fullmatch(unit) else unit)
    return Numeral(digits, marks, factor, power, unit)
