"""The page's files, the JSON that it polls, and the requests that change something."""

import ipaddress
import json
from pathlib import Path
from typing import Any

from aiohttp import web
from aiohttp.typedefs import Handler

from acqd.bus import topics
from acqd.bus.health import Status
from acqd.errors import AcqdError, InputError
from acqd.web import health
from acqd.web.analysis import AnalysisWorker
from acqd.web.control import Access, Relay
from acqd.web.headline import Headline, headline, may_leave
from acqd.web.runs import StoredRuns
from acqd.web.section import LatestSection
from acqd.web.stations import Seen, Stations

STATIC = Path(__file__).parent / "static"
HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; "
    "connect-src 'self'; img-src 'self'; base-uri 'none'; form-action 'none'; "
    "frame-ancestors 'none'; require-trusted-types-for 'script'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}


def application(
    board: Stations, analyses: AnalysisWorker, access: Access, data: Path | None, *, local: bool
) -> web.Application:
    relay, section = Relay(board), LatestSection(board.bus)

    async def page(_: web.Request) -> web.FileResponse:
        return web.FileResponse(STATIC / "index.html")

    async def runs_page(_: web.Request) -> web.FileResponse:
        return web.FileResponse(STATIC / "runs.html")

    async def stations(request: web.Request) -> web.Response:
        found = [_summary(board, name, seen) for name, seen in sorted(board.stations.items())]
        control = "off" if not access.control else "on" if access.has_token(request) else "locked"
        offered = {"control": control, "runs": data is not None, "section": section.summary}
        return web.json_response({"broker_error": board.bus.error, "stations": found, **offered})

    async def station(request: web.Request) -> web.Response:
        name = request.match_info["name"]
        if (seen := board.stations.get(name)) is None:
            raise web.HTTPNotFound(text="no such station has been heard")
        analyses.offer(name, seen.history)
        reply = web.json_response(_detail(board, name, seen, request.query.get("after", "")))
        if not local:
            reply.enable_compression()
        return reply

    async def command(request: web.Request) -> web.Response:
        reply = await relay.send(request.match_info["name"], await access.body_of(request))
        return web.json_response(body=reply.encode())

    guards = [_only_local_names] if local else []
    app = web.Application(middlewares=[*guards, _errors_as_sentences])
    app.router.add_get("/", page)
    app.router.add_get("/api/stations", stations)
    app.router.add_get("/api/stations/{name}", station)
    app.router.add_get("/api/section.png", section.picture)
    app.router.add_post("/api/stations/{name}/commands", command)
    if data is not None:
        app.router.add_get("/runs", runs_page)
        StoredRuns(data, access).add_routes(app)
    app.router.add_static("/static", STATIC)
    app.on_response_prepare.append(_add_headers)
    return app


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _summary(board: Stations, name: str, seen: Seen) -> dict[str, Any]:
    status = seen.status
    stale = board.staleness(name)
    said = headline(status, seen.sounded) if status and not stale else None
    return {
        "name": name,
        "state": status and status.state,
        "level": _level(status, said) if status and said else "bad",
        "headline": said and said._asdict(),
        "stale": stale,
    }


def _level(status: Status, said: Headline) -> health.Level:
    return max(said.level, health.worst(status, done=may_leave(said)), key=health.LEVELS.index)


def _detail(board: Stations, name: str, seen: Seen, after: str) -> dict[str, Any]:
    token, _, number = after.partition("-")
    known = int(number[:18]) if token == seen.token and number.isdecimal() else 0
    entries, status = seen.history.entries, seen.status
    tiles = health.tiles(status, done=may_leave(headline(status, seen.sounded))) if status else ()
    return _summary(board, name, seen) | {
        "tiles": [tile._asdict() for tile in tiles],
        "trace_age_s": board.age_s(seen, topics.TRACE),
        "cursor": f"{seen.token}-{entries[-1].number if entries else 0}",
        "held": [entry.number for entry in entries],
        "messages": [
            {"number": entry.number, "kind": entry.kind, "payload": json.loads(entry.payload)}
            for entry in entries
            if entry.number > known
        ],
    }


@web.middleware
async def _only_local_names(request: web.Request, handler: Handler) -> web.StreamResponse:
    """Another site could otherwise read the stations by pointing its own name at loopback."""
    if not is_loopback(request.url.host or ""):
        raise web.HTTPForbidden(text="open this page as localhost, or serve it with --host")
    return await handler(request)


@web.middleware
async def _errors_as_sentences(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        return await handler(request)
    except InputError as error:
        raise web.HTTPBadRequest(text=str(error)) from None
    except (AcqdError, OSError) as error:
        raise web.HTTPConflict(text=str(error)) from None


async def _add_headers(_: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(HEADERS)
