"""Finds settings that read a sample better, and tries them before it offers them."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

from ...config.fields import METRIC_FORMATS
from ...config.settings import Settings
from ...engine.messages import ObservationError
from ...engine.times import SECOND
from ..decoding import Decoder, SchemaRegistry, hints
from ..decoding.mapping import value_paths
from ..decoding.paths import Document, Template, expand
from ..decoding.registry import is_framed
from . import inference, trial
from .sampling import Sampled

_MOST_DOCUMENTS = 2000
_GRACES = {"1s": 1, "2s": 2, "5s": 5, "10s": 10, "30s": 30, "1m": 60, "5m": 300, "15m": 900}

Changes = dict[str, str]
"""Values of settings by dotted name, as `--set` takes them."""


@dataclass
class Suggestion:
    """Settings to change, and how the sample is read with them."""

    outcome: trial.Trial
    changes: Changes = field(default_factory=dict)
    other_values: list[str] = field(default_factory=list)
    """The paths of other numbers, if the value's path is a guess."""


class Adviser:
    """Improves the settings step by step: first the format, then the paths, and last the timing."""

    def __init__(
        self,
        sample: Sequence[Sampled],
        settings_with: Callable[[Mapping[str, str]], Settings],
        registry: SchemaRegistry | None,
    ) -> None:
        """`settings_with` returns the user's settings with some changed."""
        self._sample, self._settings_with, self._registry = sample, settings_with, registry

    async def suggest(self, given: trial.Trial) -> Suggestion:
        """Return the changes to make. `given` is how the sample is read without any."""
        found = Suggestion(given)
        for step in (self._format, self._keys, self._records, self._paths, self._bars, self._grace):
            settings = self._settings_with(found.changes)
            if changes := await step(found, settings):
                found.changes |= changes
                changed = self._settings_with(found.changes)
                found.outcome = await trial.run(self._sample, changed, self._registry)
        is_better = found.outcome.readings or "fields.format" in found.changes
        return found if is_better else Suggestion(given)

    async def _format(self, found: Suggestion, settings: Settings) -> Changes:
        formats: Counter[str | None] = Counter()
        decoder = Decoder(settings, registry=self._registry)
        for record, *_ in self._sample[:50]:
            if record.value and self._registry and is_framed(record.value):
                with suppress(ObservationError):
                    formats[hints.format_of_message(await decoder.message(record))] += 1
            elif record.value:
                formats[hints.format_of(record.value)] += 1
        best, given = next((name for name, _ in formats.most_common()), None), settings.fields
        if best is None or best == given.format or (best, given.format) == ("json", "debezium"):
            return {}
        is_mapped = any(map(given.configured, ("series", "value", "records")))
        if given.records or (is_mapped and found.outcome.readings):
            return {}  # The user reads this format by its paths, which works too.
        return {"fields.format": best}

    async def _keys(self, found: Suggestion, _: Settings) -> Changes:
        wrong = found.outcome.warnings.keys() & {"key_overrides_series", "series_per_record"}
        return {"fields.use_key": "false"} if wrong else {}

    async def _records(self, found: Suggestion, settings: Settings) -> Changes:
        fields, outcome = settings.fields, found.outcome
        is_read = outcome.readings and "unread_elements" not in outcome.warnings
        if fields.format in METRIC_FORMATS or is_read:
            return {}
        whole = self._settings_with(found.changes | {"fields.records": ""})
        messages = [node for node, _ in await self._documents(whole)]
        if fields.records and any(any(expand(each, fields.records)) for each in messages):
            return {}
        path = inference.records_path(messages)
        return {"fields.records": path} if path != fields.records else {}

    async def _paths(self, found: Suggestion, settings: Settings) -> Changes:
        fields, changes = settings.fields, {}
        if fields.format in METRIC_FORMATS:
            return {}
        documents = await self._documents(settings)
        table = inference.columns(documents)
        value = next((path for path in value_paths(fields) if path in table), None)
        if value is None:
            own = inference.columns([(node, ()) for node, _ in documents])
            if not (candidates := inference.value_paths(own)):
                return {}
            value, *found.other_values = candidates
            changes["fields.value"] = value
        if not fields.where and (where := inference.message_filter(table, value)):
            changes[f"fields.where.{where[0]}"] = where[1]
        usable = [each is not None for each in table[value]]
        table = {
            path: [each for each, use in zip(column, usable, strict=True) if use]
            for path, column in table.items()
        }
        time = fields.time if fields.time in table else inference.time_path(table)
        if time and time != fields.time:
            changes["fields.time"] = time
        is_named = all(path in table for path in Template(fields.series).paths or [fields.series])
        is_keyed = fields.use_key and any(each.record.key for each in self._sample)
        if fields.format == "debezium" or not is_keyed:
            paths = inference.series_paths(table, time, value)
            if paths and (not is_named or "colliding_times" in found.outcome.warnings):
                name = "/".join(f"{{{path}}}" for path in paths) if paths[1:] else paths[0]
                changes |= {"fields.series": name} if name != fields.series else {}
        return changes

    async def _bars(self, found: Suggestion, settings: Settings) -> Changes:
        outcome = found.outcome
        # Readings of a metric that share a time come from two sources, and are not ticks.
        if settings.resample.every or settings.fields.format in METRIC_FORMATS:
            return {}
        shared = sum(series.shared_times for series in outcome.series.values())
        repeats = shared + outcome.refusals("repeated") > max(2, outcome.readings / 20)
        return {"resample.every": "1m"} if repeats or "colliding_times" in outcome.warnings else {}

    async def _grace(self, found: Suggestion, _: Settings) -> Changes:
        if not found.outcome.refusals("late"):
            return {}
        lateness = max(series.lateness for series in found.outcome.series.values()) / SECOND
        enough = [name for name, seconds in _GRACES.items() if seconds >= lateness]
        return {"resample.grace": enough[0]} if enough else {}

    async def _documents(self, settings: Settings) -> list[Document]:
        decoder = Decoder(settings, registry=self._registry)
        documents: list[Document] = []
        for record, *_ in self._sample:
            if len(documents) < _MOST_DOCUMENTS and record.value:
                with suppress(ObservationError):
                    message = await decoder.message(record)
                    is_row = type(message) is list and not any(type(x) is dict for x in message)
                    if is_row and not settings.fields.records:  # Such as [time, value].
                        documents.append((message, ()))
                    else:
                        documents += [x for x in decoder.documents(message) if isinstance(x, tuple)]
        return documents[:_MOST_DOCUMENTS]
