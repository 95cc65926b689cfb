"""`dyfor tail`."""

from contextlib import aclosing, suppress
from fnmatch import fnmatchcase
from typing import TYPE_CHECKING, Annotated

import typer

from . import options, running

if TYPE_CHECKING:
    from ..engine.messages import Forecast, Step


def tail(
    context: typer.Context,
    brokers: running.Brokers = None,
    output_topic: Annotated[
        str | None,
        typer.Option(
            "--topic",
            "--output-topic",
            metavar="NAME",
            help="The topic to follow. Default: forecasts.",
        ),
    ] = None,
    series: Annotated[
        str,
        typer.Option(metavar="PATTERN", help="Show only the series that match, as in 'load-*'."),
    ] = "*",
    from_start: Annotated[
        bool, typer.Option("--from-start", help="Begin with the oldest message, not the last few.")
    ] = False,
    count: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="End after this many messages.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print each message as JSON.")] = False,
    config: options.Config = None,
    assignments: options.Set = None,
) -> None:
    """Follow the forecast topic, or the dead letters, and print each message readably."""
    import asyncio

    from ..daemon.kafka.tail import follow

    async def show() -> None:
        shown = 0
        async with aclosing(follow(settings.kafka, topic, from_start=from_start)) as values:
            async for value in values:
                name, line = _read(value)
                if fnmatchcase(name, series):
                    typer.echo(value if as_json else running.printable(line))
                    if (shown := shown + 1) == count:
                        return

    # It is kept apart from the settings, which refuse the dead letters' topic as the output's.
    with running.daemon_settings(context.params | {"output_topic": None}, kafka=True) as settings:
        topic = output_topic or settings.kafka.output_topic
        asyncio.run(show())


def _read(value: bytes) -> tuple[str, str]:
    """Return a message's series, and a line that says what the message does."""
    import msgspec

    from ..daemon.records import DeadLetter
    from ..engine.messages import Forecast

    with suppress(ValueError):
        forecast = msgspec.json.decode(value, type=Forecast)
        return forecast.series, _line(forecast)
    with suppress(ValueError):
        letter = msgspec.json.decode(value, type=DeadLetter)
        where = f"partition {letter.partition}, offset {letter.offset}"
        name = letter.series or ""
        return name, f"{name or '?'}  {where}  {letter.reason}: {letter.detail}"
    return "", value[:200].decode(errors="replace")


def _line(forecast: "Forecast") -> str:
    signal, steps = forecast.signal, forecast.forecasts
    parts = [
        f"{forecast.series} #{forecast.seq}",
        str(forecast.time) if forecast.time is not None else "",
        f"{forecast.value:.6g} → {_step(steps[0])}",
        f"step {len(steps)}: {_step(steps[-1])}" if len(steps) > 1 else "",
        forecast.status if forecast.status != "ready" else "",
        "shifting" if forecast.regime.state == "shifting" else "",
        signal.position if signal else "",
        signal.action.upper() if signal and signal.action != "hold" else "",
        (forecast.top[0].formula or "") if forecast.top else "",
    ]
    return "  ".join(part for part in parts if part)


def _step(step: "Step") -> str:
    interval = "" if step.lower is None else f" [{step.lower:.6g}, {step.upper:.6g}]"
    return f"{step.value:.6g}{interval}"
