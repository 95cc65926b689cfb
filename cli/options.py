"""The options that several commands share, and the settings that they add up to.

Commands import the rest of dyfor only when they run, so that `--help` is instant.
"""

import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

if TYPE_CHECKING:
    from ..config.settings import Settings


class UsageError(Exception):
    """A wrong call, setting or file. The command prints it and exits with 2."""


def _setting(metavar: str, text: str, *names: str) -> Any:
    panel = "Settings"
    return Option(*names, metavar=metavar, help=text, rich_help_panel=panel, show_default=False)


Profile = Annotated[
    str | None, _setting("NAME", "The model: default, paper, templates or trading-rules.")
]
Season = Annotated[str | None, _setting("N|auto", "Steps in a seasonal cycle. Default: auto.")]
Horizon = Annotated[int | None, _setting("N", "Steps ahead to forecast. Default: 1.")]
Lags = Annotated[int | None, _setting("N", "How many past values a formula may read.")]
Runs = Annotated[int | None, _setting("N", "How many independent searches each series gets.")]
Seed = Annotated[
    int | None, _setting("N", "The random seed. The same seed gives the same messages.")
]
Quantiles = Annotated[str | None, _setting("Q,Q", "Quantiles to forecast, such as 0.1,0.5,0.9.")]
Every = Annotated[
    str | None, _setting("DURATION", "Gather readings into bars of this length, such as 1m or 1d.")
]
Aggregate = Annotated[
    str | None,
    _setting("NAME", "A bar's value: last (the default), mean, sum, min, max, count or rate."),
]
Grace = Annotated[
    str | None, _setting("DURATION", "How long to wait for readings that are out of order.")
]
Threads = Annotated[
    int | None, _setting("N", "How many threads compute. Default: one for each core.")
]
Config = Annotated[Path | None, _setting("FILE", "A TOML file of settings.", "--config")]
Set = Annotated[
    list[str] | None,
    _setting(
        "SECTION.KEY=VALUE", "Any setting that `dyfor config` lists. It may be repeated.", "--set"
    ),
]

_FLAGS = {
    **{name: f"model.{name}" for name in ("profile", "season", "horizon", "lags", "runs", "seed")},
    **{name: f"resample.{name}" for name in ("every", "aggregate", "grace")},
    "quantiles": "model.quantiles",
    "threads": "compute.threads",
}


def settings_from(params: Mapping[str, Any], own: Mapping[str, object] | None = None) -> "Settings":
    """Load the settings of a command from its `context.params`.

    The shared options are found there by name, with `--config` as `config` and `--set` as
    `assignments`. `own` gives the command's other flags by dotted setting; None means not given.
    """
    from ..config.section import SettingsError, merge
    from ..config.settings import load

    chosen = dict(map(_assignment, params.get("assignments") or ()))
    flags = {setting: params.get(flag) for flag, setting in _FLAGS.items()} | dict(own or {})
    chosen |= {name: value for name, value in flags.items() if value is not None}
    file = params.get("config")
    try:
        return load(Path(file) if file else None, merge(*map(_nested, chosen, chosen.values())))
    except SettingsError as error:
        raise UsageError(str(error)) from None


def _assignment(text: str) -> tuple[str, object]:
    name, equals, value = text.partition("=")
    if not equals:
        raise UsageError(f"--set takes section.key=value, as in model.seed=1; got {name!r}")
    if value.startswith(("[", "{", '"')):
        try:
            return name.strip(), tomllib.loads(f"value = {value}")["value"]
        except tomllib.TOMLDecodeError:
            pass  # Plain text, such as an IPv6 address.
    return name.strip(), value


def _nested(name: str, value: object) -> dict[str, Any]:
    table, _, rest = name.partition(".")
    return {table: _nested(rest, value) if rest else value}
