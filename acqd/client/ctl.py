"""The client's side of the commands, as `acqd ctl` uses it."""

import asyncio
import base64
import json
import math
from collections.abc import Awaitable, Callable
from pathlib import Path, PurePosixPath
from typing import Any

from acqd.bus import topics
from acqd.bus.commander import Commander
from acqd.bus.commands import COMMANDS, Arguments
from acqd.bus.connection import Connection
from acqd.bus.health import Status
from acqd.bus.messages import Reply
from acqd.bus.settings import BrokerSettings
from acqd.errors import AcqdError, InputError
from acqd.formats.atomic import make_folder, replacing

PRESENCE_S = 10.0
PIECE_BYTES = 64 << 10
_TEXT_KEYS = ("text", "name", "run", "file", "notes", "operator", "project", "serial", "instance")

Send = Callable[[str, dict[str, Any]], Awaitable[Reply]]


def arguments_from(words: list[str]) -> dict[str, Any]:
    """`a.b=1 c=x,y` is {"a": {"b": 1}, "c": ["x", "y"]}. A value is JSON, a list or else text."""
    arguments: dict[str, Any] = {}
    for word in words:
        key, equals, text = word.partition("=")
        if not (key and equals):
            raise InputError(f"{word!r} is not KEY=VALUE; put a value that has spaces in quotes")
        *tables, last = key.split(".")
        table: Any = arguments
        for name in tables:
            table = table.setdefault(name, {}) if isinstance(table, dict) else None
        if not isinstance(table, dict) or last in table:
            raise InputError(f"{key} is given twice")
        table[last] = text if key in _TEXT_KEYS else _value(text)
    return arguments


def _value(text: str) -> Any:
    try:
        value = json.loads(text, parse_constant=str)
    except (ValueError, RecursionError):
        listed = "," in text and not text.startswith(("[", "{"))
        return [_value(part.strip()) for part in text.split(",") if part] if listed else text
    return text if isinstance(value, float) and not math.isfinite(value) else value


async def control(
    broker: BrokerSettings,
    station: str,
    command: str,
    words: list[str],
    timeout_s: float | None = None,
    to: Path | None = None,
) -> Reply:
    topics.check_name(station)
    arguments = arguments_from(words)
    if to and (command != "fetch" or list(arguments) != ["run"]):
        raise InputError("--to goes with `fetch run=RUN`")
    async with Connection(broker) as bus:
        await bus.attempted()
        if bus.error:
            raise AcqdError(bus.error)
        if timeout_s is None:
            await _check_presence(bus, station)
        commander = Commander(bus)

        async def send(command: str, arguments: dict[str, Any]) -> Reply:
            patience_s = timeout_s or COMMANDS.get(command, Arguments).patience_s
            return await commander.send(station, command, arguments, timeout_s=patience_s)

        return await (fetch_run(send, arguments["run"], to) if to else send(command, arguments))


async def _check_presence(bus: Connection, station: str) -> None:
    """Some replies are worth an hour's wait, but not from a station that is not there."""
    heard: asyncio.Queue[Status] = asyncio.Queue()
    topic = topics.topic(station, topics.STATUS)
    bus.subscribe(topic, lambda packet: heard.put_nowait(Status.decode(packet.payload)))
    try:
        if (await asyncio.wait_for(heard.get(), PRESENCE_S)).state != "offline":
            return
        fact = f"station {station} is offline"
    except TimeoutError:
        fact = f"{bus.settings.url} knows no station {station} (`acqd watch` lists them)"
    raise AcqdError(f"{fact}, so nothing was sent; with --timeout SECONDS, ctl waits for it")


async def fetch_run(send: Send, run: str, to: Path) -> Reply:
    """Raw files only grow, so a copy that was cut short goes on where it stopped."""
    listing = await send("files", {"run": run})
    if not listing.ok:
        return listing
    folder, fetched = to / topics.check_name(run), 0
    for name, size in listing.result["files"].items():
        parts = PurePosixPath(name).parts
        if not parts or any(part.startswith((".", "/")) for part in parts):
            raise AcqdError(f"the station offers {name[:80]!r}, which lies outside the run")
        path = folder.joinpath(*parts)
        make_folder(path.parent)
        if parts[0] == "raw":
            fetched += await _append(send, run, name, size, path)
        else:
            with replacing(path) as draft:
                fetched += await _append(send, run, name, math.inf, draft)
    result = {"folder": str(folder), "files": len(listing.result["files"]), "bytes": fetched}
    return Reply(id=listing.id, ok=True, result=result)


async def _append(send: Send, run: str, name: str, size: float, path: Path) -> int:
    with path.open("ab") as file:
        start = file.tell()
        while file.tell() < size:
            piece = {"run": run, "file": name, "offset": file.tell(), "size": PIECE_BYTES}
            reply = await send("fetch", piece)
            if not reply.ok:
                raise AcqdError(f"{name}: {reply.error}")
            if file.write(base64.b64decode(reply.result["data"])) < PIECE_BYTES:
                break
        return file.tell() - start
