"""A station's health, in figures and in plain words."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Protocol

from acqd.bus.connection import Connection
from acqd.bus.health import JobStatus, LevelStatus, State, Status, StorageStatus
from acqd.bus.jobs import streams_of
from acqd.bus.messages import now
from acqd.station.checkout.service import Checkout
from acqd.station.clock.keeper import Timekeeper
from acqd.station.config.in_force import InForce
from acqd.station.control.layout import layout_status, selftest_status
from acqd.station.control.site import site_status
from acqd.station.control.twins import Twins
from acqd.station.recording.acquisition import Acquisition
from acqd.station.recording.progress import progress
from acqd.station.recording.recorder import Recorder
from acqd.station.recording.schedule import Schedule
from acqd.station.recording.session import Session
from acqd.station.recording.streams import Streams, uptime_s
from acqd.station.reference.link import ReferenceLink

BEHIND_S = 30.0


class Guard(Protocol):
    def warnings(self) -> list[str]: ...


@dataclass(frozen=True)
class StatusSource:
    in_force: InForce
    recorder: Recorder
    acquisition: Acquisition
    streams: Streams
    checkout: Checkout
    keeper: Timekeeper
    link: ReferenceLink
    bus: Connection
    twins: Twins
    guards: Sequence[Guard]

    @property
    def state(self) -> State:
        session, time_s = self.recorder.session, self.streams.time_s(uptime_s())
        early = session and time_s is not None and not session.schedule.at(time_s).begun
        return self.recorder.machine.published(
            {
                "faulty": bool(self.recorder.faults),
                "measuring": self.checkout.measuring,
                "paused": bool(session and session.paused),
                "before its start": bool(early),
            }
        )

    def status(self) -> Status:
        streams, recorder, band = self.streams, self.recorder, self.acquisition.band
        running = [name for name in streams_of(band) if name in streams.monitors]
        settings, test = self.in_force.settings, self.checkout.test
        status = Status(
            station=settings.name,
            state=self.state,
            time=now(),
            interval_s=settings.publish.status_s,
            band=band,
            rates_hz={name: streams.rate_hz(name) for name in running},
            sample_time=_time(streams.newest_s),
            channels=[c for name in running for c in streams.monitors[name].channels()],
            clock=self.keeper.health,
            reference=self.link.health,
            instance=self.twins.instance,
            twins=[twin.instance for twin in self.twins.present if twin.instance],
            time_known=recorder.dating.known,
            site=site_status(self.in_force),
            layout=layout_status(self.acquisition.instrument.channels, test),
            selftest=selftest_status(test) if test else None,
        )
        if recorder.latest:
            _add_run(status, recorder.latest)
            job = recorder.latest.schedule.job or recorder.last_job
            status.target = progress(recorder.latest.results.sounding, job, streams.periods_s)
        if recorder.session:
            status.job = _job(recorder.session.schedule)
        status.warnings = list(dict.fromkeys([*recorder.faults, *self._warnings(status)]))
        return status

    def _warnings(self, status: Status) -> list[str]:
        recorder, clock = self.recorder, self.keeper.health
        warnings = [
            f"{c.name} is clipping ({100 * c.clipped:.2g} % of its samples): lower its gain"
            for c in status.channels
            if c.clipped
        ]
        warnings += recorder.notices.recent(uptime_s())
        warnings += [text for guard in self.guards for text in guard.warnings()]
        warnings += clock.warnings
        if (link := status.reference) and (link.twin or link.time_offset_s is not None):
            warnings.append(link.summary)
        if status.reference and status.sample_time and clock.quality == "free":
            warnings.append("the clock is not compared with UTC, so drift will spoil the reference")
        if self.bus.dropped:
            warnings.append(f"the link was too slow or down for {self.bus.dropped} messages")
        if recorder.session:
            warnings += _run_warnings(recorder.session, status)
        elif recorder.latest:
            warnings += [f"in the last run, {text}" for text in _flaws(recorder.latest)]
        return warnings


def _add_run(status: Status, session: Session) -> None:
    status.run = session.writer.name
    status.spectra = session.writer.last_message("spectra")
    status.storage = StorageStatus(**vars(session.writer.status))
    status.recorded_s, status.backlog_s = session.recorded_s, session.backlog_s
    status.gaps, status.gap_s = session.gaps, session.gap_s
    if (sounding := session.results.sounding) is not None:
        status.repaired, status.notes = sounding.repaired, list(sounding.notes)
    status.levels = [
        LevelStatus.model_validate(vars(level) | {"kept_share": round(level.kept_share, 3)})
        for level in session.results.levels
    ]


def _job(schedule: Schedule) -> JobStatus:
    start, end = map(_time, schedule.span)
    count = schedule.done + len(schedule.jobs)
    return JobStatus(number=schedule.done + 1, of=count, start=start, end=end)


def _run_warnings(session: Session, status: Status) -> list[str]:
    warnings, disk = [], session.writer.status
    if disk.disk == "full":
        warnings.append("the disk is full: raw samples are NOT being stored, only results")
    elif disk.disk == "low":
        warnings.append(f"the disk is filling: {disk.free_mb:.0f} MB are left")
    if session.backlog.reading_back and status.backlog_s > BEHIND_S and not session.paused:
        warnings.append(f"processing is {status.backlog_s:.0f} s behind, and reads from the disk")
    return warnings + _flaws(session)


def _flaws(session: Session) -> list[str]:
    flaws = []
    if session.gaps:
        flaws.append(f"the record has {session.gaps} gap(s), {session.gap_s:.3g} s in all")
    if (sounding := session.results.sounding) is not None:  # an empty one may say why
        flaws += sounding.warnings
    return flaws


def _time(time_s: float | None) -> datetime | None:
    if time_s is None or not 0 <= time_s < 2e11:
        return None
    return datetime.fromtimestamp(time_s, UTC)
