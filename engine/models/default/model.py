"""The default model, from the history to the prediction."""

from collections.abc import Mapping, Sequence

import numpy as np

from ....config.model import ModelSettings
from ...gp.terminal_ids import decode_ids, encode_ids, remap_terminals
from ...history import History, undated
from ...messages import Regime, Run
from ..base import Arrays, Model, ParallelFor, Prediction
from .explaining import Explainer
from .filter import Filter, Rows, new_filter
from .path import CENTRE, MEAN, Future
from .runs.design import Scaler
from .runs.solutions import Solution
from .runs.state import Ensemble, Runs, RunState, hyperparameters_for, new_runs, with_scalers
from .runs.terminals import NOTHING_ID, vocabulary_for
from .sources import ANALOGUE
from .specification import Specification
from .step import RESPECIFY, Memory, memory_for, step

FEWEST_OBSERVATIONS = 6

_YOUNG_ROWS = 160
_SEASON_CHECK, _YOUNG_SEASON_CHECK = 32, 2
"""The arrivals between two searches for the season."""
NO_FUTURE = Future(*undated(0), np.zeros((0, 0)), 0.0)

Ahead = Sequence[Mapping[str, float]]


class DefaultModel(Model):
    """Runs that each evolve a short sum of terms, and a direct regression for the further steps.

    The stored state is the runs, the specification and the analogue's forecasts. The filter is
    computed from the history when it is first needed. The runs stay on the calling thread, because
    each takes less time than handing it to another would.
    """

    def __init__(self, settings: ModelSettings, seed: int) -> None:
        super().__init__(settings, seed)
        self._runs, self._hyperparameters = new_runs(settings, seed), hyperparameters_for(settings)
        self._specification, self._count = Specification(), 0
        self._ids: tuple[str, ...] = (NOTHING_ID,)
        self._analogue_changes = np.zeros(0)
        self._filter: Filter | None = None
        self._built_for: tuple[list[tuple[str, bool]], int] = ([], 0)
        self._horizon = settings.steps_needed

    @property
    def season(self) -> int:
        return self._specification.season

    @property
    def memory(self) -> int:
        return self._count - self._specification.start + 1

    @property
    def nbytes(self) -> int:
        return _nbytes(self._runs) + _nbytes(self._filter or ())

    def learn(self, history: History, parallel_for: ParallelFor) -> None:
        self._advance(history, NO_FUTURE)

    def step(
        self,
        history: History,
        horizon: int,
        parallel_for: ParallelFor,
        ahead: Ahead = (),
        *,
        explain: bool = True,
    ) -> Prediction | None:
        if history.count < FEWEST_OBSERVATIONS:
            self._advance(history, NO_FUTURE)
            return None
        memory = self._advance(history, _future(history, horizon, ahead))
        return self._prediction(history, memory, horizon, explain)

    def predict(self, history: History, horizon: int, ahead: Ahead = ()) -> Prediction | None:
        if history.count < FEWEST_OBSERVATIONS:
            return None
        if horizon > self._horizon:  # More bands change nothing of those that were there.
            self._horizon = horizon
            self._drop_filter()
        history = history.without_new_inputs(len(self._runs.scalers) - 1)
        self._ensure_filter(history, history.count)
        _, memory = self._call(history, history.count, False, _future(history, horizon, ahead))
        return self._prediction(history, memory, horizon, True)

    def arrays(self) -> Arrays:
        return {
            **self._runs._asdict(),
            "specification": self._specification.to_array(),
            "count": np.array([self._count]),
            "terminals": encode_ids(self._ids),
            "analogue_changes": self._kept_analogue_changes(),
        }

    def restore(self, arrays: Arrays) -> None:
        self._runs = Runs(
            Ensemble.from_array(arrays["ensemble"]),
            Scaler.from_array(arrays["scalers"]),
            RunState.from_array(arrays["runs"]),
            Solution.from_array(arrays["solutions"]),
            arrays["populations"],
            arrays["rngs"],
        )
        self._specification = Specification.from_array(arrays["specification"])
        self._count, self._ids = arrays["count"].item(), tuple(decode_ids(arrays["terminals"]))
        self._analogue_changes, self._filter = arrays["analogue_changes"], None

    def _advance(self, history: History, future: Future) -> Memory:
        """Learn the latest observation, first changing the specification if that is due."""
        specification, count = self._specification, history.count
        if count >= specification.end:
            specification = specification.renewed(history, self.settings, self.seed)
        rows = count - specification.start
        if rows % (_SEASON_CHECK if rows > _YOUNG_ROWS else _YOUNG_SEASON_CHECK) == 0:
            specification = specification.with_seasons(history, self.settings)
        while True:
            if specification != self._specification:
                self._drop_filter()
                self._specification = specification
            self._ensure_filter(history, count - 1)
            evaluations, memory = self._call(history, count, True, future)
            if evaluations != RESPECIFY:
                self.node_evaluations, self._count = self.node_evaluations + evaluations, count
                return memory
            assert self._filter is not None
            state = self._filter.state[0]
            specification = self._specification._replace(positive=False)
            if not state.not_positive:
                shorter = specification._replace(start=count - int(state.cleaner.restart))
                specification = shorter.renewed(history, self.settings, self.seed)
                specification = specification.with_seasons(history, self.settings)

    def _ensure_filter(self, history: History, count: int) -> None:
        """Compute the filter up to observation `count`, unless there is one that still holds."""
        if self._filter is not None and self._built_for == (history.names, history.revision):
            return
        self._drop_filter()
        names, settings = history.names, self.settings
        self._filter, terms = new_filter(self._specification, names, settings, self._horizon)
        self._built_for = names, history.revision
        vocabulary = vocabulary_for(settings.model.lags, terms, tuple(names))
        self._terminal_set = vocabulary.compiled
        self._renumber(vocabulary.ids, len(names))
        on_ets = self._hyperparameters["on_ets"].tolist()
        self._explainer = Explainer(self._runs, vocabulary, on_ets)
        window = settings.window.maximum
        self._sizes = len(self._ids), len(terms), len(names), window, len(self._filter.memory)
        if count > self._specification.start:
            self._call(history, count, False, NO_FUTURE)
        column, sources = int(self._filter.state[0].column), self._filter.columns.sources
        kept = self._analogue_changes[
            len(self._analogue_changes) - min(column, len(self._analogue_changes)) :
        ]
        sources[ANALOGUE, column - len(kept) : column] = kept

    def _drop_filter(self) -> None:
        self._analogue_changes, self._filter = self._kept_analogue_changes(), None

    def _kept_analogue_changes(self) -> np.ndarray[tuple[int], np.dtype[np.float64]]:
        """Return what the analogue expected of each observation that a window can still reach."""
        if self._filter is None:
            return self._analogue_changes
        state, start = self._filter.state[0], self._specification.start
        extra = start + int(state.series.count) - self._count
        if extra < 0:  # The filter stopped early, and nothing was written to it.
            return self._analogue_changes
        end = int(state.column) - extra
        rows = max(0, min(self.settings.window.maximum, self._count - start - 1))
        return np.trim_zeros(self._filter.columns.sources[ANALOGUE, end - rows : end], "f").copy()

    def _renumber(self, ids: tuple[str, ...], inputs: int) -> None:
        """Make the runs read another set of terminals. One that is gone reads as zero."""
        runs = self._runs
        if ids != self._ids:
            before = encode_ids([name if name in ids else NOTHING_ID for name in self._ids])
            for programs in (runs.solutions["terms"], runs.populations):
                programs[:] = remap_terminals(programs, before, ids)
        self._runs, self._ids = runs._replace(scalers=with_scalers(runs.scalers, 1 + inputs)), ids

    def _call(
        self, history: History, count: int, evolve: bool, future: Future
    ) -> tuple[int, Memory]:
        """Run the kernel on the history up to observation `count`."""
        assert self._filter is not None
        rows = Rows(*history.between(self._specification.start, count))
        memory = memory_for(*self._sizes)
        arguments = self._runs, self._hyperparameters, self._terminal_set, evolve, future, memory
        return step(self._filter, rows, *arguments), memory

    def _prediction(
        self, history: History, memory: Memory, horizon: int, explain: bool
    ) -> Prediction:
        assert self._filter is not None
        work = memory.path
        regime, shifting, intermittent, *_ = work.summary.item(0)
        if explain:
            top = self._explainer.explain(self._filter, history, work)
        else:
            top = [
                Run(run, forecast, window, None)
                for run, _, window, _, forecast in work.top.tolist()
            ]
        return Prediction(
            work.path[MEAN, :horizon].tolist(),
            top,
            Regime(regime, "shifting" if shifting else "stable"),
            centres=work.path[CENTRE, :horizon].copy(),
            intermittent=bool(intermittent),
        )


def _future(history: History, horizon: int, ahead: Ahead) -> Future:
    inputs = np.empty((len(history.names), horizon))
    for row, (name, is_ahead) in zip(inputs, history.names, strict=False) if history.names else ():
        row[:] = np.nan
        if is_ahead and ahead:
            row[1 : 1 + len(ahead)] = [each.get(name, np.nan) for each in ahead[: horizon - 1]]
    return Future(*history.upcoming(horizon), inputs, history.floor)


def _nbytes(arrays: tuple[object, ...]) -> int:
    return sum(
        _nbytes(each) if isinstance(each, tuple) else getattr(each, "nbytes", 0) for each in arrays
    )
