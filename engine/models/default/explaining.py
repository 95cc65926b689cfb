"""Describes the top runs of one arrival, printing a formula again only when it has changed."""

import math

import numpy as np

from ...history import History
from ...messages import Run
from .filter import Filter
from .path import PathWorkspace
from .printing import Context, Formula, Reading, Scalers, print_solution
from .runs.state import Runs
from .runs.terminals import Vocabulary
from .sources import INPUTS, Y

_USUAL = Context()


class Explainer:
    """Turns the kernel's top runs into a message's."""

    def __init__(self, runs: Runs, vocabulary: Vocabulary, on_ets: list[bool]) -> None:
        self._runs, self._vocabulary, self._on_ets = runs, vocabulary, on_ets
        self._solutions = runs.solutions.view(np.uint8).reshape(*runs.solutions.shape, -1)
        self._printed: dict[int, tuple[object, Formula]] = {}
        """The formula of each of the latest top runs, and all that it was printed from."""

    def explain(self, filter: Filter, history: History, work: PathWorkspace) -> list[Run]:
        """Return the top runs with their formulas, from the memory that the kernel just filled."""
        vocabulary, point, floor = self._vocabulary, work.point.data, history.floor
        _, _, _, unaltered, on_date, latest = work.summary.item(0)
        scalers: Scalers = ()
        runs, common = self._runs, _USUAL
        if history.names:
            scalers, common = tuple(runs.scalers[1:].tolist()), self._filled_in(filter, history)
        if on_date or unaltered < vocabulary.lags:
            altered = common.altered | {(Y, lag) for lag in range(unaltered, vocabulary.lags)}
            common = common._replace(calendar=bool(on_date), altered=altered)

        before, self._printed, top = self._printed, {}, []
        for index, slot, window, held, forecast in work.top.tolist():
            context = common._replace(held=held) if held else common
            key = self._solutions[index, slot].tobytes(), scalers, context
            known, formula = before.get(index, (None, None))
            if formula is None or known != key:
                solution, on_ets = runs.solutions[index, slot], self._on_ets[index]
                formula = print_solution(solution, on_ets, vocabulary, scalers, context)
            self._printed[index] = key, formula
            where: dict[str, float] = {
                name: point[row] + latest if is_level else point[row]
                for name, row, is_level in formula.symbols
            }
            text = f"max({formula.text}, 0)" if forecast == floor else formula.text
            top.append(Run(index, forecast, window, text, where))
        return top

    def _filled_in(self, filter: Filter, history: History) -> Context:
        """Return which of the inputs' latest readings were filled in, and which are unknown."""
        lags, given, state = self._vocabulary.lags, history.inputs, filter.state
        rows = state["series"]["count"].item()
        if rows >= lags and not math.isnan(given[:, -lags:].sum()):
            return _USUAL
        column, sources = state["column"].item(), filter.columns.sources
        filled: set[Reading] = set()
        unknown: set[Reading] = set()
        for index, values in enumerate(given[:, -lags:].tolist()):
            for lag in range(lags):
                if math.isnan(sources.item(INPUTS + index, column - lag)):
                    unknown.add((INPUTS + index, lag))
                elif math.isnan(values[-1 - lag]):
                    filled.add((INPUTS + index, lag))
        return Context(altered=frozenset(filled), unknown=frozenset(unknown))
