"""Listens to the stations, and writes what they send."""

import asyncio
import contextlib
import signal
import sqlite3
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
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
from acqd.errors import AcqdError, InputError
from acqd.estimate.sounding import Site
from acqd.formats.atomic import make_folder
from acqd.formats.soundings.files import write_sounding
from acqd.lifetime import on_signals

log = structlog.get_logger()
_M = TypeVar("_M", Status, Spectra, Impedance)


class Collector:
    """Fills `folder` with STATION.edi, runs/STATION/RUN.edi and spectra.sqlite."""

    def __init__(self, bus: Connection, folder: Path, stations: Sequence[str] = ()) -> None:
        self._bus, self._folder = bus, folder
        self._stations = [topics.check_name(station) for station in stations]
        self._requests = Commander(bus, topics.REQUEST)
        self._analyses = AnalysisPublisher(bus)
        self._backfills: dict[str, Backfill] = {}
        self._tasks = asyncio.TaskGroup()
        self._unwritten: dict[Path, Impedance] = {}
        self._to_write = asyncio.Event()

    async def run(self) -> None:
        """Until cancelled."""
        make_folder(self._folder)
        self._database = SpectraDatabase(self._folder / "spectra.sqlite")
        with contextlib.closing(self._database):
            async with self._tasks, self._bus:
                self._follow(topics.STATUS, self._on_status)
                self._follow(topics.SPECTRA, self._on_spectra)
                self._follow(topics.SPECTRA_AGAIN, self._on_spectra)
                self._follow(topics.IMPEDANCE, self._on_impedance)
                self._tasks.create_task(self._analyses.run())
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
        if status.station not in self._backfills:
            log.info("following", station=status.station, state=status.state)
            backfill = Backfill(status.station, self._requests, self._database, self._keep_for_run)
            self._tasks.create_task(backfill.run())
            self._backfills[status.station] = backfill
        self._backfills[status.station].note(status, self._bus.sessions)

    def _on_spectra(self, packet: Packet) -> None:
        spectra = _decode(Spectra, packet)
        self._database.add(spectra.station, spectra.run, spectra.number, packet.payload)
        if backfill := self._backfills.get(spectra.station):
            backfill.arrived.set()

    def _on_impedance(self, packet: Packet) -> None:
        impedance = _decode(Impedance, packet)
        self._keep_for_run(impedance)
        if impedance.periods:
            self._analyses.offer(impedance.station, impedance)
        self._keep(self._folder / f"{impedance.station}.edi", impedance)

    def _keep_for_run(self, impedance: Impedance) -> None:
        self._keep(self._folder / "runs" / impedance.station / f"{impedance.run}.edi", impedance)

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


async def collect(broker: BrokerSettings, folder: Path, stations: Sequence[str] = ()) -> None:
    """Run a collector until SIGINT or SIGTERM."""
    task = asyncio.create_task(Collector(Connection(broker), folder, stations).run())
    with on_signals((signal.SIGINT, signal.SIGTERM), lambda _: task.cancel()):
        log.info("collecting", broker=broker.url, folder=str(folder))
        with contextlib.suppress(asyncio.CancelledError):
            await task
