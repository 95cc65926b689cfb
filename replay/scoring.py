"""A track's statistics, beside those of the baselines on the same rows."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..engine import ObservationError
from ..engine.times import parse
from . import accuracy, ledger
from .errors import ReplayError, quoted
from .ledger import Ledger
from .series import Floats, Times
from .track import Track, lagged

Figures = dict[str, Any]

SIGNIFICANT = 0.05


@dataclass(frozen=True)
class Scoring:
    """What is scored."""

    start: str | None = None
    """The first row to score: its number within the series, from 1, or its time."""
    trade: bool = False
    delay: int = 0

    def first_row(self, times: Times) -> int:
        """Return the index of the first row to score, which may lie past the end."""
        if self.start is None:
            return 0
        if self.start.isdecimal() and len(self.start) < 9:
            return max(int(self.start) - 1, 0)
        try:
            moment = parse(self.start)
        except ObservationError:
            wanted = "a row number or an ISO 8601 time, such as 500 or 2024-01-31"
            raise ReplayError(f"--score-from takes {wanted}; got {quoted(self.start)}") from None
        if times.form == "step" and moment.form != "step":
            raise ReplayError(
                "--score-from gives a time, but the rows have none; give a row number"
            )
        at = times.at if moment.form == "zoned" else times.at + times.offset
        return int(np.append(at >= moment.at, True).argmax())

    def check(self, every: Sequence[Times]) -> None:
        """Refuse what cannot be scored, before any work is done."""
        if self.delay < 0:
            raise ReplayError("delay must be 0 or more: no order is filled before its signal")
        if all(self.first_row(times) >= len(times) for times in every):
            longest = max(every, key=len)
            raise ReplayError(
                f"--score-from {self.start} is past the end, row {len(longest)} at "
                f"{longest.written(-1)}; a plain number counts rows, so write a year as 1990-01-01"
            )


@dataclass(frozen=True)
class Result:
    """A track and its scores."""

    track: Track
    start: int
    """The first row that is scored."""
    figures: Figures
    """The series' entry in the summary. None stands for what is undefined."""
    ledgers: tuple[Ledger, Ledger] | None
    """Of the signals and of buy-and-hold, from the row before `start`."""


def score(track: Track, scoring: Scoring) -> Result:
    """Work out every statistic of a series."""
    start = max(scoring.first_row(track.times), track.first, 1)
    with np.errstate(over="ignore", invalid="ignore"):
        steps = [_accuracy(track, start, step) for step in range(1, track.horizon + 1)]
    figures = {
        "observations": len(track) - track.first,
        "refused": dict(track.refused),
        "warming": track.statuses["warming"],
        "fallbacks": track.statuses["fallback"],
        "season": track.season,
        **steps[0],
        "steps": [{"step": step, **each} for step, each in enumerate(steps, 1)],
    }
    ledgers = _ledgers(track, start, scoring.delay) if scoring.trade else None
    if scoring.trade:
        figures["trading"] = ledgers and _trading(ledgers, track.times, scoring.delay)
    return Result(track, start, _defined(figures), ledgers)


def summary(results: Sequence[Result]) -> Figures:
    """Return what `--summary` writes."""
    return {
        "series": {each.track.name: each.figures for each in results},
        "compute_seconds": sum(each.track.compute_seconds for each in results),
        "node_evaluations": sum(int(each.track.node_evaluations) for each in results),
    }


def baselines(track: Track, step: int) -> dict[str, Floats]:
    """Return the forecasts that need no model, made `step` rows before each row."""
    seasons = math.ceil(step / track.season) * track.season
    seasonal = {"seasonal": lagged(track.values, seasons)} if track.season > 1 else {}
    return {"last_value": lagged(track.values, step), **seasonal}


def _accuracy(track: Track, start: int, step: int) -> Figures:
    predicted, others = track.step(step), baselines(track, step)
    rows = ~np.isnan(predicted.forecast) & (np.arange(len(track)) >= start)
    forecast, lower, upper = (part[rows] for part in predicted)
    actual, naive = track.values[rows], others["last_value"][rows]
    return {
        "scored": len(actual),
        "mse": accuracy.mse(actual, forecast),
        "rmse": accuracy.rmse(actual, forecast),
        "mae": accuracy.mae(actual, forecast),
        "mase": accuracy.mase(actual, forecast, lagged(track.values, 1)[rows]),
        "mape": accuracy.mape(actual, forecast),
        "nmse": accuracy.nmse(actual, forecast),
        "alpha": accuracy.alpha(actual, forecast, naive),
        "one_minus_beta": accuracy.one_minus_beta(actual, forecast, naive),
        "coverage": accuracy.coverage(actual, lower, upper),
        "interval_width": accuracy.width(lower, upper),
        "baselines": {
            name: _against(actual, forecast, other[rows], step) for name, other in others.items()
        },
    }


def _against(actual: Floats, forecast: Floats, baseline: Floats, step: int) -> Figures:
    shared = ~np.isnan(baseline)
    actual, forecast, baseline = actual[shared], forecast[shared], baseline[shared]
    test = accuracy.diebold_mariano(actual, forecast, baseline, step)
    clear = test.p_value < SIGNIFICANT
    return {
        "scored": len(actual),
        "rmse": accuracy.rmse(actual, baseline),
        "mae": accuracy.mae(actual, baseline),
        "rmse_ratio": math.sqrt(accuracy.alpha(actual, forecast, baseline)),
        "diebold_mariano": test.statistic,
        "p_value": test.p_value,
        "verdict": ("better" if test.statistic < 0 else "worse") if clear else "unclear",
    }


def _ledgers(track: Track, start: int, delay: int) -> tuple[Ledger, Ledger] | None:
    """Return None where there is nothing to trade: no step, no signals, or not a price."""
    rows = slice(start - 1, None)
    prices, positions = track.values[rows], track.exposure[rows]
    if len(prices) < 2 or prices.min() <= 0 or np.isnan(positions).all():
        return None
    interest = ledger.interest(track.times[rows], track.risk_free[rows])
    # Orders that were given before the first row scored are still filled after it.
    filled = lagged(track.exposure, delay)[rows]
    return (
        ledger.keep(prices, filled, interest, track.cost),
        ledger.keep(prices, np.ones(len(prices)), interest, track.cost),
    )


def _trading(ledgers: tuple[Ledger, Ledger], times: Times, delay: int) -> Figures:
    periods = ledger.periods_per_year(times)
    own, holding = (ledger.statistics(each, periods) for each in ledgers)
    return {
        **own,
        "buy_and_hold": holding["total_return"],
        "buy_and_hold_statistics": holding,
        "periods_per_year": periods,
        "cost": ledgers[0].cost,
        "delay": delay,
    }


def _defined(value: Any) -> Any:
    """Replace NaN and infinity, which JSON lacks, with None."""
    if isinstance(value, dict):
        return {name: _defined(each) for name, each in value.items()}
    if isinstance(value, list):
        return [_defined(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
