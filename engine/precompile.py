"""Compiles the kernels before the first observation, so that none has to wait for them."""

import math

from ..config.model import ModelSettings
from .forecaster import Forecaster
from .messages import Observation


def compile_kernels(settings: ModelSettings) -> None:
    """Compile, or load from the cache, every kernel that these settings use."""
    brief = {"generations": 1, "first_generations": 1, "warm_up": 0, "nodes": 200}
    small = {"model": {"runs": 3, "horizon": 2, "lags": 2, "season": "auto"}, "evolution": brief}
    forecaster = Forecaster(settings=ModelSettings.on_profile(settings.model_dump(), small))
    for step in range(2 * settings.window.maximum + 1000):
        if forecaster.observe(Observation(10 + math.sin(step))).status != "warming":
            return
