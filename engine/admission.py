"""Which values a series takes. The rules about time are the clock's."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

from .history import MAX_INPUT_NAME, MAX_INPUTS, History
from .messages import Observation, ObservationError

Inputs = Mapping[str, float | None]
Features = Mapping[str, Any]

MAX_VALUE = 1e100  # Sums of squares of such values are still finite.
MAX_NAME = 256  # Characters in a series' name, which the daemon and replay both hold to.


def number(value: Any) -> float:
    """Convert what a Python caller gave as a number."""
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        raise ObservationError("malformed", f"{str(value)[:40]!r} is not a number") from None


def known(inputs: Inputs | None) -> dict[str, float]:
    """Leave out the inputs that are None or NaN, which is how pandas says missing."""
    numbers = {str(name): number(x) for name, x in (inputs or {}).items() if x is not None}
    return {name: x for name, x in numbers.items() if not math.isnan(x)}


def features(given: Features | None) -> dict[str, float]:
    """Keep the numbers among River's features, which are often dates or text."""
    return known({name: number(x) for name, x in (given or {}).items() if isinstance(x, Real)})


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
