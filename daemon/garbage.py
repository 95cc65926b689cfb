"""Keeps the garbage collector's pauses out of the daemon's latency."""

import gc

# Messages live until their commit and form no cycles, so frequent collections would find little.
_THRESHOLD = 100_000


def collect_rarely() -> None:
    """Call this once the kernels are loaded, so that no collection walks numba's objects again."""
    gc.freeze()
    gc.set_threshold(_THRESHOLD)
