import doctest
import json
import math
from datetime import datetime

import pytest
from river import datasets, evaluate, metrics, time_series

from dyfor.engine import Forecaster, forecaster
from dyfor.engine.messages import Regime, Run
from dyfor.engine.models.base import Prediction
from tests.engine.series import messages, noise, seasonal


def test_the_example_in_the_docstring():
    assert doctest.testmod(forecaster) == (0, 3)


def test_the_first_message_is_the_last_value():
    message = Forecaster(series="load").update(412.5, datetime(2026, 3, 2, 10))
    assert json.loads(message.to_json()) == {
        "schema": 1,
        "series": "load",
        "seq": 1,
        "time": "2026-03-02T10:00:00",
        "value": 412.5,
        "status": "warming",
        "forecasts": [{"step": 1, "time": None, "value": 412.5, "lower": None, "upper": None}],
        "top": [],
        "regime": {"id": 0, "state": "stable"},
        "signal": {"position": "flat", "action": "hold"},
    }


def test_a_forecast_that_is_not_finite_falls_back_and_says_so(monkeypatch):
    model = Forecaster()
    monkeypatch.setattr(model.model, "predict", lambda *_: Prediction([math.nan], [], Regime()))
    message = model.update(3.0)
    assert (message.status, message.forecasts[0].value) == ("fallback", 3.0)


def test_a_long_formula_is_left_to_inspect(monkeypatch):
    model, long = Forecaster(), Run(0, 1.0, 5, "y[t] + " * 200 + "1")
    monkeypatch.setattr(model.model, "predict", lambda *_: Prediction([1.0], [long], Regime()))
    assert model.update(3.0).top[0].formula is None
    assert model.describe()["top"] == [long]


def test_it_works_in_rivers_evaluator_with_features_known_ahead():
    promotions = (noise(300, 1) > 0.5).astype(float)
    sales = 20 + 5 * promotions + 0.2 * noise(300)
    dataset = [({"promo": x}, y) for x, y in zip(promotions.tolist(), sales.tolist(), strict=True)]
    scores = evaluate.evaluate(dataset, Forecaster(), metrics.MAE(), horizon=3).get()
    assert len(scores) == 3
    assert max(scores) < 0.6  # Without the promotions it would be over 2.


def test_it_works_on_rivers_own_data_whose_features_are_dates():
    def error(model):
        return evaluate.evaluate(datasets.AirlinePassengers(), model, metrics.MAE(), 12).get()[-1]

    assert error(Forecaster()) < error(time_series.HoltWinters(alpha=0.3, beta=0.1))


def test_learn_one_is_update_without_the_message():
    by_river, by_update = Forecaster(), Forecaster()
    for value in seasonal(60):
        by_river.learn_one(y=value, x=None)
    expected = messages(by_update, seasonal(60))[-1].forecasts[0].value
    assert by_river.forecast(horizon=6, xs=None)[0] == expected


def test_mistakes_are_named():
    with pytest.raises(ValueError, match=r"model\.season"):
        Forecaster(season=0)
    with pytest.raises(ValueError, match="choose from default, paper"):
        Forecaster("papre")
    with pytest.raises(ValueError, match="xs has 1 rows"):
        Forecaster().forecast(2, [{}])
