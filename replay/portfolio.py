"""What a sequence of positions earns, as in chapter 4 of Moskowitz (2016)."""

import math
from calendar import SATURDAY
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ..engine.signals import accrued, growth
from ..engine.times import DAY, STEP_YEAR, TRADING_DAYS, YEAR, weekday
from .accuracy import mean, ratio
from .series import Floats, Integers, Times

_CIVIL_YEAR = 365.25 * DAY


@dataclass(frozen=True)
class Portfolio:
    """An account that starts with 1 in cash. Each array has an entry for each step between rows."""

    held: Integers
    """The exposure over the step: 1, 0 or -1."""
    factors: Floats
    """What the capital was multiplied by, after the cost of reaching that exposure."""
    interest: Floats
    """What cash earned, or would have."""
    cost: float

    @property
    def equity(self) -> Floats:
        """The capital at each row, and so one entry more."""
        with np.errstate(over="ignore", invalid="ignore"):
            return np.cumprod(np.append(1.0, self.factors))

    @property
    def drawdown(self) -> Floats:
        """The share of its highest value so far that the capital has lost, at each row."""
        with np.errstate(invalid="ignore"):
            return 1 - self.equity / np.maximum.accumulate(self.equity)

    @property
    def traded(self) -> Integers:
        """The change of exposure at the start of each step."""
        return np.diff(self.held, prepend=0)


def simulate(prices: Floats, positions: Floats, interest: Floats, cost: float) -> Portfolio:
    """Simulate the portfolio: the position taken at row t earns from there to the row after.

    `interest` is what cash earns over each step. Nothing is charged for the position left open.
    """
    held = np.nan_to_num(positions)[: len(prices) - 1].astype(np.int64)
    changes = prices[1:] / prices[:-1] - 1
    steps = zip(pairwise([0, *held.tolist()]), changes.tolist(), interest.tolist(), strict=True)
    factors = [growth(now, before, change, cash, cost) for (before, now), change, cash in steps]
    return Portfolio(held, np.array(factors), interest, cost)


def interest(times: Times, percent_a_year: Floats) -> Floats:
    """Return what cash earns over each step, at the rate that was known when it began."""
    years = np.diff(times.at) / (STEP_YEAR if times.form == "step" else YEAR)
    steps = zip(percent_a_year[:-1].tolist(), np.maximum(years, 0).tolist(), strict=True)
    return np.array([accrued(rate, span) for rate, span in steps])


def periods_per_year(times: Times) -> float:
    """Infer how many rows a year has, counting only the hours and days that the market is open."""
    span, steps = float(times.at[-1] - times.at[0]), len(times) - 1
    if times.form == "step":
        return ratio(steps * STEP_YEAR, span)
    gaps = np.diff(times.at)
    if span >= _CIVIL_YEAR or np.median(gaps) > DAY:
        return ratio(steps * _CIVIL_YEAR, span)
    if gaps.max() < DAY / 6:  # It is always open.
        return ratio(steps * _CIVIL_YEAR, span)
    # Under a year, the share of nights and weekends in the file is not their share of a year.
    days, rows = np.unique((times.at + times.offset) // DAY, return_counts=True)
    weekdays = np.array([weekday(day) for day in days.tolist()])
    if SATURDAY in weekdays:
        return 365.25 * _full_day(rows)
    return TRADING_DAYS * float(np.median(rows[weekdays < SATURDAY]))


def _full_day(rows: Integers) -> float:
    return float(np.median(rows[1:-1] if len(rows) > 2 else rows.max()))


def statistics(portfolio: Portfolio, periods: float) -> dict[str, float]:
    """Sum up a portfolio, in a market with so many `periods` a year."""
    equity, excess = portfolio.equity, portfolio.factors - 1 - portfolio.interest
    excess[np.abs(excess) < 1e-15] = 0  # Rounding must not give idle cash a Sharpe ratio.
    yearly = mean(excess) * math.sqrt(periods)
    with np.errstate(over="ignore", invalid="ignore"):
        return {
            "total_return": float(equity[-1] - 1),
            "annualised_return": float(equity[-1] ** (periods / len(excess)) - 1),
            "sharpe": ratio(yearly, float(excess.std(ddof=1)) if len(excess) > 1 else 0.0),
            "sortino": ratio(yearly, math.sqrt(mean(np.minimum(excess, 0) ** 2))),
            "max_drawdown": float(portfolio.drawdown.max()),
            "exposure": mean(np.abs(portfolio.held).astype(float)),
            "trades": int(np.count_nonzero(portfolio.traded)),
            "hit_rate": mean((_holdings(portfolio) > 1).astype(float)),
            "costs_paid": float(equity[:-1] @ np.abs(portfolio.traded) * portfolio.cost),
        }


def _holdings(portfolio: Portfolio) -> Floats:
    """Return the factor of each unbroken position, after the costs of opening and closing it."""
    starts = np.flatnonzero(portfolio.traded)
    if not len(starts):
        return np.empty(0)
    before_costs = portfolio.factors / (1 - portfolio.cost * np.abs(portfolio.traded))
    fees = np.append(np.full(len(starts) - 1, 2), 1)  # The last is still open.
    factors = np.multiply.reduceat(before_costs, starts) * (1 - portfolio.cost) ** fees
    return np.asarray(factors[portfolio.held[starts] != 0])
