"""Keeps a commanded transmitter on the schedule, and notes its current in the run.

It has a thread of its own: a transmitter that fails or hangs must not cost a sample.
"""

import asyncio
import contextlib
import statistics
from collections.abc import AsyncIterator, Callable, Mapping
from itertools import islice
from typing import Any

from acqd.dsp.csamt import Stepped
from acqd.errors import AcqdError
from acqd.hal.clock import Clock
from acqd.hal.settings import BandSetup
from acqd.hal.transmitter import MOST_BURSTS, Burst, Emission, Transmitter
from acqd.station.daemon import Station
from acqd.station.jobs import Schedule, streams_of
from acqd.station.streams import uptime_s
from acqd.station.worker import Worker
from acqd.store.csamt import CURRENT

POLL_S, RETRY_S = 0.2, 2.0
AHEAD_S = 600


def bursts_of(jobs: Schedule, bands: Mapping[str, BandSetup], now_s: float) -> tuple[Burst, ...]:
    """What the transmitter is to send in the near future."""
    bursts: list[Burst] = []
    while jobs.job and (span := jobs.span)[0] < now_s + AHEAD_S:
        first_s, last_s = max(span[0], now_s), min(span[1], now_s + AHEAD_S)
        schemes = (bands[name].scheme for band in jobs.job.bands for name in streams_of(band))
        scheme = next((each for each in schemes if isinstance(each, Stepped)), None)
        for step in islice(scheme.steps(first_s, last_s), MOST_BURSTS) if scheme else ():
            start_s, stop_s = int(max(step.start_s, span[0])), int(min(step.stop_s, span[1]))
            if start_s < stop_s:
                bursts.append(Burst(start_s, stop_s, step.frequency_hz, step.source))
        if span[1] > now_s + AHEAD_S:
            break
        jobs = jobs.next(span[1])
    return tuple(bursts[:MOST_BURSTS])


class Operator:
    """`wanted` may be set from any thread. The callbacks come from the one that steps."""

    def __init__(
        self,
        transmitter: Transmitter,
        announce: Callable[[str, str], None],
        record: Callable[[dict[str, Any]], None],
    ) -> None:
        self.wanted: tuple[Burst, ...] = ()
        self._transmitter, self._announce, self._record = transmitter, announce, record
        self._programmed: tuple[Burst, ...] | None = None
        """None while the link is closed."""
        self._fault: str | None = None
        self._readings: list[Emission] = []

    def step(self) -> float:
        try:
            if self._programmed is None:
                self._transmitter.open()
            if (wanted := self.wanted) != self._programmed:
                self._transmitter.program(wanted)
                self._programmed = wanted
            emission = self._transmitter.emission()
        except AcqdError as error:
            self._transmitter.close()
            self._programmed = None
            self._report(f"the transmitter cannot be commanded: {error}")
            return RETRY_S
        self._note(emission)
        self._report(emission.fault and f"the transmitter reports a fault: {emission.fault}")
        return POLL_S

    def close(self) -> None:
        if self._programmed is not None:
            with contextlib.suppress(AcqdError):  # its own watchdog then switches it off
                self._transmitter.program(())
        self._transmitter.close()

    def _note(self, emission: Emission) -> None:
        """One record a step, once it is over."""
        first = self._readings[0] if self._readings else emission
        if (first.frequency_hz, first.source) != (emission.frequency_hz, emission.source):
            current_a = statistics.median(reading.current_a for reading in self._readings)
            self._record(
                {"frequency_hz": first.frequency_hz, "source": first.source, "current_a": current_a}
            )
            self._readings = []
        if emission.frequency_hz is not None:
            self._readings = [*self._readings[-999:], emission]

    def _report(self, fault: str | None) -> None:
        if fault != self._fault:
            self._announce("fault" if fault else "reopened", fault or "the transmitter works again")
        self._fault = fault


@contextlib.asynccontextmanager
async def commanding(station: Station) -> AsyncIterator[None]:
    """Does nothing for a station that commands no transmitter."""
    table, loop = station.settings.csamt, asyncio.get_running_loop()
    if not (transmitter := table and table.make_transmitter(Clock())):
        yield
        return

    def announce(kind: str, message: str) -> None:
        loop.call_soon_threadsafe(station.announce, kind, message)

    def record(reading: dict[str, Any]) -> None:
        if session := station.session:
            session.writer.record(CURRENT, reading)

    async def follow() -> None:
        while True:
            session, now_s = station.session, station.streams.time_s(uptime_s())
            wanted: tuple[Burst, ...] = ()
            if session and now_s is not None:
                wanted = bursts_of(session.schedule, station.acquisition.bands, now_s)
            if wanted != operator.wanted:
                operator.wanted = wanted
                worker.wake()
            await asyncio.sleep(POLL_S / 2)

    operator = Operator(transmitter, announce, record)
    worker = Worker("transmitter", operator.step)
    worker.start()
    following = asyncio.create_task(follow(), name="transmitter")
    try:
        yield
    finally:
        following.cancel()
        await asyncio.wait([following])
        await worker.close(operator.close)
