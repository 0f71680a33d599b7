"""What the user knows about a recording and its files do not say."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from fractions import Fraction
from functools import cache
from pathlib import Path
from typing import Any

from acqd.dsp.recording import Channel
from acqd.dsp.scheme import Harmonics, Scheme
from acqd.errors import InputError
from acqd.formats.calibration import Calibration, UnchosenTableError, read_calibration
from acqd.formats.series.source import Source, per_field_unit
from acqd.formats.text.units import field_of, parse_unit


@dataclass(frozen=True, kw_only=True)
class Setup:
    """Channels are keyed by name. A file may be followed by `#` and a table or station in it."""

    rate_hz: Fraction | None = None
    start: datetime | None = None
    """The time of the first sample, for files without a date."""
    columns: Sequence[str] = ()
    invert: Collection[str] = ()
    responses: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """Calibration files, whose responses multiply."""
    gains: Mapping[str, float] = field(default_factory=dict)
    dipoles_m: Mapping[str, float] = field(default_factory=dict)
    azimuths_deg: Mapping[str, float] = field(default_factory=dict)
    scheme: Scheme = field(default_factory=Harmonics)
    site: Mapping[str, Any] = field(default_factory=dict)
    """Fields of `Site` that replace what the files say."""

    @property
    def named(self) -> set[str]:
        return {*self.invert, *self.responses, *self.gains, *self.dipoles_m, *self.azimuths_deg}


def split_choice(text: str) -> tuple[Path, str | None]:
    """`FILE#PART` as its two halves, unless a file has that very name."""
    name, mark, part = text.rpartition("#")
    return (Path(name), part) if mark and not Path(text).exists() else (Path(text), None)


class Calibrator:
    """Applies a setup to sources, reading each calibration file once."""

    def __init__(self, setup: Setup, warn: Callable[[str], None]) -> None:
        self._setup, self._warn = setup, warn
        self._read = cache(lambda path, table, axis: read_calibration(path, table, warn, axis))

    def __call__(self, source: Source, keys: Mapping[str, str]) -> Source:
        """`keys` gives the names under which the setup knows channels, where those differ."""
        channels = (self._channel(source, c, keys.get(c.name, c.name)) for c in source.channels)
        return replace(source, channels=tuple(channels))

    def _channel(self, source: Source, channel: Channel, key: str) -> Channel:
        setup, response = self._setup, channel.response
        files, unit = setup.responses.get(key, ()), source.raw.get(channel.name)
        if files and source.calibrated:
            raise InputError(
                f"{source.path} carries the response of {key}, so --response would apply it twice"
            )
        if len(set(files)) < len(files):
            raise InputError(f"the same --response is given twice for {key}")
        tables = {text: self._table(source, text, key) for text in files}
        for table in tables.values():
            response = response.without_nominal() * table.response
        response *= setup.gains.get(key, 1) * (-1 if key in setup.invert else 1)
        if key not in setup.gains:
            response *= self._to_recorded_unit(source, channel, key, tables)
        scaled = key in setup.gains or not all(table.relative for table in tables.values())
        if length_m := setup.dipoles_m.get(key):
            # A field of 1 mV/km is 1 µV for each metre of dipole.
            if unit and not scaled and (per_metre := per_field_unit(key, f"{unit}/m")):
                response, scaled = response * per_metre, True
            response *= length_m / (channel.length_m or 1)
        if source.lacks and key and not scaled:
            raise InputError(
                f"{source.path}: {source.lacks}; give --response {key}=FILE or --gain {key}=X"
            )
        if unit and not scaled:
            self._uncalibrated(source, key, unit)
        return replace(
            channel,
            response=response,
            azimuth_deg=setup.azimuths_deg.get(key, channel.azimuth_deg),
            length_m=length_m or channel.length_m,
        )

    def _table(self, source: Source, text: str, key: str) -> Calibration:
        path, table = split_choice(text)
        words = table.lower().split(",") if table else []
        if source.chopper and path.suffix.lower() != ".json":
            dropped = ("on", "off") if source.chopper == "on" else ("on", "off", "extended")
            table = ",".join([source.chopper, *(word for word in words if word not in dropped)])
        try:
            found = self._read(path, table, key[-1])
        except UnchosenTableError as error:
            raise InputError(f"{error}, as --response {key}={path}#NAME") from None
        relative = found.relative and path.suffix.lower() in (".rsp", ".sr")
        setup = self._setup
        alone = key not in {*setup.gains, *setup.dipoles_m} and len(setup.responses[key]) == 1
        if relative and alone and (source.raw or not source.dated):
            raise InputError(
                f"{path} holds relative amplitudes, so state the sensitivity with --gain {key}=X "
                "in recorded values per nT or mV/km; X is 1 if the record is in those units"
            )
        return found

    def _to_recorded_unit(
        self, source: Source, channel: Channel, key: str, tables: Mapping[str, Calibration]
    ) -> float:
        """The factor from the unit in which the tables end to the one in which the record is."""
        units = {text: t.unit for text, t in tables.items() if t.unit and not t.relative}
        sensors = [text for text, unit in units.items() if unit.per.quantity != "mV"]
        if len(sensors) > 1:
            raise InputError(f"{' and '.join(sensors)} are each a sensor for {key}; give only one")
        if not sensors:
            return 1
        text, unit = sensors[0], units[sensors[0]]
        if unit.per.quantity != field_of(key):
            raise InputError(f"{text} is for {unit.per.quantity}, which {key} does not measure")
        # A converter's table, in counts for one mV, carries the chain on.
        if len(units) > 1:
            return unit.out.size
        label = source.raw.get(channel.name)
        recorded = parse_unit(label or "")
        if recorded and recorded.quantity == unit.out.quantity:
            return unit.out.size / recorded.size
        ends = {1e3: "V", 1e-3: "µV", 1e-6: "nV"}.get(unit.out.size, unit.out.quantity)
        is_field = source.site or channel.name in source.fields
        if label or is_field or ends != "mV":
            held = label or (field_of(key) if is_field else "no stated unit")
            self._warn(
                f"{text} leads to {ends}, but {key} is recorded in {held}; the values are taken as "
                f"{ends}, unless --gain {key}=X gives the recorded values for one {ends}"
            )
        return 1

    def _uncalibrated(self, source: Source, key: str, unit: str) -> None:
        voltage = per_field_unit("ex", f"{unit}/m")
        remedy = f"--dipole {key}=METRES" if voltage and key[0] == "e" else f"--response {key}=FILE"
        if voltage:
            raise InputError(
                f"{source.path} holds {key} in {unit}; give {remedy} or --gain {key}=X"
            )
        self._warn(
            f"{key} is in {unit} and has no calibration, so it is taken as "
            f"{'mV/km' if key[0] == 'e' else 'nT'}; give {remedy} or --gain {key}=X"
        )
