"""The forecaster of one series, which takes it from an observation to a message."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from itertools import zip_longest
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray

from ..config import ignored
from ..config.model import MAX_HORIZON, ModelSettings
from . import snapshot, times, validation
from .calendars import Calendar
from .history import History
from .messages import Forecast, Observation, Time
from .models.base import Model, Prediction
from .plan import Plan
from .predictions import Status, checked, without_long_formula
from .state import ForecasterState
from .validation import Ahead, AnyTime, Features, Inputs

_Outlook = tuple[Status, Prediction, NDArray[np.float64]]
"""A status, a prediction, and the quantiles of its steps."""

_OBJECT_BYTES = 20_000
"""Roughly what a forecaster holds besides its history and its model."""


class Forecaster:
    """Learns one series as it arrives, and forecasts it.

    The keywords are the `[model]` settings; `settings` takes whole tables, as a file has them.

    >>> model = Forecaster(season=4, seed=1)
    >>> for value in [10, 20, 30, 20] * 10:
    ...     result = model.update(value)
    >>> round(result.forecasts[0].value)
    10
    """

    def __init__(
        self,
        profile: str | None = None,
        *,
        season: int | Literal["auto"] | None = None,
        horizon: int | None = None,
        lags: int | None = None,
        runs: int | None = None,
        seed: int | None = None,
        series: str = "y",
        threads: int = 1,
        settings: ModelSettings | Mapping[str, Any] | None = None,
    ) -> None:
        keywords = {"profile": profile, "season": season, "horizon": horizon}
        keywords |= {"lags": lags, "runs": runs, "seed": seed}
        chosen = {name: value for name, value in keywords.items() if value is not None}
        if chosen or not isinstance(settings, ModelSettings):
            tables = settings.model_dump() if isinstance(settings, ModelSettings) else settings
            settings = ModelSettings.on_profile(tables or {}, {"model": chosen})
            for line in ignored.warnings(settings):
                warnings.warn(line, UserWarning, stacklevel=2)
        self._state = ForecasterState(series, settings, threads)

    def update(
        self,
        value: float,
        time: AnyTime | None = None,
        inputs: Inputs | None = None,
        ahead: Ahead | None = None,
    ) -> Forecast:
        """Learn a value and return the forecast message.

        `inputs` came with this value; `ahead` holds inputs that are known in advance: each is the
        next step's value, or a list for the next steps. Raises `ObservationError`, with nothing
        changed, for an observation that is late, repeated or not finite.
        """
        self._refuse_resampling("update")
        return self.observe(validation.observation(value, time, inputs, ahead))

    def learn_many(
        self,
        values: Iterable[float],
        times: Iterable[AnyTime | None] | None = None,
        inputs: Mapping[str, Iterable[float | None]] | None = None,
        ahead: Mapping[str, Iterable[float | None]] | None = None,
    ) -> None:
        """Learn a history, as calls of `update` would, without building their messages.

        `times` and each column of `inputs` and `ahead` hold what `update` takes, for each value.
        A column of `ahead` may be longer, and its further values are the plan for later steps.
        """
        self._refuse_resampling("learn_many")
        self.learn(validation.observations(values, times, inputs, ahead))

    def learn_one(self, y: float, x: Features | None = None) -> None:
        """Learn a value, as in River. `x` was known before `y`, and only its numbers are used."""
        self._refuse_resampling("learn_one")
        observation = Observation(validation.number(y))
        validation.check(observation, self._state.history)
        self._state.history.set_inputs(self._known_ahead(x), ahead=True)
        self._learn(observation, explain=False)

    def forecast(self, horizon: int, xs: Sequence[Features] | None = None) -> list[float]:
        """Return the next values, changing nothing. `xs` holds each step's `x`."""
        state = self._state
        if not 1 <= horizon <= MAX_HORIZON:
            raise ValueError(f"horizon must be between 1 and {MAX_HORIZON}")
        if xs is not None and len(xs) != horizon:
            raise ValueError(f"xs has {len(xs)} rows for a horizon of {horizon}")
        if not state.history.count:
            return [0.0] * horizon
        first, *later = xs or [{}]
        rows = zip_longest(state.plan.rows(horizon), later, fillvalue=dict[str, float]())
        ahead = [planned | validation.features(given) for planned, given in rows]
        known = self._known_ahead(first)
        history = state.history.with_inputs_ahead(known) if known else state.history
        return self._predict(history, horizon, ahead)[1].path

    def to_bytes(self) -> bytes:
        """Return a snapshot, from which `from_bytes` goes on exactly as this forecaster would."""
        return snapshot.encode(self._state.to_snapshot())

    @classmethod
    def from_bytes(cls, data: bytes, *, threads: int = 1) -> Self:
        """Restore a snapshot. Raises `SnapshotError`, which names the cause, if that fails."""
        stored = snapshot.decode(data)
        try:
            self = cls(series=stored.series, threads=threads, settings=stored.model_settings())
            self._state.restore(stored)
        except MemoryError:
            raise
        except Exception as error:
            detail = f"this release cannot restore the snapshot: {snapshot.cause(error)}"
            raise snapshot.SnapshotError(detail) from error
        return self

    # The rest serves the daemon and replay, and is not part of the supported API.

    @property
    def series(self) -> str:
        """The series' name."""
        return self._state.series

    @series.setter
    def series(self, name: str) -> None:
        self._state.series = name

    @property
    def seq(self) -> int:
        """How many observations were learnt."""
        return self._state.history.count

    @property
    def readings(self) -> int:
        """How many raw readings were accepted. It equals `seq` where nothing is resampled."""
        return self._state.readings

    @property
    def settings(self) -> ModelSettings:
        """The settings in force."""
        return self._state.settings

    @property
    def model(self) -> Model:
        """The runs."""
        return self._state.model

    @property
    def nbytes(self) -> int:
        """Roughly how much memory the forecaster takes."""
        return _OBJECT_BYTES + self._state.history.nbytes + self._state.model.nbytes

    @property
    def latest(self) -> Time | None:
        """The time of the latest observation that had one."""
        return latest.written() if (latest := self._state.time_index.latest) else None

    @property
    def latest_reading(self) -> Time | None:
        """The event time that the raw readings have reached, even if they still wait."""
        reached = self._state.resampler.state.latest if self._state.resampler else None
        return reached.written() if reached else self.latest

    @property
    def calendar(self) -> Calendar | None:
        """The calendar that the series' times follow, if any."""
        return self._state.time_index.calendar

    @property
    def cycles(self) -> tuple[int, ...]:
        """The seasons, in steps, that the calendar suggests, shortest first."""
        return self._state.time_index.cycles()

    def process(self, observation: Observation) -> list[Forecast]:
        """Take a raw reading, and return a message for each bar or reading that it releases.

        Raises `ObservationError`, with nothing changed, if the reading is refused.
        """
        return [self.observe(each) for each in self.release(observation)]

    def flush(self) -> list[Forecast]:
        """Release every bar and reading that still waits, as at the end of a file."""
        return [self.observe(each) for each in self.release_all()]

    def release(self, observation: Observation) -> list[Observation]:
        """Do the first half of `process`. The caller passes the result to `observe` or `learn`."""
        state = self._state
        resampler = state.resampler
        # After resampling is switched off, the resampler serves until what was waiting is released.
        if resampler is None or (resampler.is_empty and not state.settings.resample.active):
            if resampler is not None:
                validation.check(observation, state.history)
                if observation.time is not None:
                    time = state.time_index.parse(observation.time)
                    state.time_index.check(time, observation.value)
                state.resampler = None
            return [observation]
        validation.check(observation, state.history, resampler.state.names)
        released = resampler.add(observation)
        state.readings += 1
        return released

    def release_all(self) -> list[Observation]:
        """Do the first half of `flush`. The caller passes the result to `observe` or `learn`."""
        return self._state.resampler.flush() if self._state.resampler else []

    def observe(self, observation: Observation) -> Forecast:
        """Learn one finished observation, which bypasses the resampler, and return its message."""
        return self._message(*self._learn(observation, explain=True))

    def learn(self, observations: Iterable[Observation]) -> None:
        """Learn finished observations as `observe` would, without building their messages."""
        for observation in observations:
            self._learn(observation, explain=False)

    def message(self) -> Forecast:
        """Return the latest message again, changing nothing."""
        state = self._state
        if not self.seq:
            raise ValueError("there is no message before the first observation")
        history, steps = state.history, state.settings.model.horizon
        status, prediction = self._predict(history, steps, state.plan.rows(steps))
        return self._message(status, prediction, state.intervals.quantiles(history, prediction))

    def describe(self) -> dict[str, Any]:
        """Return what the state holds, with formulas of any length, changing nothing."""
        state = self._state
        if not self.seq:
            return {"series": self.series, "seq": 0}
        steps = state.settings.model.horizon
        status, prediction = self._predict(state.history, steps, state.plan.rows(steps))
        return {
            "series": self.series,
            "profile": state.settings.model.profile,
            "seq": self.seq,
            "time": self.latest,
            "value": float(state.history.values[-1]),
            "season": state.model.season,
            "status": status,
            "forecasts": prediction.path,
            "recent_errors": state.intervals.usual_errors(),
            "top": prediction.top,
            "regime": prediction.regime,
            "position": state.trader.position,
        }

    def replan(self, ahead: Mapping[str, float | list[float]]) -> None:
        """Replace the plan for the steps after the latest observation, from step 1 on."""
        if not self.seq:
            raise ValueError("there is nothing to plan from before the first observation")
        validation.check(Observation(0.0, ahead=ahead), self._state.history)
        self._state.plan = Plan()
        self._state.history.set_inputs(self._state.plan.advance(ahead, missed=0), ahead=True)

    def reconfigure(self, settings: ModelSettings) -> bool:
        """Go on under other settings. Return whether the model had to relearn the kept history."""
        return self._state.reconfigure(settings)

    def _refuse_resampling(self, method: str) -> None:
        if self._state.settings.resample.active:
            raise ValueError(
                f"{method} takes finished observations, so it cannot be used with resample.every "
                "or resample.grace. Remove them, or pass the readings to dyfor.replay"
            )

    def _learn(self, observation: Observation, *, explain: bool) -> _Outlook:
        """Advance the whole state, and return what the message is made from."""
        state = self._state
        state.append(observation)
        history, settings, steps = state.history, state.settings, state.settings.steps_needed
        ahead = state.plan.rows(steps) if state.plan.later else ()
        raw = state.model.step(history, steps, state.workers.parallel_for, ahead, explain=explain)
        status, prediction = checked(raw, observation.value, steps, settings.model)
        p_value, quantiles = state.intervals.learn(history, state.model.season, prediction)
        target = prediction.path[min(settings.signal.horizon, steps) - 1]
        signal = state.trader.decide(observation.value, target, prediction.vote, settings.signal)
        timed = observation.time is not None
        state.latest = snapshot.Latest(timed, None if timed else observation.stamp, signal, p_value)
        return status, prediction, quantiles

    def _predict(
        self, history: History, steps: int, ahead: Sequence[Mapping[str, float]]
    ) -> tuple[Status, Prediction]:
        raw = self._state.model.predict(history, steps, ahead)
        return checked(raw, history.last("values"), steps, self._state.settings.model)

    def _message(
        self, status: Status, prediction: Prediction, quantiles: NDArray[np.float64]
    ) -> Forecast:
        state = self._state
        horizon, latest = state.settings.model.horizon, state.latest
        upcoming = state.time_index.upcoming(horizon) if latest.timed else [None] * horizon
        return Forecast(
            series=self.series,
            seq=state.history.count,
            time=self._message_time(),
            value=state.history.last("values"),
            p_value=latest.p_value,
            status=status,
            forecasts=state.intervals.steps(prediction.path, quantiles, upcoming),
            top=[without_long_formula(run) for run in prediction.top],
            regime=prediction.regime,
            signal=latest.signal,
        )

    def _message_time(self) -> Time | None:
        if self._state.latest.timed:
            return self.latest
        stamped = times.from_stamp(self._state.latest.stamp, self._state.settings.calendar.timezone)
        return stamped.written() if stamped else None

    def _known_ahead(self, x: Features | None) -> dict[str, float]:
        """Return the numbers among River's features of the next observation, or refuse them."""
        known = validation.features(x) if self._state.history.count else {}
        validation.check(Observation(0.0, ahead=known), self._state.history)
        return known
