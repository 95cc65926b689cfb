"""Lets threads with short tasks run one at a time.

Threads that pass the GIL to each other every hundred microseconds are slower than one thread alone.
"""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

LONGEST_TURN_SECONDS = 0.05


class Turns:
    """A lock that is only advice: nobody waits for a holder that is slow or stuck."""

    def __init__(self) -> None:
        self._lock, self._overdue_at = threading.Lock(), 0.0

    @contextmanager
    def turn(self) -> Iterator[bool]:
        """Wait until the present turn has ended or is overdue, and tell whether it has ended."""
        taken = self._lock.acquire(timeout=max(0.0, self._overdue_at - time.monotonic()))
        if taken:
            self._overdue_at = time.monotonic() + LONGEST_TURN_SECONDS
        try:
            yield taken
        finally:
            if taken:
                self._lock.release()
