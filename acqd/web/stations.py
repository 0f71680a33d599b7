"""What has been heard of every station."""

import secrets
import time
from collections.abc import Callable
from dataclasses import dataclass, field

from acqd.bus import topics
from acqd.bus.connection import Connection
from acqd.bus.csamt import Csamt
from acqd.bus.health import Power, Status, Trace
from acqd.bus.impedance import Impedance
from acqd.bus.messages import Event, Message, now
from acqd.bus.outbox import Packet
from acqd.errors import InputError
from acqd.web import health
from acqd.web.history import History, check_size

MOST_STATIONS = 100
_MESSAGES: dict[str, type[Message]] = {
    topics.STATUS: Status,
    topics.IMPEDANCE: Impedance,
    topics.CSAMT: Csamt,
    topics.TRACE: Trace,
    topics.POWER: Power,
    topics.EVENTS: Event,
}


@dataclass
class Seen:
    history: History = field(default_factory=History)
    token: str = field(default_factory=lambda: secrets.token_hex(4))
    """Tells a page whether the numbers that it holds belong to this history."""
    status: Status | None = None
    session: int | None = None
    """The connection on which that status came."""
    sounded: tuple[str, str | None] | None = None
    """The run and the site of the newest sounding."""
    heard_s: dict[str, float] = field(default_factory=dict)
    """When each kind of message last came."""


class Stations:
    def __init__(self, bus: Connection, clock: Callable[[], float] = time.monotonic) -> None:
        self.bus, self._clock = bus, clock
        self.stations: dict[str, Seen] = {}
        for leaf in _MESSAGES:
            bus.subscribe(topics.of_all(leaf), self.receive)

    def age_s(self, seen: Seen, kind: str) -> float | None:
        return self._clock() - seen.heard_s[kind] if kind in seen.heard_s else None

    def staleness(self, name: str) -> str | None:
        """Why what is known of a station may no longer hold, if it may not."""
        seen = self.stations.get(name) or Seen()
        return self.bus.error or health.staleness(seen.status, self.age_s(seen, topics.STATUS))

    def receive(self, packet: Packet) -> None:
        name, kind = topics.split(packet.topic)
        if not packet.payload:  # a retained message was deleted
            if kind == topics.STATUS:
                self.stations.pop(name, None)
            elif name in self.stations:
                self.stations[name].history.discard(kind)
            return
        check_size(packet.payload)
        message = _MESSAGES[kind].decode(packet.payload)
        seen = self.stations.get(name) or self._admit(name)
        stream = message.stream[:64] if isinstance(message, Trace | Power) else ""
        seen.history.add(kind, message.encode(), stream)
        seen.heard_s[kind] = self._clock()
        if isinstance(message, Impedance):
            seen.sounded = message.run, message.site.name if message.site else None
        if isinstance(message, Status):
            # The broker may have held a connection's first status for days. Later ones are live,
            # though MQTT 5 marks them as retained too, so a wrong clock cannot make them stale.
            if packet.retain and message.time and seen.session != self.bus.sessions:
                seen.heard_s[kind] -= max((now() - message.time).total_seconds(), 0)
            seen.status, seen.session = message, self.bus.sessions

    def _admit(self, name: str) -> Seen:
        if len(self.stations) >= MOST_STATIONS:
            gone = (
                n for n, s in self.stations.items() if not s.status or s.status.state == "offline"
            )
            if (leaving := next(gone, None)) is None:
                raise InputError(f"the live page shows at most {MOST_STATIONS} stations")
            del self.stations[leaving]
        return self.stations.setdefault(name, Seen())
