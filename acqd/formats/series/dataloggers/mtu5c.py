"""Phoenix MTU-5C and its family: a file for each channel, rate and few minutes, on GPS time."""

import struct
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cache, partial
from pathlib import Path

import numpy as np

from acqd.dsp.recording import SampleBlock
from acqd.errors import InputError
from acqd.formats.series.dataloggers.gps import leap_seconds, site_at
from acqd.formats.series.dataloggers.mtu5c_setup import RecordingSetup, setup_folder
from acqd.formats.series.dataloggers.records import from_24_bits, in_order, read_records, stretches
from acqd.formats.series.source import BLOCK_SAMPLES, BURSTS, Hints, Source
from acqd.formats.text.encoding import open_binary

_HEADER_BYTES = 128
_BURST_HEADER_BYTES = 32
_FRAME = np.dtype([("samples", "u1", (20, 3)), ("footer", "<u4")])
_FRAME_NUMBERS = 1 << 28
_FULL_SCALE_MV = 5000
_MAX_CONTINUOUS_HZ = 150
"""Decimated files above this rate hold bursts."""

Blocks = Callable[[], Iterator[SampleBlock]]


@dataclass(frozen=True)
class _Header:
    native: bool
    version: int
    receiver: str
    recording: int
    """Its start by the receiver's clock, which also names it."""
    input: int
    sequence: int
    period_s: int
    board: str
    switches: bytes
    rate_hz: Fraction
    rollovers: int
    position: tuple[float, float, float]

    def utc_s(self, stamp_s: int) -> int:
        # Before firmware 2.0, the receiver's clock was a second behind GPS time.
        behind_s = self.version < (4 if self.native else 3)
        return stamp_s + behind_s - leap_seconds(self.recording)

    @property
    def gain(self) -> float:
        """From the input to the converter. Decimated files are already divided by it."""
        first, second, _, _, fifth = self.switches[:5]
        early = self.board.startswith(("BCM01", "BCM03", "BCM05-A"))
        gain = ((1, 4, 16, 32) if early else (1, 4, 6, 8))[first >> 2 & 3]
        if not second & 0x08:
            return gain if second & 1 else gain / 2
        preamplifier = 4 if early and self.board[6:7] != "L" else 8
        attenuator = 0.1 if early else 523 / 5223
        return gain / 2 * (preamplifier if first & 0x10 else 1) * (attenuator if fifth & 1 else 1)


def _header(path: Path) -> _Header:
    with open_binary(path) as file:
        head = file.read(_HEADER_BYTES)
    kind, version, length, _, receiver, recording, place, sequence, period_s, board = (
        struct.unpack_from("<BBH8s8sIBIH8s", head)
    )
    base, exponent, width, frame_bytes, _, _, rollovers, east, north, up = struct.unpack_from(
        "<HbBHHHH3f", head, 59
    )
    native = width == 3
    if kind not in (1, 2) or length != _HEADER_BYTES or width not in (3, 4):
        raise InputError(f"{path}: the header is not that of a Phoenix MTU-5C time series")
    if not base or abs(exponent) > 3 or (native and frame_bytes != _FRAME.itemsize):
        raise InputError(f"{path}: the header's rate or frame size is impossible")
    if not (sequence * period_s < 10**8 and rollovers < 1000 and recording > 10**9):
        raise InputError(f"{path}: the header's time is impossible; had the receiver a GPS fix?")
    return _Header(
        native,
        version,
        receiver.strip(b"\0 ").decode("latin-1"),
        recording,
        place,
        sequence,
        period_s,
        board.decode("latin-1"),
        head[51:59],
        base * Fraction(10) ** exponent,
        rollovers,
        (north, east, up),
    )


def _continuous(path: Path, header: _Header, hints: Hints) -> tuple[Fraction, Blocks]:
    def blocks() -> Iterator[SampleBlock]:
        start = hints.unneeded(start_s, header.rate_hz)
        for volts in read_records(path, _HEADER_BYTES + 4 * start, np.dtype("<f4"), BLOCK_SAMPLES):
            yield SampleBlock(start, np.where(np.isfinite(volts), volts, np.nan)[None])
            start += len(volts)

    # The decimation filters use up the recording's first second.
    after_s = max(1, (header.sequence - 1) * header.period_s)
    start_s = Fraction(header.utc_s(header.recording) + after_s)
    return start_s, blocks


def _bursts(path: Path, header: _Header, hints: Hints) -> tuple[Fraction, Blocks]:
    def found() -> Iterator[SampleBlock]:
        size = path.stat().st_size
        with open_binary(path) as file:
            file.seek(_HEADER_BYTES)
            while len(head := file.read(_BURST_HEADER_BYTES)) == _BURST_HEADER_BYTES:
                stamp_s, count = struct.unpack_from("<II", head)
                if not (0 <= stamp_s - header.recording < 10**8 and 0 < count < 1 << 24):
                    lost = size - file.tell() + _BURST_HEADER_BYTES
                    hints.warn(f"{path}: damaged; the last {lost} bytes are left out")
                    return
                data = file.read(4 * count)
                volts = np.frombuffer(data, "<f4", len(data) // 4)
                if len(volts):
                    start = round((stamp_s - first_s) * header.rate_hz)
                    yield SampleBlock(start, np.where(np.isfinite(volts), volts, np.nan)[None])

    with open_binary(path) as file:
        file.seek(_HEADER_BYTES)
        first_s = int.from_bytes(file.read(4), "little")
    first_s = min(max(first_s, header.recording), header.recording + 10**8)
    return Fraction(header.utc_s(first_s)), lambda: in_order(found(), path, hints.warn)


def _native(path: Path, header: _Header, hints: Hints) -> tuple[Fraction, Blocks]:
    """Each frame carries its number since the recording began."""
    opening = next(read_records(path, _HEADER_BYTES, _FRAME, 1), None)
    first = 0 if opening is None else int(opening["footer"][0]) % _FRAME_NUMBERS

    def found() -> Iterator[SampleBlock]:
        for frames in read_records(path, _HEADER_BYTES, _FRAME, BLOCK_SAMPLES // 20):
            numbers = (frames["footer"].astype(np.int64) - first) % _FRAME_NUMBERS
            yield from stretches(numbers, from_24_bits(frames["samples"], big_endian=True)[None])

    after_s = (first + header.rollovers * _FRAME_NUMBERS) * 20 / header.rate_hz
    if after_s > 10**8:
        raise InputError(f"{path}: the first frame's number is impossible")
    return header.utc_s(header.recording) + after_s, lambda: in_order(found(), path, hints.warn)


def read_mtu5c(paths: Sequence[Path], hints: Hints) -> list[Source]:
    sources = []
    setup_of, folder_of = cache(partial(RecordingSetup, hints=hints)), cache(setup_folder)
    for path in paths:
        # A recording's last file is often a bare header, or empty.
        if (size := path.stat().st_size - _HEADER_BYTES) < 4:
            continue
        header = _header(path)
        setup = setup_of(folder_of(path.parent), header.receiver, header.recording)
        per_mv = header.gain * 2**23 / _FULL_SCALE_MV if header.native else 1e-3
        if not (described := setup.input(header.input, per_mv)):
            continue
        bursts = not header.native and header.rate_hz > _MAX_CONTINUOUS_HZ
        if header.native:
            start_s, blocks = _native(path, header, hints)
        else:
            start_s, blocks = (_bursts if bursts else _continuous)(path, header, hints)
        sources.append(
            Source(
                path=path,
                rate_hz=header.rate_hz,
                channels=(described.channel,),
                blocks=blocks,
                samples=size // _FRAME.itemsize * 20 if header.native else size // 4,
                start_s=start_s,
                stream=BURSTS if bursts else "",
                site=setup.site or site_at(setup.name, *header.position),
                raw=described.raw,
                calibrated=described.channel.name.startswith("h") and not described.raw,
                lacks=setup.lacks(described.channel) if described.raw else "",
            )
        )
    # Bursts are cut from the native samples, and would count twice beside them.
    whole = {(s.rate_hz, s.site) for s in sources if not s.stream}
    return [s for s in sources if not s.stream or (s.rate_hz, s.site) not in whole]
