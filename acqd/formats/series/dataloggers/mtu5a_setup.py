"""An MTU-5A's table of settings (.TBL), and its calibration by SysCal (.CTS)."""

import struct
from dataclasses import replace
from pathlib import Path

import numpy as np

from acqd.errors import InputError
from acqd.estimate.sounding import Site
from acqd.formats.series.dataloggers.gps import finite, from_minutes, site_at
from acqd.formats.series.dataloggers.sensors import Input, files_in, logger_input, tabulated
from acqd.formats.text.encoding import open_binary, read_text

Settings = dict[str, float | str]

_ENTRY = struct.Struct("<5s6xB13s")
_MAX_ENTRIES = 4000
_FULL_SCALE = 2**23


def beside(path: Path, suffix: str) -> Path | None:
    """The file of the same name with this suffix, in any letter case."""
    return next(
        (p for p in files_in(path.parent, suffix) if p.stem.lower() == path.stem.lower()), None
    )


def read_table(path: Path) -> Settings:
    """The numbers and texts of a .TBL file."""
    with open_binary(path) as file:
        data = file.read(_ENTRY.size * _MAX_ENTRIES)
    settings: Settings = {}
    for key, kind, value in _ENTRY.iter_unpack(data[: len(data) - len(data) % _ENTRY.size]):
        name = key.split(b"\0")[0].decode("latin-1")
        if kind in (0, 1):
            (settings[name],) = struct.unpack_from("<d" if kind else "<i", value)
        elif kind in (2, 4):
            settings[name] = value.split(b"\0")[0].decode("latin-1").strip()
    if not {"EGN", "HGN"} <= set(settings):
        raise InputError(f"{path}: this is no table of a Phoenix MTU, since it lacks the gains")
    return settings


def site_of(settings: Settings, path: Path) -> Site:
    north, east = from_minutes(settings.get("LATG")), from_minutes(settings.get("LNGG"))
    return site_at(str(settings.get("SITE") or path.stem), north, east, settings.get("ELEV"))


def input_of(settings: Settings, path: Path, label: str, name: str) -> Input:
    def factor(key: str) -> float:
        if not 1e-6 < (value := finite(settings.get(key)) or 0) < 1e6:
            raise InputError(f"{path}: {key} is {settings.get(key, 'missing')}, which is no gain")
        return value

    gain = factor("EGN") if label[0] == "E" else factor("HGN") * factor("HATT")
    x_deg = finite(settings.get(f"{label[0]}AZM"))
    return logger_input(
        name,
        gain * _FULL_SCALE / (1000 * factor("FSCV")),
        length_m=settings.get(f"{label.upper()}LN"),
        azimuth_deg=None if x_deg is None else (x_deg + 90 * (name[1] == "y")) % 360,
        serial=settings.get(f"{label.upper()}SN"),
    )


def calibrated(nominal: Input, path: Path, level: int, place: int) -> Input:
    """With the whole response of the channel at `place` in a scan, for the .TSn of this level.

    After a heading, a row has a frequency, a level, and each channel's real and imaginary parts, in
    full scales for one V/m or tesla.
    """
    heading, *lines = (line.split(",") for line in read_text(path).strip().split("\n"))
    if len(heading) < 4 or finite(heading[2]) != 1:
        raise InputError(f"{path}: SysCal must write it for fields (type 1), with the sensors")
    cells = [[*line[:2], *line[2 + 2 * place :][:2]] for line in lines if len(line) > 1]
    rows = np.array([[*map(finite, row), None, None][:4] for row in cells], float).reshape(-1, 4)
    if not len(rows := rows[rows[:, 1] == level]):
        raise InputError(f"{path} has no rows for level {level}; run SysCal for every level")
    channel, value = nominal.channel, rows[:, 2] + 1j * rows[:, 3]
    size = abs(value) * _FULL_SCALE * (1e-6 if channel.name.startswith("e") else 1e-9)
    response = tabulated(np.column_stack([rows[:, 0], size, np.angle(value, deg=True)]), path)
    if not nominal.raw and not 0.8 < (ratio := size.max() / channel.response.gain) < 1.25:
        raise InputError(
            f"{path} gives {channel.name} {ratio:.3g} times the gain that the .TBL file does; "
            "run SysCal again for this table"
        )
    return Input(replace(channel, response=response), {})
