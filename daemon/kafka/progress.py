"""How far a partition has got. This record decides; the group's offset only serves lag tools."""

from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from itertools import accumulate, pairwise

import msgspec
from msgspec import Struct

from ...engine import SnapshotError
from ..errors import HaltError
from ..records import Record
from ..state import FORMAT, check_format

KEY = b"progress"


class Progress(Struct, frozen=True, kw_only=True):
    """Every record before `next` is answered, except the waiting ones."""

    format: int = FORMAT
    group: str
    topic: str
    partitions: int
    """The input's partitions when the series were placed."""
    series: int
    """How many series the partition holds, so that a loss shows."""
    next: int
    waiting: list[int] = []
    """The first offset that a slow series has yet to answer, and then the gap to each other."""
    reported: int | None = None
    """The group's offset as we last committed it, so that a reset by hand shows."""
    landmark: tuple[int, int | None] | None = None
    """The offset and timestamp of a record that was read, by which to know the topic again."""

    @property
    def offset(self) -> int:
        """The first offset that is still needed."""
        return self.waiting[0] if self.waiting else self.next


def read(records: Mapping[bytes, bytes], partition: int) -> Progress | None:
    """Return the progress among a state partition's records, if it has ever run."""
    if KEY not in records:
        return None
    try:
        check_format(records[KEY])
        return msgspec.json.decode(records[KEY], type=Progress)
    except (SnapshotError, msgspec.DecodeError, UnicodeDecodeError) as error:
        raise HaltError(f"cannot read the progress of partition {partition}: {error}") from None


class Cursor:
    """Follows what is read and what is answered, from a stored progress on."""

    def __init__(self, progress: Progress) -> None:
        self._next, self._landmark = progress.next, progress.landmark
        self._waiting = dict.fromkeys(accumulate(progress.waiting))  # A set that keeps its order.
        self._unseen = deque(self._waiting)

    def unanswered(self, records: Sequence[Record], position: int) -> list[Record]:
        """Note that reading has reached `position`, and return the records that need an answer."""
        wanted = {
            record.offset: record
            for record in records
            if record.offset >= self._next or record.offset in self._waiting
        }
        while self._unseen and self._unseen[0] < position:
            if (offset := self._unseen.popleft()) not in wanted:  # The input is compacted.
                del self._waiting[offset]
        self._waiting |= dict.fromkeys(wanted)
        if records and records[-1].offset >= self._next:
            self._landmark = records[-1].offset, records[-1].stamp
        self._next = max(self._next, position)
        return list(wanted.values())

    def answered(self, offsets: Iterable[int]) -> None:
        """Cross offsets off."""
        for offset in offsets:
            del self._waiting[offset]

    @property
    def offset(self) -> int:
        """The first offset that is still needed."""
        return next(iter(self._waiting), self._next)

    def after(self, progress: Progress, series: int) -> Progress:
        """Return the progress to store now."""
        gaps = [later - earlier for earlier, later in pairwise([0, *self._waiting])]
        return msgspec.structs.replace(
            progress, series=series, next=self._next, waiting=gaps, landmark=self._landmark
        )
