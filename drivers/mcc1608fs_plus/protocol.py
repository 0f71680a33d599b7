"""The USB-1608FS-Plus's requests, calibration and sample stream. No I/O."""

import struct
from enum import IntEnum
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from acqd.hal import Coding

VENDOR, PRODUCT = 0x09DB, 0x00EA
ENDPOINT = 0x81
INPUTS = 8
PACKET_SAMPLES = 32
FIFO_BYTES = 2 * 32_768
CRYSTAL_HZ = 40_000_000
LOWEST_RATE_HZ = Fraction(CRYSTAL_HZ, 2**32)
HIGHEST_RATE_HZ = 100_000
HIGHEST_TOTAL_HZ = 400_000
SINGLE_SCANS_BELOW_HZ = 100
"""A full packet of slow samples would be too long in coming."""
RANGE_CODES = {10: 0, 5: 1, 2: 3, 1: 5}
"""By the range in volts."""
CALIBRATION_BYTES, CALIBRATION_READ_BYTES = 512, 256
SCANNING, OVERRUN = 0x0002, 0x0004
_MID_SCALE = 32_768


class Order(IntEnum):
    """All the OUT requests that the driver can send.

    The device also takes 0x30 and 0x48, which overwrite its factory data, and 0x50, which erases
    part of its firmware. Never add them.
    """

    START = 0x11
    STOP = 0x12
    RANGES = 0x14
    EMPTY_FIFO = 0x15


class Query(IntEnum):
    RANGES = 0x14
    CALIBRATION = 0x30
    STATUS = 0x44


def paced_rate_hz(wanted_hz: Fraction) -> Fraction:
    """The nearest rate that the crystal divides into."""
    return Fraction(CRYSTAL_HZ, round(CRYSTAL_HZ / wanted_hz))


def start_payload(
    inputs: tuple[int, ...], rate_hz: Fraction, *, external: bool, sync_out: bool, triggered: bool
) -> bytes:
    """For a scan that runs until it is stopped, and does not stall the endpoint on an overrun."""
    pacer = 0 if external else int(CRYSTAL_HZ / rate_hz) - 1
    options = (rate_hz < SINGLE_SCANS_BELOW_HZ) | sync_out << 1 | triggered << 2 | 0x80
    return struct.pack("<IIBB", 0, pacer, sum(1 << input for input in inputs), options)


def calibration_of(memory: bytes, input: int, range_v: float) -> tuple[float, float] | None:
    """Slope and offset in counts, or None if the memory holds nonsense there."""
    address = 8 * (INPUTS * RANGE_CODES[int(range_v)] + input)
    slope, offset = struct.unpack_from("<2f", memory, address)
    return (slope, offset) if 0.5 < slope < 2 and abs(offset) < _MID_SCALE else None


def coding(range_v: float, slope: float = 1.0, offset: float = 0.0) -> Coding:
    """Raw codes are stored, and the calibration goes with them."""
    per_mv = _MID_SCALE / (1000 * range_v * slope)
    return Coding(per_mv, (0, 2 * _MID_SCALE - 1), zero=(_MID_SCALE - offset) / slope)


class Unpacker:
    """Cuts the bare stream into scans, which may straddle packets."""

    def __init__(self, inputs: tuple[int, ...]) -> None:
        # The device sends inputs in ascending order; these are the places of those asked for.
        self._places = [sorted(inputs).index(input) for input in inputs]
        self._held = b""

    def feed(self, data: bytes) -> NDArray[np.int32]:
        """Inputs × scans."""
        data, width = self._held + data, len(self._places)
        whole = len(data) - len(data) % (2 * width)
        self._held = data[whole:]
        words = np.frombuffer(data[:whole], "<u2").reshape(-1, width)
        return words.T[self._places].astype(np.int32)
