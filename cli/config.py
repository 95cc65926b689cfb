"""`dyfor config`."""

import typer

from . import options


def config(
    context: typer.Context,
    profile: options.Profile = None,
    season: options.Season = None,
    horizon: options.Horizon = None,
    lags: options.Lags = None,
    runs: options.Runs = None,
    seed: options.Seed = None,
    threads: options.Threads = None,
    config: options.Config = None,
    assignments: options.Set = None,
) -> None:
    """Print the settings in force as TOML, with secrets hidden."""
    typer.echo(options.settings_from(context.params).to_toml(), nl=False)
