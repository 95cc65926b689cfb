"""The default model with one of its parts taken out."""

from collections.abc import Iterator
from contextlib import contextmanager
from unittest.mock import patch

from dyfor.config.section import merge
from dyfor.engine import Forecaster
from dyfor.engine.models.default import direct

from .runner import Tables

NO_REGRESSION = "No direct regression"
ABLATIONS: dict[str, Tables] = {
    "dyfor": {},
    NO_REGRESSION: {},
    "No season": {"model": {"season": 1}},
    "No evolved terms": {"evolution": {"generations": 0}},
}


@contextmanager
def ablated(variant: str, settings: Tables) -> Iterator[Forecaster]:
    """Provide a forecaster that lacks the part that `variant` names."""
    # An endless ridge leaves the bank of smoothers alone.
    ridge = 1e12 if variant == NO_REGRESSION else direct._RIDGE_ROWS
    with patch.object(direct, "_RIDGE_ROWS", ridge):
        direct._layout.cache_clear()
        yield Forecaster(settings=merge(settings, ABLATIONS[variant]))
    direct._layout.cache_clear()
