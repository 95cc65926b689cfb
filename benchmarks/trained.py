"""Trains the many series that the benchmarks of throughput forecast.

It is run as a script by the interpreter of each release that is measured, because a release can
only read its own state. So it uses nothing that an earlier release lacks.
"""

import math
import random
import sys
from functools import cache
from pathlib import Path

from dyfor.daemon.embedded.store import Store
from dyfor.engine import Forecaster, snapshot

TRAINING = 1000
ORIGINALS = 4


@cache
def reading(original: int, step: int) -> float:
    noise = random.Random(step * ORIGINALS + original).gauss(0, 1)
    return round(50 + 10 * math.sin(2 * math.pi * step / 24) + noise, 3)


def trained(count: int) -> dict[str, bytes]:
    """Return snapshots of series with full windows. Most are copies, to save hours of training."""
    states = []
    for original in range(ORIGINALS):
        forecaster = Forecaster(series=str(original))
        for step in range(TRAINING):
            forecaster.update(reading(original, step), step)
        states.append(snapshot.decode(forecaster.to_bytes()))
    series = {}
    for index in range(count):
        state = states[index % ORIGINALS]
        state.series = str(index)
        series[state.series] = snapshot.encode(state)
    return series


def main(folder: str, count: str) -> None:
    """Store so many trained series in a state folder."""
    with Store(Path(folder)) as store:
        store.save(trained(int(count)))


if __name__ == "__main__":
    main(*sys.argv[1:])
