"""Turns a forecast into a trading position, and computes what a position earns."""

from msgspec import Struct, field

from ..config.model import SignalSection
from .messages import Position, Signal

EXPOSURE: dict[Position, int] = {"short": -1, "flat": 0, "long": 1}

_LONG_ONLY: tuple[Position, ...] = ("flat", "long")
_LONG_OR_SHORT: tuple[Position, ...] = (*_LONG_ONLY, "short")
_EDGE_FADE = 0.9995
_LARGEST_SLOPE = 1.5


def growth(held: int, before: int, change: float, interest: float, cost: float) -> float:
    """Return the factor on capital of one step at exposure `held`, taken from exposure `before`.

    `change` is the price's relative change over the step, and `interest` what cash earned. The
    backtest's portfolio and the fitness of evolved rules both come from here.
    """
    earned = held * change if held else interest
    return max(0.0, (1 - cost * abs(held - before)) * (1 + earned))


def accrued(percent_a_year: float, years: float) -> float:
    """Return the simple interest on one unit of cash."""
    return percent_a_year / 100 * years


class Edge(Struct):
    """How well the expected return over `signal.horizon` has foretold the next step's return.

    A forecast of many steps is noisy even where there is nothing to forecast. So the expected
    return is multiplied by the slope of that regression, and by max(0, 1 − 1 / t²).
    """

    price: float = 0.0
    expected: float = 0.0
    products: float = 0.0
    squares: float = 0.0
    variance: float = 0.0

    def credible(self, price: float, expected: float, steps: int) -> float:
        """Learn from a new price, and return the part of an expected return that is credible."""
        if self.price:
            product = self.expected * (min(price / self.price, 2.0) - 1)
            self.products = _EDGE_FADE * self.products + product
            self.squares = _EDGE_FADE * self.squares + self.expected**2
            self.variance = _EDGE_FADE**2 * self.variance + product**2
        self.price, self.expected = price, max(-1.0, min(1.0, expected))
        if self.products <= 0 or self.products**2 <= self.variance:
            return 0.0
        slope = min(_LARGEST_SLOPE, steps * self.products / (self.squares + 1e-300))
        return expected * slope * (1 - self.variance / self.products**2)


class Trader(Struct):
    """The position held, and the one that waits for confirmation."""

    position: Position = "flat"
    wanted: Position = "flat"
    times_wanted: int = 0
    edge: Edge = field(default_factory=Edge)

    def decide(
        self, price: float, forecast: float, vote: Position | None, settings: SignalSection
    ) -> Signal | None:
        """Move to the position that the model votes for, or else that the forecast pays for.

        `forecast` is the price that is expected `settings.horizon` steps ahead.
        """
        if not settings.enabled or price <= 0:
            self.position, self.times_wanted = "flat", 0
            return None
        expected = forecast / price - 1
        if settings.horizon > 1:
            expected = self.edge.credible(price, expected, settings.horizon)
        wanted = vote or self._best_position(expected, settings)
        self.times_wanted = self.times_wanted + 1 if wanted == self.wanted else 1
        self.wanted = wanted
        before = self.position
        if self.times_wanted >= settings.confirm:
            self.position = wanted
        change = EXPOSURE[self.position] - EXPOSURE[before]
        return Signal(self.position, "buy" if change > 0 else "sell" if change < 0 else "hold")

    def _best_position(self, expected: float, settings: SignalSection) -> Position:
        """Return the position whose expected return, less the cost of reaching it, is highest."""
        held = EXPOSURE[self.position]
        best, most = self.position, held * expected  # The position held wins a tie.
        for position in _LONG_OR_SHORT if settings.short else _LONG_ONLY:
            gain = EXPOSURE[position] * expected - settings.cost * abs(EXPOSURE[position] - held)
            if gain > most:
                best, most = position, gain
        return best
