"""`dyfor run`."""

import os
import signal
import sys
from typing import TYPE_CHECKING, Annotated

import typer

from . import options, running
from .compiling import compile_models

if TYPE_CHECKING:
    from ..config.settings import Settings

Http = Annotated[
    str | None,
    typer.Option(
        metavar="HOST:PORT|off",
        help="Where to serve metrics, health checks and the live page. Default: 127.0.0.1:9464.",
        show_default=False,
    ),
]
Format = Annotated[
    str | None,
    typer.Option(
        "--format",
        metavar="NAME",
        help="The feed's format: json (the default), telegraf, influx, prometheus, otlp "
        "or debezium.",
        show_default=False,
    ),
]


def run(
    context: typer.Context,
    brokers: running.Brokers = None,
    input_topic: running.InputTopic = None,
    output_topic: running.OutputTopic = None,
    group: running.Group = None,
    folder: running.Folder = None,
    http: Http = None,
    feed_format: Format = None,
    every: options.Every = None,
    aggregate: options.Aggregate = None,
    grace: options.Grace = None,
    profile: options.Profile = None,
    season: options.Season = None,
    horizon: options.Horizon = None,
    quantiles: options.Quantiles = None,
    lags: options.Lags = None,
    runs: options.Runs = None,
    seed: options.Seed = None,
    threads: options.Threads = None,
    config: options.Config = None,
    assignments: options.Set = None,
) -> None:
    """Forecast each observation as it arrives, from Kafka or from standard input."""
    import asyncio

    from ..daemon.logs import log

    # Until the daemon has its own handler there is nothing to finish. As a container's first
    # process it would otherwise ignore the signal.
    signal.signal(signal.SIGTERM, lambda *_: os._exit(0))
    with running.daemon_settings(context.params) as settings:
        running.require_standard_streams(settings)
        if not settings.kafka.brokers and (input_topic or output_topic or group):
            log.warning("there is no --brokers, so standard input is read, and no topic")
        asyncio.run(_serve(settings))


async def _serve(settings: "Settings") -> None:
    from ..config import ignored
    from ..daemon.garbage import collect_rarely
    from ..daemon.logs import log
    from ..daemon.monitor import ListenError, Monitor, serving
    from ..daemon.tasks import in_background, stop_on_signals

    for sentence in ignored.warnings(settings.in_use()):
        log.warning(sentence)
    monitor = Monitor(settings.monitor)
    try:
        async with serving(monitor) as url:
            if url:
                log.info("serving metrics and health", url=url)
            monitor.not_ready("compiling")
            await in_background(compile_models, settings)
            collect_rarely()
            stop = stop_on_signals(settings.daemon.stop_seconds)
            if settings.kafka.brokers:
                from ..daemon.kafka import service as kafka

                await kafka.serve(settings, monitor, stop)
            else:
                from ..daemon.embedded import lines
                from ..daemon.embedded import service as embedded

                if sys.stdin.isatty():
                    log.info("type a number or a JSON observation on each line; Ctrl-D ends")
                await embedded.serve(lines.read(0), lines.write, settings, monitor, stop)
    except ListenError as error:
        raise options.UsageError(str(error)) from None
