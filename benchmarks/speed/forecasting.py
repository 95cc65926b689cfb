"""The default profile against other forecasters, and how soon the command answers."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import peers, streams
from benchmarks.speed.timing import noisy, show, timed
from dyfor.engine.forecaster import Forecaster

RIVALS = ("SNARIMAX", "AutoETS", "AutoTheta")
STREAMS = ("jfk_temperature", "road_emissions", "water_flow")
SEASON, FIRST, ROWS = 24, 200, 450


def cost_and_accuracy(quick):
    """CPU time and error of each forecaster, refits included, over the same hourly streams."""

    def ours(values, season, first, horizon):
        model = Forecaster(season=season, horizon=horizon)
        model.learn_many(values[: first - 1])
        sent = [model.update(value) for value in values[first - 1 : -1].tolist()]
        return np.array([[step.value for step in each.forecasts] for each in sent])

    def figures(run, name, horizon):
        values = streams.TUNED[name].values()[: FIRST + 30 if quick else ROWS]
        seconds, found = timed(run, values, SEASON, FIRST, horizon)
        actual = np.lib.stride_tricks.sliding_window_view(values[FIRST:], horizon)
        error = np.abs(found.reshape(-1, horizon)[: len(actual)] - actual).mean()
        scale = np.abs(values[SEASON:] - values[:-SEASON]).mean()
        return 1e3 * seconds / (len(values) - FIRST), error / scale

    def row(run):
        run(np.array(noisy(FIRST + 5)), 4, FIRST, 2)  # Imports and compilation.
        for horizon in (1, 24):
            found = [figures(run, each, horizon) for each in STREAMS[: 1 if quick else None]]
            costs, errors = zip(*found, strict=True)
            yield from (statistics.fmean(costs), statistics.geometric_mean(errors))

    runs = {"dyfor": ours} | {name: peers.PEERS[name] for name in RIVALS}
    header = ["Model", "CPU ms, 1 step", "MASE, 1 step", "CPU ms, 24 steps", "MASE, 24 steps"]
    show("Cost against accuracy", header, ([name, *row(run)] for name, run in runs.items()))


def starting(quick):
    """Wall time of whole commands: with no compiled kernels, and then with them."""

    def dyfor(*arguments, cache):
        command = [Path(sys.executable).with_name("dyfor"), *arguments]
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}

        def run():
            subprocess.run(command, input=b"1\n", env=environment, capture_output=True, check=True)

        return timed(run, clock=time.perf_counter)[0]

    def rows():
        yield "`dyfor --help`", None, statistics.median(dyfor("--help", cache="") for _ in range(5))
        for profile in ("default",) if quick else ("default", "paper"):
            with tempfile.TemporaryDirectory() as cache:
                flags = ("run", "--http", "off", "--profile", profile, "--state")
                first, *later = (dyfor(*flags, f"{cache}/{n}", cache=cache) for n in range(4))
                yield f"`dyfor run`, one forecast, {profile}", first, statistics.median(later)
        with tempfile.TemporaryDirectory() as folder:
            hours = pd.date_range("2025-01-01", periods=100 if quick else 8760, freq="h")
            values = 100 + 10 * np.sin(hours.hour * np.pi / 12) + noisy(len(hours))
            pd.Series(values, hours).to_csv(file := Path(folder, "year.csv"))
            seconds = (dyfor("forecast", file, "--horizon", "24", cache="") for _ in range(3))
            yield "`dyfor forecast`, a year of hourly data", None, statistics.median(seconds)

    show("Seconds from start to exit", ["Command", "Compiling", "Cached"], rows())
