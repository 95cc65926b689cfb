"""The filter takes each observation through cleaning, effects, features and the direct regression.

All of its state follows from the specification and the history, one row at a time. It also keeps
the latest columns of the data that the runs learn from: column t holds what was known at t.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ....config.model import ModelSettings
from ...bands import sampled_step
from ...history import NO_TIME
from ...kernel import njit_noalloc
from ...records import Bool, Float64, Int64, Record, RecordArray
from . import direct
from .analogue import ANALOGUE_COLUMNS
from .cleaning import Cleaner, clean, winsorise
from .dates import YEAR_WEEKS, week_number
from .effects.calendar import (
    CalendarState,
    CalendarTables,
    calendar_effect,
    learn_calendar,
    new_tables,
)
from .effects.inputs import InputEffects, input_effect, learn_inputs, new_input_effects
from .features import BASELINE, Features, setup_features, update_features, write_terms
from .features.base import Builder, Doubles, Shape, Term
from .series import DAY_SECONDS, Series, Target
from .sources import (
    ANALOGUE,
    CALENDAR,
    ETS,
    INPUTS,
    SCALE,
    TRUST,
    Columns,
    Y,
    new_columns,
    read_inputs,
    slide,
    store_latest,
)
from .specification import FIRST_ROWS, Specification

_SPARE_COLUMNS = 32
_FAST_RATE, _SLOW_RATE = 0.05, 0.01
_ERROR_CLIP = 5.0
_LEAST_SCALE = 1e-3
"""However exact the forecasts, the scale is at least this share of the mean change."""
_WINSOR = 4.0
"""Errors beyond this many usual errors are winsorised before the features see them."""
_WINSOR_AFTER = 30
_RECURRING = 2.5
"""An error repeats that of a cycle before if they are within this factor."""
_LEAST_SHARE = 0.05
"""Effects leave at least this share of a positive value."""


class FilterState(Record):
    """The filter's numbers."""

    series: Series
    features: Features
    cleaner: Cleaner
    calendar: CalendarState
    first_median: Float64
    first_limit: Float64
    errors: Int64
    """Where the memory holds the latest error at each phase."""
    column: Int64
    """The latest observation's column."""
    kept_columns: Int64
    calendar_effect: Float64
    effect: Float64
    """All that was taken out of the latest value for its date and its inputs."""
    winsorised: Float64
    """What was taken out of it as too large an error."""
    not_positive: Bool
    """Whether a value has shown that the specification is wrong to call the series positive."""


class Filter(NamedTuple):
    """The state of one series' features."""

    state: RecordArray[FilterState]
    memory: Doubles
    columns: Columns
    calendar: CalendarTables
    inputs: InputEffects
    regression: direct.Regression


class Rows(NamedTuple):
    """The history from the specification's start on. `History.between` returns these arrays."""

    values: Doubles
    steps: NDArray[np.int32]
    seconds: NDArray[np.int64]
    inputs: Doubles


def new_filter(
    specification: Specification,
    inputs: Sequence[tuple[str, bool]],
    settings: ModelSettings,
    horizon: int,
) -> tuple[Filter, tuple[Term, ...]]:
    """Return a filter that has seen no row, and the terms of its features."""
    shape = Shape(*(getattr(specification, name) for name in Shape._fields))
    blank, terms, memory = _blank_state(shape, tuple(inputs))
    state = (states := FilterState.from_array(blank))[0]
    state.first_median, state.first_limit = specification.first_median, specification.first_limit
    lags, rows = settings.model.lags, specification.end - specification.start
    state.column = lags
    state.kept_columns = lags + 2 + min(rows, max(settings.window.maximum, ANALOGUE_COLUMNS))
    width = int(state.kept_columns) + _SPARE_COLUMNS
    return Filter(
        states,
        np.zeros(memory),
        new_columns(terms, len(inputs), width),
        new_tables(state.calendar, specification, settings.calendar.holidays),
        new_input_effects(specification, inputs),
        direct.new_regression(terms, horizon),
    ), terms


@lru_cache(maxsize=256)
def _blank_state(
    shape: Shape, inputs: tuple[tuple[str, bool], ...]
) -> tuple[RecordArray[FilterState], tuple[Term, ...], int]:
    """Return the state that such series start from, its terms, and the length of its memory."""
    states, builder = FilterState.zeros(1), Builder(shape, inputs)
    state, series = states[0], states[0].series
    series.season, series.long_season, series.positive, series.step_days = shape
    setup_features(state.features, builder)
    state.errors = builder.reserve(max(series.season, series.long_season))
    return states, tuple(builder.terms), builder.memory


@njit_noalloc
def target_at(series: Series, step: int, steps: int, seconds: int) -> Target:
    """Return the target `step` observations and `steps` steps of the calendar ahead.

    Weekly data takes its phase from the date, because a year has more than 52 weeks.
    """
    day = math.nan if seconds == NO_TIME else seconds / DAY_SECONDS
    if series.season == YEAR_WEEKS and series.step_days == 7 and not math.isnan(day + series.day):
        steps = week_number(math.floor(day)) - week_number(math.floor(series.day))
    return Target(step, series.position + steps, day)


@njit_noalloc
def consume(filter: Filter, rows: Rows, terms: Doubles, system: Doubles) -> None:
    """Learn the next row of the history. `terms` and `system` are working memory."""
    state, columns = filter.state[0], filter.columns
    series, row = state.series, state.series.count
    target = target_at(series, 1, rows.steps[row], rows.seconds[row])

    # The last column is completed only now, when its target's date and inputs are certain.
    on_date = effect = expected = 0.0
    if row:
        read_inputs(columns, rows.inputs, row - 1, state.column)
        on_date = calendar_effect(state.calendar, filter.calendar, series, target.day)
        effect = on_date + input_effect(filter.inputs, columns.sources[INPUTS:, state.column])
        write_terms(state.features, series, target, filter.memory, terms)
        write_column(state, columns, state.column, terms, on_date, effect)
        store_latest(columns, state.column)
        expected = series.value + direct.predict(filter.regression, 0, series, terms)[0]

    _observe(state, filter.memory, rows.values[: row + 1], target, expected, effect)
    state.calendar_effect = on_date
    _add_column(state, columns, state.cleaner.trusted and rows.steps[row] == 1)
    read_inputs(columns, rows.inputs, row, state.column)
    for index in range(rows.inputs.shape[1]):
        if not math.isnan(rows.inputs[row, index]):
            series.inputs[index] = rows.inputs[row, index]

    if row:
        known = columns.sources[INPUTS:, state.column - 1]
        learn_inputs(filter.inputs, series, state.cleaner.level - on_date, known)
    learn_calendar(state.calendar, filter.calendar, series, on_date)
    direct.learn(filter.regression, series, system)
    update_features(state.features, series, filter.memory)
    _start_forecasts(state, filter.memory, filter.regression, terms)


@njit_noalloc
def _observe(
    state: FilterState,
    memory: Doubles,
    readings: Doubles,
    target: Target,
    expected: float,
    effect: float,
) -> None:
    """Clean the last of the readings, take the effects out, and make it the series' value."""
    series, cleaner, reading, row = state.series, state.cleaner, readings[-1], len(readings) - 1
    at = state.errors + target.position % max(series.season, series.long_season)
    error, before = reading - cleaner.offset - effect - expected, memory[at]
    memory[at] = error
    repeats = before != 0 and 1 / _RECURRING < error / before < _RECURRING
    series.recurring, series.is_zero = series.season > 1 and repeats, reading == 0
    if row < FIRST_ROWS:
        gross = abs(reading - state.first_median) > state.first_limit
        cleaner.value = cleaner.level = state.first_median if gross else reading
        cleaner.trusted, cleaner.unaltered = True, 0 if gross else cleaner.unaltered + 1
    else:
        clean(cleaner, series, readings, expected + effect)
    state.not_positive |= series.positive and not (cleaner.level > 0 and reading > 0)

    least = max(_LEAST_SHARE * cleaner.level, 1e-300) if series.positive else -math.inf
    value = observed = kept = max(cleaner.level - effect, least)
    if cleaner.doubted and not cleaner.gross:
        observed = max(reading - cleaner.offset - effect, least)
    usual = max(series.fast_error, series.slow_error, series.last_error)
    exempt = (
        series.recurring or series.intermittent or row <= 2 * series.season or cleaner.revoked > 0
    )
    if row > _WINSOR_AFTER and not exempt:
        limit = _WINSOR * max(usual, series.mean_change / 8)
        if 0 < limit < abs(value - expected):
            kept = max(expected + winsorise(value - expected, limit), least)
    state.effect, state.winsorised = cleaner.level - value, value - kept
    if row and cleaner.trusted and not cleaner.revoked:
        _track_errors(series, abs(value - expected), abs(value - series.value))
    move_to(series, target, kept, observed)


@njit_noalloc
def _track_errors(series: Series, error: float, change: float) -> None:
    """Update the usual errors. One error is clipped, but two large ones in a row are believed."""
    usual = max(series.fast_error, series.slow_error, series.last_error)
    counted = min(error, _ERROR_CLIP * usual) if series.count > 5 and usual else error
    young = 1.5 / (series.count + 0.5)
    series.fast_error += max(_FAST_RATE, young) * (counted - series.fast_error)
    series.slow_error += max(_SLOW_RATE, young) * (counted - series.slow_error)
    series.mean_change += max(_FAST_RATE, young) * (change - series.mean_change)
    series.last_error = error
    scale = max((series.fast_error + series.slow_error) / 2, _LEAST_SCALE * series.mean_change)
    series.scale = scale if scale > 1e-150 else 0.0


@njit_noalloc
def move_to(series: Series, target: Target, value: float, observed: float) -> None:
    """Make a target the latest observation."""
    series.previous = series.value if series.count else value
    series.count, series.position, series.day = series.count + 1, target.position, target.day
    series.value, series.observed = value, observed


@njit_noalloc
def _add_column(state: FilterState, columns: Columns, trusted: bool) -> None:
    sources, cleaner, level = columns.sources, state.cleaner, state.cleaner.level
    if state.series.count == 1:  # The first value stands in for the lags before it.
        cleaner.lowest = cleaner.highest = level
        for column in range(state.column + 1):
            sources[Y, column] = level
    else:
        if state.column + 1 == sources.shape[1]:
            state.column -= slide(columns, state.kept_columns)
        state.column += 1
    for age in range(1, cleaner.revoked + 1):
        sources[Y, state.column - age] += cleaner.shift
        sources[TRUST, state.column - age] = 1.0
    if not (cleaner.gross and cleaner.streak):
        cleaner.lowest, cleaner.highest = min(cleaner.lowest, level), max(cleaner.highest, level)
    sources[Y, state.column], sources[TRUST, state.column] = level, trusted
    sources[SCALE, state.column], sources[ANALOGUE, state.column] = state.series.scale, 0.0


@njit_noalloc
def write_column(
    state: FilterState,
    columns: Columns,
    column: int,
    terms: Doubles,
    on_date: float,
    effect: float,
) -> None:
    """Write the terms of the next step, whose calendar effect and whole effect are given."""
    columns.sources[CALENDAR, column] = on_date - state.calendar_effect
    columns.sources[ETS, column] = terms[BASELINE] - state.winsorised + effect - state.effect
    for row in range(len(columns.terms)):
        term = columns.terms[row]
        columns.latest[row] = terms[term.term] - (state.winsorised if term.is_level else 0.0)


@njit_noalloc
def _start_forecasts(
    state: FilterState, memory: Doubles, regression: direct.Regression, terms: Doubles
) -> None:
    """Start the forecasts from which each band of the direct regression will learn."""
    series = state.series
    for band in regression.bands:
        for sample in range(band.samples):
            step = sampled_step(band.first, band.last, series.count * band.samples + sample)
            target = Target(step, series.position + step, series.day + step * series.step_days)
            write_terms(state.features, series, target, memory, terms)
            slot = band.start + series.count % band.last * band.samples + sample
            direct.write_row(regression, terms, series.scale, slot)
            pending = regression.pending[slot]
            pending.position, pending.scale = target.position, series.scale
            pending.baseline = series.value + terms[BASELINE]
