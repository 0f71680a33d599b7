"""Programs a commanded transmitter from the run's schedule, and notes its current in the run.

It has a thread of its own: a transmitter that fails or hangs must not cost a sample.
"""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Mapping
from itertools import islice
from typing import Any

from acqd.bus.jobs import streams_of
from acqd.csamt.transmitter_control import POLL_S, TransmitterControl
from acqd.dsp.stepped import Stepped
from acqd.hal.clock import Clock
from acqd.hal.settings import BandSetup
from acqd.hal.transmitter import MOST_BURSTS, Burst
from acqd.station.config.csamt import CsamtSettings
from acqd.station.recording.acquisition import Acquisition
from acqd.station.recording.recorder import Recorder
from acqd.station.recording.schedule import Schedule
from acqd.station.recording.streams import Streams, uptime_s
from acqd.station.recording.worker import Worker
from acqd.store.csamt import CURRENT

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


@contextlib.asynccontextmanager
async def commanding(
    table: CsamtSettings | None, recorder: Recorder, acquisition: Acquisition, streams: Streams
) -> AsyncIterator[None]:
    """Does nothing for a station that commands no transmitter."""
    loop = asyncio.get_running_loop()
    if not (transmitter := table and table.make_transmitter(Clock())):
        yield
        return

    def announce(kind: str, message: str) -> None:
        loop.call_soon_threadsafe(recorder.announce, kind, message)

    def record(reading: dict[str, Any]) -> None:
        if session := recorder.session:
            session.writer.record(CURRENT, reading)

    async def follow() -> None:
        while True:
            session, now_s = recorder.session, streams.time_s(uptime_s())
            wanted: tuple[Burst, ...] = ()
            if session and now_s is not None:
                wanted = bursts_of(session.schedule, acquisition.bands, now_s)
            if wanted != operator.wanted:
                operator.wanted = wanted
                worker.wake()
            await asyncio.sleep(POLL_S / 2)

    operator = TransmitterControl(transmitter, announce, record)
    worker = Worker("transmitter", operator.step)
    worker.start()
    following = asyncio.create_task(follow(), name="transmitter")
    try:
        yield
    finally:
        following.cancel()
        await asyncio.wait([following])
        await worker.close(operator.close)
