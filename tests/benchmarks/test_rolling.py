import numpy as np

from benchmarks import rolling, synthetic


def test_each_forecast_stands_beside_the_value_that_it_was_for():
    actual, (forecast, lower, upper) = rolling.forecasts(np.arange(60.0), 3, {})
    assert actual[40].tolist() == [41, 42, 43]
    np.testing.assert_array_equal(forecast[40:].round(), actual[40:])
    assert (lower[40:] <= upper[40:]).all()


def test_evolution_is_worth_much_on_a_chaotic_map():
    case = rolling.Case(lambda: synthetic.splice([0.3, 0.3], (synthetic.henon, 120)), 2)
    found = rolling.errors(case)
    assert found["No evolved terms"] > 10
    assert found["No times"] is None
