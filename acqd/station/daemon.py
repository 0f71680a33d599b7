"""The station: it joins the parts, and opens and closes them in order, on the event loop.

instrument thread ─▶ event loop ─┬─▶ writer's queue ─▶ disk thread
                                 └─▶ backlog ─▶ engine thread ─▶ MQTT outbox
"""

from collections.abc import Callable
from pathlib import Path

from acqd.bus.connection import Connection
from acqd.bus.jobs import Job
from acqd.hal.instrument import Instrument
from acqd.station.checkout.service import Checkout
from acqd.station.clock.keeper import Timekeeper
from acqd.station.config.in_force import InForce
from acqd.station.config.settings import StationSettings
from acqd.station.control.changes import ChangeCommands
from acqd.station.control.gate import Handlers
from acqd.station.control.reporter import Reporter
from acqd.station.control.rereading import Rereader
from acqd.station.control.runs import RunCommands
from acqd.station.control.site import SiteCommands
from acqd.station.control.status import Guard, StatusSource
from acqd.station.control.stored import StoredCommands
from acqd.station.control.twins import Twins
from acqd.station.recording.acquisition import Acquisition, Batch
from acqd.station.recording.folder_watch import FolderWatch
from acqd.station.recording.instance import Instance
from acqd.station.recording.processor import EngineThread
from acqd.station.recording.publisher import Publisher
from acqd.station.recording.recorder import Recorder
from acqd.station.recording.resumer import Resumer
from acqd.station.recording.saved_state import SavedState
from acqd.station.recording.streams import Streams
from acqd.station.recording.whereabouts import Whereabouts
from acqd.station.reference.link import ReferenceLink
from acqd.store.folder import StationFolder


class Station:
    """Each part is handed the parts that it uses, and none is handed the station."""

    def __init__(
        self,
        in_force: InForce,
        instrument: Instrument,
        keeper: Timekeeper,
        folder: StationFolder,
        instance: Instance,
        bus: Connection,
        publisher: Publisher,
        file: Path | None = None,
    ) -> None:
        self.in_force, self.bus, self.publisher = in_force, bus, publisher
        self.saved = saved = SavedState(folder.path)
        if saved.site:
            in_force.restore_site(saved.site.site, saved.site.in_file)
        settings = in_force.settings
        self.streams = streams = Streams(settings.name)
        link = ReferenceLink(settings.reference, folder, bus)
        self.engine = engine = EngineThread(link)
        self.acquisition = acquisition = Acquisition(
            instrument,
            keeper,
            settings.bands,
            settings.first_band,
            self._take,
            settings.publish.gather_s,
        )
        self.recorder: Recorder = Recorder(
            in_force, acquisition, streams, engine, folder, saved, publisher
        )
        recorder = self.recorder
        self.checkout = checkout = Checkout(in_force, folder.path, acquisition, keeper, recorder)
        self._resumer = Resumer(in_force, recorder, acquisition, folder, saved, publisher)
        self.twins = twins = Twins(settings.name, publisher.instance)
        self.rereader = rereader = Rereader(file, in_force, recorder, acquisition, checkout, saved)
        whereabouts = Whereabouts(in_force, recorder, saved, lambda: keeper.position)
        recorder.on_begin += [checkout.begin, whereabouts.begin]
        recorder.on_break = whereabouts.interrupted
        self.folder_watch = watch = FolderWatch(folder, instance, saved, recorder)
        guards: list[Guard] = [twins, watch, recorder.dating, whereabouts, rereader, checkout]
        self.status = StatusSource(
            in_force, recorder, acquisition, streams, checkout, keeper, link, bus, twins, guards
        )
        self.reporter = Reporter(
            settings.publish, recorder, streams, self.status, keeper, publisher, whereabouts
        )
        self.handlers: Handlers = rereader.before(
            {
                **RunCommands(in_force, recorder, acquisition, streams, self.status).handlers,
                **ChangeCommands(in_force, recorder, acquisition).handlers,
                **StoredCommands(settings.name, folder, bus, publisher).handlers,
                **SiteCommands(in_force, recorder, checkout, saved, whereabouts).handlers,
                **checkout.handlers,
            }
        )

    def _take(self, batch: Batch) -> None:
        self.recorder.take(batch)
        self.reporter.follow()

    @property
    def settings(self) -> StationSettings:
        return self.in_force.settings

    async def open(self) -> None:
        """Return to what the station was doing, or else do what its file says."""
        settings, recorder = self.settings, self.recorder
        self.engine.worker.start()
        resumed = await self._resumer.resume()
        await self.acquisition.check(band for job in recorder.jobs for band in job.bands)
        if not resumed and self.saved.stopped_with == settings.fingerprint:
            recorder.announce("run", "idle, as before the restart: send `start` to record")
        elif not resumed and settings.autostart:
            await recorder.start(
                settings.jobs or (Job(bands=(self.acquisition.band,)),), by_itself=True
            )
        self.acquisition.worker.start()

    async def close(self, finish: Callable[[], bool]) -> None:
        """A run that is not finished is resumed at the next start.

        `finish` is asked late, since a second signal may come while the instrument closes.
        """
        recorder = self.recorder
        try:
            await self.checkout.close()
            await self.acquisition.close()
            finishing = finish()
            recorder.stop("the daemon was told to end", "stop" if finishing else "suspend")
            await recorder.stopped()
            if finishing:  # whoever starts the daemon again after Ctrl-C wants it to record
                await self.saved.stopped(None)
                await recorder.exports.finished()
        finally:
            await recorder.exports.cancel()
            await self.engine.close()
            self.saved.close()
