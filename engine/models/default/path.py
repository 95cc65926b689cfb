"""The forecast for every step of the horizon.

The first step is the mean of the top runs. Each further step is the direct regression's, blended
with the runs' formulas iterated on their own forecasts. The formulas get the more weight the better
they have done one step ahead, and lose it with each step.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...kernel import njit_noalloc
from ...records import Bool, Float64, Int32, Record, RecordArray
from . import direct
from .analogue import LAGS, analogue_change
from .effects.calendar import calendar_effect
from .effects.inputs import expected_input, input_effect
from .features import update_features, write_terms
from .features.base import Doubles
from .filter import Filter, FilterState, move_to, target_at, write_column
from .runs.design import read_point
from .runs.solutions import evaluate_solution
from .runs.state import SETTLING, TOP, Hyperparameters, Runs
from .runs.terminals import Terminal
from .series import Series, Target
from .sources import ANALOGUE, CALENDAR, ETS, INPUTS, Columns, Y

MEAN, CENTRE, _ITERATED, _ON_DATE, _EFFECT, PATH_ROWS = range(6)
"""The rows of a path. The centre is near the median, and is what the intervals are put around."""

_STEEPNESS, _EVEN_AT = 14.0, 0.15
"""The formulas' weight is a logistic function of their advantage, and is ½ at this one."""
_DECISIVE = 0.5
_YOUNG_DOUBT = 3.0
"""This over the count of observations is taken off the advantage, which is noisy at first."""
_FADING_STEPS = 8
"""Their weight is squared in so many steps."""
_LEAST_WEIGHT = 0.08
_RANGE_MARGIN = 0.25


class Future(NamedTuple):
    """What is known of each step to come."""

    steps: NDArray[np.int64]
    """How many steps of the calendar it lies after the latest observation."""
    seconds: NDArray[np.int64]
    inputs: Doubles
    """A row for each input, with NaN where there is no plan. The kernel fills those in."""
    floor: float


class TopRun(Record):
    """One of the top runs' forecasts of the first step."""

    run: Int32
    slot: Int32
    window: Int32
    held: Int32
    """The mask of the bounds that held."""
    forecast: Float64


class Summary(Record):
    """The rest of what a prediction and its formulas need."""

    regime: Int32
    shifting: Bool
    intermittent: Bool
    unaltered: Int32
    on_date: Float64
    """The change in the calendar's effect into the first step."""
    latest: Float64


class PathWorkspace(NamedTuple):
    """One thread's memory for a forecast."""

    path: Doubles
    top: RecordArray[TopRun]
    summary: RecordArray[Summary]
    point: Doubles
    """The terminals' values for the first step, and last the change in the calendar's effect."""
    sources: Doubles
    terms: Doubles
    saved_state: RecordArray[FilterState]
    saved_memory: Doubles


@njit_noalloc
def forecast(
    filter: Filter,
    runs: Runs,
    hyperparameters: RecordArray[Hyperparameters],
    terminals: RecordArray[Terminal],
    future: Future,
    work: PathWorkspace,
    terms: Doubles,
    point: Doubles,
    scalars: Doubles,
) -> None:
    """Write the path and the top runs. The filter's last column must hold the latest inputs."""
    state, ensemble, path, horizon = filter.state[0], runs.ensemble[0], work.path, len(future.steps)
    series, offset, latest = state.series, state.cleaner.offset, state.cleaner.value
    summary = work.summary[0]
    summary.regime, summary.shifting = ensemble.regime, ensemble.regime_age < SETTLING
    summary.intermittent, summary.latest = series.intermittent, latest
    summary.unaltered = state.cleaner.unaltered
    _direct_path(filter, future, path, terms)

    lead = ensemble.advantage - _EVEN_AT - _YOUNG_DOUBT / series.count
    weight = 1 / (1 + math.exp(-_STEEPNESS * lead)) if lead < _DECISIVE else 1.0
    analogue = ensemble.analogue
    if analogue.centres:
        weight = max(weight, 1 / (1 + analogue.error**6))
    weight *= not series.intermittent
    iterated = 1
    while iterated < horizon and _weight_at(weight, iterated + 1) > _LEAST_WEIGHT:
        iterated += 1

    # The features are run forward on the runs' forecasts, and then put back as they were.
    lags = max(LAGS, hyperparameters[0].lags) + 1
    columns = Columns(work.sources, filter.columns.table, filter.columns.terms, work.terms)
    inputs = len(future.inputs)
    for row in range(INPUTS + inputs):
        for lag in range(lags):
            work.sources[row, lags - 1 - lag] = filter.columns.sources[
                row, max(0, state.column - lag)
            ]
    if iterated > 1:
        work.saved_state[0] = state
        _copy(filter.memory, work.saved_memory)
    for step in range(iterated):
        column, target = lags - 1 + step, _target(series, future, step, 1)
        for index in range(inputs):
            work.sources[INPUTS + index, column] = future.inputs[index, step]
        write_terms(state.features, series, target, filter.memory, terms)
        write_column(state, columns, column, terms, path[_ON_DATE, step], path[_EFFECT, step])
        work.sources[ANALOGUE, column] = analogue_change(analogue, work.sources[Y], column, scalars)
        read_point(terminals, columns, column, offset, point if step else work.point)
        mean = 0.0
        for place in range(TOP):
            index = ensemble.top[place]
            run, anchor = runs.runs[index], ETS if hyperparameters[index].on_ets else CALENDAR
            solution, values = runs.solutions[index, run.chosen], point if step else work.point
            change, _, held = evaluate_solution(solution, terminals, runs.scalers, values, scalars)
            value = max(future.floor, latest + (work.sources[anchor, column] + change))
            mean += (value - latest) / TOP
            if not step:
                top = work.top[place]
                top.run, top.slot, top.held, top.forecast = index, run.chosen, held, value
                top.window = min(run.window.rows, series.count - 1)
        if not step:
            path[MEAN, 0] = path[CENTRE, 0] = latest + mean
            summary.on_date = work.point[len(terminals)] = work.sources[CALENDAR, column]
        if analogue.centres:
            mean = work.sources[ANALOGUE, column]
        latest = path[_ITERATED, step] = _within_range(state, latest + mean, step + 1)
        if step + 1 < iterated:
            level = work.sources[Y, column + 1] = latest - offset
            value = level - path[_EFFECT, step]
            value = max(value, 1e-3 * series.value) if series.positive else value
            state.calendar_effect, state.effect = path[_ON_DATE, step], level - value
            state.winsorised = 0.0
            move_to(series, target, value, value)
            update_features(state.features, series, filter.memory)
    if iterated > 1:
        filter.state[0] = work.saved_state[0]
        _copy(work.saved_memory[: len(filter.memory)], filter.memory)

    for step in range(1, horizon):
        share = _weight_at(weight, step + 1) if step < iterated else 0.0
        for row in (MEAN, CENTRE):
            moved = share * (path[_ITERATED, step] - path[row, step]) if share else 0.0
            path[row, step] = max(future.floor, path[row, step] + moved)


@njit_noalloc
def _direct_path(filter: Filter, future: Future, path: Doubles, terms: Doubles) -> None:
    """Write each step's effects, and from the second step on the direct regression's forecast."""
    state, regression, band = filter.state[0], filter.regression, 0
    series, inputs = state.series, future.inputs
    for step in range(len(future.steps)):
        target = _target(series, future, step, step + 1)
        # An input is held, unless it is known ahead and has no plan.
        for index in range(len(inputs)):
            if not step or math.isnan(inputs[index, step]):
                inputs[index, step] = filter.columns.sources[INPUTS + index, state.column]
                for known in range(len(filter.inputs.regressors) - 1 if step else 0):
                    if filter.inputs.regressors[known].input == index:
                        guess = expected_input(filter.inputs, known, target.position, step + 1)
                        inputs[index, step] = inputs[index, step] if math.isnan(guess) else guess
        on_date = calendar_effect(state.calendar, filter.calendar, series, target.day)
        path[_ON_DATE, step] = on_date
        path[_EFFECT, step] = on_date + input_effect(filter.inputs, inputs[:, step])
        if step:
            band += step >= regression.bands[band].last
            write_terms(state.features, series, target, filter.memory, terms)
            centre, mean = direct.predict(regression, band, series, terms)
            origin = series.value + state.cleaner.offset
            path[CENTRE, step] = (
                _within_range(state, origin + centre, step + 1) + path[_EFFECT, step]
            )
            path[MEAN, step] = _within_range(state, origin + mean, step + 1) + path[_EFFECT, step]


@njit_noalloc
def _target(series: Series, future: Future, index: int, step: int) -> Target:
    """Return a step of the future as a target that lies `step` observations ahead."""
    passed = future.steps[index - step] if index >= step else 0
    return target_at(series, step, future.steps[index] - passed, future.seconds[index])


@njit_noalloc
def _weight_at(weight: float, step: int) -> float:
    return float(weight ** (1 + (step - 2) / _FADING_STEPS))


@njit_noalloc
def _within_range(state: FilterState, value: float, step: int) -> float:
    """Let a path leave the known range no faster than twice the pace that made that range."""
    lowest, highest, offset = state.cleaner.lowest, state.cleaner.highest, state.cleaner.offset
    margin = (highest - lowest) * (_RANGE_MARGIN + 2 * step / state.series.count)
    return max(lowest + offset - margin, min(highest + offset + margin, value))


@njit_noalloc
def _copy(source: Doubles, target: Doubles) -> None:
    for index in range(len(source)):
        target[index] = source[index]
