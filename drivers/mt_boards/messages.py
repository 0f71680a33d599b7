"""Payloads of the boards' wire protocol (docs/reference/wire-protocol.md). No I/O."""

import struct
from dataclasses import dataclass
from enum import IntEnum
from typing import ClassVar, Self

import numpy as np
from numpy.typing import NDArray

VERSION = 1
REPLY = 0x80
"""Added to a request's kind."""


class Kind(IntEnum):
    IDENTIFY = 0x01
    CONDITIONER = 0x02
    FILTER = 0x03
    TONE = 0x04
    CONTACT = 0x05
    CLOCK = 0x06
    START = 0x07
    STOP = 0x08
    DATA = 0x40
    PULSE = 0x41
    BOOTED = 0x42
    REFUSED = 0xFF


class Card(IntEnum):
    """What an input's conditioner is made for."""

    DIPOLE = 1
    COIL = 2
    VERTICAL_COIL = 3
    SQUID = 4
    FLUXGATE = 5


class Reason(IntEnum):
    UNKNOWN_REQUEST = 1
    WRONG_LENGTH = 2
    OUT_OF_RANGE = 3
    BUSY = 4
    RESTARTED = 5


class Malformed(ValueError):
    """A sound frame whose payload does not fit its kind."""


@dataclass(frozen=True)
class Record:
    """Fixed fields, in the order of `FORMAT`."""

    FORMAT: ClassVar[str]

    def pack(self) -> bytes:
        return struct.pack(self.FORMAT, *vars(self).values())

    @classmethod
    def size(cls) -> int:
        return struct.calcsize(cls.FORMAT)

    @classmethod
    def unpack(cls, payload: bytes) -> Self:
        if len(payload) != cls.size():
            raise Malformed(f"{cls.__name__} takes {cls.size()} bytes, not {len(payload)}")
        return cls(*struct.unpack(cls.FORMAT, payload))

    @classmethod
    def unpack_head(cls, payload: bytes) -> tuple[Self, bytes]:
        return cls.unpack(payload[: cls.size()]), payload[cls.size() :]

    @classmethod
    def unpack_all(cls, payload: bytes) -> list[Self]:
        size = cls.size()
        return [cls.unpack(payload[at : at + size]) for at in range(0, len(payload), size)]


@dataclass(frozen=True)
class Identity(Record):
    """Followed by one `Slot` for each input."""

    FORMAT = "<BB??BHII"
    version: int
    bits: int
    offset_binary: bool
    left_justified: bool
    paths: int
    full_scale_mv: int
    skew_ns: int
    highest_rate_hz: int

    def to_words(self, codes: NDArray[np.int32]) -> NDArray[np.uint16]:
        if self.offset_binary:
            codes = codes + (1 << self.bits - 1)
        spare = 16 - self.bits if self.left_justified else 0
        return ((codes & (1 << self.bits) - 1) << spare).astype("<u2")

    def to_codes(self, words: NDArray[np.uint16]) -> NDArray[np.int32]:
        """Signed, with 0 for 0 V. The spare bits of a word are ignored."""
        spare = 16 - self.bits
        top = words if self.left_justified else words << spare
        if self.offset_binary:
            top = top ^ 0x8000
        return top.astype(np.int16).astype(np.int32) >> spare


@dataclass(frozen=True)
class Slot(Record):
    FORMAT = "<B3s"
    card: int
    label: bytes


@dataclass(frozen=True)
class ConditionerState(Record):
    FORMAT = "<BHIIIi?"
    input: int
    gain: int = 1
    high_pass_millihertz: int = 0
    low_pass_millihertz: int = 0
    notch_millihertz: int = 0
    buck_out_microvolts: int = 0
    boost: bool = False


@dataclass(frozen=True)
class FilterState(Record):
    FORMAT = "<BBHIII?"
    input: int
    path: int
    gain: int = 1
    knee_millihertz: int = 250
    high_pass_millihertz: int = 0
    notch_millihertz: int = 0
    prewhiten: bool = False


@dataclass(frozen=True)
class ToneState(Record):
    FORMAT = "<B?III"
    input: int
    on: bool = False
    hertz_numerator: int = 0
    hertz_denominator: int = 1
    amplitude_nanovolts: int = 0


@dataclass(frozen=True)
class Contact(Record):
    FORMAT = "<BI"
    input: int
    ohms: int = 0


@dataclass(frozen=True)
class ClockState(Record):
    FORMAT = "<q?"
    time_ns: int
    from_gps: bool = False


@dataclass(frozen=True)
class PathScan(Record):
    """A START request holds one for each path."""

    FORMAT = "<BHII"
    path: int
    mask: int
    hertz_numerator: int
    hertz_denominator: int


@dataclass(frozen=True)
class DataHeader(Record):
    """Followed by whole scans of 16-bit words."""

    FORMAT = "<B?HQ"
    path: int
    overrun: bool
    overload_mask: int
    first: int


@dataclass(frozen=True)
class PulseTime(Record):
    FORMAT = "<qq"
    clock_ns: int
    utc_s: int


def inputs_of(mask: int) -> list[int]:
    return [bit for bit in range(16) if mask >> bit & 1]
