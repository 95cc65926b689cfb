"""A bank of exponential smoothing models, combined by their recent errors.

It is the prior for everything else: on a short series the forecast is little more than this.
Each member follows the deseasonalised series x with one smoothing rate α and one kind of trend:

    expected = level + drift + φ × trend + reversion × (long mean − level)
    level ← expected + α × (x − expected)
    trend ← φ × trend + β × (x − expected)

Half the fitted slope as the drift gives the Theta method (Hyndman and Billah, 2003), and β > 0
gives the damped trend (Gardner and McKenzie, 1985). A member's weight falls steeply with its
discounted absolute error at 1, 3, 6 and 12 steps, and more steeply as that record grows.
"""

import math
from itertools import product
from typing import Annotated, NamedTuple

import numpy as np

from .....config.model import MAX_HORIZON
from ....kernel import njit_noalloc
from ....records import Float32Array, Float64, Float64Array, Int64, Int64Array, Record
from ....simd import dot
from ..series import Series, Target, clip, gain
from . import decomposition
from .base import Builder, Doubles, Term
from .decomposition import Decomposition, seasonality


class _Trend(NamedTuple):
    """A kind of trend. The first three fields are shares of the decomposition's estimates."""

    slope: float = 0.0
    drift: float = 0.0
    growth: float = 0.0
    beta: float = 0.0
    """β as a share of α."""
    reversion: float = 0.0
    prior: float = 0.0
    """The logarithm of its prior weight."""
    prior_without_season: float = 0.0


_REVERSION = 0.08
_TRENDS = (
    _Trend(prior=-0.4),
    _Trend(slope=0.5),
    _Trend(drift=1.0, prior=0.8, prior_without_season=1.2),
    _Trend(beta=0.27, prior=1.0, prior_without_season=1.0),
    _Trend(reversion=_REVERSION, prior=-1.0),
    _Trend(growth=0.7, beta=0.1, prior=0.2, prior_without_season=0.7),
)
_RATE_PRIORS = {
    1.0: (0.0, 0.4),
    0.6: (0.0, 0.2),
    0.33: (0.0, 0.0),
    0.15: (0.0, -0.2),
    0.05: (-0.8, -1.2),
}
"""Each α, with the logarithm of its prior weight with a season and without."""
_DAMPING = 0.93
_DRIFT_DAMPING = 0.995
_CLIP = 2.5
"""An error beyond this many usual errors moves a member's level at the rate α²."""

_SCORED_STEPS = (1, 3, 6, 12)
_TRIALS = sum(_SCORED_STEPS)
_SCORE_CLIP, _SURPRISE_SHARE = 5.0, 0.2
_MEMORY = 100
_SHARPNESS = 1.83
"""The weights fall as the relative excess error times this, times the root of the record's size."""

_GROUP = 32
"""The members that share a kind of season. The last two only fill a SIMD vector."""
_GROUPS = 3
"""No season, and the decomposition's two sets of indices."""
_MEMBERS = _GROUP * _GROUPS


def _by_member(values: list[float]) -> Doubles:
    return np.array(values + [0.0] * (_GROUP - len(values)))


_GRID = list(product(_TRENDS, _RATE_PRIORS))
_USED = len(_GRID)
_ALPHA = _by_member([rate for _, rate in _GRID])
_BETA = _by_member([trend.beta * rate for trend, rate in _GRID])
_SLOPE = _by_member([trend.slope for trend, _ in _GRID])
_DRIFT = _by_member([trend.drift for trend, _ in _GRID])
_GROWTH = _by_member([trend.growth for trend, _ in _GRID])
_REVERTS = _by_member([float(trend.reversion > 0) for trend, _ in _GRID])


def _partial_sums(ratio: float, first: float) -> Doubles:
    """Return first × (1 + ratio + …) with k terms, for each step k."""
    return np.cumsum([0.0, *np.cumprod([first] + [ratio] * MAX_HORIZON)])


_DRIFT_BY_STEP = _partial_sums(_DRIFT_DAMPING, 1.0)
_TREND_BY_STEP = _partial_sums(_DAMPING, _DAMPING)
_REVERSION_BY_STEP = _partial_sums(1 - _REVERSION, _REVERSION)

_PerMember = Annotated[Float64Array, _GROUPS, _GROUP]
_PerGroup = Annotated[Float64Array, _GROUPS]


class ExponentialSmoothing(Record):
    """The members' states and records, and their weighted sums for each kind of season."""

    first: Int64
    groups: Int64
    parts: Decomposition
    levels: _PerMember
    trends: _PerMember
    drifts: _PerMember

    priors: Annotated[Float32Array, _MEMBERS]
    losses: Annotated[Float32Array, _MEMBERS]
    weights: Annotated[Float32Array, _MEMBERS]
    errors: Annotated[Float32Array, _MEMBERS]
    record_size: Float64
    usual_errors: Annotated[Float64Array, len(_SCORED_STEPS)]

    trials: Annotated[Float32Array, _TRIALS, _MEMBERS]
    """The members' forecasts that wait to be scored, less an origin and over a scale."""
    trial_origins: Annotated[Float64Array, _TRIALS]
    trial_scales: Annotated[Float64Array, _TRIALS]
    trial_positions: Annotated[Int64Array, _TRIALS]

    group_weight: _PerGroup
    group_level: _PerGroup
    group_drift: _PerGroup
    group_trend: _PerGroup
    group_reversion: _PerGroup

    @staticmethod
    def setup(state: "ExponentialSmoothing", builder: Builder) -> None:
        seasonal = builder.shape.season > 1
        state.first = builder.declare(Term("ets", 0.0, 0.5, is_level=True))
        state.groups = _GROUPS if seasonal else 1
        decomposition.setup(state.parts, builder)
        priors = [
            (trend.prior if seasonal else trend.prior_without_season)
            + _RATE_PRIORS[rate][not seasonal]
            for trend, rate in _GRID
        ]
        group = _by_member([math.exp(prior) for prior in priors])
        state.priors[: _GROUP * state.groups] = np.tile(group, state.groups)

    @staticmethod
    @njit_noalloc
    def update(state: "ExponentialSmoothing", series: Series, memory: Doubles) -> None:
        decomposition.update(state.parts, series, memory)
        _score(state, series)
        for group in range(state.groups):
            _smooth(state, series, group, memory)
        if series.count < _MEMORY or series.count % 4 == 0:
            _reweigh(state)
        _summarise(state)
        _start_trials(state, series, memory)
        series.baseline = series.value + _change(state, series, 1, series.position + 1, memory)
        factor, addend = _seasonality(
            state, series, int(series.season <= 7), series.position, memory
        )
        series.deseasonalised = (series.observed - addend) / factor

    @staticmethod
    @njit_noalloc
    def write(
        state: "ExponentialSmoothing",
        series: Series,
        target: Target,
        memory: Doubles,
        terms: Doubles,
    ) -> None:
        terms[state.first] = _change(state, series, target.step, target.position, memory)


@njit_noalloc
def _seasonality(
    state: ExponentialSmoothing, series: Series, group: int, position: int, memory: Doubles
) -> tuple[float, float]:
    if 0 < group < state.groups:
        return seasonality(state.parts, series, group - 1, position, memory)
    return 1.0, 0.0


@njit_noalloc
def _change(
    state: ExponentialSmoothing, series: Series, step: int, position: int, memory: Doubles
) -> float:
    """Return the weighted forecast less the latest value."""
    change = 0.0
    for group in range(state.groups):
        factor, addend = _seasonality(state, series, group, position, memory)
        moved = state.group_level[group] + _DRIFT_BY_STEP[step] * state.group_drift[group]
        moved += _TREND_BY_STEP[step] * state.group_trend[group]
        moved += _REVERSION_BY_STEP[step] * state.group_reversion[group]
        at_origin = state.levels[group, 0] * factor + addend - series.value
        change += moved * factor + state.group_weight[group] * at_origin
    return max(change, -series.value) if series.positive else change


@njit_noalloc
def _smooth(state: ExponentialSmoothing, series: Series, group: int, memory: Doubles) -> None:
    parts = state.parts
    factor, addend = _seasonality(state, series, group, series.position, memory)
    value = (series.value - addend) / factor
    restart = series.count == 1 or (group > 0 and series.count == series.season)
    limit = _CLIP * max(series.fast_error, series.slow_error) if series.count > 9 else math.inf
    slope, drift, growth, long_mean = parts.slope, parts.drift, parts.growth, parts.long_mean
    levels, trends, drifts = state.levels[group], state.trends[group], state.drifts[group]
    for member in range(_GROUP * restart):
        levels[member], trends[member] = value, 0.0
    reversion = _REVERSION * (series.count > series.season)
    for member in range(_GROUP):
        level, trend = levels[member], _DAMPING * trends[member]
        steady = _SLOPE[member] * slope + _DRIFT[member] * drift
        expected = level + steady + _GROWTH[member] * growth * level + trend
        expected += _REVERTS[member] * reversion * (long_mean - level)
        error, alpha = value - expected, _ALPHA[member]
        usual = clip(error, limit)
        levels[member] = level = expected + alpha * (usual + alpha * (error - usual))
        trends[member] = trend + _BETA[member] * usual
        drifts[member] = steady + _GROWTH[member] * growth * level


@njit_noalloc
def _score(state: ExponentialSmoothing, series: Series) -> None:
    """Add the errors of the trials that have come due to the members' losses."""
    size, first = state.record_size, 0
    fade = (1 - 1 / (_MEMORY + 2 * series.season)) * math.sqrt(size / (size + 1))
    state.record_size = fade * size + 1
    losses, errors = state.losses, state.errors
    for member in range(_MEMBERS):
        losses[member] *= np.float32(fade)
    for index in range(len(_SCORED_STEPS)):
        step = _SCORED_STEPS[index]
        slot, first = first + series.count % step, first + step
        if not state.trial_scales[slot] or state.trial_positions[slot] != series.position:
            continue
        change = (series.value - state.trial_origins[slot]) / state.trial_scales[slot]
        actual, trial = np.float32(clip(change, 1e6)), state.trials[slot]
        for member in range(_MEMBERS):
            errors[member] = abs(actual - trial[member])
        mean, usual = dot(errors, state.weights), state.usual_errors[index]
        usual = state.usual_errors[index] = usual + gain(0.02, series.count - step) * (mean - usual)
        # A large error counts for little, unless it comes at the same phase in each cycle.
        unit = usual if series.recurring else usual + _SURPRISE_SHARE * (mean - usual)
        weight = np.float32(1 / (unit + 1e-9) / math.sqrt(step))
        limit = np.float32(math.inf if series.recurring else _SCORE_CLIP * usual)
        for member in range(_MEMBERS):
            losses[member] += weight * min(limit, errors[member])


@njit_noalloc
def _reweigh(state: ExponentialSmoothing) -> None:
    """Set weight ∝ prior × (1 + sharpness × excess / 16)⁻¹⁶, which needs no exponential."""
    least, losses, weights = np.float32(np.inf), state.losses, state.weights
    for member in range(_GROUP * state.groups):
        least = min(least, losses[member]) if state.priors[member] else least
    steepness = np.float32(_SHARPNESS * math.sqrt(state.record_size) / 16 / (least + 1e-6))
    one = np.float32(1)
    for member in range(_MEMBERS):
        weight = one / (one + steepness * abs(losses[member] - least))
        weight = max(weight, np.float32(0.05))  # A smaller one would underflow, which is slow.
        for _ in range(4):
            weight *= weight
        weights[member], state.errors[member] = state.priors[member] * weight, one
    total = np.float32(dot(weights, state.errors))
    for member in range(_MEMBERS):
        weights[member] /= total


@njit_noalloc
def _summarise(state: ExponentialSmoothing) -> None:
    """Sum the members by weight, so that a forecast costs the same however many there are.

    Levels are taken from that of the group's first member, so that a high level loses no digits.
    """
    for group in range(state.groups):
        total = level = drift = trend = reversion = 0.0
        for member in range(_USED):
            weight, own = float(state.weights[_GROUP * group + member]), state.levels[group, member]
            total += weight
            level += weight * (own - state.levels[group, 0])
            drift += weight * state.drifts[group, member]
            trend += weight * state.trends[group, member]
            reversion += weight * _REVERTS[member] * (state.parts.long_mean - own)
        state.group_weight[group], state.group_level[group] = total, level
        state.group_drift[group], state.group_trend[group] = drift, trend
        state.group_reversion[group] = reversion if state.parts.weight else 0.0


@njit_noalloc
def _start_trials(state: ExponentialSmoothing, series: Series, memory: Doubles) -> None:
    first, origin, long_mean = 0, series.value, state.parts.long_mean
    unit = 1 / series.scale if series.scale else 0.0
    for step in _SCORED_STEPS:
        slot, first = first + series.count % step, first + step
        state.trial_origins[slot], state.trial_scales[slot] = origin, series.scale
        state.trial_positions[slot] = series.position + step
        drifted, damped = _DRIFT_BY_STEP[step], _TREND_BY_STEP[step]
        reverted = _REVERSION_BY_STEP[step] if state.parts.weight else 0.0
        for group in range(state.groups):
            factor, addend = _seasonality(state, series, group, series.position + step, memory)
            levels, trends, drifts = state.levels[group], state.trends[group], state.drifts[group]
            trial = state.trials[slot, _GROUP * group :]
            for member in range(_GROUP):
                level = levels[member] + drifted * drifts[member] + damped * trends[member]
                level += reverted * _REVERTS[member] * (long_mean - levels[member])
                trial[member] = clip((level * factor + addend - origin) * unit, 1e6)
