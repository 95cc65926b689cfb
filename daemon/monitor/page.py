"""The live page: its files, and the two private JSON routes that it polls."""

import heapq
import math
import time
from collections.abc import Callable
from importlib.resources import files
from ipaddress import ip_address
from pathlib import Path
from typing import Any

import msgspec
from aiohttp import web
from aiohttp.typedefs import Handler

from ...engine import scores
from .monitor import Monitor
from .stats import MAX_SERIES, SHORT_POINTS, SeriesStats

ROWS = 50

_STATIC = Path(__file__).parent / "static"
_HEADERS = {
    # Plotly writes styles into the page. Nothing else inline, and nothing from outside, may load.
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; connect-src 'self'; "
    "style-src 'self' 'unsafe-inline'; img-src data:; base-uri 'none'; form-action 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}
_ORDERS: dict[str, Callable[[tuple[str, SeriesStats]], Any]] = {
    "name": lambda each: each[0],
    "best": lambda each: math.inf if (skill := each[1].skill) is None else -skill,
    "worst": lambda each: math.inf if (skill := each[1].skill) is None else skill,
    "silent": lambda each: each[1].updated,
}


def add_to(application: web.Application, monitor: Monitor) -> None:
    """Add the page's routes."""

    async def overview(request: web.Request) -> web.Response:
        _refuse_other_sites(request)
        order = request.query.get("order", "name")
        if order not in _ORDERS:
            raise web.HTTPBadRequest(text=f"order should be one of {', '.join(_ORDERS)}\n")
        return _json(_overview(monitor, request.query.get("match", ""), order))

    async def series(request: web.Request) -> web.Response:
        _refuse_other_sites(request)
        name = request.query.get("name", "")
        if (stats := monitor.series_stats.get(name)) is None:
            return _json(None)
        monitor.series_stats.lengthen(name)
        return _json(_detail(name, stats, monitor.settings.unusual_below))

    plotly = Path(str(files("plotly") / "package_data" / "plotly.min.js"))
    application.add_routes(
        [
            web.get("/", _file(_STATIC / "index.html")),
            web.get("/page/overview", overview),
            web.get("/page/series", series),
            *(web.get(f"/page/{path.name}", _file(path)) for path in (plotly, *_STATIC.iterdir())),
        ]
    )


def _overview(monitor: Monitor, match: str, order: str) -> dict[str, Any]:
    """Return the totals and one screen of series, however many there are."""
    wanted, score = match.casefold(), monitor.series_stats.score
    matches = [each for each in monitor.series_stats if wanted in each[0].casefold()]
    letter = monitor.last_dead_letter
    return {
        "obstacles": monitor.health.readiness_failures(),
        "forecasts": monitor.forecasts,
        "readings": monitor.readings,
        "unusual": monitor.unusual,
        "skipped": monitor.skipped_readings,
        "dead_letters": monitor.dead_letters,
        "last_dead_letter": letter and {"reason": letter.reason, "detail": letter.detail},
        "warnings": list(monitor.mapping.current.values()),
        "skill": scores.skill(score.error, score.last_value_error),
        "series": len(monitor.series_stats),
        "full": len(monitor.series_stats) >= MAX_SERIES,
        "matches": len(matches),
        "rows": [
            {
                "name": name,
                "value": stats.value,
                "unusual": stats.is_unusual(monitor.settings.unusual_below),
                "skill": stats.skill,
                "recent": [point.actual for point in stats.points(SHORT_POINTS)],
            }
            for name, stats in heapq.nsmallest(ROWS, matches, key=_ORDERS[order])
        ],
    }


def _detail(name: str, stats: SeriesStats, unusual_below: float) -> dict[str, Any]:
    points = stats.points()
    times = [*[None] * len(points), *(stats.times or ())][-len(points) :]
    return {
        "name": name,
        "age": time.time() - stats.updated,
        "skill": stats.skill,
        "coverage": stats.coverage,
        "latest": msgspec.Raw(stats.message),
        "unusual": stats.is_unusual(unusual_below),
        "unusual_below": unusual_below,
        "horizon": stats.horizon,
        "points": [
            {"seq": seq, "time": when, **point._asdict()}
            for seq, (when, point) in enumerate(
                zip(times, points, strict=True), start=stats.seq - len(points) + 1
            )
        ],
    }


def _refuse_other_sites(request: web.Request) -> None:
    """Prevent DNS rebinding, in which a web site points its own name at a visitor's loopback."""
    address = request.get_extra_info("sockname")
    if address and _is_loopback(address[0]) and not _is_local_name(request.url.host or ""):
        raise web.HTTPForbidden(text="on loopback, open this page as localhost or by its address\n")


def _is_loopback(address: str) -> bool:
    return ip_address(address).is_loopback


def _is_local_name(host: str) -> bool:
    try:
        ip_address(host)
    except ValueError:
        return host == "localhost" or host.endswith(".localhost")
    return True


def _file(path: Path) -> Handler:
    async def send(_: web.Request) -> web.FileResponse:
        return web.FileResponse(path, headers=_HEADERS)

    return send


def _json(content: object) -> web.Response:
    body = msgspec.json.encode(content)
    return web.Response(body=body, content_type="application/json", headers=_HEADERS)
