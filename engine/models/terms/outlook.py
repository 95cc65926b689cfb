"""Forecasts beyond the next step, each made as if the ones before had come true."""

import numpy as np
from numpy.typing import NDArray

from ...kernel import kernel
from .runs import Runs
from .smoothers import Y
from .solutions import Point, change
from .table import Data, Scales


@kernel
def following(
    state: Runs,
    top: NDArray[np.int32],
    data: Data,
    terminals: NDArray[np.void],
    scales: Scales,
    end: int,
    point: Point,
) -> float:
    """Return the mean of the top runs' forecasts after the table's last column."""
    total = 0.0
    for index in top:
        solution = state.solutions[index, state.runs[index]["chosen"]]
        total += change(solution, data.table, terminals, scales, end - 1, point)[0]
    return float(data.sources[Y, end - 1] + total / len(top) * scales[0, 1])
