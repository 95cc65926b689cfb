"""Which three runs make the forecast, and which regime they say the series is in."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...kernel import kernel
from .runs import LIVE, Runs, loss

SERIES = np.dtype(
    [
        ("usual", "<f8"),  # The usual error of the top runs.
        ("top", "<i4", (3,)),
        ("season", "<i4"),
        ("long_season", "<i4"),
        ("memory", "<i4"),  # Observations to keep.
        ("regime", "<i4"),
        ("regimes", "<i4"),  # The highest id given out.
        ("regime_age", "<i4"),
    ]
)
Series = Any
"""One record of `SERIES`."""

MEMORY = 0.995
MOST_DEFICIT = 8.0
"""A run falls no further behind than this, so that it can come back."""
ERROR_RATE = 0.1
SETTLING = 10
"""Arrivals for which a regime counts as shifting."""
SCALE = 1.25


@kernel
def rank(series: NDArray[np.void], state: Runs, trusted: bool) -> None:
    """Charge each run for its latest error, choose the top three, and name the regime."""
    now, runs = series[0], state.runs
    top = now["top"]
    if trusted:
        error = abs(runs[top[0]]["error"] + runs[top[1]]["error"] + runs[top[2]]["error"]) / 3
        now["usual"] += ERROR_RATE * (error - now["usual"])
        least = np.inf
        for run in runs:
            run["deficit"] = MEMORY * run["deficit"] + loss(run["error"], SCALE * now["usual"])
            least = min(least, run["deficit"])
        for run in runs:
            run["deficit"] = min(MOST_DEFICIT, run["deficit"] - least)
    for place in range(3):
        best, least = 0, np.inf
        for index, run in enumerate(runs):
            taken = (place > 0 and top[0] == index) or (place > 1 and top[1] == index)
            if not taken and run["deficit"] < least:
                best, least = index, run["deficit"]
        top[place] = best

    now["regime_age"] = min(now["regime_age"] + 1, 1 << 30)
    leader = runs[top[0]]
    remembered = state.solutions[top[0], leader["chosen"]]["regime"]
    shifted = 0
    for index in top:
        shifted += runs[index]["since_shift"] + SETTLING < min(now["regime_age"], 6 * SETTLING)
    if leader["chosen"] != LIVE and remembered != now["regime"]:
        now["regime"], now["regime_age"] = remembered, 0
    elif shifted >= 2 and leader["chosen"] == LIVE:
        now["regimes"] += 1
        now["regime"], now["regime_age"] = now["regimes"], 0
