"""Publishes what each station's newest sounding means."""

import asyncio
import time

import structlog

from acqd.bus import topics
from acqd.bus.analysis import Analysis
from acqd.bus.connection import Connection
from acqd.bus.impedance import Impedance
from acqd.collector.round_robin import RoundRobin

log = structlog.get_logger()
MOST_PERIODS = 2000
REST = 4
"""Seconds of rest for each second of work, since the collector may share a station's computer."""


class AnalysisPublisher(RoundRobin[Impedance]):
    def __init__(self, bus: Connection) -> None:
        super().__init__(lambda impedance: asyncio.to_thread(self._publish, impedance), REST)
        self._bus = bus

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
