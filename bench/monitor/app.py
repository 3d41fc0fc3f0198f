"""The routes. Each is a GET, and no part of a request ever becomes part of a path."""

import math
from collections.abc import Callable
from pathlib import Path

from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import FileResponse, JSONResponse, PlainTextResponse, Response
from starlette.routing import Route

from analysis.report.assets import STATIC, lean_plotly_js
from bench.monitor import HISTORIES_FILE, REPORT_FILE, traces
from bench.monitor.samples import Snapshot
from bench.monitor.view import CampaignView
from config.errors import InputError

_OWN = Path(__file__).parent / "static"
# Windows takes types from its registry, where .js is often text/plain.
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".json": "application/json"}
_LATEST = 1e10
"""Seconds; three centuries."""


def application(view: CampaignView) -> Starlette:
    def samples_of(request: Request) -> Snapshot:
        if (cell := view.cells.get(request.query_params.get("cell", ""))) is None:
            raise HTTPException(404, "The campaign has no such cell.")
        return cell.look()

    def overview(_: Request) -> Response:
        return JSONResponse(view.overview())

    def trace(request: Request) -> Response:
        start, end, last = (_seconds(request, name) for name in ("start", "end", "last"))
        return JSONResponse(traces.trace(samples_of(request), start, end, last))

    def excitation(request: Request) -> Response:
        return JSONResponse(traces.excitation(samples_of(request), view.settings))

    def derived(name: str) -> Callable[[Request], Response]:
        def respond(_: Request) -> Response:
            if (path := view.file(name)) is None:
                raise HTTPException(404, "It is written after the first checkpoint.")
            # Read at once: on Windows a file that is open cannot be replaced. The report has a policy of its own.
            headers = {"Content-Security-Policy": "frame-ancestors 'none'"}
            return Response(path.read_bytes(), media_type=_TYPES[path.suffix], headers=headers)

        return respond

    script = lean_plotly_js().encode()

    def plotly(_: Request) -> Response:
        # Its 5 MB are worth keeping on a phone.
        return Response(script, media_type=_TYPES[".js"], headers={"Cache-Control": "max-age=86400"})

    assets = (STATIC / "figures.js", STATIC / "page.css", *_OWN.glob("*.js"), _OWN / "monitor.css")
    routes = [
        Route("/", _asset(_OWN / "monitor.html")),
        *(Route(f"/static/{path.name}", _asset(path)) for path in assets),
        Route("/static/plotly.min.js", plotly),
        Route("/api/overview", overview),
        Route("/api/trace", trace),
        Route("/api/excitation", excitation),
        Route("/api/histories", derived(HISTORIES_FILE)),
        Route(f"/{REPORT_FILE}", derived(REPORT_FILE)),
    ]
    return Starlette(routes=routes, exception_handlers={InputError: _unavailable, OSError: _unavailable})


def _asset(path: Path) -> Callable[[Request], Response]:
    return lambda _: FileResponse(path, media_type=_TYPES[path.suffix])


def _seconds(request: Request, name: str) -> float | None:
    if name not in request.query_params:
        return None
    try:
        seconds = float(request.query_params[name])
    except ValueError:
        seconds = math.nan
    if not 0 <= seconds <= _LATEST:
        raise HTTPException(400, f"{name} is a number of seconds, from 0.")
    return seconds


def _unavailable(_: Request, error: Exception) -> Response:
    return PlainTextResponse(f"The campaign cannot be read: {error}", 503)
