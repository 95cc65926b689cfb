"""The properties that every model must have. They are tested through `Forecaster` alone.

Each profile is tested on a small budget, and the default profile also with its own settings.
"""

import json
import math
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from typing import get_args

import numpy as np
import pytest

from dyfor.config.model import Profile
from dyfor.config.section import merge
from dyfor.engine import Forecaster, ObservationError
from tests import formulas
from tests.engine.models.small import small, small_settings
from tests.engine.series import messages, noise, seasonal, walk

STEPS = np.arange(120.0)
AWKWARD = {
    "constant": np.full(120, 5.0),
    "zero": np.zeros(120),
    "ramp": 3 - 2 * STEPS,
    "mostly zero": np.where(noise(120) > 1.5, 4.0, 0.0),
    "stuck, then moving": np.where(STEPS < 60, 5.0, seasonal(120)),
    "high level": 1e12 + seasonal(120),
    "tiny": 1e-20 * seasonal(120),
    "huge": 1e30 * seasonal(120),
    "wild reading": np.where(STEPS == 70, 1e9, seasonal(120)),
    "every scale": noise(120) * 10.0 ** np.random.default_rng(1).integers(-300, 99, 120),
}


CASES = {profile: (profile, small_settings(profile)) for profile in get_args(Profile)}
CASES["default in full"] = ("default", {})


@pytest.fixture(params=CASES.values(), ids=CASES)
def case(request):
    return request.param


@pytest.fixture
def new(case):
    """Make forecasters of the case's profile and settings."""
    profile, settings = case
    return lambda threads=1, **tables: Forecaster(
        profile, threads=threads, settings=merge(settings, tables)
    )


def lines_of_another_process(profile, settings, values, **environment):
    script = (
        "from dyfor.engine import Forecaster\n"
        f"model = Forecaster({profile!r}, settings={settings})\n"
        f"for value in {values.tolist()}: print(model.update(value).to_json().decode())"
    )
    done = subprocess.run(
        [sys.executable, "-c", script],
        env=os.environ | environment,
        capture_output=True,
        timeout=600,
    )
    assert done.returncode == 0, done.stderr.decode()
    return done.stdout.splitlines()


def lines(forecaster, values):
    return [message.to_json() for message in messages(forecaster, values)]


def test_a_seed_repeats_whatever_the_threads(new):
    assert lines(new(), seasonal(60)) == lines(new(threads=3), seasonal(60))


def test_a_seed_repeats_in_another_process(case, new):
    assert lines(new(), seasonal(60)) == lines_of_another_process(*case, seasonal(60))


def test_another_seed_searches_otherwise(new):
    first, second = new(), new(model={"seed": 1})
    assert lines(first, seasonal(80)) != lines(second, seasonal(80))


def test_series_that_share_a_thread_do_not_affect_each_other(new):
    alone, beside, other = new(), new(), new(model={"lags": 5})
    expected = lines(alone, walk(60))
    for value, stranger, line in zip(walk(60), 1e30 * seasonal(60), expected, strict=True):
        other.update(stranger, inputs={"x": stranger})
        assert beside.update(value).to_json() == line
    assert beside.to_bytes() == alone.to_bytes()


def test_series_on_threads_side_by_side_do_not_affect_each_other(new):
    def run(index):
        calendar = {"timezone": "Europe/Berlin", "holidays": "DE"}
        model, sent = new(model={"horizon": 1 + index % 2}, calendar=calendar), []
        for hour, value in enumerate(seasonal(60) + noise(60, index)):
            sent.append(model.update(value, 1_703_376_000 + 3600 * hour, {"x": hour % 5}).to_json())
        return sent, model.to_bytes()

    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(run, range(4)))
    assert together == [run(index) for index in range(4)]


def test_a_restored_forecaster_goes_on_byte_for_byte(new):
    steady, restarted = (new(model={"horizon": 3}) for _ in range(2))
    for step, (value, extra) in enumerate(zip(seasonal(90), noise(90, 1), strict=True)):
        row = (value, step + step // 40, {"x": extra} if step % 7 else {}, {"z": step % 3})
        restarted = Forecaster.from_bytes(restarted.to_bytes())
        assert restarted.update(*row).to_json() == steady.update(*row).to_json()
    assert restarted.to_bytes() == steady.to_bytes()


def test_forecasting_changes_nothing(new):
    model = new()
    last = messages(model, seasonal(60))[-1]
    before = model.to_bytes()
    assert model.forecast(5)[0] == last.forecasts[0].value
    model.forecast(2, xs=[{"new": 1}, {"new": 2}])
    assert model.describe()["top"] == last.top
    assert model.to_bytes() == before


@pytest.mark.parametrize(
    ("row", "reason"),
    [
        ((math.nan, 40), "non_finite"),
        ((1.0, 40, {"x": math.inf}), "non_finite"),
        ((1e200, 40), "oversized"),
        ((1.0, 40, {str(name): 0 for name in range(65)}), "oversized"),
        (("many", 40), "malformed"),
        ((1.0, "soon"), "malformed"),
        ((1.0, 20), "late"),
        ((29.0, 29), "repeated"),
    ],
)
def test_a_refused_observation_changes_nothing(new, row, reason):
    model = new()
    for step in range(30):
        model.update(step, step)
    before = model.to_bytes()
    with pytest.raises(ObservationError) as refusal:
        model.update(*row)
    assert refusal.value.reason == reason
    assert model.to_bytes() == before


def test_the_forecast_is_the_mean_of_three_formulas(new):
    values, heat, model = seasonal(120), noise(120, 1), new()
    values[1:] += heat[:-1]
    values[80] = 1e6
    for seen in range(1, 121):
        message = model.update(values[seen - 1], inputs={"air temp": heat[seen - 1]})
        if seen > 40:
            assert message.status == "ready"
            assert len({run.run for run in message.top}) == 3
            mean = sum(run.forecast for run in message.top) / 3
            assert message.forecasts[0].value == pytest.approx(mean, rel=1e-12)
            for run in filter(lambda run: run.formula, message.top):
                y, inputs = values[:seen].tolist(), {"air temp": heat[:seen].tolist()}
                written = formulas.evaluate(run.formula, y, inputs, run.where)
                assert written == pytest.approx(run.forecast, rel=1e-9, abs=1e-9)


@pytest.mark.parametrize("kind", AWKWARD)
def test_awkward_series_give_finite_numbers(new, kind):
    sent = messages(new(model={"horizon": 3}), AWKWARD[kind])
    assert [message.seq for message in sent] == list(range(1, 121))
    for message in sent[20:]:
        for step in json.loads(message.to_json())["forecasts"]:  # JSON would hide NaN as null.
            assert step["lower"] <= step["value"] <= step["upper"]
        assert all(math.isfinite(run.forecast) for run in message.top)


def test_state_levels_off(new):
    model, sizes = new(), []
    for values in np.split(walk(3 * max(500, 2 * model.settings.window.maximum)), 3):
        messages(model, values)
        sizes.append(len(model.to_bytes()))
    assert sizes[-1] < 1.25 * sizes[-2]


def test_changed_settings_relearn_from_the_kept_history(new):
    model = small("default")
    messages(model, seasonal(70))
    assert model.reconfigure(new(model={"lags": 4}).settings)
    message = model.update(10.0)
    assert (message.seq, message.status) == (71, "ready")
    assert not model.reconfigure(new(model={"lags": 4}, signal={"short": True}).settings)


@pytest.mark.parametrize("profile", get_args(Profile))
def test_the_kernels_give_the_same_messages_as_plain_python(profile):
    budget = {"generations": 1} | ({} if profile == "default" else {"nodes": 100})
    tiny = merge(small_settings(profile), {"model": {"runs": 3}, "evolution": budget})
    model, values, compiled = Forecaster(profile, settings=tiny), seasonal(60), []
    for value in values:
        compiled.append(json.loads(model.update(value).to_json()))
        if sum(message["status"] == "ready" for message in compiled) == 3:
            break
    sent = lines_of_another_process(profile, tiny, values[: len(compiled)], NUMBA_DISABLE_JIT="1")
    plain = [json.loads(line) for line in sent]
    assert plain[-1]["status"] == "ready"
    if profile != "default":
        assert plain == compiled
    # The default's least squares round differently, because numba widens float32 scalars.
    for ours, theirs in zip(plain, compiled, strict=True):
        assert ours["status"] == theirs["status"]
        expected = pytest.approx(theirs["forecasts"][0]["value"], rel=2e-3)
        assert ours["forecasts"][0]["value"] == expected
