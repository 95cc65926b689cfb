"""The records that arrive, and the results of processing them."""

import math
from base64 import b64encode
from collections.abc import Sequence
from typing import Generic, Literal, TypeVar

import msgspec
from msgspec import Struct

from ..engine.messages import Forecast, Time
from ..engine.messages import Reason as EngineReason

MAX_MESSAGE = 16 * 2**20
"""The most bytes in a record's value. OpenTelemetry's default batch takes about 4 MB as JSON."""
MAX_READINGS = 50_000
"""The most readings in a record. OpenTelemetry's default batch has 8,192 data points."""
MAX_PAYLOAD = 64 * 1024
"""The most bytes of a record that its dead letter keeps."""

Reason = EngineReason | Literal["too_many_series", "failed"]
SkipReason = Literal["tombstone", "filtered", "deleted", "no_value"]
WarningKind = Literal[
    "unmatched_path",
    "colliding_times",
    "key_overrides_series",
    "series_per_record",
    "unread_elements",
    "wrong_format",
]


class Record(Struct, frozen=True):
    """A Kafka record, or a line of input. A tombstone has no value."""

    offset: int
    value: bytes | None
    key: bytes | None = None
    timestamp_ms: int | None = None
    headers: Sequence[tuple[str, bytes | None]] = ()


class Origin(Struct, frozen=True, array_like=True, gc=False):
    """The record of the input that a reading came from."""

    partition: int
    offset: int
    topic: str | None = None
    """The input topic. It is given only where a group may read several."""
    partial: bool = False
    """Whether the record has other readings that may have been used."""


class DeadLetter(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """The message about a record or a reading that was refused."""

    schema: Literal[1]
    reason: Reason
    detail: str
    series: str | None
    topic: str | None = None
    partition: int
    offset: int
    payload: str
    encoding: Literal["utf-8", "base64"]
    truncated: bool
    partial: bool = False

    @classmethod
    def of(
        cls, value: bytes, origin: Origin, series: str | None, reason: Reason, detail: str
    ) -> "DeadLetter":
        """Build a letter that keeps the refused value, so that it can be fixed and sent again."""
        kept = value[:MAX_PAYLOAD]
        encoding: Literal["utf-8", "base64"]
        try:
            payload, encoding = kept.decode(), "utf-8"
        except UnicodeDecodeError:
            payload, encoding = b64encode(kept).decode(), "base64"
        return cls(
            schema=1,
            reason=reason,
            detail=detail[:500].encode(errors="replace").decode(),
            series=series,
            topic=origin.topic,
            partition=origin.partition,
            offset=origin.offset,
            payload=payload,
            encoding=encoding,
            truncated=len(value) > MAX_PAYLOAD,
            partial=origin.partial,
        )

    def to_json(self) -> bytes:
        """Return the message as the daemon sends it."""
        return msgspec.json.encode(self)


class Summary(Struct, frozen=True, array_like=True, gc=False):
    """What the monitor reads of a forecast message. It is far cheaper to pass on and to keep."""

    series: str
    seq: int
    time: Time | None
    value: float
    p_value: float
    """NaN if there is none."""
    status: str
    expected: tuple[float, float, float]
    """The first step's value and the ends of its interval, which are NaN if it has none."""
    horizon: int
    windows: list[int]
    regime: int
    shifting: bool
    position: str | None
    action: str | None

    @classmethod
    def of(cls, message: Forecast) -> "Summary":
        """Summarise a message."""
        step, signal = message.forecasts[0], message.signal
        return cls(
            message.series,
            message.seq,
            message.time,
            message.value,
            math.nan if message.p_value is None else message.p_value,
            message.status,
            (
                step.value,
                math.nan if step.lower is None else step.lower,
                math.nan if step.upper is None else step.upper,
            ),
            len(message.forecasts),
            [run.window for run in message.top],
            message.regime.id,
            message.regime.state == "shifting",
            signal.position if signal else None,
            signal.action if signal else None,
        )


Message = TypeVar("Message", Summary, DeadLetter)
_encode = msgspec.json.Encoder().encode


class Encoded(Struct, Generic[Message], frozen=True, array_like=True, gc=False):
    """A message or its summary, with the JSON, which is written once and then shared."""

    message: Message
    data: bytes

    @property
    def key(self) -> bytes | None:
        """The message's Kafka key, which is the name of its series."""
        return self.message.series.encode() if self.message.series else None


def encoded_forecast(message: Forecast) -> Encoded[Summary]:
    """Return a forecast's summary together with its JSON."""
    return Encoded(Summary.of(message), _encode(message))


def encoded_letter(letter: DeadLetter) -> Encoded[DeadLetter]:
    """Return a dead letter together with its JSON."""
    return Encoded(letter, letter.to_json())


class Result(Struct, frozen=True, gc=False):
    """The messages that one record led to. A record that only joined a bar has none."""

    offset: int
    forecasts: Sequence[Encoded[Summary]] = ()
    dead_letters: Sequence[Encoded[DeadLetter]] = ()
