"""Takes up an edited station file between runs, without undoing what commands have set."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from acqd.bus import commands
from acqd.bus.jobs import streams_of
from acqd.errors import InputError
from acqd.hal.instrument import Instrument
from acqd.hal.settings import BandSetup
from acqd.station.checkout.service import Checkout
from acqd.station.config.calibrations import calibrated
from acqd.station.config.in_force import InForce, with_edits
from acqd.station.config.settings import StationChannel, StationSettings
from acqd.station.config.station_file import load_settings, sensors_of, setups_of
from acqd.station.control.gate import Handlers
from acqd.station.recording.acquisition import Acquisition
from acqd.station.recording.recorder import Recorder
from acqd.station.recording.saved_state import SavedState

LOOK_S = 10.0
TAKEN_UP = ("site", "channels", "bands", "jobs", "processing", "checkout", "calibrations")
DECISIVE = ("name", "data_dir", "devices", "csamt")
"""With the old ones, a run would not be what the file describes."""
SETTING_UP = (
    commands.Start,
    commands.SetSite,
    commands.Change,
    commands.SetProcessing,
    commands.Measure,
)


class Rereader:
    """`path` is None for a station that was not made from a file."""

    def __init__(
        self,
        path: Path | None,
        in_force: InForce,
        recorder: Recorder,
        acquisition: Acquisition,
        checkout: Checkout,
        saved: SavedState,
    ) -> None:
        self._path, self._in_force, self._recorder = path, in_force, recorder
        self._acquisition, self._checkout, self._saved = acquisition, checkout, saved
        self._taken = self._seen = self._content()
        self._at_start = load_settings(path) if path else in_force.file
        """Without what the command line has replaced."""
        self._waiting: list[str] = []

    def before(self, handlers: Handlers) -> Handlers:
        """These handlers, of which those that set a site up first see to the file."""
        return {
            kind: partial(self._then, handler) if issubclass(kind, SETTING_UP) else handler
            for kind, handler in handlers.items()
        }

    def warnings(self) -> list[str]:
        found = [f"the edit of `{key}` takes effect at a restart" for key in self._waiting]
        if self._recorder.session and self._seen not in (None, self._taken):
            found.append(
                "the station file was edited after this run began: send `stop` and `start`"
            )
        return found

    async def watch(self) -> None:
        while self._path:
            await asyncio.sleep(LOOK_S)
            self._seen = await asyncio.to_thread(self._content)

    def _content(self) -> bytes | None:
        with suppress(OSError):
            return self._path.read_bytes() if self._path else None
        return None

    async def _then(self, handler: Callable[[Any], Awaitable[Any]], arguments: Any) -> Any:
        if self._path and not self._recorder.session:
            self._seen = content = await asyncio.to_thread(self._content)
            # A file that has gone, perhaps with its memory stick, is no reason not to record.
            if content not in (None, self._taken):
                await self._take_up(await asyncio.to_thread(load_settings, self._path))
                self._taken = content
        return await handler(arguments)

    async def _take_up(self, file: StationSettings) -> None:
        in_force, before = self._in_force, self._in_force.file
        others = [
            key
            for key, value in file
            if key not in (*TAKEN_UP, "autostart") and value != getattr(self._at_start, key)
        ]
        decisive = [f"`{key}`" for key in others if key in DECISIVE]
        if file.channels.keys() != before.channels.keys():
            decisive.append("the list of channels")
        if decisive:
            raise InputError(f"{decisive[0]} has changed in {self._path}: restart the daemon")
        edited = [key for key in TAKEN_UP if getattr(file, key) != getattr(before, key)]
        if {"channels", "bands", "calibrations"} & {*edited}:
            await self._set_hardware(before, file)
        if "processing" in edited:
            self._recorder.set_processing(file.processing)
        site, self._waiting = in_force.settings.site, others
        in_force.set_file(before.model_copy(update={key: getattr(file, key) for key in TAKEN_UP}))
        if "site" in edited:
            await self._saved.site_given(in_force.settings.site, file.site)
        if site.name != in_force.settings.site.name:
            self._checkout.forget()
        if edited:
            self._recorder.changed(f"the station file has new settings in {', '.join(edited)}")

    async def _set_hardware(self, before: StationSettings, file: StationSettings) -> None:
        acquisition = self._acquisition
        channels = {}
        for name, channel in acquisition.instrument.channels.items():
            old, new = before.channels[name], file.channels[name]
            in_use = old.model_dump() | channel.model_dump(exclude={"calibration"})
            table = with_edits(in_use, old.model_dump(), new.model_dump())
            channels[name] = calibrated(name, StationChannel(**table), file.calibrations)
        tables = [
            {name: band.model_dump() for name, band in each.items()}
            for each in (acquisition.bands, before.bands, file.bands)
        ]
        bands = {name: BandSetup(**table) for name, table in with_edits(*tables).items()}
        exists = all(name in bands for name in streams_of(acquisition.band))
        band = acquisition.band if exists else file.first_band
        sensors = await asyncio.to_thread(sensors_of, channels)

        def change(instrument: Instrument) -> None:
            instrument.stop()  # the new channels need not suit the old bands
            instrument.change(channels, sensors=sensors)
            instrument.start(setups_of(band, bands))
            acquisition.band, acquisition.bands = band, bands

        await acquisition.use(change)
