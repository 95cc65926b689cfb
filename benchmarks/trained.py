"""Trains the series that `benchmarks.scale` forecasts, and times the engine alone on them.

It is run as a script by the interpreter of each release that is measured, because a release can
only read its own state. So it uses nothing that an earlier release lacks.
"""

import itertools
import json
import math
import random
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path
from statistics import median

from dyfor.daemon.embedded.store import Store
from dyfor.engine import Forecaster, snapshot

TRAINING = 1000
ORIGINALS = 4
_ROUNDS = 5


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


def engine_rates(snapshots: list[bytes], observations: int) -> list[float]:
    """Return the observations a second on one thread and on two, in turns, and their ratio."""
    forecasters = [Forecaster.from_bytes(each, threads=1) for each in snapshots]
    for forecaster in forecasters:  # A restored model finishes loading at its first use.
        forecaster.forecast(1)
    clock, length = itertools.count(TRAINING), max(1, observations // len(forecasters))

    def rate(threads: int) -> float:
        steps, started = list(itertools.islice(clock, length)), time.perf_counter()

        def part(first: int) -> None:
            for step, index in itertools.product(steps, range(first, len(forecasters), threads)):
                forecasters[index].update(reading(index % ORIGINALS, step), step).to_json()

        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(part, range(threads)))
        return length * len(forecasters) / (time.perf_counter() - started)

    one, two = map(median, zip(*[(rate(1), rate(2)) for _ in range(_ROUNDS)], strict=True))
    return [one, two, two / one]


def main(folder: str, count: str, observations: str) -> None:
    """Store the series in a state folder, and print the engine's figures as JSON."""
    series = trained(int(count))
    with Store(Path(folder)) as store:
        store.save(series)
    sample = list(series.values())[:1000]
    rates = engine_rates(sample, int(observations)) if int(observations) else None
    print(json.dumps({"rates": rates, "bytes": len(sample[0])}))


if __name__ == "__main__":
    main(*sys.argv[1:])
