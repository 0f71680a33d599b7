"""The transmitter's payloads in the boards' frames (docs/reference/csamt-formats.md). No I/O."""

from dataclasses import dataclass
from enum import IntEnum

from drivers.mt_boards.messages import Record

WATCHDOG_S = 30
"""Without a request for this long, the transmitter drops its programme and switches off."""


class Kind(IntEnum):
    PROGRAM = 0x10
    STATUS = 0x11


class Fault(IntEnum):
    NONE = 0
    OPEN_CIRCUIT = 1
    OVERHEATED = 2
    NO_GPS_TIME = 3


@dataclass(frozen=True)
class Entry(Record):
    """One burst of a programme."""

    FORMAT = "<QHQBI"
    start_s: int
    seconds: int
    microhertz: int
    source: int
    milliamperes: int


@dataclass(frozen=True)
class Status(Record):
    FORMAT = "<BQBIB"
    entries: int
    microhertz: int = 0
    """0 between bursts."""
    source: int = 0
    milliamperes: int = 0
    fault: int = Fault.NONE
