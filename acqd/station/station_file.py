"""Reading a station file, with all of its faults reported at once."""

import re
import tomllib
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from acqd.dsp.axes import Axes
from acqd.dsp.bands import plan
from acqd.dsp.recording import FIELDS, Channel
from acqd.errors import InputError
from acqd.formats.calibration import read_response
from acqd.formats.text import read_text
from acqd.hal.clock import Clock
from acqd.hal.instrument import Instrument
from acqd.hal.registry import make_device
from acqd.hal.settings import BandSetup, ChannelSettings, DeviceSettings
from acqd.station.faults import describe
from acqd.station.jobs import Job, streams_of
from acqd.station.reference.settings import ReferenceSettings
from acqd.station.settings import DEFAULT_BANDS, Broker, StationChannel, StationSettings

LARGEST_FILE = 1 << 20

Model = TypeVar("Model", bound=BaseModel)


def load_settings(path: Path) -> StationSettings:
    """Raises InputError with one line for each fault. Touches no device and no broker."""
    text = read_text(path)
    if len(text) > LARGEST_FILE:
        raise InputError(f"{path} has over {LARGEST_FILE} characters, so it is no station file")
    try:
        tables = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}{_syntax_hint(text, error)}") from None
    folder = path.absolute().parent
    faults = _cross_check(tables, folder)
    try:
        settings = StationSettings.model_validate(tables, context={"folder": folder})
        if not faults:
            make_instrument(settings)
            return settings
    except ValidationError as error:
        faults = describe(error, StationSettings) + faults
    except InputError as error:
        faults = [str(error)]
    count = "1 fault" if len(faults) == 1 else f"{len(faults)} faults"
    raise InputError("\n  ".join([f"{path} has {count}:", *faults]))


def make_instrument(settings: StationSettings) -> Instrument:
    sensors = {
        name: read_response(channel.calibration, channel.calibration_table)
        for name, channel in settings.channels.items()
        if channel.calibration
    }
    return Instrument(settings.devices, settings.channels, sensors=sensors)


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


def _cross_check(tables: dict[str, Any], folder: Path) -> list[str]:
    """What no single table shows. It looks at those that are sound, whatever the others are."""
    faults: list[str] = []

    @contextmanager
    def noting(place: str) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            faults.append(f"{place}: {error}" if place else str(error))

    def sound(model: type[Model], entries: object) -> dict[str, Model]:
        found = {}
        entries = dict(enumerate(entries, 1)) if isinstance(entries, list) else entries
        for name, table in entries.items() if isinstance(entries, dict) else ():
            with suppress(ValidationError):
                found[str(name)] = model.model_validate(table, context={"folder": folder})
        return found

    def names(key: str) -> list[str]:
        return list(tables[key]) if isinstance(tables.get(key), dict) else []

    for name, device in sound(DeviceSettings, tables.get("devices")).items():
        with noting(""):
            make_device(name, device, Clock())
    channels = sound(StationChannel, tables.get("channels"))
    for name, channel in channels.items():
        with noting(f"channels.{name}"):
            _check_channel(name, channel)
    with noting("channels"):
        check_axes(channels)
    if ("rx" in names("channels")) != ("ry" in names("channels")):
        faults.append("channels: a wired reference needs both rx and ry")
    bands = sound(BandSetup, tables.get("bands")) if "bands" in tables else DEFAULT_BANDS
    for name, band in bands.items():
        with noting(f"bands.{name}"):
            check_band(band, names("channels"))
    faulty = set(names("bands")) - set(bands)
    for number, job in sound(Job, tables.get("jobs")).items():
        for turn in (turn for turn in job.bands if faulty.isdisjoint(streams_of(turn))):
            with noting(f"jobs[{number}]"):
                setups_of(turn, bands)
    for broker in sound(Broker, [tables.get("broker", {})]).values():
        for check in (broker.credentials, broker.tls_context):
            with noting("broker"):
                check()
    for reference in sound(ReferenceSettings, [tables.get("reference")]).values():
        if reference.station and reference.station == tables.get("name"):
            faults.append("reference.station: a station cannot be its own reference")
        if reference.station and "rx" in channels:
            faults.append(
                "reference.station: rx and ry are a wired reference; use one or the other"
            )
    return faults


def _check_channel(name: str, channel: StationChannel) -> None:
    if name not in FIELDS and (meant := re.sub("^b", "h", name.lower())) in FIELDS:
        raise InputError(f"it would be stored but not used: name it {meant}")
    if channel.calibration:
        if name in ("ex", "ey"):
            raise InputError("a dipole takes length_m, not a calibration")
        read_response(channel.calibration, channel.calibration_table)
    elif channel.calibration_table:
        raise InputError("calibration_table needs a calibration file")


def _syntax_hint(text: str, error: Exception) -> str:
    place = re.search(r"line (\d+)", str(error))
    line = text.splitlines()[int(place[1]) - 1] if place and text.strip() else ""
    hints = (
        (r"[“”‘’]", 'use straight quotes (")'),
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
    jobs = [", ".join(job.bands) for job in settings.jobs] or [next(iter(settings.bands))]
    roles = [reference.station or ("wired" if "rx" in settings.channels else "none")]
    rows = {
        "station": f"{settings.name} at {site.name or settings.name}, {place}",
        "channels": ", ".join(channels),
        "bands": ", ".join(bands),
        "jobs": "; then ".join(jobs) + ("" if settings.autostart else " (after `start`)"),
        "reference": "; ".join(roles + ["serves as one"] * reference.send),
        "broker": settings.broker.url,
        "data": settings.data_dir / settings.name,
    }
    return "\n".join(f"  {name:<10} {value}" for name, value in rows.items())
