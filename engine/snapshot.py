"""The stored form of a forecaster.

A snapshot is `DYFOR`, a format version (2 bytes, big-endian), the CRC-32 of the rest (4 bytes), and
then the zlib-compressed MessagePack of `Snapshot`. Reading one runs no code.

The format describes itself: structures and record arrays are stored with their field names. A
reader skips a field that it does not know and takes the default for one that is missing, so adding
a field needs no new format. Any other change needs a new version and a step in `migrations`.
"""

import struct
import zlib
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, Literal, Self

import msgspec
import numpy as np
from msgspec import Struct, field
from numpy.typing import NDArray

from ..config.model import ModelSettings
from .messages import Signal
from .migrations import migrate
from .plan import Plan
from .resampler import ResamplerState
from .signals import Trader
from .time_index import TimeIndexState

VERSION = 2

_MAGIC = b"DYFOR"
_HEADER = struct.Struct(">5sHI")

Layout = str | list[tuple[str, Any, tuple[int, ...]]]
"""A numpy type string, or the name, the layout and the shape of each field of a record."""


class SnapshotError(ValueError):
    """Stored state is damaged, or comes from a newer release."""


class Array(Struct, array_like=True):
    """A numpy array of numbers or of records."""

    layout: Layout
    shape: tuple[int, ...]
    data: bytes

    @classmethod
    def of(cls, array: NDArray[Any]) -> Self:
        """Store an array. Its records lose any padding between their fields."""
        layout, packed = _describe(array.dtype)
        return cls(layout, array.shape, array.astype(packed, copy=False).tobytes())

    def restored(self) -> NDArray[Any]:
        """Return a new, writable array. Records have the fields that they were stored with."""
        dtype = _known_dtype(msgspec.msgpack.encode(self.layout))
        return np.frombuffer(bytearray(self.data), dtype).reshape(self.shape)


def stored(arrays: Mapping[str, NDArray[Any]]) -> dict[str, Array]:
    """Store named arrays."""
    return {name: Array.of(each) for name, each in arrays.items()}


def restored(arrays: Mapping[str, Array]) -> dict[str, NDArray[Any]]:
    """Return the arrays that were given to `stored`."""
    return {name: each.restored() for name, each in arrays.items()}


class Latest(Struct, omit_defaults=True):
    """The parts of the latest message that cannot be computed again."""

    timed: bool = False
    """Whether the observation had a time of its own, so that the forecast's steps have times."""
    stamp: int | None = None
    """The record's timestamp, where it stands in for the time."""
    signal: Signal | None = None
    p_value: float | None = None


class Snapshot(Struct, omit_defaults=True):
    """All that a forecaster needs to go on."""

    series: str
    settings: dict[str, Any]
    count: int
    """How many observations were learnt, which is the latest message's `seq`."""
    readings: int
    """How many raw readings were accepted, which is more than `count` where they make bars."""
    inputs: list[tuple[str, bool]]
    history: dict[str, Array]
    risk_free: float
    time_index: TimeIndexState
    intervals: dict[str, Array]
    trader: Trader
    model: dict[str, Array]
    latest: Latest
    plan: Plan = field(default_factory=Plan)
    resampler: ResamplerState | None = None
    relearn: list[Literal["model", "calendar", "intervals"]] = []
    """The parts that a migration could not carry over."""

    def model_settings(self) -> ModelSettings:
        """Return the stored settings, without any that this release does not know."""
        return _known_settings(msgspec.msgpack.encode(self.settings))


def encode(snapshot: Snapshot) -> bytes:
    """Write a snapshot."""
    body = zlib.compress(msgspec.msgpack.encode(snapshot), level=1)
    return _HEADER.pack(_MAGIC, VERSION, zlib.crc32(body)) + body


def verify(data: bytes) -> int:
    """Return a snapshot's format, or raise `SnapshotError` if it cannot be read. This is quick."""
    if len(data) < _HEADER.size or not data.startswith(_MAGIC):
        raise SnapshotError("this is not a dyfor snapshot, or its header is damaged")
    _, version, checksum = _HEADER.unpack_from(data)
    if version > VERSION:
        raise SnapshotError(
            f"the snapshot has format {version}, newer than this release's {VERSION}: upgrade dyfor"
        )
    if version < 1 or zlib.crc32(data[_HEADER.size :]) != checksum:
        raise SnapshotError("the snapshot is damaged: its checksum does not match")
    return int(version)


def decode(data: bytes) -> Snapshot:
    """Read a snapshot of this format or an earlier one."""
    version = verify(data)
    try:
        body = zlib.decompress(data[_HEADER.size :])
        if version < VERSION:
            body = msgspec.msgpack.encode(migrate(msgspec.msgpack.decode(body), version, VERSION))
        return msgspec.msgpack.decode(body, type=Snapshot)
    except Exception as error:
        raise SnapshotError(f"the snapshot is damaged: {cause(error)}") from error


def cause(error: Exception) -> str:
    """Say in words why a snapshot could not be read."""
    if isinstance(error, KeyError):
        return f"it has no {error}"
    return str(error) if isinstance(error, ValueError) else f"{type(error).__name__}: {error}"


@lru_cache(maxsize=256)
def _describe(dtype: np.dtype[Any]) -> tuple[Layout, np.dtype[Any]]:
    """Return a type's layout, and the type without padding that the layout stands for."""
    if dtype.names is None:
        return dtype.str, dtype
    layout = [(name, _describe(dtype[name].base)[0], dtype[name].shape) for name in dtype.names]
    return layout, _dtype(layout)


def _dtype(layout: Layout) -> np.dtype[Any]:
    if isinstance(layout, str):
        return np.dtype(layout)
    return np.dtype([(name, _dtype(inner), tuple(shape)) for name, inner, shape in layout])


@lru_cache(maxsize=256)
def _known_dtype(encoded: bytes) -> np.dtype[Any]:
    """Build a layout's type once for all the series that share it."""
    return _dtype(msgspec.msgpack.decode(encoded))


@lru_cache(maxsize=256)
def _known_settings(encoded: bytes) -> ModelSettings:
    """Build settings once for all the series that share them."""
    known = set(ModelSettings.names())
    tables = {
        name: {key: value for key, value in table.items() if f"{name}.{key}" in known}
        for name, table in msgspec.msgpack.decode(encoded).items()
        if name in ModelSettings.model_fields
    }
    return ModelSettings.on_profile(tables)
