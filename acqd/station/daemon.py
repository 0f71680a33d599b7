"""The station: it owns the parts, and moves between runs. All of it runs on the event loop.

instrument thread ─▶ event loop ─┬─▶ writer's queue ─▶ disk thread
                                 └─▶ backlog ─▶ engine thread ─▶ MQTT outbox
"""

import asyncio
from pathlib import Path
from typing import Any

import structlog
from pydantic import ValidationError

from acqd.bus.connection import Connection
from acqd.bus.health import State
from acqd.errors import AcqdError
from acqd.hal.events import Notice
from acqd.hal.instrument import Instrument
from acqd.hal.settings import BandSetup, ChannelSettings
from acqd.station.acquisition import Acquisition, Batch
from acqd.station.checkout.service import Checkout
from acqd.station.clock.keeper import Timekeeper
from acqd.station.export import export_mth5
from acqd.station.jobs import Job, Schedule, streams_of
from acqd.station.memory import Memory
from acqd.station.notices import Notices
from acqd.station.outlet import Outlet
from acqd.station.processor import EngineThread
from acqd.station.reference.link import ReferenceLink
from acqd.station.session import Doing, Session
from acqd.station.settings import StationSettings
from acqd.station.streams import Streams, uptime_s
from acqd.station.worker import Worker
from acqd.store.folder import StationFolder
from acqd.store.writer import RunWriter

log = structlog.get_logger()


class Station:
    def __init__(
        self,
        settings: StationSettings,
        instrument: Instrument,
        keeper: Timekeeper,
        folder: StationFolder,
        bus: Connection,
        outlet: Outlet,
    ) -> None:
        self.settings, self.keeper, self.folder = settings, keeper, folder
        self.bus, self.outlet = bus, outlet
        self.memory = Memory(folder.path)
        self.notices = Notices()
        self.streams = Streams(settings.name)
        self.engine = EngineThread(ReferenceLink(settings.reference, folder, bus))
        band = settings.jobs[0].bands[0] if settings.jobs else next(iter(settings.bands))
        self.acquisition = Acquisition(instrument, keeper, settings.bands, band, self._take)
        self.processing = settings.processing
        self.session: Session | None = None
        """The run that is being recorded."""
        self.latest: Session | None = None
        """That run, or else the one before."""
        self.run_ended = asyncio.Event()
        self._ending: asyncio.Task[None] | None = None
        self._exports: set[asyncio.Task[None]] = set()
        self._switching = False
        self._saved: Doing | None = None
        self.checkout = Checkout(self)

    @property
    def state(self) -> State:
        if self.faults:
            return "fault"
        if self.checkout.busy:
            return "testing"
        if self.session is None:
            return "stopping" if self._ending else "idle"
        if self.session.paused:
            return "paused"
        schedule, time_s = self.session.schedule, self.streams.time_s(uptime_s())
        return "acquiring" if time_s is None or schedule.at(time_s).begun else "waiting"

    @property
    def stopping(self) -> bool:
        return self._ending is not None

    @property
    def workers(self) -> list[Worker]:
        disk = [self.session.disk] if self.session else []
        return [self.acquisition.worker, self.engine.worker, *disk]

    @property
    def faults(self) -> list[str]:
        processor = self.session.processor if self.session else None
        faults = [self.acquisition.fault, processor.failure if processor else None]
        faults += [worker.failure for worker in self.workers]
        faults += [f"the {worker.name} thread is stuck" for worker in self.workers if worker.stuck]
        if self.session and (error := self.session.writer.status.error):
            faults.append(f"samples cannot be stored: {error}")
        return list(dict.fromkeys(filter(None, faults)))

    async def open(self) -> None:
        """Return to what the station was doing, or else do what its file says."""
        self.engine.worker.start()
        resumed = await self._resume()
        held = self.memory.stopped_with == self.settings.fingerprint
        jobs = self.session.schedule.jobs if self.session else self.settings.jobs
        await self.acquisition.check(band for job in jobs for band in job.bands)
        if not resumed and held:
            self.announce("run", "idle, as before the restart: send `start` to record")
        elif not resumed and self.settings.autostart:
            await self.start(jobs or (Job(bands=(self.acquisition.band,)),))
        self.acquisition.worker.start()

    async def close(self, *, finish: bool) -> None:
        """A run that is not finished is resumed at the next start."""
        try:
            await self.checkout.close()
            await self.acquisition.close()
            if not finish:
                self.hurry()
            self.stop("the daemon was told to end")
            await self.stopped()
            if finish:  # whoever starts the daemon again after Ctrl-C wants it to record
                await self.memory.stopped(None)
                await asyncio.gather(*self._exports)
        finally:
            for task in self._exports:
                task.cancel()
            await asyncio.gather(*self._exports, return_exceptions=True)
            await self.engine.worker.close(self.engine.link.close)
            self.memory.close()

    def hurry(self) -> None:
        """Leave the run open for the next start, rather than catch up and finish it."""
        if self.latest:
            self.latest.hurried = True

    async def start(self, jobs: tuple[Job, ...]) -> Session:
        settings = self.settings
        if settings.csamt:
            jobs = settings.csamt.follow(jobs, self.acquisition.bands)
        described = settings.model_dump(mode="json")

        def create() -> Session:
            writer = self.folder.create_run(self.outlet.site, described, self.processing)
            return Session(writer, Schedule(jobs))

        await self.memory.stopped(None)
        session = await asyncio.to_thread(create)
        await self._begin(session, f"run {session.writer.name} begins in {session.writer.path}")
        return session

    def stop(self, reason: str) -> None:
        """Nothing more is recorded from now on; `stopped` waits for the results."""
        if session := self.session:
            if not session.hurried:  # if the daemon dies now, the next one only ends the run
                session.schedule = Schedule((), done=session.schedule.done)
                self.save()
            self.session = None
            self._ending = asyncio.create_task(self._end(session, reason))

    async def stopped(self) -> None:
        if self._ending:
            await asyncio.shield(self._ending)

    async def set_band(self, band: str, bands: dict[str, BandSetup], *, switch: bool) -> None:
        """The schedule stands still meanwhile, or it would switch back."""
        self._switching = True
        try:
            await self.acquisition.set_band(band, bands, switch=switch)
        finally:
            self._switching = False
        if switch and self.session and self.session.schedule.job:
            self.session.schedule = self.session.schedule.with_band(band)

    def announce(self, kind: str, message: str, **details: Any) -> None:
        writer = self.session.writer if self.session else None
        self.outlet.announce(writer, kind, message, **details)
        if self.session:
            self.session.count_gap({"kind": kind, **details})

    def save(self) -> None:
        """Record what the station is doing, if that has changed."""
        if (session := self.session) is None:
            return
        fields = set(ChannelSettings.model_fields)
        channels = self.acquisition.instrument.channels.items()
        doing = Doing(
            fingerprint=self.settings.fingerprint,
            schedule=session.schedule,
            paused=session.paused,
            channels={
                name: ChannelSettings(**c.model_dump(include=fields)) for name, c in channels
            },
            bands=self.acquisition.bands,
            processing_in_file=self.settings.processing,
        )
        if doing != self._saved:
            self._saved = doing
            session.writer.record("state", doing.model_dump(mode="json"))
            session.disk.wake()

    def advance(self) -> None:
        """Bring the schedule up to the present, and publish the run's news."""
        if (session := self.session) is None:
            return
        self._publish_news(session)
        time_s = self.streams.time_s(uptime_s())
        if time_s is not None and not self.checkout.preparing:
            self._follow_schedule(session, time_s)
        if session.schedule.job is None:
            self.stop("its jobs are done")

    def _follow_schedule(self, session: Session, time_s: float) -> None:
        before, schedule = session.schedule, session.schedule.at(time_s)
        why = "its time is up"
        if schedule.done == before.done and self._on_target(session):
            schedule, why = schedule.next(time_s).at(time_s), "the target error is reached"
        session.schedule = schedule
        if schedule.done > before.done:
            self.announce("job", f"job {schedule.done} has ended: {why}", job=schedule.done)
        if schedule.job and not self._switching:
            self.acquisition.want(schedule.job.band_at(max(time_s, schedule.span[0])))
        if self._saved is None or schedule != self._saved.schedule:
            self.save()

    def _on_target(self, session: Session) -> bool:
        job, sounding = session.schedule.job, session.results.sounding
        if not (job and job.target and session.schedule.begun and sounding):
            return False
        # A single-site estimate can be precise and yet biased.
        awaits_reference = self.settings.reference.station and not sounding.reference
        periods_s = self.streams.periods_s
        if awaits_reference or not {s for b in job.bands for s in streams_of(b)} <= {*periods_s}:
            return False
        return job.target.remaining_s(job.improves(sounding, periods_s)) == 0

    def _take(self, batch: Batch) -> None:
        for item in batch:
            if isinstance(item, Notice):
                self._notice(item)
                continue
            step_s = self.streams.take(item, uptime_s())
            if (session := self.session) and not self.checkout.preparing:
                if step_s:
                    session.shift(step_s)
                session.take(item, self.streams)
        self.engine.worker.wake()
        self.advance()

    def _notice(self, notice: Notice) -> None:
        details = {key: value for key, value in vars(notice).items() if value is not None}
        if notice.samples and notice.stream in self.streams.monitors:
            details["seconds"] = notice.samples / self.streams.rate_hz(notice.stream)
        if self.notices.admit(notice, uptime_s()):
            self.announce(**details)

    async def _begin(self, session: Session, message: str) -> None:
        self.session = self.latest = session
        self.checkout.begin(session)
        self._saved = None
        self.run_ended.clear()
        self.save()
        self.announce("run", message)
        if job := session.schedule.job:
            self.acquisition.want(job.band_at(self.streams.newest_s or 0))
        await session.begin(self.engine, self.outlet, self.settings.publish)

    async def _resume(self) -> bool:
        """Take up an unfinished run. One of other settings is another site's: it is finished."""
        try:
            writer = await asyncio.to_thread(self.folder.resume_run)
            if writer is None:
                return False
            session, doing = await asyncio.to_thread(_as_it_was, writer)
        except AcqdError as error:
            self.announce("fault", str(error))
            return False
        if doing is None or doing.fingerprint != self.settings.fingerprint:
            message = f"run {writer.name} is not resumed, because the station file has changed"
            self.outlet.announce(writer, "run", message)
            await asyncio.to_thread(writer.close, True)
            self._export(writer.path)
            return False
        self.acquisition.bands = dict(doing.bands)
        self.acquisition.instrument.change(doing.channels)
        if doing.processing_in_file != self.settings.processing:
            session.set_processing(self.settings.processing)
        self.processing = session.processing
        writer.set_site(self.outlet.site)
        await self._begin(session, f"run {writer.name} is resumed in {writer.path}")
        return True

    async def _end(self, session: Session, reason: str) -> None:
        writer = session.writer
        writer.record("event", {"kind": "run", "message": f"recording ends: {reason}"})
        try:
            if not session.hurried:
                await self.memory.stopped(self.settings.fingerprint)
            finished = await session.end(self.engine)
            self._publish_news(session)
            fate = "has ended" if finished else "is left open, to be resumed at the next start"
            self.outlet.event(writer.name, "run", f"run {writer.name} {fate}: {reason}")
            if finished:
                self._export(writer.path)
        except Exception as error:
            log.exception("ending the run failed")
            self.outlet.event(writer.name, "fault", f"the results were not written: {error!r}")
        finally:
            self._ending = None
            self.run_ended.set()

    def _publish_news(self, session: Session) -> None:
        for event in session.news():
            self.outlet.event(session.writer.name, **event)

    def _export(self, run: Path) -> None:
        if self.settings.export_mth5:
            task = asyncio.create_task(export_mth5(run, self.outlet))
            self._exports.add(task)
            task.add_done_callback(self._exports.discard)


def _as_it_was(writer: RunWriter) -> tuple[Session, Doing | None]:
    try:
        doing = Doing.model_validate(writer.run.latest("state"))
    except ValidationError:
        return Session(writer, Schedule(())), None
    return Session(writer, doing.schedule, doing.paused), doing
