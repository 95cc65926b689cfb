"""The stored form of the series: the same keyed records in a Kafka topic and in SQLite.

`series/NAME` is a line of JSON, the `_Head`, and then the journal, a write-ahead log with a
line for each observation since the snapshot. `snapshot/INDEX/NAME` is a chunk of the snapshot.
"""

import zlib
from collections.abc import Iterator, Mapping
from importlib.metadata import version
from typing import Self

import msgspec
from msgspec import Struct

from ..engine import Forecaster, ObservationError, SnapshotError, snapshot
from ..engine.messages import Observation
from .errors import RestoreError

FORMAT = 1
RELEASE = version("dyfor")
CHUNK = 448 * 1024

Change = tuple[bytes, bytes | None]
"""A key and its new value, or None to delete it."""

EXPIRY_PREFIX = b"expiry/"
_HEAD, _CHUNK = b"series/", b"snapshot/"
_JOURNAL = msgspec.json.Decoder(Observation)


class StoredSeries(Struct, frozen=True):
    """A series as bytes. The engine is deterministic, so these two give its exact state."""

    snapshot: bytes
    journal: bytes
    checksum: int
    """The CRC-32 of the snapshot and the journal together."""
    release: str = RELEASE
    """The release that took the snapshot and answered the journal."""

    @classmethod
    def of(cls, snapshot: bytes) -> Self:
        """Start from a snapshot, with an empty journal."""
        return cls(snapshot, b"", zlib.crc32(snapshot))

    @property
    def journal_lines(self) -> int:
        """How many observations the journal holds."""
        return self.journal.count(b"\n")

    def append(self, observation: Observation) -> "StoredSeries":
        """Return the state one observation later."""
        return self.extend(journal_line(observation))

    def extend(self, lines: bytes) -> "StoredSeries":
        """Return the state after some more lines of the journal."""
        return StoredSeries(self.snapshot, self.journal + lines, zlib.crc32(lines, self.checksum))

    def observations(self) -> list[Observation]:
        """Return the journal."""
        return _JOURNAL.decode_lines(self.journal)

    def rebuild(self, threads: int = 1) -> Forecaster:
        """Load the snapshot and replay the journal under the snapshot's own settings.

        Raises `SnapshotError` if either step fails.
        """
        forecaster = Forecaster.from_bytes(self.snapshot, threads=threads)
        try:
            for observation in self.observations():
                try:
                    forecaster.process(observation)
                except ObservationError:
                    # Another release's rules took it, and its `seq` is published, so it must count.
                    forecaster.observe(Observation(observation.value))
        except MemoryError:
            raise
        except Exception as error:
            raise SnapshotError(f"its journal cannot be replayed: {error!r}") from error
        return forecaster


def journal_line(observation: Observation) -> bytes:
    """Return an observation as a line of a journal."""
    return msgspec.json.encode(observation) + b"\n"


class _Version(Struct):
    format: int


class _Head(_Version):
    release: str
    chunks: int
    checksum: int


class StateStore:
    """The series of one partition as they were last written, and the changelog of updates."""

    def __init__(self, records: Mapping[bytes, bytes]) -> None:
        """Read a store's records. Raises `RestoreError` for a series that cannot be read."""
        self.series: dict[str, StoredSeries] = {}
        self.expiry = {key: each for key, each in records.items() if key.startswith(EXPIRY_PREFIX)}
        """The records of the series' ages, as they were when the store was read."""
        self.queued: list[Change] = []
        """Other records to write with the next update."""
        for name in names(records):
            try:
                self.series[name] = _read(name, records)
            except SnapshotError as error:
                raise RestoreError(name, error) from None

    def update(self, series: Mapping[str, StoredSeries | None]) -> list[Change]:
        """Take new states, or None to delete one, and return the records to write for them."""
        changes, self.queued = self.queued, []
        for name, stored in series.items():
            changes += _changes(name, self.series.pop(name, None), stored)
            if stored:
                self.series[name] = stored
        return changes


def names(records: Mapping[bytes, bytes]) -> set[str]:
    """Return the series that have any record, whole or not."""
    return {name for key in records if (name := owner(key)) is not None}


def owner(key: bytes) -> str | None:
    """Return the series that a record belongs to, if any."""
    if not key.startswith((_HEAD, _CHUNK)):
        return None
    return key.split(b"/", 1 if key.startswith(_HEAD) else 2)[-1].decode(errors="replace")


def check_format(header: bytes) -> None:
    """Raise `SnapshotError` if a JSON header says that a newer release wrote it."""
    found = msgspec.json.decode(header, type=_Version).format
    if found > FORMAT:
        raise SnapshotError(
            f"its record has format {found}, newer than this release's {FORMAT}: upgrade dyfor"
        )


def _read(name: str, records: Mapping[bytes, bytes]) -> StoredSeries:
    try:
        header, _, journal = records[_HEAD + name.encode()].partition(b"\n")
        check_format(header)
        head = msgspec.json.decode(header, type=_Head)
        data = b"".join(records[_chunk_key(name, index)] for index in range(head.chunks))
    except KeyError:
        raise SnapshotError("one of its records is missing") from None
    except (msgspec.DecodeError, UnicodeDecodeError):
        raise SnapshotError("its record is damaged") from None
    snapshot.verify(data)
    if zlib.crc32(journal, zlib.crc32(data)) != head.checksum:
        raise SnapshotError("its journal is damaged: the checksum does not match")
    return StoredSeries(data, journal, head.checksum, head.release)


def _changes(name: str, old: StoredSeries | None, new: StoredSeries | None) -> Iterator[Change]:
    for surplus in range(_chunks(new), _chunks(old)):
        yield _chunk_key(name, surplus), None
    if new is None:
        yield _HEAD + name.encode(), None
        return
    if old is None or new.snapshot is not old.snapshot:
        for index in range(_chunks(new)):
            yield _chunk_key(name, index), new.snapshot[index * CHUNK : (index + 1) * CHUNK]
    head = _Head(FORMAT, new.release, _chunks(new), new.checksum)
    yield _HEAD + name.encode(), msgspec.json.encode(head) + b"\n" + new.journal


def _chunks(stored: StoredSeries | None) -> int:
    return -(-len(stored.snapshot) // CHUNK) if stored else 0


def _chunk_key(name: str, index: int) -> bytes:
    return b"%s%d/%s" % (_CHUNK, index, name.encode())
