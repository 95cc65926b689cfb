"""`dyfor preview`."""

import shlex
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from . import options, running
from .run import Format
from .running import counted

if TYPE_CHECKING:
    from ..config.settings import Settings
    from ..daemon.preview.sampling import Sampled
    from ..daemon.preview.suggestions import Suggestion
    from ..daemon.preview.trial import SeriesTrial, Trial

_SHOWN_SERIES = 12
_SHOWN_VALUES = 4
_FLAGS = {"fields.format": "--format", "resample.every": "--every", "resample.grace": "--grace"}
_SKIPS = {
    "tombstone": "tombstones",
    "filtered": "did not pass fields.where",
    "deleted": "deleted rows",
    "no_value": "held no number, as a heartbeat or a stale marker does",
}


def preview(
    context: typer.Context,
    file: Annotated[
        Path | None,
        typer.Argument(
            help="A file with a record on each line. The default is standard input.",
            show_default=False,
        ),
    ] = None,
    brokers: running.Brokers = None,
    input_topic: running.InputTopic = None,
    count: Annotated[
        int, typer.Option(metavar="N", min=1, help="How many records to sample.")
    ] = 500,
    feed_format: Format = None,
    every: options.Every = None,
    aggregate: options.Aggregate = None,
    grace: options.Grace = None,
    config: options.Config = None,
    assignments: options.Set = None,
) -> None:
    """Show how a topic or a file would be read, and which flags would fit it better.

    It reads a topic's latest records or a file's first ones, and changes nothing.
    """
    import asyncio

    if file and brokers:
        raise options.UsageError("give either a file or --brokers, not both")
    with running.daemon_settings(context.params) as settings:
        for line in asyncio.run(_report(context.params, settings)):
            typer.echo(running.printable(line))


async def _report(params: Mapping[str, Any], settings: "Settings") -> list[str]:
    from ..daemon.decoding import SchemaRegistry
    from ..daemon.preview import trial
    from ..daemon.preview.suggestions import Adviser

    def settings_with(changes: Mapping[str, str]) -> "Settings":
        return options.settings_from(params, {"fields.format": settings.fields.format, **changes})

    sample = await _sample(params["file"], params["count"], settings)
    if not sample:
        return ["There are no records to preview."]
    registry = SchemaRegistry(settings.registry) if settings.registry.url else None
    given = await trial.run(sample, settings, registry)
    suggestion = await Adviser(sample, settings_with, registry).suggest(given)
    place = "offset" if sample[0].topic else "line"
    lines = [*_outcome(given, place), *_advice(suggestion, place)]
    for remark in _remarks(suggestion, settings, keyed=any(each.record.key for each in sample)):
        lines += ["", remark]
    return lines


async def _sample(file: str | Path | None, count: int, settings: "Settings") -> list["Sampled"]:
    from ..daemon.preview import sampling

    if file is None and settings.kafka.brokers:
        kafka, share = settings.kafka, -(-count // len(settings.kafka.input_topics))
        samples = [await sampling.from_topic(kafka, topic, share) for topic in kafka.input_topics]
        return [each for sample in samples for each in sample]
    if file is None or str(file) == "-":
        if sys.stdin is None or (file is None and sys.stdin.isatty()):
            raise options.UsageError("give a file, --brokers HOST:PORT, or records on a pipe")
        return sampling.from_file(sys.stdin.buffer, count)
    try:
        with Path(file).open("rb") as stream:
            return sampling.from_file(stream, count)
    except OSError as error:
        raise options.UsageError(f"cannot read {file}: {error.strerror}") from None


def _outcome(trial: "Trial", place: str) -> Iterator[str]:
    yield (
        f"{counted(trial.records, 'record')}: {counted(trial.readings, 'reading')} in "
        f"{len(trial.series):,} series, {trial.skipped.total():,} skipped, "
        f"{trial.refusals():,} refused."
    )
    if trial.series:
        yield ""
        yield from _table(trial.series)
    if trial.skipped or trial.refused or trial.warnings:
        yield ""
    for skip, count in trial.skipped.items():
        yield f"Skipped {count:,}: {_SKIPS[skip]}."
    for reason, each in trial.refused.items():
        detail = each.detail.removesuffix(", or run dyfor preview")
        yield f"Refused {each.count:,} as {reason}. The first is at {place} {each.offset}: {detail}"
    for warning in trial.warnings.values():
        yield f"Warning: {warning}"


def _table(series: Mapping[str, "SeriesTrial"]) -> Iterator[str]:
    """Yield a line for each of the first series. Its name comes last, because names may be long."""
    rows = [("Points", "First time", "Last time", "First values", "Series")]
    for name, each in sorted(series.items())[:_SHOWN_SERIES]:
        points = each.observations
        ends = [each.written_time(point) for point in points[:1] + points[-1:]] or ["", ""]
        values = " ".join(f"{point.value:.10g}" for point in points[:_SHOWN_VALUES])
        if inputs := sorted({x for point in points for x in (*point.inputs, *point.ahead)}):
            name += f" (inputs: {', '.join(inputs)})"
        rows.append((f"{len(points):,}", ends[0], ends[1], values, name))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        yield "  ".join(map(str.ljust, row, widths)).rstrip()
    if len(series) > _SHOWN_SERIES:
        yield f"... and {len(series) - _SHOWN_SERIES:,} more series."


def _advice(suggestion: "Suggestion", place: str) -> Iterator[str]:
    if not suggestion.changes:
        return
    words = [
        word
        for name, value in suggestion.changes.items()
        for word in ((_FLAGS[name], value) if name in _FLAGS else ("--set", f"{name}={value}"))
    ]
    yield from ("", "These flags fit the sample better:", "", f"  {shlex.join(words)}", "")
    if suggestion.other_values:
        others = ", ".join(suggestion.other_values[:8])
        yield from (f"The value is a guess. There are other numbers at {others}.", "")
    first, *rest = _outcome(suggestion.outcome, place)
    yield from (f"With them, {first}", *rest)


def _remarks(suggestion: "Suggestion", settings: "Settings", *, keyed: bool) -> Iterator[str]:
    """Yield what the sample hints at, but only the user can decide."""
    from ..daemon.decoding.mapping import UNNAMED

    trial, series = suggestion.outcome, suggestion.outcome.series
    if suggestion.changes and list(series) == [UNNAMED]:
        yield (
            "No field seems to name a series, so all readings form one. "
            "If they come from several sources, tell them apart with fields.series."
        )
    if keyed and trial.readings == len(series) > _SHOWN_SERIES:
        yield (
            "No series has a second reading in the sample, so try a larger --count. If the keys "
            "identify records and not series, set fields.use_key = false and fields.series."
        )
    if counters := [name for name, each in series.items() if each.is_counter]:
        how = "with --every 1m --aggregate rate"
        if len(counters) < len(series):  # The flags would turn the gauges into rates too.
            how = 'with every = "1m" and aggregate = "rate" under [series."PATTERN".resample]'
        yield (
            f"The values only rise in {len(counters):,} series, such as {counters[0]!r}. "
            f"Forecast the rate of a counter {how}"
        )
    if (split := trial.split_series) and not settings.kafka.repartition:
        yield (
            f"Warning: more than one partition has readings of {len(split):,} series, such as "
            f"{split[0]!r}, so each would be learned in pieces. Add --set kafka.repartition=true"
        )
