"""Zonge ZEN .Z3D: text headers, then one channel's counts with a GPS stamp before each second."""

import math
import re
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from fractions import Fraction
from itertools import pairwise
from pathlib import Path

import numpy as np

from acqd.dsp.arrays import Reals
from acqd.dsp.recording import SampleBlock
from acqd.dsp.response import Response
from acqd.errors import InputError
from acqd.formats.series.dataloggers.gps import GPS_EPOCH_S, WEEK_S, finite, leap_seconds, site_at
from acqd.formats.series.dataloggers.records import in_order
from acqd.formats.series.dataloggers.sensors import files_in, folders_above, logger_input, tabulated
from acqd.formats.series.names import name_channels
from acqd.formats.series.source import Hints, Source
from acqd.formats.text.encoding import open_binary, read_text

_RECORD_BYTES = 512
_MAX_RECORDS = 200
_FLAG = b"\xff\xff\xff\x7f\x00\x00\x00\x80"
_STAMP_BYTES = 64
_TICKS = 1024
"""Of a stamp's time, in a second."""
_VOLTS_A_COUNT = 2.048 / 2**31
_METRES = {"m": 1.0, "ft": 0.3048}
_NUMBER = r"[-+]?[\d.]+(?:e[-+]?\d+)?"


def _text(path: Path) -> tuple[str, int]:
    """All headers without their titles, and the byte after them."""
    records = []
    with open_binary(path) as file:
        for _ in range(_MAX_RECORDS):
            record = file.read(_RECORD_BYTES)
            if not (title := re.match(rb"\s*GPS Brd[^\n]*\n", record)):
                break
            records.append(record[title.end() :].split(b"\0")[0].decode("latin-1").strip())
    if not records:
        raise InputError(f"{path}: this lacks the header of a ZEN, or has that of before 2015")
    return "\n".join(records), _RECORD_BYTES * len(records)


def _stamped(path: Path, offset: int, rate: int) -> Iterator[tuple[int, bytes]]:
    """Each stamp's time, with the bytes from its end to the next stamp."""
    rest, head = b"", _STAMP_BYTES - len(_FLAG)
    with open_binary(path) as file:
        file.seek(offset)
        while True:
            data = file.read(1 << 20)
            parts = (rest + data).split(_FLAG)[1:]
            if data and parts and len(parts[-1]) <= _STAMP_BYTES + 4 * rate:
                rest = _FLAG + parts.pop()
            else:
                rest = data[1 - len(_FLAG) :]
            yield from ((int.from_bytes(p[:4], "little"), p[head:]) for p in parts if len(p) >= 4)
            if not data:
                return


def _seconds(path: Path, offset: int, rate: int) -> Iterator[tuple[int, bytes | None]]:
    """Each second of the week, with its samples unless the next stamp contradicts them."""
    good, later, last = False, 0, b""
    for (ticks, data), (later, last) in pairwise(_stamped(path, offset, rate)):  # noqa: B007
        follows = (later - ticks) % (WEEK_S * _TICKS) == _TICKS
        good = follows and not ticks % _TICKS and len(data) == 4 * rate
        yield ticks // _TICKS, data if good else None
    # The card fills the last sector with zeros.
    if good and (count := min(rate, (len(last.rstrip(b"\0")) + 3) // 4, len(last) // 4)):
        yield later // _TICKS, last[: 4 * count]


def _blocks(path: Path, offset: int, rate: int, first: int, hints: Hints) -> Iterator[SampleBlock]:
    elapsed_s, previous, lost = None, first, 0
    for second, data in _seconds(path, offset, rate):
        if data is None:
            # A ZEN's first two seconds are always left over from its buffer.
            lost += elapsed_s is not None
            continue
        step_s = (second - previous + WEEK_S // 2) % WEEK_S - WEEK_S // 2
        elapsed_s, previous = (elapsed_s or 0) + step_s, second
        yield SampleBlock(elapsed_s * rate, np.frombuffer(data, "<i4")[None])
    if lost:
        hints.warn(f"{path}: {lost} seconds do not fit their GPS stamps, and are left out")


def _start_s(path: Path, keys: dict[str, str], second: int) -> int:
    """The header's week may be the one before, so the schedule's date decides where it is near."""
    week = finite(keys.get("gpsweek"))
    if not week or not 1024 < week < 10_000:
        raise InputError(f"{path}: the header has no GPS week; had the logger a GPS fix?")
    gps_s = GPS_EPOCH_S + int(week) * WEEK_S + second
    try:
        text = f"{keys.get('schedule.date')}T{keys.get('schedule.time')}"
        planned_s = datetime.fromisoformat(text).replace(tzinfo=UTC).timestamp()
    except ValueError:
        planned_s = gps_s
    weeks = round((planned_s - gps_s) / WEEK_S)
    if abs(weeks) == 1 and abs(planned_s - gps_s - weeks * WEEK_S) < 3600:
        gps_s += weeks * WEEK_S
    return gps_s - leap_seconds(gps_s)


def _antenna_rows(path: Path, serial: float) -> Reals:
    """Under each base frequency, a row has a coil's response at its 6th and 8th harmonics."""
    rows, base_hz = [], None
    for line in read_text(path).splitlines():
        cells = [finite(cell) for cell in line.split()]
        if "antenna" in line.lower():
            printed_hz = cells[-1] or 0  # a power of two, to a few digits
            base_hz = 2.0 ** round(math.log2(printed_hz)) if 0 < printed_hz < 1e9 else None
        elif base_hz and len(cells) == 5 and cells[0] == serial:
            rows += [[6 * base_hz, *cells[1:3]], [8 * base_hz, *cells[3:]]]
    return np.array(rows, dtype=float).reshape(-1, 3)


def _coil(path: Path, text: str, serial: float) -> tuple[Response | None, str]:
    """From an antenna file nearby or else the header, in mV/nT and mrad; or why there is none."""
    fault = "has no table in the file"
    nearby = [p for f in folders_above(path, 3) for p in files_in(f, "amtant.cal", "antenna.cal")]
    tables = [(place, _antenna_rows(place, serial)) for place in nearby]
    own = re.search(r"cal\.ant\s*=[^,|]*,([^|]*)", text, re.IGNORECASE)
    triples = re.findall(rf"({_NUMBER}):({_NUMBER}):({_NUMBER})", own[1] if own else "")
    tables.append((path, np.array([[*map(finite, row)] for row in triples], float).reshape(-1, 3)))
    for place, rows in tables:
        if len(rows) < 2:
            continue
        # Some versions of the maker's program sort each column of the table on its own.
        if len(rows) > 3 and (np.diff(rows[rows[:, 0].argsort(), 2]) > 0).all():
            fault = f"has a table in {place.name} whose phase only rises, as no coil's does"
            continue
        return tabulated(rows * (1, 1, np.degrees(1e-3)), place), ""
    return None, f"coil {serial:g} {fault}, and no amtant.cal beside it has a good one"


def _length_m(path: Path, keys: dict[str, str]) -> float | None:
    length = finite(keys.get("ch.length", keys.get("ch.varasp")))
    ends = [[*map(finite, keys.get(f"ch.offset.xyz{n}", "").split(":"))] for n in (1, 2)]
    if not length and len(ends[0]) == len(ends[1]) and None not in ends[0] + ends[1]:
        length = float(np.linalg.norm(np.subtract(*np.array(ends, dtype=float))))
    unit = keys.get("unit.length", "m").lower()
    if unit not in _METRES:
        raise InputError(f"{path}: lengths in {unit!r} are not known; use m or ft")
    return length and length * _METRES[unit]


def _source(path: Path, hints: Hints) -> Source | None:
    text, offset = _text(path)
    pairs = re.findall(r"(?:^|\|) *([A-Za-z][\w./ ]*?) *[=,] *([^|\n]*)", text, re.MULTILINE)
    keys = {key.lower(): value.strip() for key, value in pairs}
    rate = int(finite(keys.get("a/d rate")) or 0)
    gain = (finite(keys.get("a/d gain")) or 0) * (finite(keys.get("channelgain")) or 1)
    volts = finite(keys.get("ch.factor")) or _VOLTS_A_COUNT
    if not (0 < rate <= 1 << 16 and 1e-3 < gain < 1e6 and 1e-15 < volts < 1):
        raise InputError(f"{path}: the header's rate or gain is missing or impossible")
    label = keys.get("ch.cmp") or f"ch{keys.get('channel', '')}"
    if not (name := name_channels(path, [label], hints).get(label)):
        return None
    first = next((second for second, data in _seconds(path, offset, rate) if data), None)
    if first is None:
        hints.warn(f"{path}: no second lies between two good GPS stamps, so the file is left out")
        return None
    if gain != 1 or not re.fullmatch(r"(0x)?0*", keys.get("attenchannelsmask", "")):
        hints.warn(
            f"{name} of the ZEN is divided by its gain of {gain:g}, and by no attenuator; only a "
            "gain of 1 has been tried on a real file, so check the level"
        )
    stated = (keys.get(key, "").split(",")[0] for key in ("cal.ant", "ch.antsn", "ch.number"))
    serial = next(filter(None, map(finite, stated)), 0)
    coil, fault = _coil(path, text, serial) if name.startswith("h") else (None, "")
    described = logger_input(
        name,
        gain / (1000 * volts),
        length_m=_length_m(path, keys),
        coil=coil,
        serial=serial and f"{serial:g}",
        azimuth_deg=keys.get("ch.azimuth"),
    )
    number = keys.get("rx.stn") or keys.get("rx.xyz0", "").split(":")[0] or keys.get("ch.stn", "")
    north, east = (math.degrees(finite(keys.get(key)) or 0) for key in ("lat", "long"))
    site_name = keys.get("line.name", "") + number if number else path.resolve().parent.name
    return Source(
        path=path,
        rate_hz=Fraction(rate),
        channels=(described.channel,),
        blocks=lambda: in_order(_blocks(path, offset, rate, first, hints), path, hints.warn),
        samples=(path.stat().st_size - offset) // (4 * rate + _STAMP_BYTES) * rate,
        start_s=Fraction(_start_s(path, keys, first)),
        site=site_at(site_name, north, east, keys.get("alt")),
        raw=described.raw,
        calibrated=bool(coil),
        lacks=fault and f"{name} is in mV; {fault}",
    )


def read_z3d(paths: Sequence[Path], hints: Hints) -> list[Source]:
    return [source for path in paths if (source := _source(path, hints))]
