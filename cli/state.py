"""`dyfor state`: the changes to stored state that only an operator can decide on."""

from fnmatch import fnmatchcase
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from . import options, running
from .compiling import compile_models
from .running import counted

if TYPE_CHECKING:
    from ..config.settings import Settings
    from ..daemon.kafka.maintenance.move import Moved

state = typer.Typer(no_args_is_help=True, help="Load, save, move or repair stored state.")

_LISTED = 20

Directory = Annotated[
    Path, typer.Argument(metavar="DIR", help="A folder of state, as `dyfor run --state DIR` keeps.")
]
Partitioner = Annotated[
    Literal["murmur2", "crc32", "fnv1a"] | None,
    typer.Option(
        help="How the feed hashes keys, if its records do not show that yet: murmur2 for Java's "
        "clients, crc32 for librdkafka's, fnv1a for Sarama."
    ),
]
_KEEP = typer.Option(
    help="Which copy to keep of a series that is in several partitions: the one with the latest "
    "reading, or the one with the most observations."
)


def _stored_topic(flag: str) -> object:
    text = "Default: the topic that the group's state names."
    return typer.Option(flag, metavar="NAME", help=text, show_default=False)


InputTopic = Annotated[str | None, _stored_topic("--input-topic")]
OutputTopic = Annotated[str | None, _stored_topic("--output-topic")]


@state.command()
def load(
    context: typer.Context,
    directory: Directory,
    brokers: running.Brokers = None,
    input_topic: running.InputTopic = None,
    output_topic: running.OutputTopic = None,
    group: running.Group = None,
    partitioner: Partitioner = None,
    config: options.Config = None,
    assignments: options.Set = None,
) -> None:
    """Copy a folder's series into Kafka, so that a new or stopped group starts already trained."""
    import asyncio

    from ..daemon import duplicates
    from ..daemon.embedded.store import peek
    from ..daemon.kafka import maintenance
    from ..daemon.state import StateStore

    with running.daemon_settings(context.params, kafka=True) as settings:
        series = StateStore(peek(directory)).series
        retry = ["load", str(directory.absolute())]
        loaded = asyncio.run(maintenance.load(settings, series, partitioner, retry))
        _say(*duplicates.report(loaded.duplicates))
    placement = loaded.placement
    by = (
        f", placed by {placement.partitioner}" if loaded.series and placement.partitions > 1 else ""
    )
    _say(
        f"Loaded {loaded.series:,} series into {settings.kafka.changelog}, "
        f"for the input {loaded.input_topic}{by}."
    )
    if known := len(series) - loaded.series:
        _say(f"The group has {known:,} of the folder's series already, and keeps its own copies.")


@state.command()
def save(
    context: typer.Context,
    directory: Directory,
    brokers: running.Brokers = None,
    group: running.Group = None,
    keep: Annotated[Literal["newest", "longest"], _KEEP] = "newest",
    config: options.Config = None,
    assignments: options.Set = None,
) -> None:
    """Copy a group's series out of Kafka into a folder. The daemon may be running."""
    import asyncio

    from ..daemon import duplicates
    from ..daemon.embedded.store import Store
    from ..daemon.kafka.changelog import read_all
    from ..daemon.state import StateStore

    with running.daemon_settings(context.params, kafka=True) as settings:
        partitions = [StateStore(each).series for each in asyncio.run(read_all(settings.kafka))]
        series = {name: stored for each in partitions for name, stored in each.items()}
        duplicated = duplicates.find(partitions)
        for name, copies in duplicated.items():
            series[name] = partitions[duplicates.choose(copies, keep).partition][name]
        with Store(directory) as store:
            store.write(store.state.update(series))
    _say(*duplicates.report(duplicated, keep))
    if duplicated:
        other = "longest" if keep == "newest" else "newest"
        _say(f"A folder holds one copy of each series. --keep {other} would choose the other way.")
    _say(f"Saved {len(series):,} series in {directory}.")


@state.command()
def move(
    context: typer.Context,
    brokers: running.Brokers = None,
    input_topic: InputTopic = None,
    output_topic: OutputTopic = None,
    group: running.Group = None,
    partitioner: Partitioner = None,
    keep: Annotated[Literal["newest", "longest"] | None, _KEEP] = None,
    config: options.Config = None,
    assignments: options.Set = None,
) -> None:
    """Move a stopped group's series to the partitions that their records go to now.

    Run it after adding partitions or turning on kafka.repartition, with the daemon's own settings.
    """
    import asyncio

    from ..daemon import duplicates
    from ..daemon.kafka import maintenance
    from ..daemon.monitor import Monitor
    from ..daemon.resources import Resources

    with running.daemon_settings(context.params, kafka=True) as settings:
        compile_models(settings)
        resources = Resources(settings, Monitor(settings.monitor), reconfigure=False)
        moved = asyncio.run(maintenance.move(resources, partitioner, keep))
    _say(*duplicates.report(moved.duplicates, keep), *_changes(moved, settings))


def _changes(moved: "Moved", settings: "Settings") -> list[str]:
    kafka, placement, lines = settings.kafka, moved.placement, []
    if moved.repartitioned:
        lines.append(
            f"Group {kafka.group} reads through {kafka.repartition_topic}, "
            "so run the daemon with kafka.repartition = true."
        )
    if moved.partitions_before < placement.partitions:
        lines.append(
            f"Grew {kafka.changelog} from {moved.partitions_before} to "
            f"{placement.partitions} partitions."
        )
    if moved.records:
        lines.append(
            f"Processed {counted(moved.records, 'record')} that waited in the old partitions, "
            f"and sent their forecasts to {moved.output_topic}."
        )
    what = "their records' keys" if placement.keys else "their names"
    by = f", by {placement.partitioner} of {what}" if moved.series else ""
    return [*lines, f"Moved {moved.series:,} series{by}. The daemon can start."]


@state.command()
def resume(
    context: typer.Context,
    start: Annotated[
        Literal["earliest", "latest", "group", "stored"],
        typer.Option(
            "--from",
            help="Where to go on from: the oldest record, the end of the topic, the consumer "
            "group's offset, or the offset in the stored state.",
        ),
    ],
    brokers: running.Brokers = None,
    input_topic: InputTopic = None,
    output_topic: OutputTopic = None,
    group: running.Group = None,
    config: options.Config = None,
    assignments: options.Set = None,
) -> None:
    """Reset the offsets of the partitions that halted the daemon. The group must be stopped."""
    import asyncio

    from ..daemon.kafka import maintenance

    with running.daemon_settings(context.params, kafka=True) as settings:
        resumed = asyncio.run(maintenance.resume(settings.kafka, start))
    for (topic, partition), before, after in resumed:
        was = "It had no stored offset" if before is None else f"Its stored offset was {before}"
        _say(f"Partition {partition} of {topic} goes on from offset {after}. {was}.")
    if not resumed:
        _say("Every partition's input continues where its state left off, so nothing was changed.")


@state.command()
def reprocess(
    context: typer.Context,
    brokers: running.Brokers = None,
    input_topic: InputTopic = None,
    output_topic: OutputTopic = None,
    group: running.Group = None,
    config: options.Config = None,
    assignments: options.Set = None,
) -> None:
    """Have the daemon read its dead-lettered records again. The group must be stopped.

    Only records of which nothing was used are read again, so no forecast is repeated.
    """
    import asyncio

    from ..daemon.kafka import maintenance

    with running.daemon_settings(context.params, kafka=True) as settings:
        outcomes = asyncio.run(maintenance.reprocess(settings.kafka))
    for (topic, partition), records, offset, deleted, over_limit in outcomes:
        where = f"Partition {partition} of {topic}"
        if records:
            _say(f"{where} will read {counted(records, 'record')} again, from offset {offset}.")
        if deleted:
            _say(f"{where} no longer holds {deleted:,} of its dead-lettered records.")
        if over_limit:
            _say(f"{where} has {over_limit:,} older ones beyond the limit, which are left out.")
    if any(each.records for each in outcomes):
        _say("Start the daemon with the corrected settings.")
    else:
        _say("No dead-lettered record can be read again, so nothing was changed.")


@state.command()
def forget(
    context: typer.Context,
    series: Annotated[
        list[str] | None, typer.Argument(help="The exact names of series.", show_default=False)
    ] = None,
    patterns: Annotated[
        list[str] | None,
        typer.Option(
            "--match",
            metavar="PATTERN",
            help="Forget the series that match a shell pattern, as in 'pod-*'. It may be repeated.",
        ),
    ] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="List the series, and delete nothing.")
    ] = False,
    folder: running.Folder = None,
    brokers: running.Brokers = None,
    input_topic: InputTopic = None,
    output_topic: OutputTopic = None,
    group: running.Group = None,
    config: options.Config = None,
    assignments: options.Set = None,
) -> None:
    """Delete series. The group, or the daemon on the folder, must be stopped.

    A series that comes again starts anew, with seq 1.
    """
    import asyncio

    from ..daemon.embedded import store
    from ..daemon.kafka import maintenance
    from ..daemon.state import names
    from .inspect import read_records

    if not series and not patterns:
        raise options.UsageError("name the series to forget, or give --match PATTERN")
    exact = set(series or ())

    def select(name: str) -> bool:
        return name in exact or any(fnmatchcase(name, pattern) for pattern in patterns or ())

    with running.daemon_settings(context.params) as settings:
        if dry_run:
            found = {
                name for each in read_records(settings) for name in filter(select, names(each))
            }
        elif settings.kafka.brokers:
            found = asyncio.run(maintenance.forget(settings.kafka, select))
        else:
            found = store.forget(running.folder_of(settings), select)
    listed = sorted(found)[: None if dry_run else _LISTED]
    for name in listed:
        typer.echo(running.printable(name), err=not dry_run)
    if len(listed) < len(found):
        _say(f"... and {len(found) - len(listed):,} more")
    _say(f"{'Would forget' if dry_run else 'Forgot'} {len(found):,} series.")
    if unknown := [name for name in series or () if name not in found]:
        hint = ". Give a pattern with --match" if any("*" in name for name in unknown) else ""
        raise options.UsageError(f"there is no series {', '.join(map(repr, unknown))}{hint}")


def _say(*lines: str) -> None:
    for line in lines:
        typer.echo(line, err=True)
