"""What the default model forecasts for whole horizons, dates and planned inputs."""

from datetime import date, datetime, timedelta

import holidays
import numpy as np
import pytest

from benchmarks.synthetic import lorenz
from dyfor.engine import Forecaster
from tests import formulas
from tests.engine.series import messages, noise, rms, seasonal, walk

WEEK = np.array([100, 105, 110, 108, 130, 180, 160.0])


def dates(first, count, step=1):
    return [date.fromisoformat(first) + timedelta(step * row) for row in range(count)]


def future(days, level_on, horizon, spread=3.0, **settings):
    """Learn all but the last `horizon` dates. Return the steps, and the true means of those."""
    means = np.array([level_on(day) for day in days], float)
    model = Forecaster(horizon=horizon, settings=settings)
    model.learn_many((means + spread * noise(len(days)))[:-horizon], days[:-horizon])
    return model.message().forecasts, means[-horizon:]


def misses(steps, means):
    return np.abs([step.value for step in steps] - means)


def test_the_calendars_week_is_used_from_its_second_cycle_on():
    steps, means = future(dates("2024-01-01", 24), lambda day: WEEK[day.weekday()], 14)
    assert rms(misses(steps, means)) < 9


def test_intervals_forget_the_warm_up():
    steps, _ = future(dates("2024-01-01", 130), lambda day: WEEK[day.weekday()], 30)
    assert max(step.upper - step.lower for step in steps) < 18


def test_a_closed_holiday_does_not_shift_the_weekday():
    closed = holidays.financial_holidays("NYSE")
    days = [day for day in dates("2023-01-02", 380) if day.weekday() < 5 and day not in closed]
    steps, means = future(days, lambda day: WEEK[day.weekday()], 14, calendar={"holidays": "NYSE"})
    assert misses(steps, means).max() < 8


@pytest.mark.parametrize(
    "special",
    [
        lambda day: day.day == 15,
        lambda day: (day + timedelta(1)).day == 1,
        lambda day: (day.month, day.day) == (11, 11),
        lambda day: day.month == 11 and day.weekday() == 3 and 22 <= day.day <= 28,
    ],
    ids=["the 15th", "month end", "a date", "a fourth Thursday"],
)
def test_the_effect_of_a_date_is_learnt_with_no_setting(special):
    steps, means = future(dates("2020-01-01", 1440), lambda day: 100 + 80 * special(day), 40)
    assert means.max() == 180
    assert misses(steps, means).max() < 15


def test_a_holiday_not_seen_before_is_taken_to_be_like_the_others():
    closed = holidays.country_holidays("US")
    days, level_on = dates("2023-01-20", 320), lambda day: 100 - 60 * (day in closed)
    steps, means = future(days, level_on, 20, calendar={"holidays": "US"})
    assert means.min() == 40
    assert misses(steps, means).max() < 15


def test_a_holiday_is_learnt_by_the_hour():
    closed = holidays.country_holidays("US")
    hours = [datetime(2023, 4, 20) + timedelta(hours=row) for row in range(24 * 138)]
    working = [9 <= hour.hour < 17 and hour.weekday() < 5 and hour not in closed for hour in hours]
    level = dict(zip(hours, 100 + 50 * np.array(working), strict=True))
    steps, means = future(hours, level.get, 24, calendar={"holidays": "US"})
    assert hours[-1].date() == date(2023, 9, 4)
    assert misses(steps, means).max() < 15


def test_weekly_data_keeps_its_place_in_the_year():
    days = dates("2015-01-04", 420, step=7)
    steps, means = future(
        days, lambda day: 100 + 200 * (day.month == 12 and 18 <= day.day <= 24), 8
    )
    assert means.max() == 300
    assert misses(steps, means).max() < 40


def test_a_plan_moves_the_steps_that_it_covers():
    promo, plan = 1.0 * (noise(201, 1) > 0.8), [0.0, 0.0, 1.0, 0.0, 1.0]
    model = Forecaster(season=7, horizon=5)
    values = np.resize(WEEK, 205) + 80 * np.append(promo[:200], plan)
    model.learn_many(values[:200] + noise(200), ahead={"promo": [*promo[1:200], *plan]})
    assert misses(model.message().forecasts, values[200:]).max() < 6
    assert model.forecast(5, [{"promo": 0}] * 5) == pytest.approx(np.resize(WEEK, 205)[200:], abs=6)


def test_intermittent_demand_adds_up_to_its_mean_and_has_a_median_of_zero():
    rng = np.random.default_rng(0)
    model = Forecaster(horizon=30, settings={"model": {"quantiles": [0.5, 0.99]}})
    model.learn_many((rng.random(400) < 0.2) * rng.integers(1, 4, 400))
    steps = model.message().forecasts
    assert sum(step.value for step in steps) == pytest.approx(30 * 0.4, rel=0.3)
    assert {(step.quantiles["0.5"], step.lower) for step in steps} == {(0, 0)}
    assert min(step.quantiles["0.99"] for step in steps) >= 2


def test_the_zeros_of_a_solar_panels_night_are_a_season():
    sun = np.maximum(0, np.sin(np.arange(624) * np.pi / 12))
    model = Forecaster(season=24)
    model.learn_many((sun * (10 + noise(624)))[:600])
    assert rms(model.forecast(24) - 10 * sun[600:]) < 0.7


def test_bounds_hold_for_forecasts_formulas_intervals_and_quantiles():
    values = np.minimum(100, 60 + 0.5 * np.arange(90) + noise(90)).tolist()
    model = Forecaster(horizon=20, settings={"model": {"maximum": 100, "quantiles": [0.99]}})
    for seen, message in enumerate(messages(model, values)[10:], start=11):
        assert all(max(s.value, s.upper, s.quantiles["0.99"]) <= 100 for s in message.forecasts)
        written = [formulas.evaluate(r.formula, values[:seen], where=r.where) for r in message.top]
        assert message.forecasts[0].value == pytest.approx(np.mean(written), rel=1e-9)
    assert message.forecasts[-1].value > 99


def test_analogues_follow_a_chaotic_flow_that_no_short_formula_describes():
    values = lorenz(420)

    def error(**settings):
        model, found = Forecaster(settings=settings), []
        model.learn_many(values[:200])
        for origin in range(200, 400, 20):
            found += list(model.forecast(20) - values[origin : origin + 20])
            model.learn_many(values[origin : origin + 20])
        return np.median(np.abs(found))

    assert error() < 0.3 * error(evolution={"generations": 0})


def test_a_forecast_does_not_depend_on_how_far_it_goes():
    model = Forecaster()
    model.learn_many(seasonal(300) + walk(300))
    near, far = model.forecast(10), model.forecast(1000)
    assert far[:10] == near
    assert np.isfinite(far).all()


def slow_edge(edge, seed):
    """Return prices with a drift of 0.06% that fades by 0.98 a step, under noise of 0.2%."""
    drifts = [0.0]
    for shock in noise(2999, seed):
        drifts.append(0.98 * drifts[-1] + edge * 0.0006 * (1 - 0.98**2) ** 0.5 * shock)
    return 100 * np.cumprod(1 + np.array(drifts) + 0.002 * noise(3000, seed + 100))


def traded(prices, horizon):
    model = Forecaster(settings={"signal": {"horizon": horizon}})
    held = np.array([message.signal.position == "long" for message in messages(model, prices)])
    trades = np.abs(np.diff(held * 1)).sum()
    return held[:-1] @ np.diff(np.log(prices)) - 0.001 * trades, trades


def test_a_signal_holds_through_a_drift_that_no_single_step_pays_for():
    assert traded(slow_edge(1, 0), 10)[0] > max(0.1, 1.5 * traded(slow_edge(1, 0), 1)[0])
    assert traded(slow_edge(0, 0), 10)[1] <= 20


def test_a_machine_that_idles_every_night_keeps_its_history():
    hours = np.arange(6 * 288) / 12 % 24
    running = (hours > 8) & (hours < 18)
    values = np.where(running, 50 + 5 * noise(len(hours)), 1 + 1e-6 * noise(len(hours)))
    model = Forecaster()
    model.learn_many(values[:-288], 1_700_006_400 + 300 * np.arange(5 * 288))
    assert np.abs(model.forecast(288) - np.where(running, 50, 1)[-288:]).mean() < 4


@pytest.mark.parametrize("factor", [1e-12, 1e12])
def test_a_change_of_units_is_followed_over_the_whole_horizon(factor):
    values = seasonal(512) * np.where(np.arange(512) < 300, 1, factor)
    model = Forecaster(horizon=12)
    model.learn_many(values[:500])
    assert rms(model.forecast(12) - values[500:]) < 0.5 * factor


def test_a_spike_that_comes_once_a_year_is_forecast_whole():
    days = dates("2019-01-06", 262, step=7)
    steps, means = future(
        days, lambda day: 100 + 200 * (day.month == 12 and 18 <= day.day <= 24), 6, spread=5
    )
    assert sum(step.value for step in steps) == pytest.approx(means.sum(), rel=0.08)
