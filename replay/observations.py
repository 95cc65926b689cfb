"""A series' rows as the engine takes them, from `replay`, `forecast` and `feed` alike."""

from collections.abc import Iterator

import numpy as np

from ..config.model import ModelSettings
from ..engine.messages import Observation, Time
from ..engine.resampler import bar_start
from .series import Floats, Integers, Times, TimeSeries


class Observations:
    """Builds each row's observation, with the inputs known in advance for the whole horizon."""

    def __init__(self, series: TimeSeries, settings: ModelSettings) -> None:
        self._series, self._settings = series, settings
        self._reach = max(settings.model.horizon, settings.signal.horizon)
        # Each row belongs to one step of the series. Resampling may merge and reorder them.
        self._steps = np.arange(len(series) + len(series.plan_times))
        self._ahead = series.ahead
        if series.ahead and settings.resample.active:
            keys = self._keys(series.times, series.plan_times)
            self._steps = np.unique(keys, return_inverse=True)[1]
            self._ahead = {name: _by_step(x, self._steps) for name, x in series.ahead.items()}

    def __getitem__(self, row: int) -> Observation:
        series, start = self._series, self._steps[row] + 1
        inputs = {name: float(each[row]) for name, each in series.inputs.items()}
        known = {name: each[start : start + self._reach] for name, each in self._ahead.items()}
        known |= {name: each[row] for name, each in series.announced.items()}
        ahead = {name: _until_missing(each) for name, each in known.items()}
        rate = np.nan if series.risk_free is None else series.risk_free[row]
        return Observation(
            value=float(series.values[row]),
            time=series.times.written(row),
            inputs={name: each for name, each in inputs.items() if not np.isnan(each)},
            ahead={name: x if len(x) > 1 else x[0] for name, x in ahead.items() if x},
            risk_free=None if np.isnan(rate) else float(rate),
        )

    def starting_at(self, first: int) -> Iterator[Observation]:
        """Yield the observations from one row to the end."""
        return map(self.__getitem__, range(first, len(self._series)))

    def plan(self, times: list[Time | None]) -> dict[str, list[float]]:
        """Return the inputs planned for the steps at these times, as far as each is unbroken."""
        series = self._series
        if not self._ahead:
            return {}
        if None in times:  # With no calendar, the rows can only be taken in turn.
            start = self._steps[: len(series)].max() + 1
            planned = {name: each[start : start + len(times)] for name, each in self._ahead.items()}
        else:
            keys = self._keys(series.times, series.plan_times)
            steps = dict(zip(keys.tolist(), self._steps.tolist(), strict=True))
            wanted = [steps.get(key, -1) for key in self._keys(Times.parsed(times)).tolist()]
            planned = {name: np.append(x, np.nan)[wanted] for name, x in self._ahead.items()}
        return {name: _until_missing(each) for name, each in planned.items()}

    def _keys(self, *columns: Times) -> Integers:
        """Return the time of the step that each row belongs to."""
        timestamps = (each for times in columns for each in times.timestamps())
        return np.array([bar_start(each, self._settings).at for each in timestamps], np.int64)


def _by_step(values: Floats, steps: Integers) -> Floats:
    """Return the last value that the rows of each step give."""
    merged, given = np.full(steps.max() + 1, np.nan), ~np.isnan(values)
    merged[steps[given]] = values[given]
    return merged


def _until_missing(values: Floats) -> list[float]:
    missing = np.isnan(values)
    known: list[float] = (values[: missing.argmax()] if missing.any() else values).tolist()
    return known
