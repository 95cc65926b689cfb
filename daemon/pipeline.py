"""The one processing loop, for a Kafka partition or for standard input.

Three things go on at once. The event loop decodes records and queues them by series. The threads
give each series a short turn, in rotation, so a slow one holds up no other. And whatever has been
answered is committed, while the next answers are computed.
"""

import asyncio
import threading
import time
from collections import deque
from collections.abc import AsyncIterator, Mapping, Sequence
from concurrent.futures import Future
from contextlib import suppress
from typing import Protocol

from ..engine import Forecast, ObservationError, admission, times
from ..engine.history import History
from ..engine.messages import Observation
from . import decoding
from .logs import log
from .records import Answer, DeadLetter, Reason, Record
from .series import Arrival, Resources, Series
from .state import State, Stored
from .tasks import first

MAX_UNCOMMITTED = 5000
"""Records in memory. With this many, reading pauses."""

_TURN_SECONDS = 0.01
# Commits take CPU from computing, so each record that waits beyond a few puts the next one off.
_FEW = 16
_DELAY_SECONDS = 0.001
_LONGEST_DELAY_SECONDS = 0.2
_IDLE_SECONDS = 1
_FOLD_BATCH = 200


class Ledger(Protocol):
    """Where one partition's answers and state become durable together."""

    partition: int
    ordered: bool
    """Whether answers must keep the input's order across series too."""
    rest: float
    """Seconds to leave between commits."""
    state: State

    async def commit(self, answers: Sequence[Answer], series: Mapping[str, Stored]) -> None:
        """Write all of it or none. After an error, neither ledger nor pipeline is used again."""

    async def idle(self) -> None:
        """Nothing has been answered for a while."""


class Pipeline:
    """Answers each record exactly once, and each series' records in order."""

    def __init__(self, ledger: Ledger, resources: Resources) -> None:
        self._ledger, self._resources = ledger, resources
        self._series = {
            name: Series(name, stored, resources) for name, stored in ledger.state.series.items()
        }
        self._loop = asyncio.get_running_loop()
        self._uncommitted: dict[int, None] = {}  # A set of offsets that keeps their order.
        self._room, self._news = asyncio.Event(), asyncio.Event()
        self._reading = True
        self._told = False
        # The threads share these, and each series' queue.
        self._lock = threading.Lock()
        self._answers: dict[int, Answer] = {}
        self._turns = 0
        self._abandoned = False
        self._crash: BaseException | None = None

    async def run(self, arrivals: AsyncIterator[Sequence[Record]], stop: asyncio.Event) -> None:
        """Work until the arrivals end and are all committed, or `abandon` is called.

        Once `stop` is set, nothing more is read.
        """
        self._resources.monitor.holds(self._ledger.partition, len(self._series))
        try:
            await first(self._commit_all(), self._read(arrivals, stop))
        finally:
            self.abandon()

    def abandon(self) -> None:
        """Compute no more: `run` commits what is answered, and returns."""
        self._abandoned = True
        self._news.set()

    @property
    def uncommitted(self) -> int:
        """How many records were read and are not committed."""
        return len(self._uncommitted)

    async def fold(self, deadline: float) -> None:
        """After `run`, turn journals into snapshots until `deadline` on the event loop's clock."""
        committed = self._ledger.state.series
        settled = [
            each for each in self._series.values() if each.stored is committed.get(each.name)
        ]

        def snapshots(batch: list[Series]) -> dict[str, Stored]:
            in_time = (series for series in batch if self._loop.time() < deadline)
            return {series.name: stored for series in in_time if (stored := series.fold())}

        for start in range(0, len(settled), _FOLD_BATCH):
            batch = settled[start : start + _FOLD_BATCH]
            if folded := await self._loop.run_in_executor(self._resources.pool, snapshots, batch):
                await self._ledger.commit([], folded)

    def close(self) -> None:
        """Give the series' memory back."""
        self.abandon()
        for series in self._series.values():
            self._resources.take(series)

    # Reading, on the event loop.

    async def _read(self, arrivals: AsyncIterator[Sequence[Record]], stop: asyncio.Event) -> None:
        await first(self._admit_all(arrivals), stop.wait())
        self._reading = False
        self._news.set()
        await asyncio.Future()  # The last commit ends the run.

    async def _admit_all(self, arrivals: AsyncIterator[Sequence[Record]]) -> None:
        async for records in arrivals:
            for record in records:
                self._admit(record)
            await asyncio.sleep(0)
            while self.uncommitted >= MAX_UNCOMMITTED:
                self._room.clear()
                await self._room.wait()

    def _admit(self, record: Record) -> None:
        self._uncommitted[record.offset] = None
        fields, name = self._resources.settings.fields, None
        try:
            name = decoding.key_name(record, fields)
            message = decoding.parse(record)
            name = name or decoding.field_name(message, fields)
            observation = decoding.observation(message, fields, record.stamp)
            if name not in self._series:
                _check_first(observation)
        except ObservationError as error:
            self._post(self._refusal(record, name, error.reason, str(error)))
            return
        if name not in self._series:
            if len(self._series) >= (limit := self._resources.settings.state.max_series):
                detail = f"state.max_series allows {limit} series in a partition"
                self._post(self._refusal(record, name, "too_many_series", detail))
                return
            self._series[name] = Series(name, None, self._resources)
            if count := self._resources.throttle.count("new"):
                log.info("new series", series=name, count=count)
        series = self._series[name]
        with self._lock:
            if series.waiting is not None:
                series.waiting.append((record, observation))
                return
            series.waiting = deque([(record, observation)])
            self._turns += 1
        self._queue(series)

    # Computing, on the threads.

    def _queue(self, series: Series) -> None:
        self._resources.pool.submit(self._turn, series).add_done_callback(self._check_turn)

    def _turn(self, series: Series) -> None:
        """Answer a series' observations for a moment, and then send it to the back of the queue."""
        end = time.perf_counter() + _TURN_SECONDS
        while waiting := self._continue(series):
            self._post(self._answer(series, *waiting.popleft()))
            if waiting and time.perf_counter() >= end:
                self._queue(series)
                return
        if not self._turns:
            self._tell()

    def _continue(self, series: Series) -> deque[Arrival] | None:
        """Return a series' queue if there is more to do, and otherwise end its turns."""
        with self._lock:
            if self._abandoned or not series.waiting:
                series.waiting = None
                self._turns -= 1
            return series.waiting

    def _answer(self, series: Series, record: Record, observation: Observation) -> Answer:
        try:
            return Answer(record.offset, series.observe(observation), series.stored)
        except ObservationError as error:
            return self._refusal(record, series.name, error.reason, str(error))
        except MemoryError:
            raise  # The machine's fault, not the observation's: another try may well answer it.
        except Exception as error:
            if self._resources.throttle.count("traceback"):
                log.exception("the engine failed, and the series is unchanged", series=series.name)
            return self._refusal(record, series.name, "failed", repr(error))

    def _refusal(self, record: Record, name: str | None, reason: Reason, detail: str) -> Answer:
        letter = DeadLetter.of(record, self._ledger.partition, name, reason, detail)
        return Answer(record.offset, letter)

    def _post(self, answer: Answer) -> None:
        with self._lock:
            self._answers[answer.offset] = answer
        self._tell()

    def _check_turn(self, turn: Future[None]) -> None:
        if error := turn.exception():
            self._crash = error
            self._tell()

    def _tell(self) -> None:
        """Wake the committer. That takes a system call, so it is done once for each commit."""
        if not self._told and not self._loop.is_closed():
            self._told = True
            self._loop.call_soon_threadsafe(self._news.set)

    # Committing, on the event loop.

    async def _commit_all(self) -> None:
        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout(_IDLE_SECONDS):
                    await self._news.wait()
            if not self._news.is_set():
                await self._ledger.idle()
                continue
            backlog = self.uncommitted - len(self._answers) - _FEW
            if backlog > 0 and not self._abandoned:
                await asyncio.sleep(min(backlog * _DELAY_SECONDS, _LONGEST_DELAY_SECONDS))
            self._news.clear()
            self._told = False
            if self._crash:
                raise self._crash
            last = not self._turns and (self._abandoned or not self._reading)
            if answers := self._collect():
                await self._commit(answers)
            if last:
                return
            await asyncio.sleep(self._ledger.rest)

    def _collect(self) -> list[Answer]:
        answers = []
        with self._lock:
            if not self._ledger.ordered:
                answers, self._answers = list(self._answers.values()), {}
                return answers
            for offset in self._uncommitted:
                if offset not in self._answers:
                    break
                answers.append(self._answers.pop(offset))
        return answers

    async def _commit(self, answers: list[Answer]) -> None:
        ledger, monitor, started = self._ledger, self._resources.monitor, time.perf_counter()
        messages = [answer.message for answer in answers]
        forecasts = [message for message in messages if isinstance(message, Forecast)]
        letters = [message for message in messages if isinstance(message, DeadLetter)]
        latest = {str(answer.message.series): answer.state for answer in answers if answer.state}
        await ledger.commit(answers, latest)
        for answer in answers:
            del self._uncommitted[answer.offset]
        self._room.set()
        seconds = time.perf_counter() - started
        reasons = [letter.reason for letter in letters]
        monitor.committed(ledger.partition, forecasts, reasons, seconds=seconds)
        monitor.holds(ledger.partition, len(ledger.state.series))
        for letter in letters:
            if count := self._resources.throttle.count(letter.reason):
                where = {"series": letter.series, "offset": letter.offset, "count": count}
                log.warning("dead letter", reason=letter.reason, detail=letter.detail, **where)


def _check_first(observation: Observation) -> None:
    """Refuse now what a new forecaster would, so that bad records use up none of the series."""
    admission.check(observation, History())
    if observation.time is not None:
        times.parse(observation.time)
