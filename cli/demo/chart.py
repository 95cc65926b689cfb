"""Charts made of characters, one column to an observation."""

from collections.abc import Sequence
from itertools import pairwise

from rich.text import Text

from ...engine.messages import Forecast

ACTUAL, FORECAST, REGIME = "grey42", "bold bright_cyan", "yellow"
AXIS = 9

_BLOCKS = " ▁▂▃▄▅▆▇█"
_DASHES = "⣤⠶⠛"
_TRADES = {"buy": ("▲", "green"), "sell": ("▼", "red")}


def number(value: float) -> str:
    """Write a number with the digits that are worth reading."""
    return f"{value:,.{0 if abs(value) >= 1000 else 1 if abs(value) >= 100 else 2}f}"


def sparkline(values: Sequence[float]) -> str:
    """Draw values in one line, low enough not to touch the line above."""
    low, span = min(values), max(values) - min(values) or 1
    return "".join(_BLOCKS[1 + round(5 * (value - low) / span)] for value in values)


def chart(messages: Sequence[Forecast], width: int, height: int) -> Text:
    """Draw values as bars, their forecasts as dashes, and trades and shifts underneath."""
    pairs = list(pairwise(messages[-max(2, width - AXIS + 1) :]))
    if not pairs:
        return Text("\n" * height)
    columns = [(after.value, before.forecasts[0].value) for before, after in pairs]
    low, high = min(map(min, columns)), max(map(max, columns))
    # The lowest value still gets a sliver of a bar, and the highest stays inside the top row.
    scale = (height - 0.25) / (high - low or 1)
    levels = [[0.2 + (each - low) * scale for each in column] for column in columns]

    text = Text(no_wrap=True)
    for row in reversed(range(height)):
        label = {height - 1: number(high), 0: number(low)}.get(row, "")
        text.append(f"{label:>{AXIS - 1}} ", "dim")
        for actual, forecast in levels:
            text.append(*_cell(actual - row, forecast - row))
        text.append("\n")
    text.append(" " * AXIS)
    for before, after in pairs:
        shift = ("◆", REGIME) if after.regime.id != before.regime.id else None
        text.append(*shift or _TRADES.get(after.signal.action if after.signal else "", (" ", "")))
    return text


def _cell(actual: float, forecast: float) -> tuple[str, str]:
    """Return a character and its style, given both heights above the cell's floor."""
    if 0 <= forecast < 1:
        behind = f" on {ACTUAL}" if actual >= 0.5 else ""
        return _DASHES[int(forecast * len(_DASHES))], FORECAST + behind
    if actual >= 1:
        return " ", f"on {ACTUAL}"
    return _BLOCKS[max(0, round(8 * actual))], ACTUAL
