"""A counter-based random stream for each run, so that no result depends on threads or restarts.

A stream is one counter, and a draw is its SplitMix64 hash (Steele, Lea and Flood, 2014).
"""

import hashlib

import numpy as np
from numpy.typing import NDArray

from ..kernel import inline

Stream = NDArray[np.uint64]

_STEP = np.uint64(0x9E3779B97F4A7C15)
_FIRST, _SECOND = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)


def new_streams(seed: int, runs: int) -> NDArray[np.uint64]:
    """Return a row for each run, which is its stream."""
    keys = hashlib.shake_128(seed.to_bytes(8)).digest(8 * runs)
    return np.frombuffer(keys, "<u8").astype(np.uint64).reshape(runs, 1)


@inline
def _draw(stream: Stream) -> int:
    """Return 32 random bits."""
    stream[0] += _STEP
    mixed = (stream[0] ^ stream[0] >> np.uint64(30)) * _FIRST
    mixed = (mixed ^ mixed >> np.uint64(27)) * _SECOND
    return np.int64(mixed >> np.uint64(32))  # type: ignore[return-value]


@inline
def below(stream: Stream, count: int) -> int:
    """Draw a whole number from 0 to `count - 1`."""
    return _draw(stream) * count >> 32


@inline
def uniform(stream: Stream) -> float:
    """Draw a number from 0 up to 1."""
    return _draw(stream) / 2**32
