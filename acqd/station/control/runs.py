"""The commands that start, pause and stop a run, and ask how it stands."""

import asyncio
import contextlib
import time
from typing import Any

from acqd.bus import commands
from acqd.errors import AcqdError, InputError
from acqd.station.config.in_force import InForce
from acqd.station.config.station_file import setups_of
from acqd.station.control.gate import Handlers
from acqd.station.control.status import StatusSource
from acqd.station.recording.acquisition import Acquisition
from acqd.station.recording.recorder import Recorder
from acqd.station.recording.session import Session
from acqd.station.recording.streams import Streams

STOP_PATIENCE_S = 20.0


class RunCommands:
    def __init__(
        self,
        in_force: InForce,
        recorder: Recorder,
        acquisition: Acquisition,
        streams: Streams,
        status: StatusSource,
    ) -> None:
        self._in_force, self._recorder, self._acquisition = in_force, recorder, acquisition
        self._streams, self._source = streams, status
        self.handlers: Handlers = {
            commands.Start: self._start,
            commands.Stop: self._stop,
            commands.Pause: self._pause,
            commands.Resume: self._pause,
            commands.GetStatus: self._status,
            commands.Estimate: self._estimate,
            commands.Note: self._note,
        }

    async def _start(self, arguments: commands.Start) -> Any:
        if self._recorder.session:
            raise AcqdError(
                f"run {self._recorder.session.writer.name} is being recorded: stop it first"
            )
        await self._results_written()
        if not self._recorder.machine.allows("begin"):
            raise AcqdError("the last run is still being processed: try again soon")
        jobs = arguments.job_list(self._in_force.settings.jobs, self._acquisition.band)
        for band in (band for job in jobs for band in job.bands):
            setups_of(band, self._acquisition.bands)
        now_s = self._streams.newest_s or time.time()
        if all(job.end and job.end.timestamp() <= now_s for job in jobs):
            raise InputError("start: the end of every job has passed")
        await self._recorder.start(jobs)
        return self._state() | {"site": self._in_force.site.name}

    async def _stop(self, _: commands.Stop) -> Any:
        self._recorder.stop("it was stopped")
        await self._results_written()
        return self._state()

    async def _pause(self, arguments: commands.Pause | commands.Resume) -> Any:
        session, paused = self._session(), isinstance(arguments, commands.Pause)
        if paused != session.paused:
            session.set_paused(paused)
            self._recorder.changed("processing is paused" if paused else "processing is resumed")
        return self._state()

    async def _status(self, _: commands.GetStatus) -> Any:
        return self._source.status().plain()

    async def _estimate(self, wanted: commands.Estimate) -> Any:
        bins = wanted.bins or None
        return (await self._recorder.estimate(wanted.estimator, bins, wanted.single_site)).plain()

    async def _note(self, arguments: commands.Note) -> Any:
        session = self._session()
        self._recorder.note(session, arguments.text)
        return {"run": session.writer.name}

    def _session(self) -> Session:
        if self._recorder.session is None:
            raise AcqdError("no run is being recorded: send `start` first")
        return self._recorder.session

    def _state(self) -> dict[str, Any]:
        latest = self._recorder.latest
        return {"state": self._source.state, "run": latest and latest.writer.name}

    async def _results_written(self) -> None:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(STOP_PATIENCE_S):
                await self._recorder.stopped()
