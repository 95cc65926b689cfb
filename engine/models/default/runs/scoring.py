"""Prequential scoring of a run's last forecast, and the moves of its window that follow.

The window shrinks gradually while its latest part forecasts better than the whole (Wagner et al.,
2007), and is cut at once when a one-sided CUSUM test on the loss finds a change point (Page, 1954).
"""

import math
from typing import NamedTuple

from ....gp.windows import adapt_window, archive_slot
from ....kernel import njit_noalloc
from ....records import RecordArray
from ..features.base import Doubles
from ..series import Series
from .design import Scaler
from .fitting import SMALL_WEIGHT
from .solutions import Solution, evaluate_solution
from .state import ARCHIVE, LIVE, LONG_AGO, Hyperparameters, RunState
from .terminals import Terminal

_TAILS = 3.0
"""The degrees of freedom of the Student's t whose negative log-likelihood is the loss."""
_SCALE_RATE = 0.03

_STREAK = 5
_PAIR_FADE = 0.95
_PAIR_MARGIN = 2.5
"""The small window has done better only once it leads by this much loss."""
_SHRINK = 0.08
_SHORTEST_PAIR = 30

_NOTICEABLE = 0.1
"""However exact the fit, an error is measured against at least this share of the mean change."""
_LARGEST_STEP = 0.6
"""The share of the CUSUM threshold that one error can add, so that it takes two to pass it."""
_AFTER_OUTLIER = 0.45
"""The share that an outlier raises the statistic to, since it may be the start of a change."""

_DORMANT_FADE = 0.9
_DORMANT_MARGIN = 3.0
"""The advantage in loss with which a dormant solution takes over the run's forecast."""
_DORMANT_RANGE = (-1.0, 8.0)

_SLOPE_FADE = 0.95
_PRIOR_SLOPE, _PRIOR_WEIGHT = 0.7, 3.0
_SLOPE_FACTOR = 1.3
_LEAST_DAMPING = 0.1
_ERROR_LIMIT, _FORECAST_LIMIT = 7.0, 5.0
"""In error scales, beyond which one forecast stops gaining weight in the calibration slope."""
_TURBULENT_RATIO = 1.3
"""The series is turbulent while its recent errors exceed its usual errors by more than this."""
_NOISY, _SETTLED = 0.2, 40
"""A run is noisy if it errs by this share of the mean change, so many arrivals after a shift."""


class Outcome(NamedTuple):
    """The latest observation, as a run's solutions are scored on it."""

    target: float
    """Its change, less the run's anchor."""
    trusted: bool
    mean_change: float


@njit_noalloc
def loss(error: float, scale: float) -> float:
    """Return the heavy-tailed loss by which forecasts are compared."""
    return _TAILS * math.log1p(min(1e30, (error / (scale + 1e-300)) ** 2 / _TAILS)) / 2


@njit_noalloc
def score(
    run: RunState,
    own: Hyperparameters,
    solutions: RecordArray[Solution],
    outcome: Outcome,
    terminals: RecordArray[Terminal],
    scalers: RecordArray[Scaler],
    point: Doubles,
    stack: Doubles,
) -> None:
    """Score what a run's solutions expected at `point`, and move its window."""
    window, regime, live = run.window, run.window.regime, solutions[LIVE]
    expected, delta, _ = evaluate_solution(live, terminals, scalers, point, stack)
    error = run.error = outcome.target - expected
    run.since_shift = min(run.since_shift + 1, LONG_AGO)
    if not outcome.trusted:
        run.cusum = max(run.cusum, _AFTER_OUTLIER * own.threshold)
        run.cusum_steps += 1
        adapt_window(window, 1, own.shortest, own.longest, _STREAK)
        return

    chosen, most = LIVE, _DORMANT_MARGIN
    for age in range(1, min(regime + 1, ARCHIVE) if own.dormant else 1):
        slot = archive_slot(window, age, ARCHIVE)
        dormant = solutions[slot]
        its_error = outcome.target - evaluate_solution(dormant, terminals, scalers, point, stack)[0]
        advantage = _DORMANT_FADE * float(dormant.advantage)
        advantage += loss(error, run.error_scale) - loss(its_error, run.error_scale)
        dormant.advantage = max(_DORMANT_RANGE[0], min(_DORMANT_RANGE[1], advantage))
        run.error = its_error if slot == run.chosen else run.error
        chosen, most = (slot, advantage) if advantage > most else (chosen, most)

    least = _NOTICEABLE * outcome.mean_change
    _track_slope(run, expected / float(live.damping), outcome.target, error)
    if _detects_change(run, own, error, least):
        adapt_window(window, run.cusum_steps - window.rows, own.shortest, own.longest, 1)
        run.cusum = run.small_advantage = run.forecast_squares = run.forecast_products = 0.0
        run.error_scale, run.since_shift = abs(error), 0
    elif _slide(run, own, error, delta, least):
        solutions[archive_slot(window, 0, ARCHIVE)] = live
    if window.regime != regime:
        run.since_shift = 0
    # The oldest dormant solution gives up its slot to the new regime's candidates.
    run.chosen = LIVE if chosen == archive_slot(window, 0, ARCHIVE) else chosen


@njit_noalloc
def _track_slope(run: RunState, forecast: float, actual: float, error: float) -> None:
    if run.error_scale > 0:
        size = max(
            math.hypot(run.error_scale, error / _ERROR_LIMIT), abs(forecast) / _FORECAST_LIMIT
        )
        run.forecast_squares = _SLOPE_FADE * run.forecast_squares + (forecast / size) ** 2
        run.forecast_products = (
            _SLOPE_FADE * run.forecast_products + forecast / size * actual / size
        )


@njit_noalloc
def damping(run: RunState, series: Series) -> float:
    """Return the factor for a run's weights, from the slope of its outcomes on its forecasts.

    A noisy run is damped further in turbulence, since its terms were learnt in calmer times.
    """
    factor = 1.0
    if run.forecast_squares:
        prior = _PRIOR_WEIGHT * _PRIOR_SLOPE
        slope = (run.forecast_products + prior) / (run.forecast_squares + _PRIOR_WEIGHT)
        factor = max(_LEAST_DAMPING, min(1.0, _SLOPE_FACTOR * slope))
    noisy = run.error_scale > _NOISY * series.mean_change and run.since_shift > _SETTLED
    if noisy and series.fast_error > _TURBULENT_RATIO * series.slow_error:
        factor *= _TURBULENT_RATIO * series.slow_error / series.fast_error
    return factor


@njit_noalloc
def _detects_change(run: RunState, own: Hyperparameters, error: float, least: float) -> bool:
    """Update S ← max(0, S + loss − k), and tell whether it has passed h."""
    excess = loss(error, max(run.error_scale, least)) - own.slack
    run.cusum = max(0.0, run.cusum + min(excess, _LARGEST_STEP * own.threshold))
    run.cusum_steps = run.cusum_steps + 1 if run.cusum else 0
    return run.cusum > own.threshold and run.window.rows > run.cusum_steps + _STREAK


@njit_noalloc
def _slide(run: RunState, own: Hyperparameters, error: float, delta: float, least: float) -> bool:
    """Grow or shrink the pair of windows. Return whether the live solution is fit to archive."""
    scale, window = run.error_scale, run.window
    large, small = error + SMALL_WEIGHT * delta, error - (1 - SMALL_WEIGHT) * delta
    advantage = _PAIR_FADE * run.small_advantage + loss(large, scale) - loss(small, scale)
    run.small_advantage = max(0.0, advantage)
    shrink = advantage > _PAIR_MARGIN and window.rows > _SHORTEST_PAIR
    change = -int(_SHRINK * window.rows) if shrink else 1
    stable = adapt_window(window, change, own.shortest, own.longest, _STREAK)
    counted = min(abs(error), max(4 * scale, 2 * least)) if scale > 0 else abs(error)
    run.error_scale += max(_SCALE_RATE, 3 / (window.rows + 3)) * (counted - scale)
    return stable and not run.cusum and abs(error) <= 2 * scale
