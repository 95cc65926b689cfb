import math

import numpy as np
import pytest

from dyfor.replay import accuracy

ACTUAL = np.array([2.0, 4.0, 5.0, 9.0])
FORECAST = np.array([3.0, 4.0, 7.0, 8.0])  # Errors of 1, 0, 2 and 1.
NAIVE = np.array([1.0, 2.0, 4.0, 5.0])  # Errors of 1, 2, 1 and 4.


def test_each_statistic_matches_a_case_worked_by_hand():
    mape, naive_mape = (1 / 2 + 2 / 5 + 1 / 9) / 4, (1 / 2 + 2 / 4 + 1 / 5 + 4 / 9) / 4
    assert accuracy.mse(ACTUAL, FORECAST) == 1.5
    assert accuracy.rmse(ACTUAL, FORECAST) == math.sqrt(1.5)
    assert accuracy.mae(ACTUAL, FORECAST) == 1
    assert accuracy.mase(ACTUAL, FORECAST, NAIVE) == 0.5
    assert accuracy.mape(ACTUAL, FORECAST) == pytest.approx(mape)
    assert accuracy.nmse(ACTUAL, FORECAST) == pytest.approx(1.5 / (26 / 3))
    assert accuracy.nmse(ACTUAL, FORECAST, history=np.array([0.0, 2.0])) == 0.75
    assert accuracy.alpha(ACTUAL, FORECAST, NAIVE) == pytest.approx(6 / 22)
    assert accuracy.one_minus_beta(ACTUAL, FORECAST, NAIVE) == pytest.approx(1 - mape / naive_mape)


def test_only_rows_with_an_interval_count_towards_coverage():
    lower, upper = np.array([np.nan, 4, 6, 8]), np.array([np.nan, 5, 9, 10])
    assert accuracy.coverage(ACTUAL, lower, upper) == pytest.approx(2 / 3)
    assert accuracy.width(lower, upper) == 2


def test_zeros_are_left_out_of_the_percentage_error():
    assert accuracy.mape(np.array([0.0, 4.0]), np.array([1.0, 3.0])) == 0.25


@pytest.mark.parametrize("step", [1, 5])
def test_equally_good_forecasts_are_rarely_told_apart(step):
    random = np.random.default_rng(1)

    def errors():  # Forecasts of several steps ahead share most of their errors.
        return np.convolve(random.normal(size=200), np.ones(step), "valid")

    zero = np.zeros(201 - step)
    tests = [accuracy.diebold_mariano(zero, errors(), errors(), step) for _ in range(1000)]
    assert 0.02 < np.mean([test.p_value < 0.05 for test in tests]) < 0.08


@pytest.mark.parametrize("scale", [1e-20, 1, 1e99])
def test_a_better_forecast_is_found_at_any_scale(scale):
    ours, theirs = np.random.default_rng(2).normal(size=(2, 300)) * scale
    test = accuracy.diebold_mariano(np.zeros(300), 0.7 * ours, theirs)
    assert test.statistic < 0
    assert test.p_value < 0.001


@pytest.mark.parametrize(("statistic", "freedom"), [(2.228, 10), (2.042, 30), (1.960, 10**6)])
def test_the_tail_probability_matches_students_table(statistic, freedom):
    assert accuracy._two_sided(statistic, freedom) == pytest.approx(0.05, abs=3e-4)
