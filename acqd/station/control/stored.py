"""The commands that read what the station has stored."""

import asyncio
import base64
from typing import Any

from acqd.bus import commands, topics
from acqd.bus.connection import Connection
from acqd.bus.impedance import Impedance
from acqd.errors import AcqdError, InputError
from acqd.station.control.gate import Handlers
from acqd.station.recording.publisher import Publisher
from acqd.store.edits import EditedRun
from acqd.store.folder import StationFolder
from acqd.store.reader import Run

AGAIN_BYTES = 256 << 10
BUSY_BYTES = 2 << 20


class StoredCommands:
    def __init__(
        self, station: str, folder: StationFolder, bus: Connection, publisher: Publisher
    ) -> None:
        self._station, self._folder, self._bus, self._publisher = station, folder, bus, publisher
        self.handlers: Handlers = {
            commands.ListRuns: self._runs,
            commands.ListFiles: self._files,
            commands.Fetch: self._fetch,
            commands.GetSpectra: self._spectra,
            commands.GetImpedance: self._impedance,
        }

    async def _runs(self, _: commands.ListRuns) -> Any:
        return {"runs": await asyncio.to_thread(self._folder.runs)}

    async def _files(self, arguments: commands.ListFiles) -> Any:
        return {"files": await asyncio.to_thread(self._folder.files, arguments.run)}

    async def _fetch(self, piece: commands.Fetch) -> Any:
        self._check_room()
        read = self._folder.read
        data = await asyncio.to_thread(read, piece.run, piece.file, piece.offset, piece.size)
        return {"offset": piece.offset, "size": len(data), "data": base64.b64encode(data).decode()}

    async def _spectra(self, wanted: commands.GetSpectra) -> Any:
        def send_again() -> Any:
            run, size = self._run(wanted.run), 0
            sent: list[int] = []
            for number, payload in run.messages("spectra", wanted.first, wanted.last):
                if sent and size + len(payload) > AGAIN_BYTES:
                    break
                self._publisher.publish(topics.SPECTRA_AGAIN, payload)
                sent.append(number)
                size += len(payload)
            oldest, newest = run.message_range("spectra")
            return {"sent": sent, "oldest": oldest, "newest": newest}

        self._check_room()
        return await asyncio.to_thread(send_again)

    async def _impedance(self, arguments: commands.GetImpedance) -> Any:
        def saved() -> Any:
            run = EditedRun(self._run(arguments.run).path)
            if (sounding := run.sounding()) is None:
                raise AcqdError(f"run {run.name} has saved no sounding")
            return Impedance.of(
                sounding,
                station=run.station,
                run=run.name,
                site=run.site,
                instance=self._publisher.instance,
            ).plain()

        return await asyncio.to_thread(saved)

    def _run(self, name: str) -> Run:
        path = self._folder.path / name
        if not path.is_dir():
            raise InputError(f"station {self._station} has no run {name}")
        return Run(path)

    def _check_room(self) -> None:
        if self._bus.queued_bytes > BUSY_BYTES:
            raise AcqdError("the link is busy: try again later")
