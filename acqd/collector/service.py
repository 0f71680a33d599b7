"""Listens to the stations, and writes what they send."""

import asyncio
import contextlib
import signal
import sqlite3
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import TypeVar

import structlog

from acqd.bus import topics
from acqd.bus.commander import Commander
from acqd.bus.connection import Connection
from acqd.bus.health import Status
from acqd.bus.impedance import Impedance
from acqd.bus.outbox import Packet
from acqd.bus.settings import BrokerSettings
from acqd.bus.spectra import Spectra
from acqd.collector.analysis_publisher import AnalysisPublisher
from acqd.collector.backfill import Backfill
from acqd.collector.database import SpectraDatabase
from acqd.collector.names import MOST_INSTANCES, Register
from acqd.collector.section import SectionKeeper, Wanted
from acqd.errors import AcqdError, InputError
from acqd.estimate.sounding import Site
from acqd.formats.atomic import make_folder
from acqd.formats.soundings.files import write_sounding
from acqd.lifetime import on_signals

log = structlog.get_logger()
_M = TypeVar("_M", Status, Spectra, Impedance)


class Collector:
    """Fills `folder` with STATION.edi, runs/STATION/RUN.edi, spectra.sqlite and section/."""

    def __init__(
        self,
        bus: Connection,
        folder: Path,
        stations: Sequence[str] = (),
        section: Wanted | None = None,
    ) -> None:
        self._section = SectionKeeper(bus, folder, section) if section else None
        self._bus, self._folder = bus, folder
        self._stations = [topics.check_name(station) for station in stations]
        self._requests = Commander(bus, topics.REQUEST)
        self._analyses = AnalysisPublisher(bus)
        self._backfills: dict[str, Backfill] = {}
        self._tasks = asyncio.TaskGroup()
        self._unwritten: dict[Path, Impedance] = {}
        self._to_write = asyncio.Event()
        self._unplaced: dict[str, dict[str | None, Impedance]] = {}
        """By station and instance, the newest sounding that waits for its sender's label."""
        self._sessions: dict[str, int] = {}

    async def run(self) -> None:
        """Until cancelled."""
        make_folder(self._folder)
        self._database = SpectraDatabase(self._folder / "spectra.sqlite")
        self._register = Register(self._database)
        with contextlib.closing(self._database):
            async with self._tasks, self._bus:
                self._follow(topics.STATUS, self._on_status)
                self._follow(topics.SPECTRA, self._on_spectra)
                self._follow(topics.SPECTRA_AGAIN, self._on_spectra)
                self._follow(topics.IMPEDANCE, self._on_impedance)
                self._tasks.create_task(self._analyses.run())
                if self._section:
                    self._tasks.create_task(self._section.run())
                    self._section.changed()
                await self._write_soundings()

    def _follow(self, leaf: str, handler: Callable[[Packet], None]) -> None:
        def take(packet: Packet) -> None:
            try:
                if packet.payload:  # an empty one is somebody clearing a retained message
                    handler(packet)
            except sqlite3.Error as error:
                raise InputError(f"cannot store it, and will ask for it again: {error}") from None

        for pattern in {topics.topic(s, leaf) for s in self._stations} or {topics.of_all(leaf)}:
            self._bus.subscribe(pattern, take)

    def _on_status(self, packet: Packet) -> None:
        status = _decode(Status, packet)
        if not (label := self._register.label(status, alive=True)):
            return
        if label not in self._backfills:
            log.info("following", station=label, state=status.state)
            keep = partial(self._keep_for_run, label)
            can_be_asked = partial(self._register.can_be_asked, status.station)
            backfill = Backfill(label, self._requests, self._database, keep, can_be_asked)
            self._tasks.create_task(backfill.run())
            self._backfills[label] = backfill
        if label != status.station or self._register.holds_name(status):
            self._backfills[label].note(status, self._bus.sessions)
        self._file_unplaced(status.station)

    def _on_spectra(self, packet: Packet) -> None:
        spectra, live = _decode(Spectra, packet), packet.topic.endswith(topics.SPECTRA)
        label = self._register.label(spectra, alive=live)
        if label is None and not live:
            # It was recorded before an upgrade or a change of computer, under another instance.
            askers = [
                label
                for label, backfill in self._backfills.items()
                if label.partition("~")[0] == spectra.station and backfill.fetching == spectra.run
            ]
            label = askers[0] if len(askers) == 1 else None
        if label:  # otherwise it is asked for again, once it is known whose it is
            self._database.add(label, spectra.run, spectra.number, packet.payload)
            if backfill := self._backfills.get(label):
                backfill.arrived.set()

    def _on_impedance(self, packet: Packet) -> None:
        impedance = _decode(Impedance, packet)
        # The first of a session may have lain in the broker since its sender's last day.
        first = self._sessions.get(impedance.station) != self._bus.sessions
        self._sessions[impedance.station] = self._bus.sessions
        self._register.label(impedance, alive=not (first and packet.retain))
        unplaced = self._unplaced.setdefault(impedance.station, {})
        if len(unplaced) < MOST_INSTANCES:
            unplaced[impedance.instance] = impedance
        self._file_unplaced(impedance.station)

    def _file_unplaced(self, station: str) -> None:
        unplaced = self._unplaced.get(station, {})
        for impedance in list(unplaced.values()):
            if not (label := self._register.label(impedance, alive=False)):
                continue
            del unplaced[impedance.instance]
            self._keep_for_run(label, impedance)
            self._keep(self._folder / f"{label}.edi", impedance)
            if impedance.periods and label == station:
                self._analyses.offer(station, impedance)

    def _keep_for_run(self, label: str, impedance: Impedance) -> None:
        self._keep(self._folder / "runs" / label / f"{impedance.run}.edi", impedance)

    def _keep(self, path: Path, impedance: Impedance) -> None:
        if impedance.periods:
            self._unwritten[path] = impedance
            self._to_write.set()

    async def _write_soundings(self) -> None:
        """Off the event loop, and only the newest for each file if the disk is slow."""
        loop = asyncio.get_running_loop()
        try:
            with ThreadPoolExecutor(1) as disk:
                while await self._to_write.wait():
                    self._to_write.clear()
                    batch, self._unwritten = self._unwritten, {}
                    await asyncio.shield(loop.run_in_executor(disk, _write, batch))
                    if self._section:
                        self._section.changed()
        finally:
            _write(self._unwritten)


def _decode(model: type[_M], packet: Packet) -> _M:
    message = model.decode(packet.payload)
    # The broker's ACL vouches for the topic only.
    if message.station != topics.split(packet.topic)[0]:
        raise InputError(f"it claims to be from {message.station}")
    return message


def _write(files: dict[Path, Impedance]) -> None:
    for path, impedance in files.items():
        site = impedance.site or Site(name=impedance.station)
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            write_sounding(path, impedance.sounding(), site)
        except (OSError, ValueError, ArithmeticError, AcqdError) as error:
            log.warning("cannot write a sounding", path=str(path), reason=str(error))


async def collect(
    broker: BrokerSettings,
    folder: Path,
    stations: Sequence[str] = (),
    section: Wanted | None = None,
) -> None:
    """Run a collector until SIGINT or SIGTERM."""
    task = asyncio.create_task(Collector(Connection(broker), folder, stations, section).run())
    with on_signals((signal.SIGINT, signal.SIGTERM), lambda _: task.cancel()):
        log.info("collecting", broker=broker.url, folder=str(folder))
        with contextlib.suppress(asyncio.CancelledError):
            await task
