"""The default profile against other forecasters, and how soon the command answers."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks import peers, streams
from benchmarks.speed.timing import feed, noisy, show, timed
from dyfor.engine.forecaster import Forecaster

RIVALS = ("AutoTheta", "AutoARIMA", "SNARIMAX")
STREAMS = ("aus_gas", "chicago_ridership", "google_close", "jfk_temperature", "sunspots_monthly")
FIRST = 100


def per_observation(quick):
    """CPU time of each forecaster, refits included, over the same real streams."""

    def ours(values, season, first):
        feed(Forecaster(season=season), values.tolist())

    def rows():
        totals = []
        for name in STREAMS[:1] if quick else STREAMS:
            values, season = streams.TUNED[name].values()[:1000], streams.TUNED[name].season
            ours_ms = timed(ours, values, season, FIRST)[0] / len(values)
            theirs = [timed(peers.PEERS[each], values, season, FIRST)[0] for each in RIVALS]
            totals.append(1e3 * np.array([ours_ms, *np.divide(theirs, len(values) - FIRST)]))
            yield name, *totals[-1], totals[-1][0] / totals[-1][1]
        mean = np.mean(totals, axis=0)
        yield "Mean", *mean, mean[0] / mean[1]

    for run in (ours, *(peers.PEERS[name] for name in RIVALS)):  # Imports and compilation.
        run(np.array(noisy(FIRST + 5)), 4, FIRST)
    header = ["Stream", "dyfor", *RIVALS, "dyfor ÷ AutoTheta"]
    show("CPU milliseconds an observation", header, rows())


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

    show("Seconds from start to exit", ["Command", "Compiling", "Cached"], rows())
