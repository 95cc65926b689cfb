"""The sliding pair of windows, and the regimes that its moves reveal.

When the large window forecasts better, the process is stable and both grow. When the small one
does, the process has shifted and both shrink (Wagner et al., 2007, sections III-B and III-E).
"""

from typing import Any

import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

WINDOW = np.dtype(
    [
        ("size", "<i4"),  # Rows in the small window.
        ("streak", "<i4"),  # Growths in a row, or minus the shrinks.
        ("phase", "<i4"),
        ("regime", "<i4"),  # Stable spells that have ended.
    ]
)
Window = Any
"""One record of `WINDOW`."""

STARTING, STABLE, SHIFTING = range(3)


def new_windows(runs: int, size: int) -> NDArray[np.void]:
    """Return a record for each run."""
    windows = np.zeros(runs, WINDOW)
    windows["size"] = size
    return windows


def adapt(window: Window, change: int, smallest: int, largest: int, streak: int) -> bool:
    """Grow the small window by `change` rows, or shrink it, within bounds. Zero is a tie.

    `streak` growths in a row signal a stable process, and as many shrinks a shift, even at a bound.
    Return whether the run should now note its fittest programs as candidates for dormancy.
    """
    if change == 0:
        return False
    window["size"] = max(smallest, min(largest, window["size"] + change))
    if change > 0:
        window["streak"] = min(streak, max(0, window["streak"]) + 1)
    else:
        window["streak"] = max(-streak, min(0, window["streak"]) - 1)
    if window["streak"] == streak:
        window["phase"] = STABLE
    elif window["streak"] == -streak:
        window["regime"] += window["phase"] == STABLE
        window["phase"] = SHIFTING
    return bool(change > 0 and window["phase"] == STABLE)


# Kernels may call it, but for Python it stays plain, and so never compiles mid-stream.
register_jitable(_nrt=False)(adapt)
