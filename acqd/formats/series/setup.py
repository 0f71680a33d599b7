"""What the user knows about a recording and its files do not say."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from fractions import Fraction
from functools import cache
from pathlib import Path
from typing import Any

from acqd.dsp.recording import Channel
from acqd.dsp.response import Response
from acqd.dsp.scheme import Harmonics, Scheme
from acqd.errors import InputError
from acqd.formats.calibration import UnchosenTableError, read_response
from acqd.formats.series.source import Source, per_field_unit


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
        self._read = cache(read_response)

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
        for text in files:
            response *= self._table(source, text, key)
        response *= setup.gains.get(key, 1) * (-1 if key in setup.invert else 1)
        scaled = bool(files) or key in setup.gains
        if length_m := setup.dipoles_m.get(key):
            # A field of 1 mV/km is 1 µV for each metre of dipole.
            if unit and not scaled and (per_metre := per_field_unit(key, f"{unit}/m")):
                response, scaled = response * per_metre, True
            response *= length_m / (channel.length_m or 1)
        if unit and not scaled:
            self._uncalibrated(source, key, unit)
        return replace(
            channel,
            response=response,
            azimuth_deg=setup.azimuths_deg.get(key, channel.azimuth_deg),
            length_m=length_m or channel.length_m,
        )

    def _table(self, source: Source, text: str, key: str) -> Response:
        path, table = split_choice(text)
        if source.chopper and table in (None, "on", "off", "extended"):
            table = table if (source.chopper, table) == ("on", "extended") else source.chopper
        try:
            response = self._read(path, table)
        except UnchosenTableError as error:
            raise InputError(f"{error}, as --response {key}={path}#NAME") from None
        relative = max(response.tables[0].amplitude) < 2 and path.suffix.lower() == ".rsp"
        if relative and key not in self._setup.gains and (source.raw or not source.dated):
            raise InputError(
                f"{path} holds relative amplitudes, so state the sensitivity with --gain {key}=X "
                "in recorded values per nT or mV/km; X is 1 if the record is in those units"
            )
        return response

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
