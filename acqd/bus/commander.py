"""Sends commands to stations and waits for their replies."""

import asyncio
import secrets
from datetime import datetime
from typing import Any

from acqd.bus import topics
from acqd.bus.connection import Connection
from acqd.bus.messages import Command, Reply
from acqd.bus.outbox import Packet
from acqd.bus.settings import BrokerSettings
from acqd.errors import AcqdError, InputError

RESEND_S = 5.0


class NoReplyError(AcqdError):
    """The command may or may not have been executed."""


class Commander:
    """Sends to `cmd`, or to another `leaf` such as `topics.REQUEST`."""

    def __init__(self, connection: Connection, leaf: str = topics.CMD) -> None:
        self._connection = connection
        self._leaf = leaf
        self._stations: set[str] = set()
        self._waiting: dict[tuple[str, str | int | None], asyncio.Future[Reply]] = {}

    async def send(
        self,
        station: str,
        command: str,
        args: dict[str, Any] | None = None,
        *,
        timeout_s: float = 30.0,
        expires: datetime | None = None,
    ) -> Reply:
        """Repeats the command under one id until it is answered; a station executes it once."""
        key = (station, secrets.token_hex(8))
        try:
            payload = Command(id=key[1], command=command, args=args or {}, expires=expires).encode()
        except ValueError:
            raise InputError(f"{command[:80]!r} is not a command") from None
        Command.decode(payload)  # refuse here what the station would refuse
        if station not in self._stations:
            self._connection.subscribe(topics.topic(station, topics.REPLY), self._on_reply)
            self._stations.add(station)
        reply = self._waiting[key] = asyncio.Future[Reply]()
        try:
            async with asyncio.timeout(timeout_s):
                pause_s = RESEND_S
                while not reply.done():
                    await self._connection.ready()
                    self._connection.publish(topics.topic(station, self._leaf), payload)
                    await asyncio.wait([reply], timeout=pause_s)
                    pause_s *= 1.5  # the link may only be slow
        except TimeoutError:
            raise NoReplyError(
                self._connection.error
                or f"no reply from {station} in {timeout_s:g} s: is it running, "
                f"and may this user publish to {topics.topic(station, self._leaf)}?"
            ) from None
        finally:
            del self._waiting[key]
        return reply.result()

    def _on_reply(self, packet: Packet) -> None:
        reply = Reply.decode(packet.payload)
        waiting = self._waiting.get((topics.split(packet.topic)[0], reply.id))
        if waiting and not waiting.done():
            waiting.set_result(reply)


async def send_command(
    broker: BrokerSettings,
    station: str,
    command: str,
    args: dict[str, Any] | None = None,
    *,
    timeout_s: float = 30.0,
) -> Reply:
    """Connect, send one command and leave. Fails at once if the broker cannot be reached."""
    topics.check_name(station)
    async with Connection(broker) as connection:
        await connection.attempted()
        if connection.error:
            raise AcqdError(connection.error)
        return await Commander(connection).send(station, command, args, timeout_s=timeout_s)
