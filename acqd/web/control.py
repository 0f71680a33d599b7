"""Passes the page's commands on to a station, and decides who may send them."""

import asyncio
import json
import os
import re
import secrets
from dataclasses import dataclass
from typing import Any

from aiohttp import web

from acqd.bus import commands
from acqd.bus.commander import Commander
from acqd.bus.messages import Reply
from acqd.errors import AcqdError, InputError
from acqd.web.stations import Stations

OFFERED = ("site", "channel", "autogain", "selftest", "start", "note", "stop")
TOKEN_VARIABLE = "ACQD_WEB_TOKEN"
_TOKEN_LETTERS = "abcdefghjkmnpqrstuvwxyz23456789"
"""None looks like another, since a token may be typed on a phone."""


def new_token() -> str:
    if given := os.environ.get(TOKEN_VARIABLE):
        if not re.fullmatch(r"[\w-]{12,200}", given, re.ASCII):
            raise InputError(f"{TOKEN_VARIABLE} needs 12 to 200 letters, digits, '_' or '-'")
        return given
    return "".join(secrets.choice(_TOKEN_LETTERS) for _ in range(12))


@dataclass(frozen=True)
class Access:
    control: bool = False
    token: str | None = None

    def has_token(self, request: web.Request) -> bool:
        given = request.headers.get("Authorization", "").encode(errors="replace")
        return self.token is None or secrets.compare_digest(given, f"Bearer {self.token}".encode())

    async def body_of(self, request: web.Request) -> dict[str, Any]:
        """Of a request that changes something, if it may."""
        if not self.control:
            raise web.HTTPForbidden(text="this page only shows: serve it with --control")
        own = f"{request.scheme}://{request.host}"
        if request.headers.get("Origin", own) != own:
            raise web.HTTPForbidden(text="another site's page may not send commands")
        # A browser sends this type for another site only with a consent that is never given.
        if request.content_type != "application/json":
            raise web.HTTPUnsupportedMediaType(text="send application/json")
        if not self.has_token(request):
            raise web.HTTPUnauthorized(
                text="the token is wrong: it ends the address that acqd printed",
                headers={"WWW-Authenticate": "Bearer"},
            )
        try:
            body = json.loads(await request.read())
        except (ValueError, RecursionError):
            body = None
        if not isinstance(body, dict):
            raise InputError("the request is not a JSON object")
        return body


class Relay:
    def __init__(self, board: Stations) -> None:
        self._board, self._commander = board, Commander(board.bus)

    async def send(self, station: str, body: dict[str, Any]) -> Reply:
        """Gives up on a station that is away, which would else obey when nobody expects it."""
        command, args = body.get("command"), body.get("args", {})
        if command not in OFFERED or not isinstance(args, dict):
            raise InputError(f"give `args` as an object, and a `command` of {', '.join(OFFERED)}")
        patience_s = commands.parse(command, args).patience_s
        if reason := self._board.staleness(station):
            raise AcqdError(f"nothing was sent. {reason}")
        sending = asyncio.create_task(
            self._commander.send(station, command, args, timeout_s=patience_s)
        )
        try:
            while not (await asyncio.wait([sending], timeout=1))[0]:
                if reason := self._board.staleness(station):
                    raise AcqdError(f"{command} may or may not have been done. {reason}")
            return sending.result()
        finally:
            sending.cancel()
