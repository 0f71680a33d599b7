"""Takes up the station's folder again after it was replaced or its disk was away."""

import asyncio
import time

from acqd.errors import AcqdError
from acqd.station.recording.instance import Instance
from acqd.station.recording.recorder import Recorder
from acqd.station.recording.saved_state import SavedState
from acqd.store.folder import StationFolder

LOOK_S, AWAY_LOOK_S = 10.0, 0.5


class FolderWatch:
    """Also between runs. A run's writer and the reference link look after their own files."""

    def __init__(
        self, folder: StationFolder, instance: Instance, saved: SavedState, recorder: Recorder
    ) -> None:
        self._folder, self._saved, self._recorder = folder, saved, recorder
        self._instance = instance
        self._refusal: str | None = None

    def warnings(self) -> list[str]:
        if not self._folder.away:
            return []
        return [self._refusal or f"{self._folder.path} is gone, or is being replaced"]

    async def run(self) -> None:
        while True:
            await asyncio.sleep(AWAY_LOOK_S if self._folder.away else LOOK_S)
            session = self._recorder.session
            written = session.writer.path if session and not session.writer.away else None
            try:
                if await asyncio.to_thread(self._folder.look, time.monotonic(), written):
                    self._refusal = None
                    await asyncio.to_thread(self._instance.save)
                    await self._saved.save()
            except (AcqdError, OSError) as error:
                self._refusal = str(error)
