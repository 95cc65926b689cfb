"""Notices a mapping that reads the feed without errors, but wrongly."""

import time
from collections.abc import Callable, Container, Iterator
from itertools import islice
from typing import Any

from ...config.fields import METRIC_FORMATS, Fields
from ...config.settings import Settings
from ..records import WarningKind
from . import hints, values
from .key_check import KeyCheck
from .mapping import allowed_values, value_paths
from .paths import WILDCARD, Scopes, Template, find
from .readings import Reading

# A path is reported once this many documents have lacked it, or all have for this many seconds.
_PATIENCE = 20
_PATIENCE_SECONDS = 60
# Each repeated time adds 1 to a series' score, and each reading keeps this share of the score.
# Two merged series settle near 10, and a feed that sends a correction now and then stays near 1.
_COLLISION_DECAY = 0.95
_COLLISION_SCORE = 4
_MAX_FOLLOWED = 200_000
_MOST_INSPECTED = 100
_UNSEEN = object()

Test = Callable[[Any, Scopes], bool]


class MappingChecks:
    """Watches the documents and readings of one partition. `warnings` says what looks wrong."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._fields = settings, settings.fields
        self.unmatched = dict(_tests(settings.fields))
        """The test of each configured path that no document has passed yet."""
        self.known: Container[str] = ()
        """The names of the series that exist already, so that a restart does not find them new."""
        self._impatient_at: float | None = None
        self._records_matched = not self._fields.records
        self._messages = self._documents = 0
        self._latest: dict[str, object] = {}
        self._scores: dict[str, float] = {}
        self._keys = KeyCheck()
        self._overridden: tuple[str, str] | None = None
        self._unread: str | None = None
        self._series_is_configured = self._fields.configured("series")
        self._wrong_format = False
        self._left_to_recognise = 0 if self._series_is_configured else _PATIENCE
        self._indexed = _indexed_batch(self._fields)

    def message(self, *, matched: bool) -> None:
        """Count a message, which did or did not have anything at `fields.records`."""
        self._messages += 1
        self._records_matched |= matched

    def document(self, node: Any, scopes: Scopes) -> None:
        """Cross off the paths that a document has. Call this only while some are unmatched."""
        self._documents += 1
        for name in [name for name, test in self.unmatched.items() if test(node, scopes)]:
            del self.unmatched[name]

    def single(self, node: Any, key: str | None) -> None:
        """Look at a record that is read as one document, and whose key names it if it has one."""
        if key and (self._series_is_configured or key not in self._latest):
            own = values.label(find(node, self._fields.series))
            if own is not None and values.canonical_name(own) != key:
                self._keys.named_otherwise(own)
                if self._series_is_configured and not self._overridden:
                    self._overridden = key, own
        if self._left_to_recognise:
            # The Prometheus adapter's samples have a "value", so they are read without an error.
            self._left_to_recognise -= 1
            if not key and hints.format_of_message(node) == "prometheus":
                self._wrong_format = True
        if self._indexed and not self._unread:
            batch = find(node, self._indexed) if self._indexed != WILDCARD else node
            if type(batch) is list and len(batch) > 1 and all(type(x) is dict for x in batch):
                self._unread = self._indexed

    def readings(self, readings: list[Reading], *, keyed: bool) -> None:
        """Follow the times of each series. `keyed` says that the record's key named them."""
        latest, scores = self._latest, self._scores
        for reading in readings:
            name, now = reading.series, reading.observation.time
            before = latest.get(name, _UNSEEN)
            latest[name] = now
            if keyed:
                new = before is _UNSEEN and name not in self.known
                self._keys.add(reading.observation, new=new)
            if before is _UNSEEN:
                if len(latest) > _MAX_FOLLOWED:
                    latest.clear()
                    scores.clear()
            elif now == before and now is not None:
                scores[name] = scores.get(name, 0) * _COLLISION_DECAY + 1
            elif name in scores:
                scores[name] *= _COLLISION_DECAY
                if scores[name] < _COLLISION_DECAY**10:
                    del scores[name]

    def warnings(self, final: bool = False) -> dict[WarningKind, str]:
        """Return the present warnings. With `final`, no more records are going to come."""
        found: dict[WarningKind, str] = {}
        if self._impatient_at is None and (self._messages or self._documents):
            self._impatient_at = time.monotonic() + _PATIENCE_SECONDS
        overdue = self._impatient_at is not None and time.monotonic() > self._impatient_at
        patience, fields = 1 if final or overdue else _PATIENCE, self._fields
        if not self._records_matched and self._messages >= patience:
            found["unmatched_path"] = (
                f"fields.records = {fields.records!r} has matched nothing in any record."
            )
        elif self.unmatched and self._documents >= patience:
            found["unmatched_path"] = f"No reading has matched {' or '.join(self.unmatched)}."
        if name := self._colliding_series():
            found["colliding_times"] = (
                f"Series {name!r} keeps getting several readings with the same time. If they come "
                "from different sources, name them apart with fields.series. If they are ticks, "
                "make bars of them with --every."
            )
        if self._overridden:
            key, own = self._overridden
            found["key_overrides_series"] = (
                f"Keys name the series, so fields.series = {fields.series!r} is ignored: the key "
                f"{key!r} was used and not {own[:80]!r}. Set fields.use_key = false to change that."
            )
        if self._keys.failed:
            found["series_per_record"] = (
                "Nearly every record has had a new key, and so has started a series. If the keys "
                "are not names of series, set fields.use_key = false and fields.series."
            )
        if self._unread:
            records = WILDCARD if self._unread == WILDCARD else f"{self._unread}.{WILDCARD}"
            found["unread_elements"] = (
                f"Records hold several readings, but fields.value = {fields.value!r} reads only "
                f"one. Set fields.records = {records!r}, and start the other paths at a reading."
            )
        if self._wrong_format:
            found["wrong_format"] = (
                "The records look like samples of the Prometheus adapter, and all are read as one "
                "series. Try --format prometheus."
            )
        return found

    def _colliding_series(self) -> str | None:
        """Return a series whose times collide. The ticks of a series of bars may share a time."""
        worst = (name for name, score in self._scores.items() if score > _COLLISION_SCORE)
        for name in islice(worst, _MOST_INSPECTED):
            if not self._settings.for_series(name).resample.every:
                return name
        return None


def _tests(fields: Fields) -> Iterator[tuple[str, Test]]:
    """Yield a description and a test for each path that the user has configured."""
    paths = [("series", path) for path in Template(fields.series).paths or [fields.series]]
    paths += [("time", fields.time), ("risk_free", fields.risk_free)]
    paths += [("value", path) for path in value_paths(fields)]
    for setting, where in (("inputs", fields.inputs), ("ahead", fields.ahead)):
        listed = [where] if isinstance(where, str) else where.values()
        paths += [(setting, path) for path in listed]
    for setting, path in paths:
        if fields.configured(setting):
            yield f"the path {path!r} of fields.{setting}", _has(path, fields, setting)
    for path, wanted in fields.where.items():
        yield f"the filter {path} = {wanted!r} of fields.where", _equals(path, wanted)


def _has(path: str, fields: Fields, setting: str) -> Test:
    def test(node: Any, scopes: Scopes) -> bool:
        if setting != "value":
            return find(node, path, scopes) is not None
        if type(node) not in (dict, list):
            return True  # A bare number is its own value.
        around = (node.get("fields"),) if fields.format in METRIC_FORMATS else ()
        whole = find(node, fields.value) if isinstance(fields.value, str) else None
        return whole is not None or find(node, path, around) is not None

    return test


def _equals(path: str, wanted: Any) -> Test:
    allowed = allowed_values(wanted)
    return lambda node, scopes: values.label(find(node, path, scopes)) in allowed


def _indexed_batch(fields: Fields) -> str | None:
    """Return the path of a list if the value and its time or name are in one element of it."""
    if fields.records or not isinstance(fields.value, str):
        return None
    steps = fields.value.split(".")
    for place, step in enumerate(steps[:-1]):
        element = ".".join(steps[: place + 1]) + "."
        shared = fields.time.startswith(element) or fields.series.startswith(element)
        if step.isdecimal() and (place == 0 or shared):
            return ".".join(steps[:place]) or WILDCARD
    return None
