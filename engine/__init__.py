"""Observation in, forecast out. Everything that decides a message lives here, and no I/O."""

from .forecaster import Forecaster
from .messages import Forecast, ObservationError
from .snapshot import SnapshotError

__all__ = ["Forecast", "Forecaster", "ObservationError", "SnapshotError"]
