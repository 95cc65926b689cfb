"""The filter's features, against slow and obvious references."""

from datetime import date, timedelta

import numpy as np
import pytest
from dateutil.easter import easter

from benchmarks.synthetic import lorenz
from dyfor.config.model import ModelSettings
from dyfor.engine import Forecaster
from dyfor.engine.history import NO_TIME
from dyfor.engine.models.default import analogue, dates, linalg, step
from dyfor.engine.models.default.features import ets
from dyfor.engine.models.default.filter import Rows, new_filter
from dyfor.engine.models.default.model import NO_FUTURE
from dyfor.engine.models.default.runs.state import hyperparameters_for, new_runs
from dyfor.engine.models.default.runs.terminals import vocabulary_for
from dyfor.engine.models.default.sources import TRUST, UNIT, Y, tabled
from dyfor.engine.models.default.specification import Specification
from tests.engine.series import noise, seasonal, walk

SETTINGS = ModelSettings.on_profile()


class Filtered:
    """A filter that was given all the rows at once."""

    def __init__(self, values, inputs=None, horizon=1, seen=None, **specification):
        count, inputs = len(values), inputs or {}
        specification = Specification(end=count, **specification)
        self.filter, self.terms = new_filter(specification, list(inputs), SETTINGS, horizon)
        days = 86_400 * (19_000 + np.arange(count))
        table = np.array(list(inputs.values())).reshape(len(inputs), count).T.copy()
        seconds = days if specification.step_days else np.full(count, NO_TIME)
        rows = Rows(
            *(a[:seen] for a in (np.array(values, float), np.ones(count, np.int32), seconds, table))
        )
        vocabulary = vocabulary_for(SETTINGS.model.lags, self.terms, tuple(inputs))
        sizes = len(vocabulary.ids), len(self.terms), len(inputs), 600, len(self.filter.memory)
        runs = new_runs(SETTINGS, 0), hyperparameters_for(SETTINGS), vocabulary.compiled
        assert step.step(self.filter, rows, *runs, False, NO_FUTURE, step.memory_for(*sizes)) == 0
        self.state = self.filter.state[0]
        self.columns = slice(SETTINGS.model.lags, SETTINGS.model.lags + count)

    def source(self, row):
        return self.filter.columns.sources[row, self.columns]

    def holds(self, name, times, expected):
        """Tell whether the table holds the nearest whole numbers to a term's expected values."""
        row = [self.terms[index].name for index in tabled(self.terms)].index(name)
        stored = self.filter.columns.table[row, self.columns][times]
        return np.array_equal(stored, np.rint(expected[times] / self.source(UNIT)[times]))


def test_no_column_reads_a_later_row():
    """The kernel is handed every row, so a feature that read ahead would show here."""
    values, heat, promo = seasonal(500, 7) + walk(500) + 50, noise(500, 1), noise(500, 2)
    values[300] = 1e4
    found = []
    for sign in (1, -1):
        later = np.where(np.arange(500) > 420, sign, 1)
        inputs = {("heat", False): heat * later, ("promo", True): promo * later}
        chosen = {"season": 7, "long_season": 28, "step_days": 1.0, "positive": True}
        found.append(Filtered(values + 5 * later, inputs, horizon=8, **chosen).filter.columns)
    known = SETTINGS.model.lags + 421
    for first, second in zip(found[0][:2], found[1][:2], strict=True):
        np.testing.assert_array_equal(first[:, :known], second[:, :known])
        assert not np.allclose(first[:, known:], second[:, known:])


def test_levels_are_exponential_averages_that_start_as_means():
    values, levels = np.sin(np.arange(200) / 3) + 0.5 * np.cos(np.arange(200)), [0.0]
    for count, value in enumerate(values[:-1], start=1):
        levels.append(levels[-1] + max(0.05, 1 / count) * (value - levels[-1]))
    assert Filtered(values).holds("smooth5", np.arange(1, 199), levels[1:] - values[:-1])


def test_the_last_cycles_terms_are_seasonal_differences():
    values = seasonal(30, 5) + 0.1 * np.arange(30)
    filtered, t = Filtered(values, season=5), np.arange(29)
    assert filtered.holds("season_last", t[7:], values[t - 4] - values[t - 5])
    twice = values[t] - values[t - 5] - values[t - 1] + values[t - 6]
    assert filtered.holds("miss_last", t[7:], twice)


def test_a_smoothing_member_is_holts_damped_trend():
    values = 10 + np.sin(np.arange(9.0))
    member = next(
        i for i, (trend, rate) in enumerate(ets._GRID) if trend.beta > 0.2 and rate == 0.6
    )
    level, trend = values[0], 0.0
    for value in values[1:]:
        error = value - level - 0.93 * trend
        level, trend = level + 0.93 * trend + 0.6 * error, 0.93 * trend + 0.27 * 0.6 * error
    bank = Filtered(values).state.features.ets
    assert (bank.levels[0, member], bank.trends[0, member]) == pytest.approx((level, trend))
    assert bank.weights.sum() == pytest.approx(1)


def test_the_decomposition_recovers_a_trend_and_a_season():
    shape = np.array([3.0, -1, -4, 2])
    filtered = Filtered(0.5 * np.arange(60) + np.resize(shape, 60), season=4)
    parts = filtered.state.features.ets.parts
    assert (parts.drift, parts.slope) == pytest.approx((0.5, 0.5), rel=0.01)
    slow = filtered.filter.memory[parts.memory + 3 * 4 :][:4]
    assert np.roll(slow, -1) == pytest.approx(shape)


def test_the_direct_regression_finds_an_autoregressions_decay_at_each_step():
    values = [0.0]
    for shock in noise(3000):
        values.append(0.8 * values[-1] + shock)
    model = Forecaster(horizon=8, season=1)
    model.learn_many([*values, 2.0, 3.0])
    assert model.forecast(8) == pytest.approx(3 * 0.8 ** np.arange(1, 9), abs=0.55)


@pytest.mark.parametrize("size", [1, 5, 40])
def test_cholesky_agrees_with_numpy(size):
    design, right = noise(60 * size).reshape(60, size), noise(size, 1)
    system, found = np.zeros((size + 1, size + 1)), np.zeros(size)
    system[:size] = np.column_stack([np.triu(design.T @ design), right])
    linalg.solve(system, size, found)
    assert found == pytest.approx(np.linalg.solve(design.T @ design, right))


def test_the_analogue_is_kernel_ridge_regression():
    model = Forecaster()
    model.learn_many(lorenz(300))
    fitted = model.model.arrays()["ensemble"][0].analogue
    states = np.lib.stride_tricks.sliding_window_view(fitted.values[:-1], analogue.LAGS)
    kernel = np.exp(-1.5 * ((states[:, None] - states) ** 2).mean(axis=2))
    expected = np.linalg.solve(kernel + 1e-5 * np.eye(len(states)), fitted.values[analogue.LAGS :])
    assert fitted.weights == pytest.approx(expected, rel=1e-4, abs=1e-4)


def test_dates_agree_with_the_standard_library():
    for day in range(-30_000, 60_000, 37):
        real = date(1970, 1, 1) + timedelta(day)
        assert dates.civil(day) == (real.year, real.month, real.day)
    for year in range(1900, 2100):
        assert dates.easter(year) == dates.day_of_year(easter(year).month, easter(year).day)


@pytest.mark.parametrize(
    ("fault", "untrusted", "offset"),
    [
        ([40], [0, 1], 0),
        ([40, 40], [0, 1, 2], 0),
        ([40] * 30, [0, 1], 40),
        ([40, 40, *np.arange(38, 0, -2)], [0], 0),
    ],
    ids=["a spike", "two spikes", "a level shift", "a flood that ebbs"],
)
def test_outliers_and_level_shifts_are_told_apart(fault, untrusted, offset):
    values = seasonal(150)
    values[120 : 120 + len(fault)] += fault
    filtered = Filtered(values, season=12)
    assert (np.flatnonzero(filtered.source(TRUST) == 0) - 120).tolist() == untrusted
    assert filtered.state.cleaner.offset == pytest.approx(offset, abs=1)
    assert filtered.source(Y)[120] == pytest.approx(seasonal(150)[120], abs=1)


@pytest.mark.parametrize("kind", ["dated", "chaotic"])
def test_a_filter_computed_again_is_the_one_that_was_updated(kind):
    """It runs past the dropping of old rows, and the sliding of the columns."""
    settings = {"window": {"maximum": 40}}
    live = Forecaster(settings=settings)
    values = lorenz(700) if kind == "chaotic" else seasonal(700, 24) + walk(700)
    for row, value in enumerate(values):
        arguments = (value,) if kind == "chaotic" else (value, 1.7e9 + 600 * row, {"x": row % 5})
        restored = Forecaster.from_bytes(live.to_bytes()) if row % 23 == 0 else None
        message = live.update(*arguments)
        if restored:
            assert restored.update(*arguments) == message
            assert restored.to_bytes() == live.to_bytes()
    assert kind == "dated" or len(live._state.history) < len(values)
