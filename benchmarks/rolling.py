"""Whole horizons from every origin of long series: each part's worth, and coverage by step."""

import argparse
from collections.abc import Callable, Mapping
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from dyfor.config.section import merge
from dyfor.engine.scores import covered

from . import markdown, streams, synthetic
from .ablations import ABLATIONS, ablated
from .runner import Tables
from .streams import Stream

COVERED_STEPS = 24
_TOLERANCE = 0.055
"""Coverage within this of 90% rounds to between 85% and 95%."""
_Z_90 = NormalDist().inv_cdf(0.95)


class Case(NamedTuple):
    """A series, whose later half is forecast."""

    values: Callable[[], np.ndarray]
    horizon: int
    start: str | None = None
    frequency: str = "D"
    holidays: str = ""


CASES = {
    "US births, daily": Case(
        Stream("mosaicData/Births", "births", 4305, 7305).values, 30, "1980-10-15", holidays="US"
    ),
    "Chicago riders, daily": Case(
        Stream("modeldata/Chicago", "ridership", 0, 3000).values, 14, "2001-01-22", holidays="US"
    ),
    "Victoria's power, half-hourly": Case(
        Stream("fpp2/elecdemand", "Demand", 0, 4000).values, 48, "2014-01-01", "30min", "AU-VIC"
    ),
    "Lorenz": Case(lambda: synthetic.lorenz(600), 12),
    "Hénon": Case(lambda: synthetic.splice([0.3, 0.3], (synthetic.henon, 400)), 5),
}


def forecasts(
    values: np.ndarray, horizon: int, settings: Tables, variant: str = "dyfor", times: object = None
) -> tuple[np.ndarray, np.ndarray]:
    """Return what followed each origin, and the forecast, lower and upper bound of each step."""
    told = merge(settings, {"model": {"horizon": horizon}})
    rows = zip(values[:-horizon], [None] * len(values) if times is None else times, strict=False)
    with ablated(variant, told) as model:
        sent = [model.update(value, time).forecasts for value, time in rows]
    found = np.array([[(each.value, each.lower, each.upper) for each in s] for s in sent], float)
    return sliding_window_view(values[1:], horizon), np.moveaxis(found, 2, 0)


def errors(case: Case) -> dict[str, float | None]:
    """Return the mean absolute error of each variant, over that of the whole model."""
    values = case.values()
    times = case.start and pd.date_range(case.start, periods=len(values), freq=case.frequency)

    def error(settings: Tables, variant: str, times: object) -> float:
        actual, (forecast, _, _) = forecasts(values, case.horizon, settings, variant, times)
        return float(np.abs(actual - forecast)[len(values) // 2 :].mean())

    found = {variant: error({}, variant, times) for variant in ABLATIONS}
    whole = found.pop("dyfor")
    dated = {
        "No times": ({}, None),
        "Holidays given": ({"calendar": {"holidays": case.holidays}}, times),
    }
    return {name: each / whole for name, each in found.items()} | {
        name: case.start and error(settings, "dyfor", given) / whole
        for name, (settings, given) in dated.items()
    }


def parts() -> str:
    """Return the table of what each part is worth."""
    found = {f"{name}, {case.horizon} steps": errors(case) for name, case in CASES.items()}
    rows = [[name, *each.values()] for name, each in found.items()]
    return markdown.table(
        "MAE over the whole model's", ["Series", *next(iter(found.values()))], rows
    )


def coverage(stream: Stream) -> np.ndarray:
    """Return the share of values that the 90% interval of each step held."""
    told = {"model": {"season": stream.season}}
    actual, (_, lower, upper) = forecasts(stream.values(), COVERED_STEPS, told)
    return covered(actual, lower, upper)[stream.warm_up :].mean(axis=0)


def chance(origins: int, draws: int = 1000) -> float:
    """Return how often a random walk's exact intervals hold 85% to 95% at every step."""
    walks = np.random.default_rng(0).normal(size=(draws, origins + COVERED_STEPS)).cumsum(axis=1)
    held = [
        np.abs(walks[:, step : step + origins] - walks[:, :origins]) < _Z_90 * step**0.5
        for step in range(1, COVERED_STEPS + 1)
    ]
    return float(np.mean(np.abs(np.mean(held, axis=2) - 0.9).max(axis=0) < _TOLERANCE))


def coverages(groups: Mapping[str, Mapping[str, Stream]]) -> str:
    """Return the table of coverage, which names the streams with a step outside 85% to 95%."""
    rows = []
    for title, group in groups.items():
        found = {name: coverage(stream) for name, stream in group.items()}
        outside = [
            f"{name} ({each.min():.0%} to {each.max():.0%})"
            for name, each in found.items()
            if np.abs(each - 0.9).max() >= _TOLERANCE
        ]
        means = np.mean(list(found.values()), axis=0)
        held = f"{len(group) - len(outside)} of {len(group)}"
        origins = (each.end - each.first - each.warm_up - COVERED_STEPS for each in group.values())
        exact = f"{sum(map(chance, origins)):.1f} of {len(group)}"
        by_step = f"{means.min():.0%} to {means.max():.0%}"
        rows.append([title, by_step, held, exact, ", ".join(outside)])
    header = [
        "Streams",
        "Mean, by step",
        "85% to 95% at every step",
        "Exact intervals",
        "The others",
    ]
    return markdown.table(f"Coverage of steps 1 to {COVERED_STEPS}", header, rows)


def main() -> None:
    """Print the table that the command line names, or both."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.rolling", description=__doc__)
    parser.add_argument("table", nargs="?", choices=["parts", "coverage"])
    table = parser.parse_args().table
    if table != "coverage":
        print(parts(), flush=True)
    if table != "parts":
        print(coverages({"Design": streams.TUNED, "Held out": streams.HELD_OUT}))


if __name__ == "__main__":
    main()
