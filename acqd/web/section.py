"""The section that a collector last published."""

import zlib
from typing import Any

from aiohttp import web

from acqd.bus import section
from acqd.bus.connection import Connection
from acqd.bus.outbox import Packet
from acqd.bus.section import Section


class LatestSection:
    def __init__(self, bus: Connection) -> None:
        self.summary: dict[str, Any] | None = None
        """All but the picture, which a checksum stands for, so that it is fetched only once."""
        self._png: bytes | None = None
        bus.subscribe(section.TOPIC, self._receive)

    def _receive(self, packet: Packet) -> None:
        if not packet.payload:  # the retained message was deleted
            self.summary = self._png = None
            return
        found = Section.decode(packet.payload)
        self._png = found.png
        self.summary = found.plain() | {"png": zlib.crc32(found.png) if found.png else None}

    async def picture(self, _: web.Request) -> web.Response:
        if not self._png:
            raise web.HTTPNotFound(text="no collector has published a section")
        return web.Response(body=self._png, content_type="image/png")
