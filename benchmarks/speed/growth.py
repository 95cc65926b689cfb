"""How cost grows with threads, size and time."""

import resource
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.speed.timing import feed, noisy, show, timed
from dyfor.engine import Forecaster
from dyfor.engine.precompile import compile_kernels


def _alone(profile, settings, values):
    feed(Forecaster(profile, settings=settings), values)


def threads(quick):
    """Wall time with one thread over that with two."""
    published = {"evolution": {"warm_up": 112} | ({"nodes": 1000} if quick else {})}
    settings = {"paper": published, "templates": published, "default": {}}

    def one_series(profile, values, count):
        forecaster = Forecaster(profile, threads=count, settings=settings[profile])
        return timed(feed, forecaster, values, clock=time.perf_counter)[0]

    def two_series(profile, values, count, pool=ThreadPoolExecutor):
        with pool(count) as workers:
            start = time.perf_counter()
            list(workers.map(_alone, [profile] * 2, [settings[profile]] * 2, [values] * 2))
            return time.perf_counter() - start

    def rows():
        for profile, count in {"paper": 114, "templates": 150, "default": 6000}.items():
            values = noisy(112 if quick else count)
            compile_kernels(Forecaster(profile).settings)
            ways = (one_series, two_series, partial(two_series, pool=ProcessPoolExecutor))
            yield profile, *(way(profile, values, 1) / way(profile, values, 2) for way in ways)

    header = ["Profile", "One series", "Two series", "Two series, in processes"]
    show("Two threads against one", header, rows())


def scaling(quick):
    """CPU time and stored state at ten times the size."""

    def cost(profile, window=40, runs=3, count=1, length=20 if quick else 100):
        tables = {
            "model": {"runs": runs},
            "window": {"minimum": 20, "maximum": window, "start": window},
            "evolution": {} if profile == "default" else {"nodes": 3000, "generations": 5},
        }
        if profile == "default":
            del tables["window"]["start"]
        else:
            tables["evolution"]["warm_up"] = window + 12
        values = noisy(window + 12 + length)
        forecasters = [Forecaster(profile, seed=seed, settings=tables) for seed in range(count)]
        ready = [feed(each, values[:-length]) for each in forecasters]
        seconds = sum(timed(feed, each, values[-length:])[0] for each in ready)
        return np.array([seconds, sum(len(each.to_bytes()) for each in ready)])

    def rows():
        longer = 200 if quick else 1000
        for profile in ("paper", "default"):
            base = cost(profile)
            larger = {"window": {"window": 400}, "runs": {"runs": 30}, "series": {"count": 10}}
            for name, change in (larger | {"stream's length": {"length": longer}}).items():
                yield profile, name, *(cost(profile, **change) / base).tolist()

    show("Ten times the size", ["Profile", "Ten times the", "× CPU time", "× state"], rows())


def long_stream(quick):
    """Cost, state and memory of the default profile along one long series."""
    count = 1000 if quick else 100_000
    day = 3 * np.sin(np.arange(count) * 2 * np.pi / 24)
    values = 1000 + day + np.random.default_rng(0).normal(size=count).cumsum()
    forecaster, tenth = Forecaster(), count // 10

    def rows():
        for start in range(0, count, tenth):
            seconds, _ = timed(feed, forecaster, values[start : start + tenth].tolist())
            pages = int(Path("/proc/self/statm").read_text().split()[1])
            if start // tenth in (0, 1, 4, 9):
                state, memory = len(forecaster.to_bytes()), pages * resource.getpagesize()
                yield f"{start + tenth:,}", 1e3 * seconds / tenth, state / 1e3, memory / 1e6

    compile_kernels(forecaster.settings)
    header = ["Observations", "CPU ms each", "Snapshot, KB", "Process, MB"]
    show("One long series, default profile", header, rows())
