"""What a second thread gives a program that calls `Forecaster.update` on many trained series.

    python -m benchmarks.speed.thread_pool [OTHER_PYTHON ...]

Each `OTHER_PYTHON` belongs to another installation of dyfor, such as an earlier release or one on a
free-threaded Python. It runs this same file, and all take turns.
"""

import itertools
import json
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from benchmarks.speed.timing import in_turns, show
from benchmarks.trained import ORIGINALS, TRAINING, reading, trained
from dyfor.engine import Forecaster

SERIES, STEPS, ROUNDS = 1000, 4, 21


def serve() -> None:
    """Train, and then for each line of input print the rates on one thread and on two."""
    forecasters = [Forecaster.from_bytes(each) for each in trained(SERIES).values()]
    clock = itertools.count(TRAINING)

    def feed(share: range, rows: list[tuple[int, list[float]]]) -> None:
        for (step, values), index in itertools.product(rows, share):
            forecasters[index].update(values[index % ORIGINALS], step).to_json()

    def rate(pool: ThreadPoolExecutor, shares: list[range]) -> float:
        steps = itertools.islice(clock, STEPS)
        rows = [(step, [reading(each, step) for each in range(ORIGINALS)]) for step in steps]
        started = time.perf_counter()
        list(pool.map(feed, shares, itertools.repeat(rows)))
        return STEPS * SERIES / (time.perf_counter() - started)

    gil = getattr(sys, "_is_gil_enabled", lambda: True)()
    print(sys.version.split()[0] + ("" if gil else ", free-threaded"), flush=True)
    whole, halves = [range(SERIES)], [range(SERIES // 2), range(SERIES // 2, SERIES)]
    with ThreadPoolExecutor(2) as pool:
        for _ in sys.stdin:
            print(json.dumps([rate(pool, whole), rate(pool, halves)]), flush=True)


def main(others: list[str]) -> None:
    """Print the table. The first round is left out, since every series is rebuilt in it."""
    commands = [[python, "-m", __spec__.name, "--serve"] for python in [*others, sys.executable]]
    pythons, rates = in_turns(commands, 1 + ROUNDS)
    trees, rows = [*["other"] * len(others), "this tree"], []
    for *name, (one, two) in zip(trees, pythons, rates[1:].transpose(1, 2, 0), strict=True):
        lower, middle, upper = np.quantile(two / one, [0.25, 0.5, 0.75])
        rows.append([*name, np.median(one), np.median(two), middle, f"{lower:.2f} to {upper:.2f}"])
    header = ["dyfor", "Python", "One thread, /s", "Two threads, /s", "Ratio", "Its quartiles"]
    show("A second thread", header, rows)


if __name__ == "__main__":
    if sys.argv[1:] == ["--serve"]:
        serve()
    else:
        main(sys.argv[1:])
