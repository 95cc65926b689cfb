"""Prediction intervals, quantiles and p-values for any model's forecasts."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...config.model import ModelSection
from ..bands import bands_for
from ..history import History
from ..messages import Step, Time
from ..models.base import Prediction
from .calibration import Errors, Request, calibrate, step_scale
from .quantiles import LEVELS, LOGITS, PRIOR, BandErrors, Issued
from .scale import FEWEST_ERRORS, ErrorScale


class Intervals:
    """Learns from the errors of a series' forecasts, and puts a distribution around each step."""

    def __init__(self, settings: ModelSection) -> None:
        scale = ErrorScale.zeros(1)
        scale["centre"][:] = scale["second"][:] = scale["knots"][:] = math.nan
        self._errors = Errors(scale, BandErrors.zeros(0), Issued.zeros(0), np.ones(1))
        self._ready = False
        self.configure(settings)

    def configure(self, settings: ModelSection) -> None:
        """Go on under other settings, keeping all that has been learnt of the steps that remain."""
        self._settings, tail = settings, (1 - settings.interval) / 2
        levels = [tail, 1 - tail, *settings.quantiles]
        self._logits = np.array([math.log(level / (1 - level)) for level in levels])
        self._keys = [f"{level:g}" for level in settings.quantiles]
        self._lowest = -math.inf if settings.minimum is None else settings.minimum
        self._highest = math.inf if settings.maximum is None else settings.maximum
        steps = bands_for(settings.horizon)
        bands, issued = BandErrors.zeros(len(steps)), Issued.zeros(sum(last for _, last in steps))
        bands["first"][:], bands["last"][:] = zip(*steps, strict=True)
        bands["knots"][:], bands["smoothed"][:] = PRIOR, 1.0
        for new, old in ((bands, self._errors.bands), (issued, self._errors.issued)):
            new.view(np.ndarray)[: len(old)] = old[: len(new)]
        self._errors = self._errors._replace(bands=bands, issued=issued)

    def learn(
        self, history: History, season: int, prediction: Prediction
    ) -> tuple[float | None, NDArray[np.float64]]:
        """Score the latest value and note the new forecast. Return its p-value, and `quantiles`."""
        if len(self._errors.phases) != season:
            self._errors = self._errors._replace(phases=np.ones(season))
        p_value, quantiles = self._calibrate(history, history.last("steps"), prediction)
        return None if math.isnan(p_value) else float(f"{p_value:.4g}"), quantiles

    def quantiles(self, history: History, prediction: Prediction) -> NDArray[np.float64]:
        """Return a row for each step: the interval's two ends, and then the quantiles asked for."""
        return self._calibrate(history, -1, prediction)[1]

    def steps(
        self, path: Sequence[float], quantiles: NDArray[np.float64], times: Sequence[Time | None]
    ) -> list[Step]:
        """Return the steps of a message."""
        numbers = range(1, len(times) + 1)
        if not len(quantiles):
            return [Step(*step, None, None) for step in zip(numbers, times, path, strict=False)]
        # A skewed distribution's mean may lie outside its interval, which is then stretched.
        lower, upper, *others = quantiles.T.tolist()
        ends = map(min, lower, path), map(max, upper, path)
        if not others:
            return list(map(Step, numbers, times, path, *ends))
        tables = [dict(zip(self._keys, row, strict=False)) for row in zip(*others, strict=False)]
        return list(map(Step, numbers, times, path, *ends, tables))

    def usual_errors(self) -> list[float]:
        """Return the mean absolute error to expect at each step."""
        bands, horizon = bands_for(self._settings.horizon), self._settings.horizon
        return [
            step_scale(self._errors, index, step)
            for index, (first, last) in enumerate(bands)
            for step in range(first, min(last, horizon) + 1)
        ]

    def arrays(self) -> dict[str, NDArray[Any]]:
        """Return the whole state."""
        return self._errors._asdict()

    def restore(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        """Take the state that `arrays` returned."""
        self._errors = Errors(
            ErrorScale.from_array(arrays["scale"]),
            BandErrors.from_array(arrays["bands"]),
            Issued.from_array(arrays["issued"]),
            arrays["phases"],
        )
        self.configure(self._settings)

    def start_from(self, summary: NDArray[np.float64], history: History) -> None:
        """Start from a row for each step: its count of errors, mean error and half-width."""
        if not len(summary):
            return
        counts, errors, widths = np.maximum(summary, 1e-300).T
        scale, steps = self._errors.scale[0], np.arange(1, len(summary) + 1)
        scale.count, scale.level = int(counts[0]), float(np.abs(history.values[-20:]).mean())
        scale.fast = scale.slow = scale.recent[:] = summary[0, 1]
        prior_width = float(np.interp(self._logits[1], LOGITS, PRIOR))
        ratios, before = np.minimum(errors / errors[0], 1e6), 1.0
        for band in self._errors.bands:
            middle = (band.first + band.last) / 2
            band.count = counts[band.first - 1] if band.first <= len(counts) else 0
            ratio = float(np.interp(middle, steps, ratios))
            if band.first <= len(steps) < middle:  # Scales are interpolated between bands' middles.
                power = math.log(middle / len(steps)) / math.log(len(steps) / before)
                ratio *= (ratio / float(np.interp(before, steps, ratios))) ** power
            band.ratio = band.smoothed = ratio
            before = middle
            band.knots[:] = PRIOR * np.interp(middle, steps, widths / errors) / prior_width

    def _calibrate(
        self, history: History, steps: int, prediction: Prediction
    ) -> tuple[float, NDArray[np.float64]]:
        horizon, columns = self._settings.horizon, len(self._logits)
        centres = prediction.centres
        if centres is None:
            centres = np.array(prediction.path, np.float64)
        request = Request(
            self._logits, min(max(self._lowest, history.floor), self._highest), self._highest
        )
        out = np.empty((horizon + 1, max(columns, len(LEVELS))))
        arguments = history.values, steps, centres[:horizon], prediction.intermittent, request, out
        p_value = calibrate(self._errors, *arguments)
        if not self._ready:
            self._ready = self._errors.scale["count"].item() >= FEWEST_ERRORS
        return p_value, out[: horizon * self._ready, :columns]
