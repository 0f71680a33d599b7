"""Publishes what each station's newest sounding means."""

import asyncio
import time

import structlog

from acqd.bus import topics
from acqd.bus.analysis import Analysis
from acqd.bus.connection import Connection
from acqd.bus.impedance import Impedance

log = structlog.get_logger()
MOST_PERIODS = 2000
REST = 4
"""Seconds of rest for each second of work, since the collector may share a station's computer."""


class Analyst:
    """Stations take turns, and a sounding that is overtaken while it waits is skipped."""

    def __init__(self, bus: Connection) -> None:
        self._bus = bus
        self._waiting: dict[str, Impedance] = {}
        self._arrived = asyncio.Event()

    def offer(self, impedance: Impedance) -> None:
        self._waiting[impedance.station] = impedance
        self._arrived.set()

    async def run(self) -> None:
        """Until cancelled."""
        while await self._arrived.wait():
            self._arrived.clear()
            while self._waiting:
                impedance = self._waiting.pop(next(iter(self._waiting)))
                await asyncio.sleep(REST * await asyncio.to_thread(self._publish, impedance))

    def _publish(self, impedance: Impedance) -> float:
        """Returns the CPU seconds that it took."""
        began_s = time.thread_time()
        try:
            if len(impedance.periods) > MOST_PERIODS:
                raise ValueError(f"it has more than {MOST_PERIODS} periods")
            analysis = Analysis.of(impedance)
        except (ValueError, ArithmeticError) as error:
            log.warning("cannot analyse a sounding", station=impedance.station, reason=str(error))
        else:
            topic = topics.topic(impedance.station, topics.ANALYSIS)
            self._bus.publish(topic, analysis, retain=True)
        return time.thread_time() - began_s
