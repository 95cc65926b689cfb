"""The numbers behind a series' charts."""

import math
from typing import Any

import numpy as np

from ...config.model import ModelSettings
from ...engine.scores import UNUSUAL
from ...engine.times import SECOND
from ..baselines import naive_forecasts
from ..forecasting import SeriesForecast
from ..scoring import Evaluation
from ..series import Floats, Integers, Times
from ..storage import levels_of
from ..writing import quantile_column

_COMPOUNDED = 20  # Capital above which only a logarithmic axis shows the early years.


def backtest_data(result: Evaluation, points: int) -> dict[str, Any]:
    """Return at most about `points` rows of every line, and where the trades and regimes fall."""
    log, start = result.log, result.start
    forecast, lower, upper, *_ = log.step(1)
    lines = {"actual": log.values, "forecast": forecast, "lower": lower, "upper": upper}
    lines["window"] = log.windows
    scored = np.arange(start, len(log))
    actual = log.values[scored]
    for name, naive in naive_forecasts(log.values, log.seasonality, scored - 1, scored).items():
        lines[name] = np.full(len(log), np.nan)
        lines[name][scored] = np.nancumsum((actual - naive) ** 2 - (actual - forecast[scored]) ** 2)
    traded = np.zeros(len(log))
    if result.portfolios:
        own, holding = result.portfolios
        accounts = {"equity": own.equity, "held": holding.equity}
        accounts |= {"drawdown": -own.drawdown, "held_drawdown": -holding.drawdown}
        lines |= {name: np.append(np.full(start - 1, np.nan), x) for name, x in accounts.items()}
        traded[start - 1 : -1] = own.traded
    changes = np.flatnonzero(np.abs(np.diff(log.regimes)) > 0) + 1
    rows = _thinned(log.values, max(log.first - 1, 0), points)
    x = _axis(log.times)
    unusual = scored[log.p_values[scored] < UNUSUAL]

    def marks(at: Integers) -> Integers:
        return at[:: len(at) * 4 // points + 1]

    trades = {"buys": np.flatnonzero(traded > 0), "sells": np.flatnonzero(traded < 0)}
    return {
        **_common(log.times, log.settings),
        "future": len(rows) + 1,
        "unusual": {"x": _exact(x[marks(unusual)]), "y": _rounded(log.values[marks(unusual)])},
        "compounded": any(each.equity.max() > _COMPOUNDED for each in result.portfolios or ()),
        "thinned": len(rows) < len(log) - log.first,
        "x": _exact(x[rows]),
        "lines": {name: _rounded(each[rows]) for name, each in lines.items()},
        "regimes": _exact(x[marks(changes)]),
        "trades": {
            name: {"x": _exact(x[marks(at)]), "y": _rounded(lines["equity"][marks(at)])}
            for name, at in trades.items()
            if result.portfolios
        },
    }


def forecast_data(result: SeriesForecast, points: int) -> dict[str, Any]:
    """Return the history, in at most about `points` rows, and the fan that starts at its end."""
    values, past, horizon = result.past_values, result.past_times, len(result.times)
    recent = max(3 * horizon, 60)
    whole = max(len(values) - min(recent, max(points, horizon)), 0)
    rows = np.append(_thinned(values[:whole], 0, points), np.arange(whole, len(values)))
    future = Times.parsed(result.times)
    if len(future) < horizon:  # With no calendar, the steps are drawn a usual gap apart.
        gaps = np.diff(np.unique(past.at[-200:]))
        gap = np.median(gaps) if len(gaps) else SECOND
        future = Times.plain(past.at[-1] + gap * np.arange(1, horizon + 1), past.form)
    levels = levels_of(result.settings.model.quantiles)
    names = ["forecast", "lower", "upper", *map(quantile_column, levels)]
    before = np.append(np.full(len(rows) - 1, np.nan), values[-1])
    lines = {
        name: np.append(before, x) for name, x in zip(names, result.predictions.T, strict=True)
    }
    lines["actual"] = np.append(values[rows], np.full(horizon, np.nan))
    # Quantiles that mirror each other make a band of the fan, and the others are lines.
    pairs = [(a, b) for a in levels if float(a) < 0.5 and (b := f"{1 - float(a):g}") in levels]
    bands = [
        (quantile_column(a), quantile_column(b), _interval(1 - 2 * float(a))) for a, b in pairs
    ]
    own = _interval(result.settings.model.interval)
    return {
        **_common(past, result.settings),
        "future": len(rows),
        "first_view": recent + horizon,
        "thinned": len(rows) < len(values),
        "x": _exact(np.append(_axis(past)[rows], _axis(future))),
        "lines": {name: _rounded(each) for name, each in lines.items()},
        "bands": [("lower", "upper", own), *(band for band in bands if band[2] != own)],
        "quantiles": [
            (quantile_column(level), "Median" if level == "0.5" else f"Quantile {level}")
            for level in levels
            if not any(level in pair for pair in pairs)
        ],
    }


def _common(times: Times, settings: ModelSettings) -> dict[str, Any]:
    interval = _interval(settings.model.interval)
    return {"dated": times.form != "step", "utc": times.form == "zoned", "interval": interval}


def _interval(share: float) -> str:
    return f"{100 * share:g}% interval"


def _axis(times: Times) -> Floats:
    """Return steps or milliseconds. Times with an offset are drawn in UTC."""
    return times.at / (SECOND if times.form == "step" else 1000)


def _thinned(values: Floats, first: int, points: int) -> Integers:
    """Choose rows so that every peak and trough survives."""
    rows = np.arange(first, len(values))
    if len(rows) <= points:
        return rows
    stretches = np.array_split(rows, points // 2)
    ends = [[each[values[each].argmin()], each[values[each].argmax()]] for each in stretches]
    return np.unique(np.append(ends, rows[[0, -1]]))


def _exact(values: Floats) -> list[float]:
    return [int(each) if each.is_integer() else each for each in values.tolist()]


def _rounded(values: Floats) -> list[float | None]:
    """Keep the digits that a chart can show, which at a high level with small changes are many."""
    finite = values[np.isfinite(values)]
    spread = float(np.ptp(finite)) if len(finite) else 0.0
    digits = 6 + (max(0, int(math.log10(np.abs(finite).max() / spread))) if spread else 0)
    return [float(f"{x:.{digits}g}") if math.isfinite(x) else None for x in values.tolist()]
