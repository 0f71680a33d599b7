"""A replay that publishes on the topics of a live station."""

import asyncio
import time
from collections.abc import Callable

from acqd.bus import topics
from acqd.bus.connection import Connection
from acqd.bus.health import LevelStatus, State, Status
from acqd.bus.impedance import Impedance
from acqd.bus.messages import now
from acqd.bus.settings import BrokerSettings
from acqd.bus.spectra import Spectra, in_messages
from acqd.errors import AcqdError
from acqd.formats.site import identifier
from acqd.survey.replay import Replay

_STEP_S = 0.25
_REPORT_S = 2.0


class _Publisher:
    def __init__(self, job: Replay, bus: Connection, station: str) -> None:
        self._job, self._bus, self._station = job, bus, station
        self._run = f"replay-{now():%Y%m%dT%H%M%SZ}"
        self._number = 0

    async def play(self, speed: float | None, progress: Callable[[float], None]) -> None:
        outputs = self._job.run(speed and speed * _STEP_S)
        began_s = report_s = time.monotonic()
        while output := await asyncio.to_thread(next, outputs, None):
            for sets in in_messages(output.sets):
                self._number += 1
                spectra = Spectra.of(
                    sets, station=self._station, run=self._run, number=self._number
                )
                self._bus.publish(topics.topic(self._station, topics.SPECTRA), spectra)
                await self._bus.drained()  # unlike an instrument, a file can wait
            if time.monotonic() >= report_s:
                await asyncio.to_thread(self._report, "acquiring")
                report_s = time.monotonic() + _REPORT_S
            progress(self._job.share_done)
            if speed:
                await asyncio.sleep(began_s + self._job.played_s / speed - time.monotonic())
        await asyncio.to_thread(self._report, "stopping")
        await self._bus.drained()

    def _report(self, state: State) -> None:
        sounding = self._job.sounding()
        if len(sounding):
            message = Impedance.of(
                sounding, station=self._station, run=self._run, site=self._job.site
            )
            self._bus.publish(topics.topic(self._station, topics.IMPEDANCE), message, retain=True)
        status = Status(
            station=self._station,
            state=state,
            time=now(),
            run=self._run,
            warnings=list(sounding.warnings),
            repaired=sounding.repaired,
            notes=list(sounding.notes),
            recorded_s=self._job.played_s,
            spectra=self._number,
            levels=[LevelStatus(**vars(level)) for level in self._job.engine.levels()],
        )
        self._bus.publish(topics.topic(self._station, topics.STATUS), status, retain=True)


async def publish_replay(
    job: Replay, broker: BrokerSettings, speed: float | None, progress: Callable[[float], None]
) -> None:
    """Runs the replay at `speed` times real time, or else as fast as the broker takes it."""
    station = identifier(job.site.name)[:64]
    will = topics.topic(station, topics.STATUS), Status(station=station, state="offline")
    async with Connection(broker, will=will) as bus:
        await bus.attempted()
        if bus.error:
            raise AcqdError(bus.error)
        await _Publisher(job, bus, station).play(speed, progress)
        if bus.error or bus.sessions > 1:
            job.warn(
                "the connection to the broker was lost, so subscribers may have missed messages"
            )
