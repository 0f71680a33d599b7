"""Phoenix MTU-5A and V8: a table of settings (.TBL), and a file of records for each rate (.TSn)."""

import math
import re
import struct
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

import numpy as np

from acqd.dsp.recording import SampleBlock
from acqd.errors import InputError
from acqd.formats.series.dataloggers.gps import finite
from acqd.formats.series.dataloggers.mtu5a_setup import (
    beside,
    calibrated,
    input_of,
    read_table,
    site_of,
)
from acqd.formats.series.dataloggers.records import from_24_bits, in_order
from acqd.formats.series.dataloggers.sensors import files_in
from acqd.formats.series.names import name_channels
from acqd.formats.series.source import BURSTS, Hints, Source
from acqd.formats.text.encoding import open_binary

_TAG = struct.Struct("<6BxBHHBBBxxBHB11x")
_RATE_UNITS_S = (1, 60, 3600, 86400)
_USABLE = (0, 3)
"""Status codes: all is well, or an input saturated, which the engine sees for itself."""
_LABELS = ("Ex", "Ey", "Hx", "Hy", "Hz")


class _Tag(NamedTuple):
    time_s: int
    scans: int
    shape: tuple[int, int, Fraction]
    """The receiver, its channels and their rate, which no file changes."""
    status: int


def _tag(data: bytes) -> _Tag | None:
    if len(data) < _TAG.size:
        return None
    second, minute, hour, day, month, year, century, *rest = _TAG.unpack(data)
    receiver, scans, channels, length, status, width, rate, unit = rest
    if length != _TAG.size or width != 3 or not (scans and channels and rate) or unit > 3:
        return None
    try:
        time = datetime(100 * century + year, month, day, hour, minute, second, tzinfo=UTC)
    except ValueError:
        return None
    if not 1990 <= time.year < 2200:
        return None
    shape = receiver, channels, Fraction(rate, _RATE_UNITS_S[unit])
    return _Tag(int(time.timestamp()), scans, shape, status)


def _records(path: Path, first: _Tag, rows: list[int], hints: Hints) -> Iterator[SampleBlock]:
    _, channels, rate_hz = first.shape
    size, failed = 3 * channels * first.scans, 0
    with open_binary(path) as file:
        while head := file.read(_TAG.size):
            tag = _tag(head)
            whole = tag and tag.shape == first.shape
            # All records of a file have one length, so a damaged tag costs only its own.
            data = file.read(3 * channels * tag.scans if tag and whole else size)
            if not (tag and whole and tag.status in _USABLE and len(data) >= 3 * channels):
                failed += 1
                continue
            triples = np.frombuffer(data, np.uint8, len(data) - len(data) % (3 * channels))
            counts = from_24_bits(triples.reshape(-1, channels, 3), big_endian=False)
            yield SampleBlock(round((tag.time_s - first.time_s) * rate_hz), counts.T[rows])
    if failed:
        hints.warn(f"{path}: {failed} records are damaged or marked as failed, and are left out")


def _source(path: Path, hints: Hints) -> Source | None:
    if not (table := beside(path, ".tbl")):
        raise InputError(f"{path}: {path.stem}.TBL, with the channels and gains, is not beside it")
    settings = read_table(table)
    with open_binary(path) as file:
        if not (head := file.read(_TAG.size)):
            return None
    if not (first := _tag(head)):
        raise InputError(
            f"{path}: the first record has no valid 32-byte tag; "
            "the 16-byte tags of older .TSH and .TSL files are not supported"
        )
    _, count, rate_hz = first.shape
    places = {label: finite(settings.get(f"CH{label.upper()}")) for label in _LABELS}
    rows = {
        label: int(place) - 1 for label, place in places.items() if place and 0 < place <= count
    }
    if len(set(rows.values())) < len(rows) or not rows:
        raise InputError(f"{table}: CHEX to CHHZ do not give each component a channel of its own")
    if len(rows) < count:
        hints.warn(f"{table} names only {len(rows)} of the {count} channels; the rest are not used")
    if not (names := name_channels(table, list(rows), hints)):
        return None
    inputs = [input_of(settings, table, label, name) for label, name in names.items()]
    site = site_of(settings, table)
    if 0 < abs(declination_deg := finite(settings.get("DECL")) or 0) <= 180:
        site = replace(site, declination_deg=declination_deg)
        hints.warn(
            f"{table}: the azimuths are taken from magnetic north, {declination_deg:g}° east of "
            "geographic north; otherwise give --declination 0"
        )
    used = [rows[label] for label in names]
    if (system := beside(path, ".cts")) and path.suffix[-1].isdigit():
        level = int(path.suffix[-1])
        inputs = [calibrated(x, system, level, row) for x, row in zip(inputs, used, strict=True)]
    else:
        hints.warn(
            f"without SysCal's {path.stem}.CTS, the MTU's own filters are not corrected; they "
            "matter where they differ between E and H, as at the long periods of AC coupling"
        )
    # Only the lowest rate is recorded all the time.
    lowest_hz = min(finite(settings.get(f"SRL{n}")) or math.inf for n in range(2, 6))
    return Source(
        path=path,
        rate_hz=rate_hz,
        channels=tuple(each.channel for each in inputs),
        blocks=lambda: in_order(_records(path, first, used, hints), path, hints.warn),
        samples=path.stat().st_size // (_TAG.size + 3 * count * first.scans) * first.scans,
        start_s=Fraction(first.time_s),
        stream=BURSTS if rate_hz > lowest_hz else "",
        site=site,
        calibrated=bool(system),
        raw={name: unit for each in inputs for name, unit in each.raw.items()},
    )


def read_mtu5a(paths: Sequence[Path], hints: Hints) -> list[Source]:
    """A table stands for the series that share its name."""
    series = dict.fromkeys(path for path in paths if path.suffix.lower() != ".tbl")
    for table in (path for path in paths if path.suffix.lower() == ".tbl"):
        pattern = re.compile(rf"{re.escape(table.stem)}\.ts\d", re.IGNORECASE)
        if found := [p for p in files_in(table.parent, "") if pattern.fullmatch(p.name)]:
            series |= dict.fromkeys(found)
            continue
        read_table(table)
        missing = f"{table} holds only settings, and no {table.stem}.TS2 to .TS5 is beside it"
        if len(paths) == 1:
            raise InputError(missing)
        hints.warn(missing)
    return [source for path in series if (source := _source(path, hints))]
