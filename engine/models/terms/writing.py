"""A solution as a formula in the series' units, and the forecast that the formula comes to."""

import math

import numpy as np
from numpy.typing import NDArray

from ...history import History
from ...messages import Run
from ...programs import formulas, nodes
from ...programs.formulas import PRODUCT, SUM, Text, number, variable
from .smoothers import INPUTS, LEVEL_RATES, LEVELS, MISSES, ONE, PROFILES, ZERO, Sources, Y
from .solutions import Solution
from .table import Scales

_SYMBOLS = dict(
    enumerate(
        [f"smooth{round(100 * rate)}" for rate in LEVEL_RATES]
        + [f"{kind}_{profile}" for profile in PROFILES for kind in ("season", *MISSES)],
        start=LEVELS,
    )
)


class Writer:
    """Writes the formulas of one arrival.

    A symbol is a smoother, or an observation that was filled in or repaired. The message gives the
    value of each, so that a reader needs nothing else but the observations.
    """

    def __init__(
        self,
        history: History,
        sources: Sources,
        end: int,
        terminals: NDArray[np.void],
        scales: Scales,
        floor: float,
    ) -> None:
        self._history, self._sources, self._now = history, sources, end - 1
        self._terminals, self._scales, self._floor = terminals, scales.tolist(), floor
        self._where: dict[str, float] = {}

    def run(self, index: int, window: int, solution: Solution, usual: float) -> Run:
        """Describe a run. Weights get as many digits as its `usual` error makes worth printing."""
        centre, unit, count, _, reach, _, terms, weights, _, bounds = solution.item()
        self._where, self._scales[0] = {}, [centre, unit]
        digits = 3 + min(3, max(0, int(math.log10(1e-9 + reach * unit / (usual + 1e-300)) - 0.5)))
        last, forecast = self._read(Y, 0)
        parts = [
            self._term(terms[each], weights.item(each) * unit, bounds[each], digits)
            for each in range(count)
        ]
        text, lowest, highest = (
            last,
            max(self._floor, forecast - reach * unit),
            forecast + reach * unit,
        )
        for weight, factor, value in sorted(parts, key=lambda part: not part[1]):
            size = _short(abs(weight))
            product = size if not factor else factor if size == "1" else f"{size}*{factor}"
            text += f" {'-' if weight < 0 else '+'} {product}"
            forecast += weight * value
        text, forecast = _held(text, forecast, lowest, highest)
        return Run(index, forecast, window, text, self._where)

    def _term(
        self, slot: NDArray[np.int32], weight: float, bounds: NDArray[np.float32], digits: int
    ) -> tuple[float, str, float]:
        """Return a term's rounded weight, the text that it multiplies, and that text's value."""
        root = slot.item(0)
        if root & 255 == nodes.TERMINAL:  # The usual case, whose units cancel.
            text, value, unit = self._terminal(root >> 8)
            factor = "" if text.known == 1 else text.within(PRODUCT)
            return _rounded(weight / unit, digits), factor, value
        program = slot[: _length(slot.tolist())]
        texts, values = {}, {}
        for row in {node >> 8 for node in program.tolist() if node & 255 == nodes.TERMINAL}:
            text, value, unit = self._terminal(row)
            texts[row] = formulas.combine(nodes.DIVIDE, text, number(unit))
            values[row] = value / unit
        text, value = formulas.formula(program, texts), formulas.value(program, values)  # type: ignore[arg-type]
        held, value = _held(text.text, value, *bounds.tolist())
        factor = text.within(PRODUCT) if held == text.text else held
        return _rounded(weight, digits), factor, value

    def _terminal(self, row: int) -> tuple[Text, float, float]:
        """Return a terminal's text and value in its source's units, and the size of its unit."""
        plus, plus_lag, minus, minus_lag, scale, centred, _ = self._terminals.item(row)
        if plus == ONE:
            return number(1.0), 1.0, 1.0
        centre, unit = self._scales[scale]
        if plus == ZERO or max(plus_lag, minus_lag) > self._now:
            return number(0.0), 0.0, unit
        text, value = self._read(plus, plus_lag)
        if minus != ZERO:
            other, its_value = self._read(minus, minus_lag)
            return Text(f"{text} - {other}", SUM), value - its_value, unit
        centre = _rounded(centre, 15) if centred else 0.0
        return formulas.combine(nodes.SUBTRACT, Text(text), number(centre)), value - centre, unit

    def _read(self, source: int, lag: int) -> tuple[str, float]:
        """Return the name and the value of a source at a lag."""
        value, history = self._sources.item(source, self._now - lag), self._history
        if source in _SYMBOLS:
            symbol = _SYMBOLS[source]
        else:
            name, ahead = history.names[source - INPUTS] if source >= INPUTS else (None, False)
            observed = history.values if name is None else history.inputs[source - INPUTS]
            if lag < len(observed) and observed.item(-1 - lag) == value:
                return variable(name, ahead - lag), value
            symbol = f"{'y' if name is None else f'input{1 + source - INPUTS}'}_repaired{lag}"
        while (symbol, False) in history.names or (symbol, True) in history.names:
            symbol += "_"
        self._where[symbol] = value
        return symbol, value


def _length(slot: list[int]) -> int:
    length, missing = 0, 1
    while missing:
        operation = slot[length] & 255
        missing += (operation >= nodes.SIN) + (operation >= nodes.ADD) - 1
        length += 1
    return length


def _rounded(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")


def _short(value: float) -> str:
    return repr(value).removesuffix(".0")


def _held(text: str, value: float, lowest: float, highest: float) -> tuple[str, float]:
    """Hold a value within bounds, and show the bound only where it bites."""
    if value > highest:
        return f"min({text}, {_short(highest)})", highest
    if value < lowest:
        return f"max({text}, {_short(lowest)})", lowest
    return text, value
