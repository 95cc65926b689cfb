"""Tells keys that identify records, such as order ids, from the first round of many series.

In both, nearly every key is new, so their number proves nothing. It takes one more sign: the
records name a few series themselves, or event time moves on and still no key comes back.
"""

from contextlib import suppress
from statistics import median_low

from ...engine import times
from ...engine.messages import Observation, ObservationError

_BLOCK = 100  # Keyed readings are judged this many at a time.
_NEW_SHARE = 0.9
_LONGEST_ROUND = times.HOUR
_ONE_STEP = times.parse(1).at


class KeyCheck:
    """Watches the readings that a key has named."""

    def __init__(self) -> None:
        self.failed = False
        """Whether the keys make a series of nearly every record."""
        self._readings = 0
        self._new: list[Observation] = []
        self._own_names: list[str] = []
        self._new_since: int | None = None

    def named_otherwise(self, name: str) -> None:
        """Note the series that a record names itself, where its key gives another name."""
        if len(self._own_names) < _BLOCK:
            self._own_names.append(name)

    def add(self, observation: Observation, *, new: bool) -> None:
        """Count a reading, which did or did not start a series."""
        self._readings += 1
        if new:
            self._new.append(observation)
        if self._readings < _BLOCK:
            return
        if len(self._new) > _NEW_SHARE * _BLOCK:
            names_repeat = 2 * len(set(self._own_names)) < len(self._own_names)
            self.failed = self._outlasts_a_round() or names_repeat
        else:
            self.failed, self._new_since = False, None
        self._readings, self._new, self._own_names = 0, [], []

    def _outlasts_a_round(self) -> bool:
        """Compare this block's time with the first's. Medians ignore devices with wrong clocks."""
        moments = [moment for each in self._new if (moment := _event_time(each))]
        if not moments:
            return False
        now = median_low(moment.at for moment in moments)
        if self._new_since is None:
            self._new_since = now
        return now - self._new_since > (_ONE_STEP if moments[0].form == "step" else _LONGEST_ROUND)


def _event_time(observation: Observation) -> times.Timestamp | None:
    if observation.time is None:
        return times.from_stamp(observation.stamp)
    with suppress(ObservationError):
        return times.parse(observation.time)
    return None
