"""Intervals, quantiles and p-values, around forecasts that the tests choose."""

import numpy as np
import pytest

from dyfor.config.model import ModelSettings
from dyfor.engine import Forecaster
from dyfor.engine.history import History
from dyfor.engine.intervals import Intervals
from dyfor.engine.messages import Observation, Regime
from dyfor.engine.models.base import Prediction
from tests.engine.series import messages, noise, seasonal, walk

KINDS = {
    "normal": noise(1500),
    "heavy tails": np.random.default_rng(0).standard_t(2, 1500),
    "growing": noise(1500) * 1.005 ** np.arange(1500),
    "calm and storm": noise(1500) * np.where(np.arange(1500) // 150 % 2, 8, 1),
}


def calibrated(values, forecast=lambda value: 0.0, season=1, **settings):
    """Return the p-value of each value, and then the quantiles of each step after it."""
    section = ModelSettings.on_profile({"model": settings}).model
    intervals, history, p_values = Intervals(section), History(), []
    quantiles = np.full((len(values), section.horizon, 2 + len(section.quantiles)), np.nan)
    for row, value in enumerate(values):
        history.append(Observation(value), 0, 0.0, keep=200)
        prediction = Prediction([forecast(value)] * section.horizon, [], Regime())
        p_value, found = intervals.learn(history, season, prediction)
        p_values.append(p_value)
        quantiles[row, : len(found)] = found
    return np.array(p_values, float), quantiles


def coverage(values, quantiles, step=1):
    lower, upper = quantiles[100:-step, step - 1, :2].T
    return np.mean((lower <= values[100 + step :]) & (values[100 + step :] <= upper))


def widths(errors):
    return np.diff(calibrated(errors)[1][:, 0]).ravel()


@pytest.mark.parametrize("level", [0.8, 0.9])
@pytest.mark.parametrize("kind", KINDS)
def test_coverage_settles_at_the_level(kind, level):
    _, quantiles = calibrated(KINDS[kind], interval=level)
    assert coverage(KINDS[kind], quantiles) == pytest.approx(level, abs=0.02)


def test_two_wild_errors_hardly_widen_it():
    errors = noise(300)
    errors[200:202] = 1e9
    assert widths(errors)[202] < 2.5 * widths(errors)[198]


@pytest.mark.parametrize("factor", [1e-10, 1e10])
def test_a_new_scale_is_followed_within_ten_points(factor):
    errors = noise(300) * np.where(np.arange(300) < 200, 1, factor)
    assert 0.2 < widths(errors)[209] / factor < 60


def test_each_step_has_its_own_interval():
    values = walk(3000)
    _, quantiles = calibrated(values, forecast=lambda value: value, horizon=24)
    assert np.isnan(quantiles[:5]).all()
    assert np.isfinite(quantiles[5:]).all()
    for step in (1, 3, 9, 24):
        assert coverage(values, quantiles, step) == pytest.approx(0.9, abs=0.04)


def test_quantiles_follow_skewed_errors_and_never_cross():
    values, levels = np.exp(noise(4000)) - 1, [0.001, 0.1, 0.25, 0.5, 0.75, 0.9, 0.999]
    found = calibrated(values, quantiles=levels)[1][5:, 0, 2:]
    assert (np.diff(found) >= 0).all()
    below = (values[1001:, None] <= found[995:-1]).mean(axis=0)
    assert below == pytest.approx(levels, abs=0.03)
    assert found[-1, 5] > -2 * found[-1, 1]


def test_a_noisy_phase_of_the_season_gets_a_wider_interval():
    values = noise(1200) * np.resize([1, 1, 1, 5], 1200)
    last = np.diff(calibrated(values, season=4)[1][-4:, 0]).ravel()
    assert last[2] > 1.8 * last[0]


def test_p_values_are_about_uniform_and_tiny_for_an_outlier():
    values = noise(3000)
    values[-1] = 12
    p_values = calibrated(values)[0]
    assert np.isnan(p_values[:6]).all()
    for level in (0.01, 0.1, 0.5):
        assert np.mean(p_values[500:-1] < level) == pytest.approx(level, rel=0.1, abs=0.01)
    assert np.mean(p_values[500:-1] < 0.01) > 0.004
    assert p_values[-1] < 1e-4


def test_a_constant_is_not_unusual_until_it_moves():
    sent = messages(Forecaster(), [5.0] * 30 + [6.0])
    assert sent[-2].p_value == 1
    assert sent[-1].p_value < 1e-6


def test_intervals_survive_a_change_of_settings():
    model = Forecaster(horizon=2)
    before = messages(model, seasonal(300))[-1].forecasts[0]
    changed = {"interval": 0.5, "quantiles": [0.05, 0.95], "horizon": 6}
    model.reconfigure(ModelSettings.on_profile({"model": changed}))
    steps = model.message().forecasts
    assert list(steps[0].quantiles.values()) == pytest.approx([before.lower, before.upper], abs=0.1)
    assert before.lower < steps[0].lower < steps[0].upper < before.upper
    assert steps[-1].lower < steps[-1].value < steps[-1].upper
