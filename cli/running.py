"""What the commands over the daemon share: the options that find a group, and the exit status."""

import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from .options import UsageError, settings_from
from .repair_command import explain

if TYPE_CHECKING:
    from ..config.settings import Settings


def _option(name: str, metavar: str, text: str) -> Any:
    return typer.Option(name, metavar=metavar, help=text, show_default=False)


Brokers = Annotated[
    str | None, _option("--brokers", "HOST:PORT", "Kafka's brokers, with commas between.")
]
Group = Annotated[str | None, _option("--group", "NAME", "The consumer group. Default: dyfor.")]
InputTopic = Annotated[
    str | None, _option("--input-topic", "NAME", "The feed's topic. Default: observations.")
]
OutputTopic = Annotated[
    str | None, _option("--output-topic", "NAME", "The topic of forecasts. Default: forecasts.")
]
Folder = Annotated[
    Path | None, _option("--state", "DIR", "The folder that holds the state if there is no broker.")
]

_FLAGS = {
    **{name: f"kafka.{name}" for name in ("brokers", "group", "input_topic", "output_topic")},
    "folder": "state.folder",
    "http": "monitor.http",
    "feed_format": "fields.format",
}


@contextmanager
def daemon_settings(params: Mapping[str, Any], *, kafka: bool = False) -> Iterator["Settings"]:
    """Load the settings and start the log. A halt within ends the command with its message."""
    from ..daemon import logs
    from ..daemon.errors import HaltError, SetupError

    flags = {setting: params.get(flag) for flag, setting in _FLAGS.items()}
    if params.get("folder"):
        if params.get("brokers"):
            raise UsageError(
                "with --brokers the state is in Kafka, so leave out --state; "
                "`dyfor state load DIR` copies a folder there"
            )
        flags["kafka.brokers"] = ""  # The flag beats brokers from a file or a variable.
    settings = settings_from(params, flags)
    if kafka and not settings.kafka.brokers:
        raise UsageError("give --brokers HOST:PORT, or kafka.brokers in the configuration")
    logs.configure(settings.log)
    try:
        yield settings
    except HaltError as error:
        message = explain(error, settings, params.get("config"))
        if isinstance(error, SetupError):
            raise UsageError(message) from None
        typer.echo(f"dyfor: {message}", err=True)
        raise typer.Exit(1) from None


def require_standard_streams(settings: "Settings") -> None:
    """Refuse to run without a broker if standard input or output is closed.

    The next file to be opened would get its descriptor, and be read or written in its place.
    """
    for name, stream in {"input": sys.stdin, "output": sys.stdout}.items():
        if stream is None and not settings.kafka.brokers:
            raise UsageError(f"standard {name} is closed. Connect it, or give --brokers HOST:PORT")


def folder_of(settings: "Settings") -> Path:
    """Return the folder of state, for a command that has no broker to turn to."""
    if settings.state.folder is None:
        raise UsageError("say where the state is: --state DIR, or --brokers HOST:PORT")
    return settings.state.folder


def printable(text: str) -> str:
    """Spell out the control characters in a feed's text, which a terminal would obey."""
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)


def counted(count: int, noun: str) -> str:
    """Return a number with its noun, as in "1 record" and "2 records"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
