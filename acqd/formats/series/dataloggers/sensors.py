"""From a logger's input back to the field, as far as its files tell."""

import json
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from acqd.dsp.arrays import Reals
from acqd.dsp.recording import Channel
from acqd.dsp.response import Response, Table
from acqd.errors import InputError
from acqd.formats.series.dataloggers.gps import finite
from acqd.formats.series.source import Source
from acqd.formats.text.encoding import read_text


class Input(NamedTuple):
    channel: Channel
    raw: dict[str, str]
    """As in `Source`: empty if the response reaches back to the field."""


def logger_input(
    name: str,
    per_mv: Response | float,
    *,
    length_m: Any = None,
    coil: Response | None = None,
    azimuth_deg: Any = None,
    serial: Any = None,
) -> Input:
    """`per_mv` leads from millivolts at the input to the recorded values, and `coil` is in mV/nT.

    Without its length a dipole ends at µV, of which 1 mV/km gives one for each metre.
    """
    response, azimuth, length = Response() * per_mv, finite(azimuth_deg), finite(length_m)
    azimuth = azimuth if azimuth is not None and abs(azimuth) <= 360 and name != "hz" else None
    if not name.startswith("e"):
        channel = Channel(name, response * (coil or 1), azimuth, serial=str(serial or "") or None)
        return Input(channel, {} if coil else {name: "mV"})
    if length and 0.01 <= length <= 1e6:
        return Input(Channel(name, response * (length / 1000), azimuth, length_m=length), {})
    return Input(Channel(name, response * 1e-3, azimuth), {name: "µV"})


def tabulated(rows: Reals, place: object) -> Response:
    """From rows of frequency, amplitude and phase in degrees, in any order."""
    _, firsts = np.unique(rows[:, 0], return_index=True)
    try:
        return Response(tables=(Table(*map(tuple, rows[firsts].T.tolist())),))
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def without_unset_azimuths(sources: Sequence[Source], warn: Callable[[str], None]) -> list[Source]:
    """A y sensor that a header points along its x sensor was left at the default."""
    bearings = {c.name: c.bearing_deg for source in sources for c in source.channels}

    def checked(channel: Channel) -> Channel:
        x_deg = bearings.get(f"{channel.name[0]}x", 0)
        if not channel.name.endswith("y") or channel.azimuth_deg not in (0, x_deg):
            return channel
        if abs(np.sin(np.radians(channel.bearing_deg - x_deg))) > 0.25:
            return channel
        warn(
            f"the files point {channel.name} along {channel.name[0]}x, so it is taken to be at "
            f"right angles; otherwise give --azimuth {channel.name}=DEG"
        )
        return replace(channel, azimuth_deg=(x_deg + 90) % 360)

    return [replace(s, channels=tuple(map(checked, s.channels))) for s in sources]


def folders_above(path: Path, levels: int) -> Sequence[Path]:
    """A file's own folder and the next ones up, where crews keep settings and calibrations."""
    return path.resolve().parents[:levels]


def files_in(folder: Path, *endings: str) -> list[Path]:
    """Those whose names end like this in any letter case."""
    try:
        found = sorted(folder.glob("[!.]*"))
    except OSError:
        return []
    return [path for path in found if path.name.lower().endswith(endings) and path.is_file()]


def read_json(path: Path) -> dict[str, Any]:
    def number(text: str) -> float:
        """An editor may have made 500.0 of the serial number 500."""
        return int(value) if (value := float(text)).is_integer() and abs(value) < 1e15 else value

    try:
        content = json.loads(read_text(path), parse_float=number)
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: broken JSON: {error.msg}") from None
    except (RecursionError, ValueError):
        content = None
    if not isinstance(content, dict):
        raise InputError(f"{path}: this JSON holds no named values")
    return content


def part(content: Any, *keys: str) -> Any:
    """A value deep in JSON, or None."""
    for key in keys:
        content = content.get(key) if isinstance(content, dict) else None
    return content


def entries(content: Any, *keys: str) -> list[dict[str, Any]]:
    """The objects in a list deep in JSON."""
    found = part(content, *keys)
    return [entry for entry in found if isinstance(entry, dict)] if isinstance(found, list) else []
