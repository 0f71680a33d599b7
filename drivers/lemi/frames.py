"""The frames that LEMI units send. No I/O."""

import re
import struct
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np
from numpy.typing import NDArray

GPS_STATES = "APOS"
AV_1_HZ = 4
AVERAGING = {1: 1, 2: 2, 4: 4, 8: 8, 24: 24, 0x24: 24, 240: 240}
"""The LEMI-417's factors, by byte: the maker calls it BCD in one place and binary in another."""
CARD, SERIAL = 1, 2
"""The bits of a recording mode."""
COUNTS_PER_NT_025 = 10_000
"""Finer than the unit's floats at full scale, and integers compress."""
BIAS_STEP_NT = 2.5
RANGE_NT_025 = 4000
ABSURD_NT = 120_000


@dataclass(frozen=True)
class Housekeeping:
    sensor_c: float
    electronics_c: float
    mode: int
    card_free_percent: int
    supply_v: float

    def resembles(self, other: "Housekeeping") -> bool:
        return (
            0 < self.mode == other.mode <= CARD | SERIAL
            and abs(self.sensor_c - other.sensor_c) <= 1
            and abs(self.electronics_c - other.electronics_c) <= 1
            and abs(self.card_free_percent - other.card_free_percent) <= 1
            and abs(self.supply_v - other.supply_v) <= 0.5
        )


@dataclass(frozen=True, eq=False)
class Frame:
    time_s: int
    """Unix time. A leap second has that of the second after it."""
    leap: bool
    gps: str
    counts: NDArray[np.int32]
    """Inputs × samples."""
    housekeeping: Housekeeping
    averaging: int = AV_1_HZ
    bias: tuple[int, ...] = ()
    saturated: tuple[int, ...] = ()


@dataclass(frozen=True)
class Format:
    tag: re.Pattern[bytes]
    size: int
    decode: Callable[[bytes], Frame]
    """Raises ValueError for a frame that no unit would send."""


def unix_time(
    year: int, month: int, day: int, hour: int, minute: int, second: int
) -> tuple[int, bool]:
    """And whether it is a leap second."""
    leap = (hour, minute, second) == (23, 59, 60)
    time = datetime(year, month, day, hour, minute, second - leap, tzinfo=UTC)
    return int(time.timestamp()) + leap, leap


def _time(digits: bytes) -> tuple[int, bool]:
    year, *rest = (int(f"{byte:02x}") for byte in digits)
    return unix_time(2000 + year, *rest)


def _decode_417(data: bytes) -> Frame:
    """B in 0.01 nT, then E in 0.01 mV/km."""
    if data[4] not in b"VM" or chr(data[5]) not in GPS_STATES or data[13] not in AVERAGING:
        raise ValueError("not a LEMI-417 header")
    magnetic = [int.from_bytes(data[at : at + 3], "little", signed=True) for at in (15, 18, 21)]
    *electric, sensor, electronics, mode, free, supply = struct.unpack_from("<4i2h3B", data, 24)
    return Frame(
        *_time(data[7:13]),
        gps=chr(data[5]),
        counts=np.array(magnetic + electric, np.int32)[:, None],
        housekeeping=Housekeeping(sensor / 100, electronics / 100, mode, free, supply / 10),
        averaging=AVERAGING[data[13]],
    )


def _decode_025(data: bytes) -> Frame:
    """The whole field: bias plus variation. The checksum's algorithm is not published."""
    sensor, electronics, *bias = struct.unpack_from("<2h6x3h", data, 11)
    *floats, mode, free, supply, gps = struct.unpack_from("<30f4B", data, 28)
    if chr(gps) not in GPS_STATES or not all(abs(value) < ABSURD_NT / 1000 for value in floats):
        raise ValueError("not a LEMI-025 frame")
    variation_nt = 1000 * np.reshape(floats, (10, 3)).T
    field_nt = variation_nt + BIAS_STEP_NT * np.array(bias)[:, None]
    # The LEMI-036's range is not known.
    beyond = (abs(variation_nt) >= RANGE_NT_025).any(axis=1) & data.startswith(b"L025")
    return Frame(
        *_time(data[5:11]),
        gps=chr(gps),
        counts=np.rint(field_nt * COUNTS_PER_NT_025).astype(np.int32),
        housekeeping=Housekeeping(sensor / 100, electronics / 100, mode, free, supply / 10),
        bias=tuple(bias),
        saturated=tuple(np.flatnonzero(beyond).tolist()),
    )


LEMI_417 = Format(re.compile(rb"L417"), 47, _decode_417)
LEMI_025 = Format(re.compile(rb"L0(?:25|36)"), 153, _decode_025)
TAG_BYTES = 4


class Decoder:
    """Finds frames in a byte stream without a checksum.

    Lost or added bytes would shift the channels, so a frame counts only when something shows that
    it ends in the right place: its last fields resemble the previous frame's, the next tag
    follows it, or the line falls quiet.
    """

    def __init__(self, format: Format) -> None:
        self.skipped = 0
        """Bytes that belonged to no sound frame, from the first sound one on."""
        self._format = format
        self._held = b""
        self._previous: Frame | None = None

    def feed(self, data: bytes, *, quiet: bool = False) -> list[Frame]:
        """`quiet` says that nothing more has come for a good part of a second."""
        data, frames, tag = self._held + data, [], self._format.tag
        at = 0
        while found := tag.search(data, at):
            self._skip(found.start() - at)
            at, end = found.start(), found.start() + self._format.size
            if len(data) < end:
                break
            frame = self._decode(data[at:end])
            # A sample can spell the tag, but so does the start of a frame after a short one.
            unbroken = not tag.search(data, at + 1, end + TAG_BYTES - 1)
            if frame and (
                tag.match(data, end)
                or (unbroken and (self._familiar(frame) or (quiet and len(data) == end)))
            ):
                frames.append(frame)
                self._previous, at = frame, end
            elif frame and len(data) < end + TAG_BYTES:
                break
            else:
                self._skip(1)
                at += 1
        else:
            keep = max(at, len(data) - TAG_BYTES + 1)
            self._skip(keep - at)
            at = keep
        self._held = data[at:]
        return frames

    def _skip(self, count: int) -> None:
        if self._previous is not None:  # listening may begin in mid-frame
            self.skipped += count

    def _familiar(self, frame: Frame) -> bool:
        previous = self._previous
        return previous is not None and frame.housekeeping.resembles(previous.housekeeping)

    def _decode(self, data: bytes) -> Frame | None:
        try:
            return self._format.decode(data)
        except ValueError:
            return None


class Sequencer:
    """Holds back a frame whose time jumps until the next one bears it out.

    A damaged digit often makes another valid time.
    """

    def __init__(self) -> None:
        self.refused = 0
        self._last: Frame | None = None
        self._doubted: Frame | None = None

    def add(self, frame: Frame) -> list[Frame]:
        last, doubted, believed = self._last, self._doubted, []
        self._doubted = None
        if doubted is not None:
            in_order = last is not None and last.time_s < doubted.time_s < frame.time_s
            if in_order or frame.time_s == doubted.time_s + 1:
                believed.append(last := doubted)
            else:
                self.refused += 1
        if last is not None and frame.time_s == last.time_s + 1:
            believed.append(last := frame)
        else:
            self._doubted = frame
        self._last = last
        return believed
