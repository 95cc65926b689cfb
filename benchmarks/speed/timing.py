"""What the speed benchmarks share."""

import time

import numpy as np

from benchmarks import markdown, synthetic

MAPS = {
    "logistic": (2, synthetic.logistic),
    "Hénon": (2, synthetic.henon),
    "Mackey-Glass": (31, synthetic.mackey_glass),
}


def series(name, count):
    lags, rule = MAPS[name]
    return synthetic.splice([0.3] * lags, (rule, 500 + count))[-count:].tolist()


def noisy(count):
    """Hénon's map seen through noise, so that no search ends early at a perfect fit."""
    return (series("Hénon", count) + np.random.default_rng(0).normal(0, 0.05, count)).tolist()


def timed(work, *arguments, clock=time.process_time):
    start = clock()
    result = work(*arguments)
    return clock() - start, result


def feed(forecaster, values):
    for value in values:
        forecaster.update(value)
    return forecaster


def show(title, header, rows):
    print(markdown.table(title, header, rows), flush=True)
