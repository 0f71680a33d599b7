"""The commands that show and change the bands, the channels and the processing."""

import asyncio
from dataclasses import asdict
from typing import Any

from acqd.bus import commands
from acqd.bus.jobs import streams_of
from acqd.errors import InputError
from acqd.station.config.in_force import InForce
from acqd.station.config.station_file import (
    channel_as,
    check_axes,
    check_band,
    sensors_of,
    setups_of,
)
from acqd.station.control.gate import Handlers
from acqd.station.recording.acquisition import Acquisition
from acqd.station.recording.recorder import Recorder


class ChangeCommands:
    def __init__(self, in_force: InForce, recorder: Recorder, acquisition: Acquisition) -> None:
        self._held, self._recorder, self._acquisition = in_force, recorder, acquisition
        self.handlers: Handlers = {
            commands.GetSettings: self._in_force,
            commands.SetBand: self._band,
            commands.SetChannel: self._channel,
            commands.SetProcessing: self._processing,
        }

    async def _in_force(self, _: commands.GetSettings) -> Any:
        acquisition = self._acquisition
        channels = acquisition.instrument.channels
        return {
            "band": acquisition.band,
            "bands": {name: b.model_dump(mode="json") for name, b in acquisition.bands.items()},
            "channels": {name: c.model_dump(mode="json") for name, c in channels.items()},
            "processing": asdict(self._recorder.processing),
            "site": self._held.settings.site.model_dump(),
        }

    async def _band(self, arguments: commands.SetBand) -> Any:
        name = arguments.name
        bands = dict(self._acquisition.bands)
        setups_of(name, bands)
        if arguments.given:
            if name not in bands:
                raise InputError(f"band: change the settings of {name!r} one band at a time")
            bands[name] = arguments.applied_to(bands[name])
            check_band(bands[name], self._held.settings.channels)
        for job in self._recorder.session.schedule.jobs if self._recorder.session else ():
            for band in job.bands:
                setups_of(band, bands)
        await self._recorder.set_band(name, bands, switch=arguments.switch)
        what = f"band {name}" + (f" has {_listed(arguments.given)}" if arguments.given else "")
        self._recorder.changed(f"switched to {what}" if arguments.switch else what)
        return {part: bands[part].model_dump(mode="json") for part in streams_of(name)}

    async def _channel(self, arguments: commands.SetChannel) -> Any:
        acquisition, name = self._acquisition, arguments.name
        channels = acquisition.instrument.channels
        if name not in channels:
            raise InputError(f"there is no channel {name[:40]!r}, only {', '.join(channels)}")
        channel = arguments.applied_to(channels[name])
        if "gain" in arguments.given.get("filter", ()):
            for band in streams_of(acquisition.band):
                if name in acquisition.bands[band].gains:
                    remedy = f"band name={band} gains.{name}={channel.filter.gain:g}"
                    raise InputError(f"band {band} has its own gain for {name}: send `{remedy}`")
        asked = self._length_question(name, channels[name].length_m, channel.length_m)
        if channel != channels[name]:
            check_axes({**channels, name: channel})
            sensors = None
            if channel.serial != channels[name].serial:
                found = await asyncio.to_thread(channel_as, self._held.settings, name, channel)
                channel, sensors = found, await asyncio.to_thread(sensors_of, {name: found})
            await acquisition.use(lambda device: device.change({name: channel}, sensors=sensors))
            self._recorder.changed(f"channel {name} has {_listed(arguments.given)}")
        if asked:
            self._recorder.announce("warning", asked, channel=name)
        return channel.model_dump(mode="json") | ({"question": asked} if asked else {})

    def _length_question(self, name: str, old_m: float | None, new_m: float | None) -> str | None:
        """A dipole that was laid anew and one that was mismeasured look the same from here."""
        session = self._recorder.session
        if not (session and session.recorded_s and new_m and new_m != old_m):
            return None
        return (
            f"{name} is {new_m:g} m from now on. Was that a correction? Then `acqd edit "
            f"{session.writer.path} --dipole {name}={new_m:g}` applies it to the whole run"
        )

    async def _processing(self, arguments: commands.SetProcessing) -> Any:
        processing = arguments.applied_to(self._recorder.processing)
        if processing != self._recorder.processing:
            self._recorder.set_processing(processing)
            self._recorder.changed(
                f"processing has {_listed(arguments.model_dump(exclude_unset=True))}"
            )
        return asdict(processing)


def _listed(changes: dict[str, Any], prefix: str = "") -> str:
    return ", ".join(
        _listed(value, f"{prefix}{key}.") if isinstance(value, dict) else f"{prefix}{key} = {value}"
        for key, value in changes.items()
    )
