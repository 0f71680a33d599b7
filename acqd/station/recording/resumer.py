"""What becomes of the run that an earlier daemon left open."""

import asyncio
from dataclasses import asdict, dataclass

from pydantic import ValidationError

from acqd.bus.site import SiteSettings
from acqd.dsp.recording import is_dated
from acqd.errors import AcqdError, InputError
from acqd.station.config.in_force import InForce
from acqd.station.config.station_file import channel_as, sensors_of
from acqd.station.recording.acquisition import Acquisition
from acqd.station.recording.publisher import Publisher
from acqd.station.recording.recorder import Recorder
from acqd.station.recording.saved_state import LastRun, SavedState
from acqd.station.recording.schedule import Schedule
from acqd.station.recording.session import RunRecord, Session
from acqd.store.folder import StationFolder
from acqd.store.writer import RunWriter

CONCLUDING_S = 30.0
"""How long a new run waits for the last one's sounding."""
CHANGED = "the station file has changed"


@dataclass(frozen=True)
class Resumer:
    in_force: InForce
    recorder: Recorder
    acquisition: Acquisition
    folder: StationFolder
    saved: SavedState
    publisher: Publisher

    async def resume(self) -> bool:
        """Take up an unfinished run. One of other settings is another site's: it is finished."""
        settings = self.in_force.settings
        try:
            writer = await asyncio.to_thread(self.folder.resume_run)
            if writer is None:
                return False
            session, record = await asyncio.to_thread(_as_it_was, writer)
            if record is None or record.fingerprint != settings.fingerprint:
                await self._conclude(session)
                return False
            left_off_s = await asyncio.to_thread(_left_off_s, session)
            spans = await asyncio.to_thread(writer.run.spans)
        except AcqdError as error:
            self.recorder.announce("fault", str(error))
            return False
        self._set_hardware(record, writer)
        if spans:
            self.acquisition.instrument.resume(max(span.stop / span.rate_hz for span in spans))
        if record.processing_in_file != settings.processing:
            session.set_processing(settings.processing)
        await self.recorder.go_on(session, left_off_s)
        return True

    def _set_hardware(self, record: RunRecord, writer: RunWriter) -> None:
        self.acquisition.bands = dict(record.bands)
        for name, channel in record.channels.items():
            try:
                found = {name: channel_as(self.in_force.settings, name, channel)}
                self.acquisition.instrument.change(found, sensors=sensors_of(found))
            except InputError as error:
                self.publisher.announce(writer, "warning", f"{name} is as in the file: {error}")

    async def _conclude(self, session: Session) -> None:
        recorder, writer = self.recorder, session.writer
        self.publisher.announce(
            writer, "run", f"run {writer.name} is not resumed, because {CHANGED}"
        )
        recorder.dating.conclude(session)
        await self._remember(writer)
        reference = writer.run.settings.get("reference", {}).get("station")
        if reference and reference != self.in_force.settings.reference.station:
            # The link could not give its pairs again, so the saved sounding is the better one.
            await self._close(writer, "its sounding lacks the last minute")
            return
        patience = asyncio.get_running_loop().call_later(CONCLUDING_S, recorder.hurry)
        await recorder.conclude(session, CHANGED)
        patience.cancel()
        if hurried := await asyncio.to_thread(self.folder.resume_run):
            await self._close(hurried, "its sounding is incomplete")

    async def _remember(self, writer: RunWriter) -> None:
        self.publisher.site = site = await asyncio.to_thread(lambda: writer.run.site)
        keys = ("name", "latitude_deg", "longitude_deg")
        place = SiteSettings(**{key: value for key, value in asdict(site).items() if key in keys})
        ended_s = site.end.timestamp() if site.end else 0.0
        await self.saved.ended(LastRun(name=writer.name, site=place, ended_s=ended_s))

    async def _close(self, writer: RunWriter, flaw: str) -> None:
        self.publisher.announce(writer, "warning", f"{flaw}: `acqd reprocess` gives all of it")
        await asyncio.to_thread(writer.close, True)
        self.recorder.exports.add(writer.path)


def _as_it_was(writer: RunWriter) -> tuple[Session, RunRecord | None]:
    try:
        record = RunRecord.model_validate(writer.run.latest("state"))
    except ValidationError:
        return Session(writer, Schedule(())), None
    return Session(writer, record.schedule, record.paused), record


def _left_off_s(session: Session) -> float | None:
    """By the clock that its jobs ran on."""
    if (ready_s := session.schedule.ready_s) is None:
        return None
    end = session.writer.run.site.end
    if end and is_dated(end.timestamp()) == is_dated(ready_s):
        return end.timestamp()
    return ready_s + session.recorded_s
