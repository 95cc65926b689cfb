"""One series, from observation to message."""

import hashlib
import math
from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any, Literal, Self

from msgspec.structs import replace

from ..config.model import MAX_HORIZON, ModelSettings
from . import admission, snapshot, times
from .admission import Features, Inputs
from .clock import Clock
from .history import History
from .intervals import Intervals
from .messages import Forecast, Observation, Regime, Run, Step, Time
from .models import kind_of
from .models.base import Model, Prediction
from .signals import Trader, accrued
from .workers import Workers

MAX_FORMULA = 1000

Status = Literal["warming", "ready", "fallback"]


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
        self.series = series
        self._settings = settings
        self._workers = Workers(threads)
        self._clock = Clock()
        self._history = History()
        self._risk_free = 0.0
        self._model = self._new_model()
        self._intervals = Intervals(settings.model.interval)
        self._trader = Trader()

    def update(
        self,
        value: float,
        time: Time | date | None = None,
        inputs: Inputs | None = None,
        ahead: Inputs | None = None,
    ) -> Forecast:
        """Learn a value and return the forecast message.

        `inputs` came with this value; `ahead` belong to the next one and are known already. Raises
        `ObservationError`, with nothing changed, for one that is late, repeated or not finite.
        """
        written = time.isoformat() if isinstance(time, date) else time
        return self.observe(
            Observation(
                admission.number(value), written, admission.known(inputs), admission.known(ahead)
            )
        )

    def learn_one(self, y: float, x: Features | None = None) -> None:
        """Learn a value, as in River. `x` was known before `y`, and only its numbers are used."""
        observation = Observation(admission.number(y))
        admission.check(observation, self._history)
        self._history = self._foreseeing(x)
        self.observe(observation)

    def forecast(self, horizon: int, xs: Sequence[Features] | None = None) -> list[float]:
        """Return the next values, changing nothing. `xs` holds each step's `x`."""
        if not 1 <= horizon <= MAX_HORIZON:
            raise ValueError(f"horizon must be between 1 and {MAX_HORIZON}")
        if xs is not None and len(xs) != horizon:
            raise ValueError(f"xs has {len(xs)} rows for a horizon of {horizon}")
        if not self._history.count:
            return [0.0] * horizon
        first, *later = xs or [{}]
        prediction = self._model.predict(
            self._foreseeing(first), horizon, list(map(admission.features, later))
        )
        return self._vetted(prediction, horizon)[1].path

    def to_bytes(self) -> bytes:
        """Return a snapshot, from which `from_bytes` goes on exactly as this forecaster would."""
        state = snapshot.State(
            series=self.series,
            settings=self._settings.model_dump(),
            count=self._history.count,
            inputs=self._history.names,
            history=snapshot.Array.of(self._history.table),
            risk_free=self._risk_free,
            clock=self._clock,
            intervals=self._intervals,
            trader=self._trader,
            model={name: snapshot.Array.of(each) for name, each in self._model.arrays().items()},
        )
        return snapshot.encode(state)

    @classmethod
    def from_bytes(cls, data: bytes, *, threads: int = 1) -> Self:
        """Restore a snapshot. Raises `SnapshotError` if it is damaged or from a newer release."""
        state = snapshot.decode(data)
        self = cls(series=state.series, threads=threads, settings=state.settings)
        self._clock, self._intervals, self._trader = state.clock, state.intervals, state.trader
        self._risk_free = state.risk_free
        self._history.count, self._history.names = state.count, state.inputs
        self._history.table, self._history.cycles = state.history.restored(), state.clock.cycles()
        self._model.restore({name: each.restored() for name, each in state.model.items()})
        return self

    # The rest serves the daemon and replay, and is not part of the supported API.

    @property
    def seq(self) -> int:
        """How many observations were accepted."""
        return self._history.count

    @property
    def settings(self) -> ModelSettings:
        """The settings in force."""
        return self._settings

    @property
    def model(self) -> Model:
        """The runs."""
        return self._model

    @property
    def latest(self) -> Time | None:
        """The latest time that an observation gave."""
        return self._clock.moments[-1].written() if self._clock.moments else None

    def observe(self, observation: Observation) -> Forecast:
        """Do as `update` does, for an observation that is already built."""
        time = self._admit(observation)
        value, horizon = observation.value, self._settings.model.horizon
        self._intervals.score(value)
        status, prediction = self._vetted(
            self._model.step(self._history, horizon, self._workers.spread), horizon
        )
        return Forecast(
            series=self.series,
            seq=self._history.count,
            time=time,
            value=value,
            status=status,
            forecasts=self._steps(prediction.path, timed=observation.time is not None),
            top=[_brief(run) for run in prediction.top],
            regime=prediction.regime,
            signal=self._trader.decide(
                value, prediction.path[0], prediction.vote, self._settings.signal
            ),
        )

    def describe(self) -> dict[str, Any]:
        """Return what the state holds, with formulas of any length, changing nothing."""
        if not self.seq:
            return {"series": self.series, "seq": 0}
        horizon = self._settings.model.horizon
        status, prediction = self._vetted(self._model.predict(self._history, horizon), horizon)
        return {
            "series": self.series,
            "profile": self._settings.model.profile,
            "seq": self.seq,
            "time": self.latest,
            "value": float(self._history.values[-1]),
            "season": self._model.season,
            "status": status,
            "forecasts": prediction.path,
            "recent_errors": [tracker.spread for tracker in self._intervals.trackers],
            "top": prediction.top,
            "regime": prediction.regime,
            "position": self._trader.position,
        }

    def reconfigure(self, settings: ModelSettings) -> bool:
        """Go on under other settings. Return whether the model had to relearn the kept history."""
        before, self._settings = self._settings, settings
        if settings.model != before.model:
            self._intervals = Intervals(settings.model.interval)
        # Evolved rules are the one kind of model that reads the signal's settings.
        free = {"model": {"interval"}, "signal": set(settings.signal.model_dump()) - {"cost"}}
        if settings.model.profile != "trading-rules":
            free["signal"].add("cost")
        if settings.model_dump(exclude=free) == before.model_dump(exclude=free):
            return False
        self._model = self._new_model()
        for length in range(1, len(self._history) + 1):
            self._model.learn(self._history.until(length), self._workers.spread)
        return True

    def _new_model(self) -> Model:
        key = f"{self._settings.model.seed}:{self.series}".encode(errors="surrogatepass")
        seed = int.from_bytes(hashlib.blake2b(key, digest_size=8).digest())
        return kind_of(self._settings.model.profile)(self._settings, seed)

    def _admit(self, observation: Observation) -> Time | None:
        """Add an observation to the history and return its time, or refuse it."""
        admission.check(observation, self._history)
        if observation.time is None:
            time, missed, years = times.from_stamp(observation.stamp), 0, 0.0
        else:
            moment = times.parse(observation.time)
            time, (missed, years) = moment.written(), self._clock.advance(moment, observation.value)
        interest = accrued(self._risk_free, years)
        if observation.risk_free is not None:
            self._risk_free = observation.risk_free
        self._history.append(observation, missed, interest, keep=self._model.memory)
        self._history.cycles = self._clock.cycles()
        return time

    def _foreseeing(self, x: Features | None) -> History:
        """Return the history as it would be had the next row's inputs come with the last."""
        if not x or not self._history.count:
            return self._history
        known = admission.features(x)
        admission.check(Observation(0.0, ahead=known), self._history)
        history = self._history.until(len(self._history))
        history.set_inputs(known, ahead=True)
        return history

    def _vetted(self, prediction: Prediction | None, horizon: int) -> tuple[Status, Prediction]:
        """Put the last value in place of a prediction that is missing or not finite."""
        last_value = [float(self._history.values[-1])] * horizon
        if prediction is None:
            return "warming", Prediction(last_value, [], Regime())
        numbers = (*prediction.path, *(run.forecast for run in prediction.top))
        if not all(abs(number) <= 10 * admission.MAX_VALUE for number in numbers):  # NaN too.
            return "fallback", prediction._replace(path=last_value, top=[])
        return "ready", prediction

    def _steps(self, path: list[float], *, timed: bool) -> list[Step]:
        floor, steps = self._history.floor, []
        for step, (value, width) in enumerate(zip(path, self._intervals.expect(path), strict=True)):
            time = self._clock.upcoming(step + 1) if timed else None
            if width is None:
                steps.append(Step(step + 1, time, value, None, None))
            else:
                lower = max(value - width, min(floor, value))
                steps.append(Step(step + 1, time, value, lower, value + width))
        return steps


def compile_kernels(settings: ModelSettings) -> None:
    """Compile, or load from the cache, every kernel that these settings use."""
    brief = {"generations": 1, "first_generations": 1, "warm_up": 0, "nodes": 200}
    small = {"model": {"runs": 3, "horizon": 2, "lags": 2}, "evolution": brief}
    forecaster = Forecaster(settings=ModelSettings.on_profile(settings.model_dump(), small))
    for step in range(2 * settings.window.maximum + 1000):
        if forecaster.update(10 + math.sin(step)).status != "warming":
            return


def _brief(run: Run) -> Run:
    """Leave out what is too long for a message. `describe` has it."""
    if len(run.formula or "") > MAX_FORMULA:
        run = replace(run, formula=None, where={})
    return replace(run, rule=None) if len(run.rule or "") > MAX_FORMULA else run
