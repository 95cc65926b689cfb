"""A folder of state: one SQLite file, and a lock that keeps a second writer out."""

import fcntl
import os
import shutil
import sqlite3
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import Self

from ..errors import HaltError, SetupError
from ..state import FORMAT, Change, StateStore, StoredSeries, names, owner

DATABASE = "state.sqlite"
DEAD_LETTERS = "dead-letters.jsonl"

_CACHE_PAGES, _LOG_PAGES = 4096, 8192  # Of 4 KB each.

_SCHEMA = f"""
BEGIN;
CREATE TABLE records (key BLOB PRIMARY KEY, value BLOB NOT NULL);
CREATE TABLE outbox (forecasts BLOB NOT NULL, dead_letters BLOB NOT NULL);
PRAGMA user_version = {FORMAT};
COMMIT;
"""


class Store:
    """The state that `dyfor run` and `dyfor replay` share. Any failure is a `HaltError`."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        with _explained(folder, SetupError), ExitStack() as stack:
            folder.mkdir(parents=True, exist_ok=True)
            try:
                # The system lets go of the lock when the process dies, however it dies.
                lock = stack.enter_context((folder / "lock").open("w"))
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise SetupError(f"another dyfor is using the state in {folder}") from None
            self._database = sqlite3.connect(folder / DATABASE, check_same_thread=False)
            stack.enter_context(closing(self._database))
            new = _format(self._database, folder) == 0
            self._database.execute("PRAGMA journal_mode = WAL")
            self._database.execute("PRAGMA fullfsync = ON")  # It matters only on macOS.
            # One commit of many series outgrows SQLite's defaults, which are 2 MB and 4 MB.
            self._database.execute(f"PRAGMA cache_size = {_CACHE_PAGES}")
            self._database.execute(f"PRAGMA wal_autocheckpoint = {_LOG_PAGES}")
            if new:
                self._database.executescript(_SCHEMA)
                _sync_folder(folder.absolute().parent)
            self._open = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._open.close()

    def records(self) -> dict[bytes, bytes]:
        """Return every record."""
        with _explained(self.folder, SetupError):
            return _records(self._database)

    @cached_property
    def state(self) -> StateStore:
        """The series."""
        try:
            return StateStore(self.records())
        except HaltError as error:
            raise SetupError(error.cause, *error.repairs) from None

    def snapshots(self) -> dict[str, bytes]:
        """Return each series' snapshot, with its journal folded in."""
        return {
            name: stored.rebuild().to_bytes() if stored.journal else stored.snapshot
            for name, stored in self.state.series.items()
        }

    def save(self, snapshots: Mapping[str, bytes]) -> None:
        """Replace these series, all or none, and leave the others."""
        self.write(
            self.state.update({name: StoredSeries.of(data) for name, data in snapshots.items()})
        )

    def write(self, changes: Iterable[Change], outbox: tuple[bytes, bytes] | None = None) -> None:
        """Write records, and add forecasts and dead letters to the outbox, all or none."""
        with self._transaction(durable=True) as database:
            for key, value in changes:
                if value is None:
                    database.execute("DELETE FROM records WHERE key = ?", (key,))
                else:
                    database.execute(
                        "INSERT INTO records VALUES (?, ?) "
                        "ON CONFLICT (key) DO UPDATE SET value = excluded.value",
                        (key, value),
                    )
            if outbox:
                database.execute("INSERT INTO outbox VALUES (?, ?)", outbox)

    def pending_outbox(self) -> list[tuple[bytes, bytes]]:
        """Return the messages that were committed, and perhaps never written out."""
        with _explained(self.folder, HaltError):
            return self._database.execute("SELECT * FROM outbox ORDER BY rowid").fetchall()

    def acknowledge(self) -> None:
        """Empty the outbox. Losing this write only repeats messages, so it is not synced."""
        with self._transaction(durable=False) as database:
            database.execute("DELETE FROM outbox")

    def add_dead_letters(self, lines: bytes) -> None:
        """Append whole lines to the file of dead letters, and sync them to disk."""
        with _explained(self.folder, HaltError), (self.folder / DEAD_LETTERS).open("a+b") as file:
            if size := file.tell():
                file.seek(-1, 2)
                if file.read(1) != b"\n":  # A crash or a full disk cut the last line short.
                    file.write(b"\n")
            file.write(lines)
            file.flush()
            sync(file.fileno())
            if not size:
                _sync_folder(self.folder)

    @contextmanager
    def _transaction(self, *, durable: bool) -> Iterator[sqlite3.Connection]:
        with _explained(self.folder, HaltError):
            self._database.execute(f"PRAGMA synchronous = {'FULL' if durable else 'NORMAL'}")
            with self._database:
                yield self._database


def peek(folder: Path) -> dict[bytes, bytes]:
    """Return a folder's records without taking its lock, so that a daemon may be running."""
    file = folder / DATABASE
    if not file.is_file():
        raise SetupError(f"there is no state in {folder}. `dyfor run --state DIR` creates it")
    with _explained(folder, SetupError):
        try:
            return _read_only(file, folder)
        except sqlite3.OperationalError:
            if os.access(folder, os.W_OK):
                raise
        # Even to read a database in WAL mode, SQLite creates files beside it. It needs none while
        # a daemon is running, so nobody is writing now and a copy is consistent.
        with tempfile.TemporaryDirectory() as scratch:
            for each in (file, folder / f"{DATABASE}-wal"):
                if each.exists():
                    shutil.copyfile(each, Path(scratch, each.name))
            return _read_only(Path(scratch, DATABASE), folder)


def forget(folder: Path, select: Callable[[str], bool]) -> set[str]:
    """Delete the selected series without loading them, so damaged ones too. Return their names."""
    peek(folder)  # Unlike opening the store, this refuses a folder that holds no state.
    with Store(folder) as store:
        records = store.records()
        found = set(filter(select, names(records)))
        store.write((key, None) for key in records if owner(key) in found)
    return found


def _read_only(file: Path, folder: Path) -> dict[bytes, bytes]:
    with closing(sqlite3.connect(f"{file.absolute().as_uri()}?mode=ro", uri=True)) as database:
        return _records(database) if _format(database, folder) else {}


def sync(descriptor: int) -> None:
    """Make a file's data survive a power loss. On macOS, fsync leaves it in the drive's cache."""
    if full_sync := getattr(fcntl, "F_FULLFSYNC", None):
        with suppress(OSError):  # Not every file system supports it.
            fcntl.fcntl(descriptor, full_sync)
            return
    os.fsync(descriptor)


def _sync_folder(folder: Path) -> None:
    """Make a new entry in a folder survive a power loss, where the system allows that."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            sync(descriptor)
        finally:
            os.close(descriptor)


def _records(database: sqlite3.Connection) -> dict[bytes, bytes]:
    return dict(database.execute("SELECT key, CAST(value AS BLOB) FROM records"))


def _format(database: sqlite3.Connection, folder: Path) -> int:
    found: int = database.execute("PRAGMA user_version").fetchone()[0]
    if found > FORMAT:
        raise SetupError(
            f"the state in {folder} has format {found}, "
            f"newer than this release's {FORMAT}: upgrade dyfor"
        )
    return found


@contextmanager
def _explained(folder: Path, kind: type[HaltError]) -> Iterator[None]:
    try:
        yield
    except (OSError, sqlite3.Error) as error:
        cause = error.strerror if isinstance(error, OSError) else error
        raise kind(f"cannot use the state in {folder}: {cause}") from None
