"""Times as feeds write them, placed on one axis."""

import math
import re
from datetime import UTC, datetime, timedelta, timezone
from typing import Literal

from msgspec import Struct

from .messages import ObservationError, Time

SECOND = 10**6
HOUR = 3600 * SECOND
DAY = 24 * HOUR
YEAR = 365 * DAY
TRADING_DAYS = 252
STEP_YEAR = TRADING_DAYS * SECOND
"""A year on the axis of step numbers, which are taken for trading days."""
EPOCH = datetime(1970, 1, 1)
MICROSECOND = timedelta(microseconds=1)

_LEAST_EPOCH = 10**8  # March 1973. Smaller numbers count steps.
_NUMBER = re.compile(r"-?\d+(\.\d+)?")
_MONTH = re.compile(r"\d{4}-\d\d")


class Moment(Struct, frozen=True, array_like=True):
    """A time, and the form that it was written in."""

    at: int
    """Microseconds since 1970 in UTC, or millionths of a step."""
    form: Literal["step", "date", "local", "zoned"]
    offset: int = 0

    @property
    def local(self) -> int:
        """The time on the wall clock."""
        return self.at + self.offset

    def wall(self) -> datetime:
        """Return the time on the wall clock, with no zone."""
        return EPOCH + self.local * MICROSECOND

    def written(self) -> Time:
        """Return the time as a message gives it: a step number or ISO 8601."""
        if self.form == "step":
            return self.at / SECOND if self.at % SECOND else self.at // SECOND
        wall = self.wall()
        if self.form == "zoned":
            zoned = wall.replace(tzinfo=timezone(self.offset * MICROSECOND))
            return zoned.isoformat().replace("+00:00", "Z")
        return (wall.date() if self.form == "date" else wall).isoformat()


def parse(time: Time) -> Moment:
    """Read ISO 8601, an epoch in seconds, milli-, micro- or nanoseconds, or a step number."""
    try:
        moment = _from_text(time.strip()) if isinstance(time, str) else _from_number(time)
        moment.written()
    except (ValueError, OverflowError, TypeError):
        detail = f"time {str(time)[:40]!r} is not ISO 8601, an epoch or a step number"
        raise ObservationError("malformed", detail) from None
    return moment


def from_stamp(milliseconds: int | None) -> Time | None:
    """Write a record's timestamp, if it has one that is a time."""
    if milliseconds is None or not 0 <= milliseconds * 1000 < 8000 * YEAR:
        return None
    return Moment(milliseconds * 1000, "zoned").written()


def _from_number(number: float) -> Moment:
    if not math.isfinite(number):
        raise ValueError(number)
    size = abs(number)
    if size < _LEAST_EPOCH:
        return Moment(round(number * SECOND), "step")
    if size < 10**17:
        unit = SECOND if size < 10**11 else 1000 if size < 10**14 else 1
        return Moment(round(number * unit), "zoned")
    return Moment(int(number) // 1000, "zoned")


def _from_text(text: str) -> Moment:
    if _NUMBER.fullmatch(text):
        return _from_number(float(text) if "." in text else int(text))
    time = datetime.fromisoformat(f"{text}-01" if _MONTH.fullmatch(text) else text)
    offset = time.utcoffset()
    if offset is None:
        return Moment((time - EPOCH) // MICROSECOND, "date" if len(text) <= 10 else "local")
    return Moment((time - EPOCH.replace(tzinfo=UTC)) // MICROSECOND, "zoned", offset // MICROSECOND)
