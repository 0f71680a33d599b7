"""Metronix .atss: one channel's values as doubles, described by a JSON file of the same name."""

import re
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from acqd.dsp.recording import Channel, SampleBlock
from acqd.dsp.response import Response
from acqd.errors import InputError
from acqd.formats.calibration.makers import extended
from acqd.formats.series.dataloggers.gps import finite, site_at
from acqd.formats.series.dataloggers.records import read_records
from acqd.formats.series.dataloggers.sensors import Input, logger_input, part, read_json, tabulated
from acqd.formats.series.names import name_channels
from acqd.formats.series.source import BLOCK_SAMPLES, Hints, Source, per_field_unit, simplest_rate

_SAMPLE = np.dtype("<f8")
_TO_MV_PER_NT = {"mv/nt": (1, 0), "mv": (1, 0), "v/nt": (1e3, 0), "v/(nt*hz)": (1e3, 1)}
"""A factor, and the power of the frequency to multiply by."""


def _start_s(path: Path, header: dict[str, Any]) -> Fraction:
    text = str(header.get("datetime") or f"{header.get('date')}T{header.get('time')}")
    whole, fraction = re.subn(r"[.,]\d+", "", text)[0], re.search(r"[.,](\d+)", text)
    try:
        time = datetime.fromisoformat(whole.strip())
    except ValueError:
        raise InputError(f"{path}: {text!r} is no time like 2024-02-01T12:00:00") from None
    rest_s = float(f"0.{fraction[1]}") if fraction else finite(header.get("fracs")) or 0
    if not 1974 <= time.year < 2200 or not 0 <= rest_s < 1:
        raise InputError(f"{path}: the start {text} is impossible; had the logger a GPS fix?")
    return int(time.replace(tzinfo=time.tzinfo or UTC).timestamp()) + Fraction(str(rest_s))


def _coil(path: Path, sensor: Any, hints: Hints) -> Response | None:
    if not part(sensor, "f"):
        return None
    try:
        rows = np.array([sensor["f"], sensor["a"], sensor["p"]], dtype=float).T.reshape(-1, 3)
    except (KeyError, TypeError, ValueError):
        raise InputError(f"{path}: the calibration needs f, a and p of equal length") from None
    amplitude, phase, frequency = (
        str(sensor.get(f"units_{key}", usual)).lower().replace(" ", "")
        for key, usual in (("amplitude", "mv/nt"), ("phase", "degrees"), ("frequency", "hz"))
    )
    if amplitude not in _TO_MV_PER_NT or frequency != "hz" or phase[:3] not in ("deg", "rad"):
        raise InputError(
            f"{path}: a calibration in {frequency}, {amplitude} and {phase} is not known; "
            "use Hz, mV/nT and degrees"
        )
    table = tabulated(rows * (1, 1, np.degrees(1) if phase[:3] == "rad" else 1), path).tables[0]
    rows = np.array([table.frequency_hz, table.amplitude, table.phase_deg]).T
    factor, power = _TO_MV_PER_NT[amplitude]
    rise, span = np.log(rows[1, :2] / rows[0, :2])[::-1]
    # Where a coil leads by 90°, its output grows with the frequency.
    if not power and 70 < rows[0, 2] < 110 and abs(rise) < 0.3 * span:
        factor, power = _TO_MV_PER_NT["v/(nt*hz)"]
        hints.warn(
            f"{path}: the calibration says mV/nT, but has the shape of Metronix's V/(nT·Hz), "
            "and is taken as that"
        )
    rows[:, 1] *= factor * rows[:, 0] ** power
    if _chopper(sensor) == "on" and 45 < rows[0, 2] < 91:
        rows = extended(rows)
    return tabulated(rows, path)


def _chopper(sensor: Any) -> str | None:
    state = finite(part(sensor, "chopper"))
    return None if state is None else "on" if state else "off"


def _input(path: Path, header: dict[str, Any], name: str, hints: Hints) -> Input:
    unit, azimuth = str(header.get("units", "")), header.get("azimuth", header.get("angle"))
    if gain := per_field_unit(name, unit):
        bearing_deg = logger_input(name, 1, azimuth_deg=azimuth).channel.azimuth_deg
        return Input(Channel(name, Response(gain=gain), bearing_deg), {})
    if not (per_mv := {"mv": 1, "v": 1e-3}.get(unit.lower().strip())):
        raise InputError(f"{path}: {name} in {unit!r} is not known; use mV, mV/km or nT")
    sensor = header.get("sensor_calibration")
    coil = _coil(path, sensor, hints) if name[0] == "h" else None
    return logger_input(name, per_mv, coil=coil, azimuth_deg=azimuth, serial=part(sensor, "serial"))


def _source(path: Path, hints: Hints) -> Source | None:
    label = re.search(r"_T([A-Za-z]\w*?)(?:_|$)", path.stem)
    rate = re.search(r"_(\d+(?:\.\d+)?)(hz|s)(?:_|$)", path.stem, re.IGNORECASE)
    if not (label and rate and float(rate[1])):
        raise InputError(
            f"{path}: only the name tells the channel and the rate, "
            "so it must end like _TEx_128Hz.atss or _THy_2s.atss"
        )
    if not (name := name_channels(path, [label[1]], hints).get(label[1])):
        return None
    described = next(filter(Path.exists, map(path.with_suffix, (".json", ".JSON"))), None)
    if not described:
        raise InputError(f"{path}: {path.stem}.json, with the start and unit, is not beside it")
    header = read_json(described)
    rate_hz = simplest_rate(float(rate[1]) ** (-1 if rate[2] in "sS" else 1), 1e-9, path)
    start_s = _start_s(described, header)

    def blocks() -> Iterator[SampleBlock]:
        start = hints.unneeded(start_s, rate_hz)
        for values in read_records(path, start * _SAMPLE.itemsize, _SAMPLE, BLOCK_SAMPLES):
            with np.errstate(invalid="ignore"):
                yield SampleBlock(start, np.where(np.abs(values) < 1e15, values, np.nan)[None])
            start += len(values)

    folder = path.resolve().parent
    folder = folder.parent if re.fullmatch(r"run_\d+", folder.name) else folder
    position = (header.get(key) for key in ("latitude", "longitude", "elevation"))
    channel, raw = _input(described, header, name, hints)
    return Source(
        path=path,
        rate_hz=rate_hz,
        channels=(channel,),
        blocks=blocks,
        samples=path.stat().st_size // _SAMPLE.itemsize,
        start_s=start_s,
        site=site_at(str(header.get("site") or folder.name), *position),
        raw=raw,
        calibrated=bool(channel.response.tables),
        chopper=_chopper(header.get("sensor_calibration")) if name[0] == "h" else None,
    )


def read_atss(paths: Sequence[Path], hints: Hints) -> list[Source]:
    return [source for path in paths if (source := _source(path, hints))]
