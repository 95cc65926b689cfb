"""The cost of an arrival on a trained hourly series, message included, at several horizons.

    python -m benchmarks.speed.arrival [OTHER_PYTHON]

`OTHER_PYTHON` belongs to another installation of dyfor. It runs this same file, and the two take
turns, so that a change in the machine's speed touches both.
"""

import json
import sys
import time

import numpy as np

from dyfor.engine import Forecaster

HORIZONS = (1, 24, 168)
TRAINING, BATCH, TURNS = 2000, 100, 8
START = 1_700_006_400


def serve(horizon: int) -> None:
    """Train, and then for each line of input time one batch and print the figures."""
    count = TRAINING + BATCH * TURNS
    hours, shocks = np.arange(count), np.random.default_rng(0).normal(size=count)
    shape = 100 + 10 * np.sin(hours * np.pi / 12) + 5 * (hours // 24 % 7 > 4)
    values = (shape + np.convolve(shocks, 0.8 ** np.arange(20))[:count]).tolist()
    model, rows = Forecaster(horizon=horizon), iter(enumerate(values))

    def feed(arrivals: int) -> float:
        started = time.process_time()
        for _, (hour, value) in zip(range(arrivals), rows, strict=False):
            model.update(value, START + 3600 * hour).to_json()
        return (time.process_time() - started) / arrivals

    feed(TRAINING)
    print(flush=True)
    for _ in sys.stdin:
        print(json.dumps([feed(BATCH), len(model.to_bytes())]), flush=True)


def measure(pythons: list[str], horizon: int) -> np.ndarray:
    """Return each installation's mean seconds and bytes."""
    from benchmarks.speed.timing import in_turns

    commands = [[python, "-P", __file__, "--serve", str(horizon)] for python in pythons]
    return in_turns(commands, TURNS)[1].mean(axis=0)


def main(others: list[str]) -> None:
    """Print the table. Ratios are to the first installation's cost at one step."""
    from benchmarks import markdown

    names = [*["other"] * len(others), "this tree"]
    found = {horizon: measure([*others, sys.executable], horizon) for horizon in HORIZONS}
    rows = [
        [name, str(horizon), 1000 * seconds, seconds / found[1][0, 0], size / 1024]
        for horizon, figures in found.items()
        for name, (seconds, size) in zip(names, figures, strict=True)
    ]
    header = ["dyfor", "Steps", "CPU ms", "Over the first row's", "Snapshot, KB"]
    print(markdown.table("One arrival", header, rows))


if __name__ == "__main__":
    if sys.argv[1:2] == ["--serve"]:
        serve(int(sys.argv[2]))
    else:
        main(sys.argv[1:])
