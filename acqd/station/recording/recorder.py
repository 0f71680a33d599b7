"""Begins, follows and ends runs, by the table in `states`. All of it runs on the event loop."""

import asyncio
import contextlib
import time
from collections.abc import Callable
from typing import Any, Literal

import structlog

from acqd.bus.impedance import Impedance
from acqd.bus.jobs import Job, streams_of
from acqd.dsp.recording import Item, SampleBlock, is_dated
from acqd.errors import AcqdError
from acqd.estimate.settings import Estimator, Processing
from acqd.hal.events import Notice
from acqd.hal.settings import BandSetup, ChannelSettings
from acqd.station.config.in_force import InForce
from acqd.station.config.settings import StationSettings
from acqd.station.recording.acquisition import Acquisition, Batch
from acqd.station.recording.dating import Dating
from acqd.station.recording.export import Exports
from acqd.station.recording.notices import Notices
from acqd.station.recording.processor import EngineThread
from acqd.station.recording.progress import progress
from acqd.station.recording.publisher import Publisher
from acqd.station.recording.saved_state import LastRun, SavedState
from acqd.station.recording.schedule import Schedule
from acqd.station.recording.session import RunRecord, Session
from acqd.station.recording.states import StateMachine
from acqd.station.recording.streams import Streams, uptime_s
from acqd.station.recording.trials import Autostarted
from acqd.station.recording.worker import Worker
from acqd.store import trial
from acqd.store.folder import StationFolder

log = structlog.get_logger()


class Recorder:
    def __init__(
        self,
        in_force: InForce,
        acquisition: Acquisition,
        streams: Streams,
        engine: EngineThread,
        folder: StationFolder,
        saved: SavedState,
        publisher: Publisher,
    ) -> None:
        settings = in_force.settings
        self._in_force, self._acquisition, self._streams = in_force, acquisition, streams
        self._engine, self._folder, self._saved_state = engine, folder, saved
        self._publisher = publisher
        self.machine = StateMachine()
        self.notices = Notices()
        self.exports = Exports(publisher, wanted=settings.export_mth5)
        self.processing = settings.processing
        self.last_job: Job | None = None
        """The job that ran last, whose target the status gives after the run."""
        self.latest: Session | None = None
        """The run that is being recorded, or else the one before."""
        self.run_ended = asyncio.Event()
        self.dating = Dating(streams, self.announce)
        self.on_begin: list[Callable[[Session], None]] = [self.dating.begin]
        """For a new run or a resumed one."""
        self.on_break: Callable[[float, float | None], None] = lambda at_s, seconds: None
        """When samples follow after a restart or a fault: since when there were none, and for how
        long, if that is known."""
        self._left_off_s: float | None = None
        """The time at which a resumed run stood, until its next sample."""
        self._autostarted: Autostarted | None = None
        self._ending: asyncio.Task[None] | None = None
        self._band_change = asyncio.Lock()
        self._saved: RunRecord | None = None

    @property
    def _settings(self) -> StationSettings:
        return self._in_force.settings

    @property
    def session(self) -> Session | None:
        """The run that is being recorded."""
        return self.latest if self.machine.allows("stop") else None

    @property
    def preparing(self) -> bool:
        """Whether the run waits for its gains or its self test."""
        return self.machine.phase == "preparing"

    @property
    def jobs(self) -> tuple[Job, ...]:
        """What is left of the run's, or else those of the station file."""
        return self.session.schedule.jobs if self.session else self._settings.jobs

    @property
    def workers(self) -> list[Worker]:
        disk = [self.session.disk] if self.session else []
        return [self._acquisition.worker, self._engine.worker, *disk]

    @property
    def faults(self) -> list[str]:
        processor = self.session.processor if self.session else None
        faults = [self._acquisition.fault, processor.failure if processor else None]
        faults += [worker.failure for worker in self.workers]
        faults += [f"the {worker.name} thread is stuck" for worker in self.workers if worker.stuck]
        if self.session and (error := self.session.writer.status.error):
            faults.append(f"samples cannot be stored: {error}")
        return list(dict.fromkeys(filter(None, faults)))

    async def start(self, jobs: tuple[Job, ...], *, by_itself: bool = False) -> Session:
        if csamt := self._settings.csamt:
            jobs = csamt.follow(jobs, self._acquisition.bands)
        settings = self._as_in_force(jobs)
        described = settings.model_dump(mode="json")
        self._publisher.site, self._left_off_s = self._in_force.site, None

        def create() -> Session:
            writer = self._folder.create_run(self._publisher.site, described, self.processing)
            return Session(writer, Schedule(jobs))

        await self._saved_state.stopped(None)
        session = await asyncio.to_thread(create)
        before, last = self._autostarted, self._saved_state.last_run
        self._autostarted = Autostarted.of(session, settings, last) if by_itself else None
        await self._begin(session, f"run {session.writer.name} begins in {session.writer.path}")
        if before and before.was_a_trial_for(settings):
            with contextlib.suppress(OSError):  # it may have been removed
                writer = before.session.writer
                await asyncio.to_thread(trial.mark, writer.path, self._publisher.site.name)
                self.announce("run", f"run {writer.name} was a trial, and does not count as a site")
        return session

    def _as_in_force(self, jobs: tuple[Job, ...]) -> StationSettings:
        """The station file as it would have to be to give what commands have set."""
        channels, bands = self._acquisition.instrument.channels, self._acquisition.bands
        held = {"channels": dict(channels), "bands": dict(bands), "processing": self.processing}
        return self._settings.model_copy(update=held | {"jobs": jobs})

    def stop(self, reason: str, event: Literal["stop", "suspend"] = "stop") -> None:
        """Nothing more is recorded from now on; `stopped` waits for the results."""
        if session := self.session:
            if event == "stop":  # if the daemon dies now, the next one only ends the run
                session.schedule = Schedule((), done=session.schedule.done)
                self.save()
            self.machine.move(event)
            self._ending = asyncio.create_task(self._end(session, reason))
        elif event == "suspend":
            self.hurry()

    def hurry(self) -> None:
        """Leave a run that is catching up open for the next start, rather than finish it."""
        if self.machine.phase == "finishing":
            self.machine.move("suspend")

    async def stopped(self) -> None:
        if self._ending:
            await asyncio.shield(self._ending)

    async def set_band(self, band: str, bands: dict[str, BandSetup], *, switch: bool) -> None:
        """The schedule stands still meanwhile, or it would switch back."""
        async with self._band_change:
            await self._acquisition.set_band(band, bands, switch=switch)
        if switch and self.session and self.session.schedule.job:
            self.session.schedule = self.session.schedule.with_band(band)

    def set_processing(self, processing: Processing) -> None:
        self.processing = processing
        if self.session:
            self.session.set_processing(processing)
            self._engine.worker.wake()

    async def estimate(
        self, estimator: Estimator | None, bins: tuple[int, ...] | None, single_site: bool
    ) -> Impedance:
        if (session := self.latest) is None or (processor := session.processor) is None:
            raise AcqdError("nothing has been recorded since the daemon started")
        sounding = await self._engine.worker.call(
            lambda: processor.engine.sounding(estimator, bins, single_site)
        )
        return self._publisher.impedance(session.writer.name, sounding)

    def record(self, kind: str, content: dict[str, Any]) -> None:
        """Into the run that is being recorded, if there is one."""
        if session := self.session:
            session.writer.record(kind, content)
            session.disk.wake()

    def note(self, session: Session, text: str) -> None:
        self.record("note", {"text": text})
        self._publisher.event(session.writer.name, "note", text)

    def announce(self, kind: str, message: str, **details: Any) -> None:
        writer = self.session.writer if self.session else None
        self._publisher.announce(writer, kind, message, **details)
        if self.session:
            self.session.count_gap({"kind": kind, **details})

    def changed(self, message: str) -> None:
        """After a change of settings."""
        self.announce("settings", message)
        self.save()

    def site_changed(self) -> None:
        site = self._in_force.site
        if self.session:
            self._publisher.site = site
            self.session.writer.set_site(site)
        self.changed(f"the site is {site.name}")

    def save(self) -> None:
        """Record what the station is doing, if that has changed."""
        if (session := self.session) is None:
            return
        fields = set(ChannelSettings.model_fields)
        channels = self._acquisition.instrument.channels.items()
        record = RunRecord(
            fingerprint=self._settings.fingerprint,
            schedule=session.schedule,
            paused=session.paused,
            channels={
                name: ChannelSettings(**c.model_dump(include=fields)) for name, c in channels
            },
            bands=self._acquisition.bands,
            processing_in_file=self._settings.processing,
        )
        if record != self._saved:
            self._saved = record
            self.record("state", record.model_dump(mode="json"))

    def advance(self) -> None:
        """Bring the schedule up to the present, and publish the run's news."""
        if (session := self.session) is None:
            return
        self._publish_news(session)
        time_s = self._streams.time_s(uptime_s())
        if time_s is not None and not self.preparing and self._left_off_s is None:
            self._follow_schedule(session, time_s)
        if session.schedule.job is None:
            self.stop("its jobs are done")

    def _follow_schedule(self, session: Session, time_s: float) -> None:
        before, schedule = session.schedule, session.schedule.at(time_s)
        self.last_job = before.job or self.last_job
        why = "its time is up"
        if schedule.done == before.done and self._on_target(session):
            schedule, why = schedule.next(time_s).at(time_s), "the target error is reached"
        session.schedule = schedule
        if schedule.done > before.done:
            self.announce("job", f"job {schedule.done} has ended: {why}", job=schedule.done)
        if schedule.job and not self._band_change.locked():
            self._acquisition.want(schedule.job.band_at(max(time_s, schedule.span[0])))
        if self._saved is None or schedule != self._saved.schedule:
            self.save()

    def _on_target(self, session: Session) -> bool:
        job, sounding = session.schedule.job, session.results.sounding
        if not (job and job.target and session.schedule.begun and sounding):
            return False
        # A single-site estimate can be precise and yet biased.
        awaits_reference = self._settings.reference.station and not sounding.reference
        periods_s = self._streams.periods_s
        if awaits_reference or not {s for b in job.bands for s in streams_of(b)} <= {*periods_s}:
            return False
        so_far = progress(sounding, job, periods_s)
        return so_far is not None and so_far.remaining_s == 0

    def take(self, batch: Batch) -> None:
        for item in batch:
            if isinstance(item, Notice):
                self._notice(item)
                continue
            if isinstance(item, SampleBlock) and (fix := self.dating.fix_for(item)):
                self._take(fix)
            self._take(item)
        if (session := self.session) and session.processor and session.processor.due:
            self._engine.wake_soon()
        self.advance()

    def _take(self, item: Item) -> None:
        step_s = self._streams.take(item, uptime_s())
        if (session := self.session) is None or self.preparing:
            return
        if isinstance(item, SampleBlock):
            step_s += self._after_restart(session, self._streams.times_s(item)[0])
            self.dating.before(session, item)
        if step_s:
            session.shift(step_s)
        session.take(item, self._streams)

    def _after_restart(self, session: Session, time_s: float) -> float:
        """At a resumed run's first sample. Returns by how much its jobs must be moved."""
        left_off_s, self._left_off_s = self._left_off_s, None
        if left_off_s is None:
            return 0.0
        session.until_s = left_off_s
        if is_dated(left_off_s) and is_dated(time_s):
            self._break(time_s - left_off_s)
            return 0.0
        self._break(self.dating.break_s(left_off_s))
        return time_s - left_off_s

    def _break(self, seconds: float | None) -> None:
        if (session := self.session) and session.recorded_s:
            self.on_break(session.until_s, seconds)

    def _notice(self, notice: Notice) -> None:
        details = {key: value for key, value in vars(notice).items() if value is not None}
        if notice.samples and notice.stream in self._streams.monitors:
            details["seconds"] = notice.samples / self._streams.rate_hz(notice.stream)
        if self.notices.admit(notice, uptime_s()):
            self.announce(**details)
        if notice.kind == "gap" and "seconds" in details:
            self._break(details["seconds"])

    async def _begin(self, session: Session, message: str) -> None:
        self.machine.move("begin")
        self.latest = session
        for hook in self.on_begin:
            hook(session)
        self._publisher.site = self._in_force.site
        self._saved = None
        self.run_ended.clear()
        self.save()
        self.announce("run", message)
        if job := session.schedule.job:
            self._acquisition.want(job.band_at(self._streams.newest_s or 0))
        await session.begin(self._engine, self._publisher, self._settings.publish)

    async def go_on(self, session: Session, left_off_s: float | None) -> None:
        """With a run of an earlier daemon, whose jobs had reached `left_off_s`."""
        self.processing, self._left_off_s, writer = session.processing, left_off_s, session.writer
        await self._begin(session, f"run {writer.name} is resumed in {writer.path}")
        writer.set_site(self._publisher.site)

    async def conclude(self, session: Session, reason: str) -> None:
        """Bring the sounding of an earlier daemon's run up to its last sample, and end it."""
        self.machine.move("begin")
        try:
            await session.begin(self._engine, self._publisher, self._settings.publish)
        finally:
            self.machine.move("stop")
            await self._end(session, reason, remember=False)
            self.run_ended.clear()

    async def _end(self, session: Session, reason: str, *, remember: bool = True) -> None:
        writer = session.writer
        writer.record("event", {"kind": "run", "message": f"recording ends: {reason}"})
        try:
            if self.machine.phase == "finishing" and remember:
                last = LastRun(name=writer.name, site=self._settings.site, ended_s=time.time())
                await self._saved_state.stopped(self._settings.fingerprint)
                await self._saved_state.ended(last)
            finished = await session.end(self._engine, self.machine)
            self._publish_news(session)
            fate = "has ended" if finished else "is left open, to be resumed at the next start"
            self._publisher.event(writer.name, "run", f"run {writer.name} {fate}: {reason}")
            if finished:
                self.exports.add(writer.path)
        except Exception as error:
            log.exception("ending the run failed")
            self._publisher.event(writer.name, "fault", f"the results were not written: {error!r}")
        finally:
            self._ending = None
            self.machine.move("close")
            self.run_ended.set()

    def _publish_news(self, session: Session) -> None:
        for event in session.news():
            self._publisher.event(session.writer.name, **event)
