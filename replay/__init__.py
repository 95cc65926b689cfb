"""Backtests: files in, the daemon's own forecasts out, with statistics and a report."""

from .errors import ReplayError
from .frames import backtest

__all__ = ["ReplayError", "backtest"]
