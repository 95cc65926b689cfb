"""Intervals that follow the size of recent errors and correct their own coverage.

Each step of the horizon has a running mean of its absolute error, and a multiplier of that mean
which grows after a miss and shrinks after a hit, so that misses settle at the wanted rate whatever
the errors' distribution. This is the quantile tracking of adaptive conformal inference.
"""

import math
from statistics import NormalDist

from msgspec import Struct

_FEWEST_ERRORS = 5
_SPREAD_RATE = 0.07
_MULTIPLIER_RATE = 0.08
_MULTIPLIER_BOUNDS = (0.3, 12.0)
_WILD = 6.0  # An error counts as at most this many spreads.
_RECENT = 8


class Tracker(Struct, array_like=True):
    """The errors of one step of the horizon."""

    multiplier: float
    spread: float = 0.0
    errors: int = 0
    recent: list[float] = []

    def record(self, error: float, width: float | None, level: float, step: int) -> None:
        """Learn from one absolute error, and the half-width that was given for it."""
        pace = step**-0.5  # The errors of a far step overlap, so each of them says less.
        if width is not None and (error or width):
            moved = self.multiplier * (
                1 + pace * _MULTIPLIER_RATE * ((error > width) - (1 - level))
            )
            self.multiplier = min(max(moved, _MULTIPLIER_BOUNDS[0]), _MULTIPLIER_BOUNDS[1])
        self.errors += 1
        self.recent = [*self.recent[1 - _RECENT :], error]
        counted = min(error, _WILD * self.spread) if self.errors > _FEWEST_ERRORS else error
        spread = self.spread + max(pace * _SPREAD_RATE, 1 / self.errors) * (counted - self.spread)
        # When all the latest errors are of another order, the scale itself has changed.
        self.spread = min(max(spread, min(self.recent[-4:]) / 2), _WILD * max(self.recent))


class Intervals(Struct):
    """Forecasts that wait for their values, and what the earlier ones got wrong."""

    level: float
    trackers: list[Tracker] = []
    paths: list[list[tuple[float, float | None]]] = []
    """The value and half-width of the steps still open of each earlier forecast, newest first."""

    def score(self, value: float) -> None:
        """Compare a new value with each forecast that was made for it."""
        for step, path in enumerate(self.paths):
            if step == len(self.trackers):
                normal = NormalDist().inv_cdf((1 + self.level) / 2)
                self.trackers.append(Tracker(normal * math.sqrt(math.pi / 2)))
            forecast, width = path.pop(0)
            self.trackers[step].record(abs(value - forecast), width, self.level, step + 1)
        self.paths = [path for path in self.paths if path]

    def expect(self, path: list[float]) -> list[float | None]:
        """Note a new forecast, and return the half-width of each step's interval."""
        ready = [each for each in self.trackers[: len(path)] if each.errors >= _FEWEST_ERRORS]
        known = [each.multiplier * each.spread for each in ready]
        # Steps too far out to have been scored yet widen as a random walk's do.
        beyond = range(len(known) + 1, len(path) + 1)
        widths = [*known, *(known[-1] * (n / len(known)) ** 0.5 if known else None for n in beyond)]
        self.paths.insert(0, list(zip(path, widths, strict=True)))
        return widths
