"""Takes one series through the engine."""

import gzip
import io
from collections.abc import Callable
from dataclasses import dataclass
from time import process_time

import numpy as np

from ..config.model import ModelSettings
from ..engine import Forecast, Forecaster, ObservationError, SnapshotError
from ..engine.messages import Observation
from ..engine.signals import EXPOSURE
from ..engine.times import parse
from .errors import ReplayError, counted, quoted
from .series import Series
from .track import Track

_BATCH = 256
_BATCH_SECONDS = 0.1


@dataclass(frozen=True)
class Job:
    """One series to replay."""

    series: Series
    settings: ModelSettings
    snapshot: bytes | None = None
    """The state to go on from."""
    keep_messages: bool = False
    keep_snapshot: bool = False


def play(job: Job, threads: int = 1, advance: Callable[[int], object] = int) -> Track:
    """Replay a series. `advance` is told how many more rows are done, several times a second."""
    series = job.series
    track = Track.blank(series, job.settings.model.horizon)
    if job.snapshot is None:
        forecaster = Forecaster(series=series.name, settings=job.settings, threads=threads)
    else:
        forecaster = _resumed(job, job.snapshot, track, threads)
    accepted = np.ones(len(series), bool)
    messages = io.BytesIO()
    with gzip.GzipFile(fileobj=messages, mode="wb", compresslevel=1) as lines:
        lines.write(b"\n" * track.first)
        advance(track.first)
        rows = range(track.first, len(series))
        while rows:
            batch = _timed(forecaster, list(map(series.observation, rows[:_BATCH])), track)
            for row, message in zip(rows, batch, strict=False):
                accepted[row] = message is not None
                if message:
                    track.record(row, message)
            if job.keep_messages:
                lines.write(b"".join((each.to_json() if each else b"") + b"\n" for each in batch))
            rows = rows[len(batch) :]
            advance(len(batch))
    track.keep(accepted)
    track.season, track.cost = _season(forecaster, track), job.settings.signal.cost
    track.node_evaluations = forecaster.model.node_evaluations
    track.messages = messages.getvalue()
    track.snapshot = forecaster.to_bytes() if job.keep_snapshot else None
    return track


def _timed(
    forecaster: Forecaster, observations: list[Observation], track: Track
) -> list[Forecast | None]:
    """Observe as many as fit in a moment, with nothing but the engine on the clock."""
    messages: list[Forecast | None] = []
    start = process_time()
    for observation in observations:
        try:
            messages.append(forecaster.observe(observation))
        except ObservationError as error:
            messages.append(None)
            track.refused[error.reason] += 1
            track.causes.setdefault(error.reason, f"{observation.time}: {error}")
        if (spent := process_time() - start) > _BATCH_SECONDS:
            break
    track.compute_seconds += spent
    return messages


def _resumed(job: Job, snapshot: bytes, track: Track, threads: int) -> Forecaster:
    """Restore the state, and mark the rows that it has seen."""
    try:
        forecaster = Forecaster.from_bytes(snapshot, threads=threads)
    except SnapshotError as error:
        raise ReplayError(f"the state of {quoted(track.name)}: {error}") from None
    if forecaster.reconfigure(job.settings):
        track.notes.append("the settings changed, so the model relearned the history that it kept")
    if forecaster.latest is None:
        return forecaster
    state, latest = forecaster.describe(), parse(forecaster.latest)
    if (latest.form == "step") != (track.times.form == "step"):
        raise ReplayError(
            f"the state of {quoted(track.name)} ends at {forecaster.latest}, which is another kind "
            "of time than the file's; see --time, or use another --state"
        )
    track.first = _rows_seen(track, latest.at, state["value"], forecaster.seq)
    track.notes.append(
        f"went on after {forecaster.latest}, past {counted(track.first, 'row')} seen"
    )
    last = track.first - 1
    if last >= 0 and track.times.at[last] == latest.at:
        if track.values[last] != state["value"]:
            track.notes.append(f"the value at {forecaster.latest} has changed; the old one stands")
            track.values = np.where(np.arange(len(track)) == last, state["value"], track.values)
        track.forecasts[last, :, 0] = state["forecasts"]
        track.exposure[last] = EXPOSURE[state["position"]]
    return forecaster


def _rows_seen(track: Track, at: int, value: float, seq: int) -> int:
    """Count the rows up to the last one stored, whose time other rows may share."""
    same = np.flatnonzero((track.times.at == at) & (track.values == value))
    if len(same):
        return int(same[np.abs(same + 1 - seq).argmin()]) + 1
    return int(np.flatnonzero(track.times.at <= at).max(initial=-1)) + 1


def _season(forecaster: Forecaster, track: Track) -> int:
    """Return the season of the seasonal baseline: the model's, the user's or the calendar's."""
    given = forecaster.settings.model.season
    if given != "auto" or forecaster.model.season > 1:
        return forecaster.model.season if given == "auto" else given
    calendar = track.times.calendar()
    return next(iter(calendar.cycles(track.times.moment(-1)) if calendar else ()), 1)
