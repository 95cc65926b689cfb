"""The ways in which one date and time of day is written."""

import re
import unicodedata
from contextlib import suppress
from datetime import date
from functools import lru_cache
from typing import Literal, NamedTuple

from ...engine.times import HOUR, SECOND

NAT = -(2**63)
"""Stands for a time that could not be read or an offset that is not given, as in numpy."""

Grain = Literal["day", "week", "month", "quarter", "half-year", "year"]

ASCII = {
    **{code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)},  # Full-width forms.
    **dict.fromkeys(map(ord, "\u00a0\u2009\u202f\u3000"), ord(" ")),
    **dict.fromkeys(map(ord, "\u2010\u2011\u2013\u2212"), ord("-")),
    0x2019: ord("'"),
}
"""Translates typographers' digits, spaces, dashes and apostrophes."""

# English, German, French, Spanish, Italian, Portuguese and Dutch, without accents.
_MONTHS = (
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz maerz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_FILLER = re.compile(
    r"(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?|(mon|diens|donners|frei|sams|sonn)tag"
    r"|mittwoch|mo|di|mi|do|fr|sa|so|(lun|mar|mercre|jeu|vendre|same)di|dimanche"
    r"|st|nd|rd|th|er|de|of|at|um|uhr"
)
_PERIODS: dict[str, Grain] = {
    **dict.fromkeys(("q", "qtr", "quarter", "t", "k"), "quarter"),
    **dict.fromkeys(("w", "wk", "week", "kw"), "week"),
    **dict.fromkeys(("h", "s"), "half-year"),
    "m": "month",
}
_MONTHS_IN = {"quarter": 3, "half-year": 6}
# CST and IST are left out: each names several zones.
_ZONES = {"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2}
_ZONES |= {"MEZ": 1, "MESZ": 2, "EET": 2, "EEST": 3, "JST": 9, "AEST": 10, "AEDT": 11}
_ZONES |= {"EST": -5, "EDT": -4, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}

_CLOCK = re.compile(
    r"""(?:^|(?<=[\sT_,])|(?<=\d{4}[:-]))
    (?:(?P<hour>\d\d?)(?:[:h](?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,:]\d+)?))?|(?=\ ?[ap]\.?m\b))
      |(?<=\d[\ T_])(?P<packed>\d{6}|\d\d\.\d\d(?:\.\d\d)?|(?<=\d{8}.)\d{4}))
    (?!\d)\ ?(?:(?P<half>[ap])\.?\ ?m\b\.?)?
    \ ?(?P<zone>(?-i:[A-Z]{1,4})\b)?
    \ ?(?:(?P<sign>[-+])(?P<hours>\d\d?)(?::?(?P<minutes>\d\d))?(?:\ (?-i:[A-Z]{3,4}))?)?
    (?:\ ?[(\[].*)?(?P<year>\ \d{4})?$""",
    re.VERBOSE | re.IGNORECASE,
)
_RANGE = re.compile(r"(?<=\d) (?:-|to|bis) (?=\d)")
_FISCAL_YEAR = re.compile(
    r"(?i)(?:(?<![\d/-])|(?=FY))(?:(FY) ?(\d\d)|(FY)? ?(\d{4}))"
    r"(?: ?[-/–] ?(?:\d\d)?(\d\d))?(?![-/]?\d)"
)
_TOKEN = re.compile(r"\d+|[a-z]+")
_DATE_TEXT = re.compile(r"[a-z\d][a-z\d\s,./'_年月日년월일-]*")


class Day(NamedTuple):
    """One reading of a date: the first day of the period that it names."""

    start: date
    grain: Grain
    short: bool
    """Whether the year has two digits, so that its century is a guess."""


@lru_cache(maxsize=2**17)
def split(cell: str) -> tuple[str, int, int] | None:
    """Return a cell's date, microseconds since midnight and offset. Of a range, take the start."""
    if len(cell) > 100:
        return None
    text = _RANGE.split(cell if cell.isascii() else cell.translate(ASCII))[0]
    found = _CLOCK.search(text)
    if found is None:
        return (text, 0, NAT) if readings(text) else None
    day = text[: found.start()].rstrip(" T_,:-") + (found["year"] or "")
    clock = _clock(found)
    return None if clock is None or (day and not readings(day)) else (day, clock, _offset(found))


@lru_cache(maxsize=4096)
def readings(text: str) -> dict[str, Day]:
    """Return what a date may mean, by order of its fields, or under `any` if that is plain."""
    plain = _unaccented(text).replace(":q", " q")
    ordinary = re.fullmatch(r"\d{4}.(0[1-9]|1[0-2])|\d\d.\d\d", plain)  # Such as 2010-11 or 10/11.
    if (fiscal := fiscal_year(plain)) and not ordinary:
        plain = _FISCAL_YEAR.sub(f" {fiscal[0]} ", plain, count=1).strip()
    if not _DATE_TEXT.fullmatch(plain):
        return {}
    every = _TOKEN.findall(plain)
    tokens = [token for token in every if not _FILLER.fullmatch(token)]
    numbers = [token for token in tokens if token.isdigit()]
    words = [token for token in tokens if not token.isdigit()]
    if len(words) > 1 or not numbers or (not words and "," in plain.partition(numbers[0])[2]):
        return {}
    grain, orders = _fields(numbers, "".join(words), word_first=tokens[0] in words)
    # A weekday stands only beside a day, so SO-2001 and DE-2024-01 are codes and not dates.
    if every[0] != tokens[0] and grain != "day":
        return {}
    return {order: day for order, fields in orders.items() if (day := _day(grain, *fields))}


def fiscal_year(text: str) -> tuple[int, bool] | None:
    """Read `2021-22`, `21/22` or `FY22`, as the first year named and whether two are."""
    if not (found := _FISCAL_YEAR.search(re.sub(r"^(?=\d\d/\d\d$)", "FY", text))):
        return None
    year = int(found[4] or full_year(int(found[2])))
    fits = int(found[5]) == (year + 1) % 100 if found[5] else found[1] or found[3]
    return (year, bool(found[5])) if fits else None


def without_month(cell: str) -> tuple[int | None, str]:
    """Return the first month that a cell names, and the rest of the cell."""
    word = "".join(re.findall(r"[^\W\d_]{3,}", cell)[:1])
    return month_of(word), cell.replace(word, "").strip(" -/.,")


def is_fiscal_month(cell: str) -> bool:
    """Tell whether a cell is like `Apr FY22`, whose calendar year only the rows' order shows."""
    month, year = without_month(cell)
    return bool(month and are_years([year]) and not year.isdigit())


def are_years(cells: list[str]) -> bool:
    """Tell whether most cells are calendar or fiscal years."""
    pattern = re.compile(r"(?i)(FY ?\d\d|\d\d(?=/)|(FY ?)?(1[5-9]|2[01])\d\d)( ?[-/–] ?\d{2,4})?")
    years = [x for x in cells if pattern.fullmatch(x) and (x.isdigit() or fiscal_year(x))]
    return 2 * len(years) > len(cells)


def full_year(year: int) -> int:
    """Give a year of two digits its century, from 1946 to 2045."""
    return year + (2000 if year <= 45 else 1900 if year < 100 else 0)


@lru_cache(maxsize=256)
def month_of(word: str) -> int | None:
    """Return the number of a month's name, or of three letters or more of it."""
    start = _unaccented(word).rstrip(".")
    months = [
        number
        for number, names in enumerate(_MONTHS, 1)
        if any(name.startswith(start) for name in names.split())
    ]
    return months[0] if len(start) >= 3 and len(months) == 1 else None


def _unaccented(text: str) -> str:
    letters = unicodedata.normalize("NFD", text.lower())
    return unicodedata.normalize("NFC", "".join(c for c in letters if not unicodedata.combining(c)))


def _fields(
    numbers: list[str], word: str, *, word_first: bool
) -> tuple[Grain, dict[str, list[int]]]:
    """Return which period a date names, and its year, number and day under each possible order."""
    if not word and [len(each) for each in numbers] == [8]:
        numbers = [numbers[0][:4], numbers[0][4:6], numbers[0][6:]]
    fields, month = [int(each) for each in numbers], month_of(word) or 0
    match "name" if month else word, [len(each) for each in numbers]:
        case "", [4]:
            return "year", {"any": fields}
        case "", [4, 1 | 2] | [1 | 2, 4] if max(fields) > 1000:
            return "month", {"any": sorted(fields, reverse=True)}
        case ("", [4, 1 | 2, 1 | 2]) | ("w", [4, 2, 1]):
            return "week" if word else "day", {"any": fields}
        case "", [1 | 2, 1 | 2, 2 | 4] as lengths:
            a, b, c = fields
            year_first = {"ymd": fields} if lengths[0] == lengths[2] == 2 else {}
            return "day", {"dmy": [c, b, a], "mdy": [c, a, b], **year_first}
        case "name", [4 | 2] if word_first or fields[0] > 31:
            return "month", {"any": [fields[0], month]}
        case "name", [4, 1 | 2] | [1 | 2, 2 | 4] as lengths:
            year, day = fields if lengths[0] == 4 else fields[::-1]
            return "day", {"any": [year, month, day]}
        case _, [_, _] as lengths if word in _PERIODS:
            # The year is last in `Q1 2024` and `1Q24`, and first in `2024-Q1`.
            way = -1 if word_first or lengths[0] == 1 else 1
            if lengths[::way][0] in ((2, 4) if word == "q" else (4,)):
                return _PERIODS[word], {"any": fields[::way]}
    return "day", {}


def _day(grain: Grain, year: int, number: int = 1, day: int = 1) -> Day | None:
    """Return a day of a year's numbered week, month, quarter or half, if there is one."""
    with suppress(ValueError, OverflowError):
        if grain == "week":
            start = date.fromisocalendar(full_year(year), number, day)
        else:
            start = date(full_year(year), (number - 1) * _MONTHS_IN.get(grain, 1) + 1, day)
        if grain == "day" or 1500 <= full_year(year) < 2300:
            return Day(start, grain, year < 100)
    return None


def _clock(found: re.Match[str]) -> int | None:
    if packed := (found["packed"] or "").replace(".", ""):
        hour, minute, second = int(packed[:2]), int(packed[2:4]), float(packed[4:] or 0)
    else:
        hour, minute = int(found["hour"]), int(found["minute"] or 0)
        second = float((found["second"] or "0").replace(",", ".").replace(":", "."))
    if found["half"] and hour <= 12:
        hour = hour % 12 + (12 if found["half"] in "pP" else 0)
    if hour > 24 or minute > 59 or second >= 61:
        return None
    return (hour * 60 + minute) * 60 * SECOND + round(second * SECOND)


def _offset(found: re.Match[str]) -> int:
    if found["sign"] and int(found["hours"]) <= 14:
        minutes = int(found["hours"]) * 60 + int(found["minutes"] or 0)
        return minutes * 60 * SECOND * (-1 if found["sign"] == "-" else 1)
    return _ZONES[found["zone"]] * HOUR if found["zone"] in _ZONES else NAT
