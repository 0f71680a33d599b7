"""Reading a station file, with all of its faults reported at once."""

import re
import tomllib
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from acqd.bus.jobs import Job, streams_of
from acqd.dsp.axes import Axes
from acqd.dsp.bands import plan
from acqd.dsp.recording import FIELDS, Channel
from acqd.dsp.response import Response
from acqd.errors import InputError
from acqd.formats.calibration.station import read_sensor
from acqd.formats.text.encoding import read_text
from acqd.hal.clock import Clock
from acqd.hal.instrument import Instrument
from acqd.hal.registry import make_device
from acqd.hal.settings import BandSetup, ChannelSettings, DeviceSettings
from acqd.station.config.calibrations import calibrated
from acqd.station.config.settings import (
    DEFAULT_BANDS,
    Broker,
    ReferenceSettings,
    StationChannel,
    StationSettings,
)
from acqd.validation import describe

FILE = "station.toml"
LARGEST_FILE = 1 << 20

Model = TypeVar("Model", bound=BaseModel)


def station_file(path: Path) -> Path:
    """The file itself, or the one in a folder that `acqd init` made."""
    if not path.is_dir():
        return path
    if not (path / FILE).exists():
        raise InputError(f"{path} is a folder without a {FILE}: `acqd init {path}` writes one")
    return path / FILE


def load_settings(path: Path) -> StationSettings:
    """Raises InputError with one line for each fault. Touches no device and no broker."""
    path = station_file(path)
    text = read_text(path)
    if len(text) > LARGEST_FILE:
        raise InputError(f"{path} has over {LARGEST_FILE} characters, so it is no station file")
    _check_encoding(path)
    try:
        tables = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}{_syntax_hint(text, error)}") from None
    folder = path.absolute().parent
    faults = _CrossCheck(tables, folder).faults
    try:
        settings = StationSettings.model_validate(tables, context={"folder": folder})
        if not faults:
            return settings
    except ValidationError as error:
        faults = describe(error, StationSettings) + faults
    count = "1 fault" if len(faults) == 1 else f"{len(faults)} faults"
    raise InputError("\n  ".join([f"{path} has {count}:", *faults]))


def make_instrument(settings: StationSettings) -> Instrument:
    return _instrument(settings.devices, channels_of(settings))


def channels_of(settings: StationSettings) -> dict[str, StationChannel]:
    """With the calibrations that their serial numbers lead to."""
    return {n: calibrated(n, c, settings.calibrations) for n, c in settings.channels.items()}


def sensors_of(channels: Mapping[str, StationChannel]) -> dict[str, Response | None]:
    """None is the nominal sensor."""
    return {
        name: read_sensor(c.calibration, c.calibration_table) if c.calibration else None
        for name, c in channels.items()
    }


def channel_as(settings: StationSettings, name: str, channel: ChannelSettings) -> StationChannel:
    """The file's channel as commands have changed it. Another sensor needs another calibration."""
    in_file = settings.channels[name]
    if in_file.calibration and in_file.serial not in (None, channel.serial):
        raise InputError(
            f"{name} has the calibration of sensor {in_file.serial}: change `serial` and "
            "`calibration` in the station file, or keep the files in a `calibrations` folder"
        )
    table = in_file.model_dump() | channel.model_dump(exclude={"calibration"})
    return calibrated(name, StationChannel(**table), settings.calibrations)


def _instrument(
    devices: Mapping[str, DeviceSettings], channels: Mapping[str, StationChannel]
) -> Instrument:
    sensors = {name: sensor for name, sensor in sensors_of(channels).items() if sensor}
    return Instrument(devices, channels, sensors=sensors)


def setups_of(band: str, bands: Mapping[str, BandSetup]) -> dict[str, BandSetup]:
    """The streams that a job's band names."""
    names = streams_of(band)
    for name in names:
        if name not in bands:
            raise InputError(f"there is no band {name[:40]!r}, only {', '.join(bands)}")
    if len({bands[name].path for name in names}) < len(names):
        raise InputError(f"the bands of {band!r} run at once, so each needs its own `path`")
    return {name: bands[name] for name in names}


def check_band(band: BandSetup, channels: Collection[str]) -> None:
    if unknown := [name for name in band.gains if name not in channels]:
        raise InputError(f"gains names {unknown[0]!r}, which is not a channel")
    if band.exact_rate_hz is None:
        return
    plan(band.scheme, band.exact_rate_hz)
    if band.knee_hz and band.knee_hz > band.exact_rate_hz / 2:
        raise InputError("knee_hz lies above half of rate_hz, so the samples would alias")


def check_axes(channels: Mapping[str, ChannelSettings]) -> None:
    sensors = tuple(Channel(name, azimuth_deg=c.azimuth_deg) for name, c in channels.items())
    Axes(sensors, tuple(name for name in FIELDS if name in channels))


class _CrossCheck:
    """Finds what no single table shows, in the tables that are sound, whatever the others are."""

    def __init__(self, tables: dict[str, Any], folder: Path) -> None:
        self.faults: list[str] = []
        self._tables, self._folder = tables, folder
        self._devices = self._check_devices()
        self._channels = self._check_channels()
        self._check_bands()
        self._check_links()

    def _check_devices(self) -> dict[str, DeviceSettings]:
        """Returns them if they can be asked about channels and bands."""
        devices = self._sound(DeviceSettings, self._tables.get("devices"))
        for name, device in devices.items():
            with self._noting():
                make_device(name, device, Clock())
        if self.faults or not devices or len(devices) < len(self._names("devices")):
            return {}
        with self._noting():
            Instrument(devices, {})
        return {} if self.faults else devices

    def _check_channels(self) -> dict[str, StationChannel]:
        """Returns those that the devices accept."""
        channels, accepted = self._sound(StationChannel, self._tables.get("channels")), {}
        given = self._tables.get("calibrations")
        folder = self._folder / Path(given).expanduser() if isinstance(given, str) else None
        for name in channels:
            with self._noting(f"channels.{name}"):
                channel = calibrated(name, channels[name], folder)
                _check_channel(name, channel)
                if self._devices:
                    _instrument(self._devices, {name: channel}).check({})
                    accepted[name] = channel
        with self._noting("channels"):
            check_axes(channels)
        if ("rx" in self._names("channels")) != ("ry" in self._names("channels")):
            self.faults.append("channels: a wired reference needs both rx and ry")
        return accepted

    def _check_bands(self) -> None:
        tables = self._tables
        bands = self._sound(BandSetup, tables["bands"]) if "bands" in tables else DEFAULT_BANDS
        instrument = None
        with self._noting():
            instrument = _instrument(self._devices, self._channels) if self._channels else None
        for name, band in bands.items():
            with self._noting(f"bands.{name}"):
                check_band(band, self._names("channels"))
                gains = {key: gain for key, gain in band.gains.items() if key in self._channels}
                if instrument:
                    instrument.check({name: band.model_copy(update={"gains": gains})})
        stand_ins = {name: BandSetup(path=99 + n) for n, name in enumerate(self._names("bands"))}
        for number, job in self._sound(Job, tables.get("jobs")).items():
            for turn in job.bands:
                with self._noting(f"jobs[{number}]"):
                    setups_of(turn, stand_ins | bands)

    def _check_links(self) -> None:
        for broker in self._sound(Broker, [self._tables.get("broker", {})]).values():
            for check in (broker.credentials, broker.tls_context):
                with self._noting("broker"):
                    check()
        for reference in self._sound(ReferenceSettings, [self._tables.get("reference")]).values():
            with self._noting("reference.station"):
                if reference.station and reference.station == self._tables.get("name"):
                    raise InputError("a station cannot be its own reference")
                if reference.station and "rx" in self._names("channels"):
                    raise InputError("rx and ry are a wired reference; use one or the other")

    def _sound(self, model: type[Model], entries: object) -> dict[str, Model]:
        found = {}
        entries = dict(enumerate(entries, 1)) if isinstance(entries, list) else entries
        for name, table in entries.items() if isinstance(entries, dict) else ():
            with suppress(ValidationError):
                found[str(name)] = model.model_validate(table, context={"folder": self._folder})
        return found

    def _names(self, key: str) -> list[str]:
        return list(self._tables[key]) if isinstance(self._tables.get(key), dict) else []

    @contextmanager
    def _noting(self, place: str = "") -> Iterator[None]:
        try:
            yield
        except InputError as error:
            text = str(error)
            self.faults.append(text if text.startswith(place) else f"{place}: {text}")


def _check_channel(name: str, channel: StationChannel) -> None:
    if name not in FIELDS and (meant := re.sub("^b", "h", name.lower())) in FIELDS:
        raise InputError(f"it would be stored but not used: name it {meant}")
    if channel.calibration:
        read_sensor(channel.calibration, channel.calibration_table)
    elif channel.calibration_table:
        raise InputError("calibration_table needs a calibration file")


def _check_encoding(path: Path) -> None:
    """A guess at the code page would garble names and paths. In a comment it does no harm."""
    data = path.read_bytes()
    for number, line in enumerate([] if b"\0" in data else data.splitlines(), 1):
        try:
            line.partition(b"#")[0].decode()
        except UnicodeDecodeError:
            raise InputError(f"{path}, line {number}: save the file as UTF-8") from None


def _syntax_hint(text: str, error: Exception) -> str:
    place = re.search(r"line (\d+)", str(error))
    line = text.splitlines()[int(place[1]) - 1] if place and text.strip() else ""
    hints = (
        (r"[“”‘’]", 'use straight quotes (")'),
        ("\xa0", "replace the no-break space with a plain one"),
        (r"=\s*-?\d+,\d", "write decimals with a point"),
        (r'"[^"]*\\', "put a path that has backslashes in single quotes"),
        (r"=\s*(True|False|TRUE|FALSE)", "write true and false in lower case"),
        (r"=\s*[A-Za-z/]", "put text in quotes"),
    )
    return next((f": {hint}" for pattern, hint in hints if re.search(pattern, line)), "")


def summary(settings: StationSettings) -> str:
    """What the file amounts to, for a last look before the station is left alone."""
    site, reference = settings.site, settings.reference
    place = (
        "no position"
        if site.latitude_deg is None
        else f"{site.latitude_deg}°, {site.longitude_deg}°"
    )
    bands = (f"{n} ({b.rate_hz:g} Hz)" if b.rate_hz else n for n, b in settings.bands.items())
    channels = (
        f"{n} ({c.length_m:g} m)" if c.length_m else n for n, c in settings.channels.items()
    )
    sensors = [
        " ".join(
            filter(None, (n, c.serial, f"({c.calibration.name if c.calibration else 'nominal'})"))
        )
        for n, c in channels_of(settings).items()
        if (c.serial or c.calibration or settings.calibrations) and not c.length_m
    ]
    jobs = [", ".join(job.bands) for job in settings.jobs] or [next(iter(settings.bands))]
    roles = [reference.station or ("wired" if "rx" in settings.channels else "none")]
    rows = {
        "station": f"{settings.name} at {site.name or settings.name}, {place}",
        "channels": ", ".join(channels),
        **({"sensors": ", ".join(sensors)} if sensors else {}),
        "bands": ", ".join(bands),
        "jobs": "; then ".join(jobs) + ("" if settings.autostart else " (after `start`)"),
        "reference": "; ".join(roles + ["serves as one"] * reference.send),
        **({"csamt": settings.csamt.summary()} if settings.csamt else {}),
        "broker": settings.broker.url,
        "data": settings.data_dir / settings.name,
    }
    return "\n".join(f"  {name:<10} {value}" for name, value in rows.items())
