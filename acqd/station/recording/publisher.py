"""A station's own topics."""

from collections.abc import Callable
from typing import Any

import structlog

from acqd.bus import topics
from acqd.bus.connection import Connection
from acqd.bus.impedance import Impedance
from acqd.bus.messages import Event, Message
from acqd.dsp.arrays import Reals
from acqd.estimate.sounding import Site, Sounding
from acqd.station.config.in_force import InForce
from acqd.store.writer import RunWriter

Truth = Callable[[Reals], Sounding]
"""A simulated station's exact sounding at the given periods."""

TROUBLE = ("fault", "gap", "clipping", "overload", "clock_step", "warning", "repair", "disk")

log = structlog.get_logger()


class Publisher:
    """Any thread may use it, and it never waits."""

    def __init__(
        self, in_force: InForce, instance: str, bus: Connection, truth: Truth | None
    ) -> None:
        self.station, self.instance = in_force.settings.name, instance
        self.site: Site = in_force.site
        """That of the latest run, whose results may still be coming when the next is named."""
        self._bus, self._truth = bus, truth

    @property
    def connected(self) -> bool:
        return self._bus.connected

    def publish(self, leaf: str, payload: Message | bytes, *, retain: bool = False) -> None:
        self._bus.publish(topics.topic(self.station, leaf), payload, retain=retain)

    def announce(self, writer: RunWriter | None, kind: str, message: str, **details: Any) -> None:
        """Record an event in the run, if there is one, and publish it."""
        if writer:
            writer.record("event", {"kind": kind, "message": message, **details})
        self.event(writer.name if writer else None, kind, message, **details)

    def event(self, run: str | None, /, kind: str, message: str, **details: Any) -> None:
        (log.warning if kind in TROUBLE else log.info)(message, station=self.station, kind=kind)
        event = Event(station=self.station, run=run, kind=kind, message=message, details=details)
        self.publish(topics.EVENTS, event)

    def impedance(
        self, run: str, sounding: Sounding, single_site: Sounding | None = None
    ) -> Impedance:
        return Impedance.of(
            sounding,
            station=self.station,
            run=run,
            site=self.site,
            single_site=single_site,
            truth=self._truth(sounding.period_s) if self._truth and len(sounding) else None,
            instance=self.instance,
        )
