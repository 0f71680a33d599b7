"""What each command does."""

import asyncio
import base64
import contextlib
import time
from dataclasses import asdict
from functools import singledispatchmethod
from typing import Any

from acqd.bus import topics
from acqd.bus.impedance import Impedance
from acqd.bus.messages import Message
from acqd.errors import AcqdError, InputError
from acqd.station import commands
from acqd.station.arguments import Arguments
from acqd.station.checkout.commands import Measure
from acqd.station.daemon import Station
from acqd.station.jobs import streams_of
from acqd.station.session import Session
from acqd.station.station_file import check_axes, check_band, setups_of
from acqd.station.status import status_of
from acqd.store.reader import Run

STOP_PATIENCE_S = 20.0
AGAIN_BYTES = 256 << 10
BUSY_BYTES = 2 << 20


class Handlers:
    def __init__(self, station: Station) -> None:
        self._station = station

    @singledispatchmethod
    async def execute(self, arguments: Arguments) -> Any:
        raise NotImplementedError(type(arguments))

    @execute.register
    async def _start(self, arguments: commands.Start) -> Any:
        station = self._station
        if station.session:
            raise AcqdError(f"run {station.session.writer.name} is being recorded: stop it first")
        await self._results_written()
        if station.stopping:
            raise AcqdError("the last run is still being processed: try again soon")
        jobs = arguments.job_list(station.settings.jobs, station.acquisition.band)
        for band in (band for job in jobs for band in job.bands):
            setups_of(band, station.acquisition.bands)
        now_s = station.streams.newest_s or time.time()
        if all(job.end and job.end.timestamp() <= now_s for job in jobs):
            raise InputError("start: the end of every job has passed")
        await station.start(jobs)
        return self._state()

    @execute.register
    async def _stop(self, _: commands.Stop) -> Any:
        self._station.stop("it was stopped")
        await self._results_written()
        return self._state()

    @execute.register
    async def _pause(self, arguments: commands.Pause | commands.Resume) -> Any:
        session, paused = self._session(), isinstance(arguments, commands.Pause)
        if paused != session.paused:
            session.set_paused(paused)
            self._changed("processing is paused" if paused else "processing is resumed")
        return self._state()

    @execute.register
    async def _status(self, _: commands.GetStatus) -> Any:
        return _plain(status_of(self._station))

    @execute.register
    async def _settings(self, _: commands.GetSettings) -> Any:
        acquisition = self._station.acquisition
        channels = acquisition.instrument.channels
        return {
            "band": acquisition.band,
            "bands": {name: b.model_dump(mode="json") for name, b in acquisition.bands.items()},
            "channels": {name: c.model_dump(mode="json") for name, c in channels.items()},
            "processing": asdict(self._station.processing),
        }

    @execute.register
    async def _band(self, arguments: commands.SetBand) -> Any:
        station, name = self._station, arguments.name
        bands = dict(station.acquisition.bands)
        setups_of(name, bands)
        if arguments.given:
            if name not in bands:
                raise InputError(f"band: change the settings of {name!r} one band at a time")
            bands[name] = arguments.applied_to(bands[name])
            check_band(bands[name], station.settings.channels)
        for job in station.session.schedule.jobs if station.session else ():
            for band in job.bands:
                setups_of(band, bands)
        await station.set_band(name, bands, switch=arguments.switch)
        what = f"band {name}" + (f" has {_listed(arguments.given)}" if arguments.given else "")
        self._changed(f"switched to {what}" if arguments.switch else what)
        return {part: bands[part].model_dump(mode="json") for part in streams_of(name)}

    @execute.register
    async def _channel(self, arguments: commands.SetChannel) -> Any:
        acquisition, name = self._station.acquisition, arguments.name
        channels = acquisition.instrument.channels
        if name not in channels:
            raise InputError(f"there is no channel {name[:40]!r}, only {', '.join(channels)}")
        channel = arguments.applied_to(channels[name])
        if "gain" in arguments.given.get("filter", ()):
            for band in streams_of(acquisition.band):
                if name in acquisition.bands[band].gains:
                    remedy = f"band name={band} gains.{name}={channel.filter.gain:g}"
                    raise InputError(f"band {band} has its own gain for {name}: send `{remedy}`")
        if channel != channels[name]:
            check_axes({**channels, name: channel})
            await acquisition.use(lambda instrument: instrument.change({name: channel}))
            self._changed(f"channel {name} has {_listed(arguments.given)}")
        return channel.model_dump(mode="json")

    @execute.register
    async def _processing(self, arguments: commands.SetProcessing) -> Any:
        station = self._station
        processing = arguments.applied_to(station.processing)
        if processing != station.processing:
            station.processing = processing
            if station.session:
                station.session.set_processing(processing)
            self._changed(f"processing has {_listed(arguments.model_dump(exclude_unset=True))}")
        return asdict(processing)

    @execute.register
    async def _estimate(self, arguments: commands.Estimate) -> Any:
        station, session = self._station, self._station.latest
        if session is None or (processor := session.processor) is None:
            raise AcqdError("nothing has been recorded since the daemon started")

        def estimate() -> Any:
            bins = arguments.bins or None
            sounding = processor.engine.sounding(arguments.estimator, bins, arguments.single_site)
            return _plain(station.outlet.impedance(session.writer.name, sounding))

        return await station.engine.worker.call(estimate)

    @execute.register
    async def _measure(self, arguments: Measure) -> Any:
        return await self._station.checkout.execute(arguments)

    @execute.register
    async def _note(self, arguments: commands.Note) -> Any:
        session = self._session()
        session.writer.record("note", {"text": arguments.text})
        session.disk.wake()
        self._station.outlet.event(session.writer.name, "note", arguments.text)
        return {"run": session.writer.name}

    @execute.register
    async def _runs(self, _: commands.ListRuns) -> Any:
        return {"runs": await asyncio.to_thread(self._station.folder.runs)}

    @execute.register
    async def _files(self, arguments: commands.ListFiles) -> Any:
        return {"files": await asyncio.to_thread(self._station.folder.files, arguments.run)}

    @execute.register
    async def _fetch(self, piece: commands.Fetch) -> Any:
        self._check_room()
        read = self._station.folder.read
        data = await asyncio.to_thread(read, piece.run, piece.file, piece.offset, piece.size)
        return {"offset": piece.offset, "size": len(data), "data": base64.b64encode(data).decode()}

    @execute.register
    async def _spectra(self, wanted: commands.GetSpectra) -> Any:
        def send_again() -> Any:
            run, size = self._run(wanted.run), 0
            sent: list[int] = []
            for number, payload in run.messages("spectra", wanted.first, wanted.last):
                if sent and size + len(payload) > AGAIN_BYTES:
                    break
                self._station.outlet.publish(topics.SPECTRA_AGAIN, payload)
                sent.append(number)
                size += len(payload)
            oldest, newest = run.message_range("spectra")
            return {"sent": sent, "oldest": oldest, "newest": newest}

        self._check_room()
        return await asyncio.to_thread(send_again)

    @execute.register
    async def _impedance(self, arguments: commands.GetImpedance) -> Any:
        def saved() -> Any:
            run = self._run(arguments.run)
            if (sounding := run.sounding()) is None:
                raise AcqdError(f"run {run.name} has saved no sounding")
            return _plain(Impedance.of(sounding, station=run.station, run=run.name, site=run.site))

        return await asyncio.to_thread(saved)

    def _session(self) -> Session:
        if self._station.session is None:
            raise AcqdError("no run is being recorded: send `start` first")
        return self._station.session

    def _run(self, name: str) -> Run:
        path = self._station.folder.path / name
        if not path.is_dir():
            raise InputError(f"station {self._station.settings.name} has no run {name}")
        return Run(path)

    def _state(self) -> dict[str, Any]:
        latest = self._station.latest
        return {"state": self._station.state, "run": latest and latest.writer.name}

    def _changed(self, message: str) -> None:
        self._station.announce("settings", message)
        self._station.save()

    def _check_room(self) -> None:
        if self._station.bus.queued_bytes > BUSY_BYTES:
            raise AcqdError("the link is busy: try again later")

    async def _results_written(self) -> None:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(STOP_PATIENCE_S):
                await self._station.stopped()


def _plain(message: Message) -> Any:
    return message.model_dump(mode="json", by_alias=True)


def _listed(changes: dict[str, Any], prefix: str = "") -> str:
    return ", ".join(
        _listed(value, f"{prefix}{key}.") if isinstance(value, dict) else f"{prefix}{key} = {value}"
        for key, value in changes.items()
    )
