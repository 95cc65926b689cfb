"""What must hold under every method that the published profiles offer."""

import math

import numpy as np
import pytest
from numba.core.event import install_recorder

from dyfor.engine import Forecaster
from dyfor.engine.precompile import compile_kernels
from tests import formulas
from tests.engine.models.small import logistic, small

FIXED = {"method": "fixed"}
VARIANTS = {
    "pair": ("paper", {}),
    "fixed": ("paper", {"window": FIXED, "fitness": {"measure": "mad"}}),
    "evolved": ("paper", {"window": {"method": "evolved"}, "fitness": {"measure": "cf"}}),
    "static": ("paper", {"window": FIXED, "evolution": {"generations": 0, "warm_up": 20}}),
    "direct": (
        "paper",
        {"model": {"horizon": 3}, "programs": {"direct": True, "functions": ["+", "average"]}},
    ),
    "coupled": ("templates", {}),
    "functions": ("templates", {"templates": {"regimes": 1}}),
    "three regimes": ("templates", {"templates": {"regimes": 3}, "window": {"method": "pair"}}),
    "omniscient": ("templates", {"templates": {"given": "promo"}}),
    "decoupled": ("templates", {"templates": {"method": "decoupled"}}),
    "acquired": ("templates", {"templates": {"method": "acquired"}}),
    "rules": ("trading-rules", {}),
    "rule templates": (
        "trading-rules",
        {"templates": {"method": "coupled"}, "window": {"method": "evolved"}},
    ),
}
VALUES = [5e6 + 1e4 * value for value in logistic(45)]
TEMPERATURE = [None if step < 15 or step % 4 == 0 else math.sin(step) for step in range(45)]
PROMOTION = [float(step % 3 == 0) for step in range(46)]

variants = pytest.mark.parametrize(("profile", "tables"), VARIANTS.values(), ids=VARIANTS)


def update(forecaster, step):
    inputs, ahead = {"air temp": TEMPERATURE[step]}, {"promo": PROMOTION[step + 1]}
    return forecaster.update(VALUES[step], inputs=inputs, ahead=ahead)


@variants
def test_formulas_evaluate_to_the_forecasts(profile, tables):
    forecaster = small(profile, **tables)
    for step in range(len(VALUES)):
        message = update(forecaster, step)
        for run in forecaster.describe()["top"]:
            inputs = {"air temp": TEMPERATURE, "promo": PROMOTION}
            found = formulas.evaluate(run.formula, VALUES[: step + 1], inputs)
            assert found == pytest.approx(run.forecast, rel=1e-12)
    assert message.status == "ready"
    assert message.forecasts[0].value == pytest.approx(
        np.mean([run.forecast for run in message.top])
    )


@variants
def test_threads_and_restarts_change_nothing(profile, tables):
    steady, restarted = small(profile, **tables), small(profile, threads=2, **tables)
    for step in range(len(VALUES)):
        assert update(restarted, step) == update(steady, step)
        if step % 7 == 0:
            restarted = Forecaster.from_bytes(restarted.to_bytes(), threads=2)
            restarted.forecast(4)
    assert restarted.to_bytes() == steady.to_bytes()


@variants
def test_nothing_compiles_once_the_stream_has_begun(profile, tables):
    forecaster = small(profile, **tables)
    compile_kernels(forecaster.settings)
    with install_recorder("numba:compiler_lock") as compiling:
        for step in range(len(VALUES)):
            update(forecaster, step)
    assert not compiling.buffer
