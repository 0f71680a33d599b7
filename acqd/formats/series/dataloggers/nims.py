"""NIMS DATA.BIN: a typed header, then a block for each second, with one letter of GPS text."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from fractions import Fraction
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from acqd.dsp.arrays import Ints
from acqd.dsp.recording import Channel, SampleBlock
from acqd.dsp.response import Response
from acqd.errors import InputError
from acqd.estimate.sounding import Site
from acqd.formats.series.dataloggers.gps import finite, from_minutes, site_at
from acqd.formats.series.dataloggers.records import from_24_bits, in_order, stretches
from acqd.formats.series.dataloggers.sensors import Input, logger_input
from acqd.formats.series.names import name_channels
from acqd.formats.series.source import Hints, Source
from acqd.formats.text.encoding import open_binary

_BLOCK_BYTES = 131
_RATE_HZ = 8
_BLOCKS = re.compile(rb"(?:\x01\x83.{129}(?=\x01\x83|\Z))+", re.DOTALL)
_STATUS, _LETTER, _SEQUENCE = 2, 3, 4
_LOCK_TO_TEXT_S = 2
"""A sentence begins this long after the second that it describes."""
_RMC = re.compile(
    rb"\$GPRMC,(\d{6})[.\d]*,A,([\d.]+,[NS]),([\d.]+,[EW]),[^,$]*,[^,$]*,(\d{6}),([^$]*)"
)
_GGA = re.compile(rb"\$GPGGA,(?:[^,$]*,){8}(-?[\d.]+),M")

_DELAYS_S = {"Hx": 0.2455, "Hy": 0.2365, "Hz": 0.2275, "Ex": 0.1525, "Ey": 0.1525}
_CORNER_HZ = 2
_COUNTS_PER_NT = 100
_COUNTS_PER_MV = -409_600
_HIGH_PASS_S = 30_000


class _Stamp(NamedTuple):
    block: int
    time_s: int
    sentence: re.Match[bytes]


def _blocks(path: Path) -> Iterator[NDArray[np.uint8]]:
    """Blocks × bytes. A block counts if the next begins where it should."""
    rest = b""
    with open_binary(path) as file:
        while data := file.read(_BLOCK_BYTES << 13):
            data, used = rest + data, 0
            more = file.tell() < path.stat().st_size
            for found in _BLOCKS.finditer(data):
                used = found.end() - _BLOCK_BYTES * (more and found.end() == len(data))
                whole = np.frombuffer(data[found.start() : used], np.uint8)
                yield whole.reshape(-1, _BLOCK_BYTES)
            rest = data[max(used, len(data) - 2 * _BLOCK_BYTES) :]


def _stamps(status: NDArray[np.uint8], letters: bytes) -> Iterator[_Stamp]:
    locks = set((np.flatnonzero((status[1:] == 0) & (status[:-1] != 0)) + 1).tolist())
    for found in _RMC.finditer(letters):
        try:
            text = (found[4] + found[1]).decode()
            time = datetime.strptime(text, "%d%m%y%H%M%S").replace(tzinfo=UTC)
        except ValueError:
            continue
        if (block := found.start() - _LOCK_TO_TEXT_S) in locks:
            yield _Stamp(block, int(time.timestamp()), found)


def _times_s(counted: Ints, stamps: Sequence[_Stamp]) -> Ints:
    """Each block's second, or −1 between two stamps that disagree about it."""
    offsets = [stamp.time_s - int(counted[stamp.block]) for stamp in stamps]
    # The text has no working checksum, so a stamp needs a neighbour that bears it out.
    trusted = [
        (stamp.block, offset)
        for place, (stamp, offset) in enumerate(zip(stamps, offsets, strict=True))
        if offsets[max(0, place - 2) : place + 3].count(offset) > (len(stamps) > 1)
    ]
    times_s = np.full(len(counted), -1)
    if trusted:
        ends = [(0, trusted[0][1]), *trusted, (len(counted), trusted[-1][1])]
        for (first, offset), (stop, later) in pairwise(ends):
            if offset == later:
                times_s[first:stop] = counted[first:stop] + offset
    return times_s


def _low_pass(order: int) -> Response:
    """Butterworth."""
    corner = 2 * np.pi * _CORNER_HZ
    poles = corner * np.exp(1j * np.pi * (2 * np.arange(order) + order + 1) / (2 * order))
    return Response(gain=corner**order, poles=tuple(poles.tolist()))


def _input(label: str, name: str, header: str) -> Input:
    delay = Response(delay_s=_DELAYS_S[label])
    if label[0] == "H":
        return Input(Channel(name, _low_pass(3) * delay * _COUNTS_PER_NT), {})
    wire = "N-S" if label == "Ex" else "E-W"
    line = re.search(rf"^\s*(\S+)\s+(\S+)\s*<--\s*{wire}.*WIRE", header, re.MULTILINE | re.I)
    length, azimuth = (text.replace(",", ".") for text in line.groups()) if line else (None, None)
    filters = _low_pass(5) * Response.high_pass(1 / (2 * np.pi * _HIGH_PASS_S)) * delay
    return logger_input(name, filters * _COUNTS_PER_MV, length_m=length, azimuth_deg=azimuth)


def _site(path: Path, header: str, stamps: Sequence[_Stamp], letters: bytes) -> Site:
    def median(values: Iterator[float | None]) -> float | None:
        known = [value for value in values if value is not None]
        return float(np.median(known)) if known else None

    def declination_deg(stamp: _Stamp) -> float | None:
        found = re.match(rb"(\d+\.\d),([EW])", stamp.sentence[5])
        return float(found[1]) * (1 if found[2] == b"E" else -1) if found else None

    run = re.search(r'"(\w+?)[a-z]?"\s*<--', header)
    north, east = (median(from_minutes(s.sentence[n].decode()) for s in stamps) for n in (2, 3))
    up = median(map(finite, _GGA.findall(letters)))
    site = site_at(run[1] if run else path.resolve().parent.name, north, east, up)
    return replace(site, declination_deg=median(map(declination_deg, stamps)) or 0)


def _source(path: Path, hints: Hints) -> Source | None:
    with open_binary(path) as file:
        header = file.read(5000).split(b"\x01\x83")[0].decode("latin-1").replace("\r", "\n")
    marks = [blocks[:, [_STATUS, _LETTER, _SEQUENCE]] for blocks in _blocks(path)]
    if sum(map(len, marks)) < 2:
        raise InputError(f"{path}: it holds no blocks of a NIMS at 8 Hz, the only rate supported")
    status, letters, sequence = np.concatenate(marks).T
    # A block is sometimes written twice, and the counter then stands still.
    steps = np.diff(sequence, prepend=sequence[:1] - np.uint8(1))
    fresh, counted = steps > 0, np.cumsum(steps[steps > 0], dtype=np.int64)
    text = letters[fresh].tobytes()
    stamps = list(_stamps(status[fresh], text))
    times_s = np.full(len(fresh), -1)
    times_s[fresh] = _times_s(counted, stamps)
    if not (known := times_s > 0).any():
        raise InputError(f"{path}: no GPS stamps in it agree, so its time is not known")
    if lost := np.count_nonzero(fresh & ~known):
        hints.warn(f"{path}: {lost} s lie between GPS stamps that disagree, and are left out")
    if not (names := name_channels(path, list(_DELAYS_S), hints)):
        return None
    hints.warn(
        "a NIMS file carries no calibration, so nominal values are used; for a system with "
        "484.7 counts a µV in place of 409.6, give --gain ex=1.1834 --gain ey=1.1834"
    )
    rows, first_s = [list(_DELAYS_S).index(label) for label in names], int(times_s[known][0])

    def found() -> Iterator[SampleBlock]:
        at = 0
        for blocks in _blocks(path):
            mine = times_s[at : at + len(blocks)]  # a file may have grown since
            at, blocks = at + len(blocks), blocks[: len(mine)][mine > 0]
            fields = [blocks[:, 9:81].reshape(-1, 8, 3, 3), blocks[:, 82:130].reshape(-1, 8, 2, 3)]
            counts = from_24_bits(np.concatenate(fields, axis=2), big_endian=True)
            yield from stretches(mine[mine > 0] - first_s, counts.transpose(2, 0, 1)[rows])

    inputs = [_input(label, name, header) for label, name in names.items()]
    return Source(
        path=path,
        rate_hz=Fraction(_RATE_HZ),
        channels=tuple(each.channel for each in inputs),
        blocks=lambda: in_order(found(), path, hints.warn),
        samples=_RATE_HZ * int(known.sum()),
        start_s=Fraction(first_s),
        site=_site(path, header, stamps, text),
        raw={name: unit for each in inputs for name, unit in each.raw.items()},
    )


def read_nims(paths: Sequence[Path], hints: Hints) -> list[Source]:
    return [source for path in paths if (source := _source(path, hints))]
