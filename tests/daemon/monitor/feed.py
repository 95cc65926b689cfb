"""Messages made to order, and a monitor that is served on a thread of its own."""

import asyncio
import threading
from contextlib import contextmanager

from dyfor.config.monitor import MonitorSettings
from dyfor.daemon.monitor import Monitor, serving
from dyfor.daemon.records import DeadLetter, Origin, Result, encoded_forecast, encoded_letter
from dyfor.engine.messages import Forecast, Regime, Run, Signal, Step


def message(seq, value, forecast, series="load", *, width=1.0, **fields):
    bounds = (None, None) if width is None else (forecast - width, forecast + width)
    usual = {
        "time": seq,
        "status": "ready",
        "forecasts": [Step(1, seq + 1, forecast, *bounds)],
        "top": [Run(run, forecast, 10 * run, f"y[t] + {run}") for run in (1, 2, 3)],
        "regime": Regime(),
        "signal": Signal("flat", "hold"),
    }
    return Forecast(series=series, seq=seq, value=value, **usual | fields)


def commit(monitor, *messages, partition=0, refusals=(), detail=""):
    letters = [DeadLetter.of(b"", Origin(0, 0), None, reason, detail) for reason in refusals]
    result = Result(0, [*map(encoded_forecast, messages)], [*map(encoded_letter, letters)])
    monitor.committed(partition, [result], seconds=0.01)
    monitor.processed(len(messages), [0.001] * len(messages))


@contextmanager
def served(**settings):
    """Yield a monitor and its URL."""
    monitor = Monitor(MonitorSettings.of({"http": "127.0.0.1:0"}, settings))
    server, loop = serving(monitor), asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever)
    thread.start()

    def wait_for(coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, loop).result()

    try:
        url = wait_for(server.__aenter__())
        try:
            yield monitor, url
        finally:
            wait_for(server.__aexit__(None, None, None))
    finally:
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()
