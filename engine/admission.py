"""Which values a series takes. The rules about time are the clock's."""

import math

from .history import MAX_INPUT_NAME, MAX_INPUTS, History
from .messages import Observation, ObservationError

MAX_VALUE = 1e100  # Sums of squares of such values are still finite.


def check(observation: Observation, history: History) -> None:
    """Raise `ObservationError` unless every number and input of an observation can be used."""
    _check_number("value", observation.value)
    if observation.risk_free is not None:
        _check_number("risk_free", observation.risk_free)
        if not -100 < observation.risk_free <= 1000:
            raise ObservationError("oversized", "risk_free is not between -100 and 1000 percent")
    if not observation.inputs and not observation.ahead:
        return
    names = {(name, False) for name in observation.inputs}
    names |= {(name, True) for name in observation.ahead}
    if len(names.union(history.names)) > MAX_INPUTS:
        raise ObservationError("oversized", f"a series may have at most {MAX_INPUTS} inputs")
    for name, value in (*observation.inputs.items(), *observation.ahead.items()):
        if len(name) > MAX_INPUT_NAME:
            raise ObservationError("oversized", f"an input's name is over {MAX_INPUT_NAME} letters")
        _check_number(f"input {name!r}", value)


def _check_number(what: str, number: float) -> None:
    if not math.isfinite(number):
        raise ObservationError("non_finite", f"{what} is {number}")
    if abs(number) > MAX_VALUE:
        raise ObservationError("oversized", f"{what} is beyond ±{MAX_VALUE:g}")
