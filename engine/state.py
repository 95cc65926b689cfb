"""The parts of a forecaster, and how they are stored, restored and moved to other settings."""

import hashlib

from msgspec.structs import replace

from ..config import ignored
from ..config.model import ModelSettings
from . import snapshot, validation
from .history import NO_TIME, History
from .intervals import Intervals
from .messages import Observation
from .models import kind_of
from .models.base import Model
from .plan import Plan
from .resampler import Resampler
from .signals import Trader, accrued
from .time_index import TimeIndex
from .timeline import Timeline
from .workers import Workers


class ForecasterState:
    """All that is known of one series."""

    def __init__(self, series: str, settings: ModelSettings, threads: int) -> None:
        self.series = series
        self.settings = settings
        self.workers = Workers(threads)
        self.resampler = Resampler(settings) if settings.resample.active else None
        self.readings = 0
        self.time_index = TimeIndex(settings.calendar, settings.resample.every)
        self.history = History()
        self._timeline = Timeline(self.time_index, self.history)
        self._risk_free = 0.0
        self.model = self._new_model()
        self.intervals = Intervals(settings.model)
        self.trader = Trader()
        self.plan = Plan()
        self.latest = snapshot.Latest()

    def append(self, observation: Observation) -> None:
        """Add an observation to the history, or refuse it."""
        validation.check(observation, self.history)
        index, missed, years, skipped, seconds = self.time_index, 0, 0.0, 0, NO_TIME
        if observation.time is not None:
            time = index.parse(observation.time)
            if not self.resampler:  # A resampler has put the times in order already.
                index.check(time, observation.value)
            missed, years = index.advance(time, observation.value)
            skipped, seconds = self._timeline.place(missed)
        if not self.resampler:
            self.readings += 1
        if observation.ahead or self.plan.later:
            observation = replace(observation, ahead=self.plan.advance(observation.ahead, missed))
        interest = accrued(self._risk_free, years)
        if observation.risk_free is not None:
            self._risk_free = observation.risk_free
        self.history.append(observation, skipped, interest, self.model.memory, seconds)

    def to_snapshot(self) -> snapshot.Snapshot:
        """Return the whole state."""
        return snapshot.Snapshot(
            series=self.series,
            settings=self.settings.model_dump(mode="json"),
            count=self.history.count,
            readings=self.readings,
            inputs=self.history.names,
            history=snapshot.stored(self.history.arrays()),
            risk_free=self._risk_free,
            time_index=self.time_index.state,
            intervals=snapshot.stored(self.intervals.arrays()),
            trader=self.trader,
            model=snapshot.stored(self.model.arrays()),
            latest=self.latest,
            plan=self.plan,
            resampler=self.resampler.state if self.resampler else None,
        )

    def restore(self, stored: snapshot.Snapshot) -> None:
        """Take a snapshot's state, and relearn the parts that a migration could not keep."""
        settings, history = self.settings, self.history
        self.trader, self.plan, self.latest = stored.trader, stored.plan, stored.latest
        self._risk_free, self.readings = stored.risk_free, stored.readings
        self.time_index = TimeIndex(settings.calendar, settings.resample.every, stored.time_index)
        if "calendar" in stored.relearn:
            self.time_index = self.time_index.under(settings.calendar, settings.resample.every)
        if stored.resampler:
            self.resampler = Resampler(settings, stored.resampler)
        history.restore(stored.count, stored.inputs, snapshot.restored(stored.history))
        self._timeline = Timeline(self.time_index, history)
        if "intervals" in stored.relearn:
            self.intervals.start_from(stored.intervals["summary"].restored(), history)
        else:
            self.intervals.restore(snapshot.restored(stored.intervals))
        if "model" in stored.relearn:
            self._relearn()
        else:
            self.model.restore(snapshot.restored(stored.model))

    def reconfigure(self, settings: ModelSettings) -> bool:
        """Go on under other settings. Return whether the model had to relearn the kept history."""
        before, self.settings = self.settings, settings
        relearn = ignored.needs_relearning(before, settings)
        self.intervals.configure(settings.model)
        if (settings.calendar, settings.resample) != (before.calendar, before.resample):
            self.time_index = self.time_index.under(settings.calendar, settings.resample.every)
            self._timeline = Timeline(self.time_index, self.history)
            if self.resampler or settings.resample.active:
                self.resampler = Resampler.taking_over(settings, self.resampler, self.time_index)
        if relearn:
            self._relearn()
        else:
            arrays, self.model = self.model.arrays(), self._new_model()
            self.model.restore(arrays)
        return relearn

    def _relearn(self) -> None:
        """Replace the model with one that has learnt the kept history."""
        self.model = self._new_model()
        for length in range(1, len(self.history) + 1):
            self.model.learn(self.history.until(length), self.workers.parallel_for)

    def _new_model(self) -> Model:
        key = f"{self.settings.model.seed}:{self.series}".encode(errors="surrogatepass")
        seed = int.from_bytes(hashlib.blake2b(key, digest_size=8).digest())
        return kind_of(self.settings.model.profile)(self.settings, seed)
