"""The default model's runs, from the history to the prediction."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from ....config.model import MAX_HORIZON, ModelSettings
from ...evolution.random import new_streams
from ...history import History
from ...messages import Regime
from ...run.windows import WINDOW, new_windows
from ..base import Arrays, Model, Prediction, Spread
from . import table
from .memory import data_for, kept, room_for
from .outlook import following
from .ranking import SERIES, SETTLING, rank
from .runs import LIVE, RUN, Arrival, Runs, advance
from .search import POPULATION
from .seasons import WEEK
from .smoothers import INPUTS, TRUST, Y
from .solutions import MAX_NODES, SOLUTION
from .table import Data
from .terminals import Terminals, terminals_for
from .writing import Writer

FEWEST_OBSERVATIONS = 6
MOST_OBSERVATIONS = 5000
WARM_UP = 200
"""Observations kept beyond the longest window, for the smoothers to settle on."""
DAYS = (24, 48, 96, 144, 288)
"""Seasons that are taken for a day, and so to have a week above them."""
SEASON_CHECK = 16
WORTH_THREADS = 100
"""Below this many generations an arrival, handing runs to threads costs more than it saves."""

CHEAPEST_TERM = 3.0
DEAREST_TERM = 8.0
CHEAPEST_NODE = 3.0
DEAREST_NODE = 8.0
SHORTEST_LONGEST = 0.1
SUDDEN_ALLOWANCE = 2.0
SUDDEN_ALARM = 4.0
STEADY_ALLOWANCE = 5.0
GRADUAL_ALLOWANCE = 0.9
GRADUAL_ALARM = 5.0


class TermsModel(Model):
    """Runs that each evolve a short sum of terms, whose weights least squares sets."""

    def __init__(self, settings: ModelSettings, seed: int) -> None:
        super().__init__(settings, seed)
        count = settings.model.runs
        self._state = Runs(
            runs=_characters(count, settings.window.minimum, settings.window.maximum),
            windows=new_windows(count, settings.window.minimum),
            solutions=np.zeros((count, LIVE + 1), SOLUTION),
            populations=np.zeros((count, POPULATION, MAX_NODES), np.int32),
            streams=new_streams(seed, count),
        )
        self._state.solutions["unit"] = self._state.solutions["confidence"] = 1
        self._scales = np.array([[0.0, 1.0]])
        self._series = np.zeros(1, SERIES)
        self._series["top"], self._series["regime_age"] = (0, 1, 2), SETTLING
        self._set_seasons(1 if settings.model.season == "auto" else settings.model.season, 1, ())

    @property
    def season(self) -> int:
        return self._periods[0]

    @property
    def memory(self) -> int:
        return int(self._series["memory"][0])

    def learn(self, history: History, spread: Spread) -> None:
        if len(history) < 3:
            return
        if (new := 1 + len(history.names) - len(self._scales)) > 0:
            self._scales = np.vstack([self._scales, [[0.0, 1.0]] * new])
        data, end = self._load(history)
        if history.count % (SEASON_CHECK if history.count > 10 * SEASON_CHECK else 2) == 0:
            self._revise_seasons(history, data, end)
            data, end = self._load(history)
        table.rescale(data.sources, end, self._scales)
        terminals, settings = self._terminals(), self.settings
        first = max(0, end - 1 - settings.window.maximum)
        table.tabulate(data, terminals.rows, self._scales, self._periods, first, end)
        kept.owner = (history.table, end)

        arrival = Arrival(
            end,
            settings.model.lags,
            settings.window.minimum,
            settings.evolution.generations,
            settings.evolution.dormant,
            int(self._series["regime"][0]),
        )
        evaluations: list[int] = []

        def work(first: int, end: int) -> None:
            room = room_for(len(terminals.rows), settings.window.maximum)
            state, scales = self._state, self._scales
            evaluations.append(advance(state, data, terminals, scales, arrival, room, first, end))

        if settings.model.runs * settings.evolution.generations < WORTH_THREADS:
            work(0, settings.model.runs)
        else:
            spread(work, settings.model.runs)
        self.node_evaluations += sum(evaluations)
        rank(self._series, self._state, data.sources.item(TRUST, end - 1) > 0)

    def predict(
        self, history: History, horizon: int, ahead: Sequence[Mapping[str, float]] = ()
    ) -> Prediction | None:
        if len(history) < FEWEST_OBSERVATIONS:
            return None
        terminals = self._terminals().rows
        if kept.data is not None and kept.owner is not None and kept.owner[0] is history.table:
            data, end = kept.data, kept.owner[1]
        else:
            data, end = self._load(history)
            table.tabulate(data, terminals, self._scales, self._periods, end - 1, end)
        kept.owner = None
        # A series that has never been negative is not forecast to be.
        floor = 0.0 if history.values.min() >= 0 else -math.inf
        writer = Writer(history, data.sources, end, terminals, self._scales, floor)
        _, best, _, _, _, regime, _, regime_age = self._series.item(0)
        top = []
        for index in best.tolist():
            run = self._state.runs[index]
            window = min(self._state.windows.item(index)[0], end - 1)
            solution = self._state.solutions.item(index, int(run["chosen"]))
            top.append(writer.run(index, window, solution, float(run["usual"])))
        path = [sum(run.forecast for run in top) / len(top)]
        if horizon > 1:
            path += self._further(history, data, end, path[0], horizon, ahead, floor)
        return Prediction(
            path, top, Regime(regime, "shifting" if regime_age < SETTLING else "stable")
        )

    def arrays(self) -> Arrays:
        return {**self._state._asdict(), "scales": self._scales, "series": self._series}

    def restore(self, arrays: Arrays) -> None:
        self._state = Runs(
            arrays["runs"].view(RUN),
            arrays["windows"].view(WINDOW),
            arrays["solutions"].view(SOLUTION),
            arrays["populations"],
            arrays["streams"],
        )
        self._scales, self._series = arrays["scales"], arrays["series"].view(SERIES)
        self._periods = int(self._series["season"][0]), int(self._series["long_season"][0])

    def _further(
        self,
        history: History,
        data: Data,
        end: int,
        forecast: float,
        horizon: int,
        ahead: Sequence[Mapping[str, float]],
        floor: float,
    ) -> list[float]:
        terminals, sources, path = self._terminals().rows, data.sources, []
        point = room_for(len(terminals), self.settings.window.maximum).point
        lowest, highest = float(sources[Y, :end].min()), float(sources[Y, :end].max())
        names = history.names[: len(self._scales) - 1]
        for step in range(1, horizon):
            known = ahead[step - 1] if step <= len(ahead) else {}
            sources[Y, end] = forecast
            for row, (name, is_ahead) in enumerate(names, start=INPUTS):
                sources[row, end] = (
                    known[name] if is_ahead and name in known else sources[row, end - 1]
                )
            end += 1
            table.tabulate(data, terminals, self._scales, self._periods, end - 1, end)
            forecast = following(
                self._state, self._series["top"][0], data, terminals, self._scales, end, point
            )
            # The path may leave the known range no faster than twice the pace that made it.
            margin = (highest - lowest) * (0.25 + 2 * (step + 1) / (end - step))
            forecast = min(max(forecast, lowest - margin, floor), highest + margin)
            path.append(forecast)
        return path

    def _terminals(self) -> Terminals:
        return terminals_for(self.settings.model.lags, *self._periods, len(self._scales) - 1)

    def _load(self, history: History) -> tuple[Data, int]:
        inputs = history.inputs[: len(self._scales) - 1]
        columns = max(self.memory, len(history)) * 5 // 4 + MAX_HORIZON
        data = data_for(len(inputs), len(self._terminals().rows), columns)
        return data, table.load(history.values, history.missed, inputs, self.season, data.sources)

    def _revise_seasons(self, history: History, data: Data, end: int) -> None:
        hints = (self.season, *history.cycles, 0, 0)[:3]
        season, long_season = table.find_seasons(data, end, hints)
        if (given := self.settings.model.season) != "auto":
            longest = max(season, long_season)
            season, long_season = (
                given,
                longest if longest > given > 1 and longest % given == 0 else 1,
            )
        self._set_seasons(season, long_season, history.cycles)

    def _set_seasons(self, season: int, long_season: int, suggested: tuple[int, ...]) -> None:
        if season in DAYS and long_season % WEEK:
            long_season = WEEK * season
        cycles = [
            season,
            long_season,
            *(each for each in suggested if each <= MOST_OBSERVATIONS / 2.2),
        ]
        memory = self.settings.window.maximum + max(WARM_UP, int(1.5 * max(cycles)))
        memory = min(MOST_OBSERVATIONS, max(memory, int(2.2 * max(cycles))))
        self._periods = season, long_season
        self._series[["season", "long_season", "memory"]] = season, long_season, memory


def _characters(count: int, shortest: int, longest: int) -> np.ndarray:
    """Make the runs unlike each other, so that some suit any series."""
    runs = np.zeros(count, RUN)
    for index in range(count):
        caution = (index % 3) / 2
        patience = 1 - (index // 6) / max(1, (count - 1) // 6)
        runs[index]["term_cost"] = DEAREST_TERM + caution * (CHEAPEST_TERM - DEAREST_TERM)
        nervous = index % 2
        runs[index]["node_cost"] = CHEAPEST_NODE if nervous else DEAREST_NODE
        gradual = nervous and patience < 1
        runs[index]["allowance"] = GRADUAL_ALLOWANCE if gradual else SUDDEN_ALLOWANCE if nervous else STEADY_ALLOWANCE
        runs[index]["alarm"] = GRADUAL_ALARM if gradual else SUDDEN_ALARM
        share = 1.0 if patience == 1 else SHORTEST_LONGEST * (1 + 1.5 * (index // 2 % 3))
        runs[index]["longest"] = max(shortest, int(longest * share))
    runs["chosen"], runs["since_shift"] = LIVE, 1 << 30
    return runs
