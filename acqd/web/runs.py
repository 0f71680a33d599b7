"""The stored runs under a folder: what the page shows of them, and the marking of bad stretches."""

import asyncio
import hashlib
import math
import os
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
from aiohttp import web

from acqd.bus.impedance import Impedance
from acqd.bus.spectra import rounded
from acqd.dsp.recording import unit_of
from acqd.errors import AcqdError, InputError
from acqd.store.edits import Edit, EditedRun
from acqd.store.verify import find_runs
from acqd.survey.browse import extent_s, overviews
from acqd.survey.corrections import add_edit, undo_edit
from acqd.web.control import Access

Json = dict[str, Any]


class StoredRuns:
    """A run is asked for by a key, so that no path ever comes from the network."""

    def __init__(self, data: Path, access: Access) -> None:
        self._data, self._access = data, access
        self._folders: dict[str, Path] = {}
        # One of each at a time, since the page may share a station's computer.
        self._reading, self._editing = asyncio.Lock(), asyncio.Lock()
        self._closing = False

    def add_routes(self, app: web.Application) -> None:
        app.router.add_get("/api/runs", self._list)
        app.router.add_get("/api/runs/{key}", self._one)
        app.router.add_get("/api/runs/{key}/signals", self._signals)
        app.router.add_post("/api/runs/{key}/marks", self._mark)
        app.router.add_post("/api/runs/{key}/undo", self._undo)
        app.on_shutdown.append(self._close)

    async def _close(self, _: web.Application) -> None:
        self._closing = True

    def _go_on(self, _: float) -> None:
        """As a progress callback, it ends a thread's long work when the server is to end."""
        if self._closing:
            raise AcqdError("the server is ending")

    async def _list(self, _: web.Request) -> web.Response:
        return await _answer(self._reading, lambda: {"runs": self._scan()})

    async def _one(self, request: web.Request) -> web.Response:
        return await _answer(self._reading, lambda: _detail(self._open(request)))

    async def _signals(self, request: web.Request) -> web.Response:
        query = dict(request.query)
        between_s = _stretch(query) if {"start_s", "end_s"} & {*query} else None

        def read() -> Json:
            return _signals(self._open(request), between_s, query.get("stream"), self._go_on)

        return await _answer(self._reading, read)

    async def _mark(self, request: web.Request) -> web.Response:
        between_s = _stretch(await self._access.body_of(request))
        start, end = (datetime.fromtimestamp(time_s, UTC) for time_s in between_s)

        def mark() -> Json:
            edit = Edit(masks=((start, end),))
            return _detail(add_edit(self._open(request).folder, edit, self._go_on))

        return await _answer(self._editing, mark)

    async def _undo(self, request: web.Request) -> web.Response:
        number = (await self._access.body_of(request)).get("number")

        def undo() -> Json:
            run = self._open(request)
            if type(number) is not int or number not in _marks(run):
                raise InputError("no mark has this number; `acqd edit --undo` undoes other edits")
            return _detail(undo_edit(run.folder, number, self._go_on)[0])

        return await _answer(self._editing, undo)

    def _open(self, request: web.Request) -> EditedRun:
        if (key := request.match_info["key"]) not in self._folders:
            self._scan()
        if key not in self._folders:
            raise web.HTTPNotFound(text="there is no such run")
        return EditedRun(self._folders[key])

    def _scan(self) -> list[Json]:
        """Newest first. A run that cannot be opened is listed with the reason."""
        try:
            paths = find_runs(self._data)
        except InputError:  # none has been recorded yet
            paths = []
        rows = []
        for path in paths:
            try:
                rows += [self._keyed(part.folder) | _head(part) for part in EditedRun(path).parts()]
            except (AcqdError, OSError) as error:
                rows.append(self._keyed(path) | {"error": str(error)})
        return sorted(rows, key=lambda row: -(row.get("extent_s") or [0])[0])

    def _keyed(self, folder: Path) -> Json:
        name = folder.relative_to(self._data).as_posix()
        key = hashlib.sha256(os.fsencode(name)).hexdigest()[:12]
        self._folders[key] = folder
        return {"key": key, "folder": name}


async def _answer(turn: asyncio.Lock, work: Callable[[], Json]) -> web.Response:
    async with turn:
        reply = web.json_response(await asyncio.to_thread(work))
    reply.enable_compression()
    return reply


def _stretch(given: Json) -> tuple[float, float]:
    try:
        start_s, end_s = float(given["start_s"]), float(given["end_s"])
    except (KeyError, TypeError, ValueError, OverflowError):
        start_s = end_s = math.nan
    if not 0 <= start_s <= end_s - 1e-3 < 1e11:
        raise InputError("give start_s and a later end_s, in Unix seconds")
    return start_s, end_s


def _head(run: EditedRun) -> Json:
    return {
        "site": run.site.name,
        "station": run.station,
        "run": run.name,
        "finished": run.finished,
        "extent_s": extent_s(run),
    }


def _marks(run: EditedRun) -> list[int]:
    """The numbers of the edits in force that do nothing but mask times."""
    return [
        number
        for number, edit in enumerate(run.log, 1)
        if edit.masks and edit == Edit(masks=edit.masks, part=edit.part, made=edit.made)
    ]


def _detail(run: EditedRun) -> Json:
    impedance, marks = None, _marks(run)
    problems: list[str] = []
    try:
        if (sounding := run.sounding()) is not None:
            problems += sounding.warnings
            impedance = Impedance.of(sounding, station=run.station, run=run.name).plain()
    except AcqdError as error:  # the samples are then all the more worth seeing
        problems.append(str(error))
    return _head(run) | {
        "streams": list(dict.fromkeys(span.stream for span in run.unmasked().spans())),
        "masks_s": [[time.timestamp() for time in mask] for mask in run.masks],
        "edits": [
            {"number": number, "text": str(edit), "mark": number in marks}
            for number, edit in enumerate(run.log, 1)
            if not edit.undone
        ],
        "impedance": impedance and impedance | {"time": None},
        "problems": problems,
    }


def _signals(
    run: EditedRun,
    between_s: tuple[float, float] | None,
    stream: str | None,
    progress: Callable[[float], None],
) -> Json:
    streams = [
        {
            "stream": one.stream,
            "rate_hz": one.rate_hz,
            "start_s": one.start_s,
            "end_s": one.end_s,
            "edges_hz": one.edges_hz.tolist(),
            "channels": {
                name: {
                    "unit": unit_of(name),
                    "low": rounded(low, digits=8),
                    "high": rounded(high, digits=8),
                    "excess_db": [rounded(step, digits=3) for step in np.round(excess)],
                }
                for name, low, high, excess in zip(
                    one.names, one.low, one.high, one.excess_db, strict=True
                )
            },
        }
        for one in overviews(run, between_s, stream, progress)
    ]
    return {"streams": streams, "damage": run.damage[:10]}
