"""The few commands that acqd ever sends to a LEMI unit, and their replies. No I/O.

None of them writes the clock or the factory coefficients.
"""

from dataclasses import dataclass
from typing import Self

from drivers.lemi.frames import AV_1_HZ, CARD, SERIAL


@dataclass(frozen=True)
class Command:
    request: bytes
    reply_bytes: int

    def reply_in(self, data: bytes) -> bytes | None:
        """The reply's body, if the data begin with all of it."""
        whole = len(data) >= self.reply_bytes and data[:2] == b"\x3f" + self.request[1:2]
        return data[2 : self.reply_bytes] if whole else None


GET_STATE = Command(b"\x3d\x34", 6)
"""The only command that does not end a LEMI-417's recording."""
GET_COEFFICIENTS_417 = Command(b"\x3d\x36", 104)
STOP = Command(b"\x3d\x38", 0)
START = Command(b"\x3d\x39", 2)


def set_mode(averaging: int, mode: int) -> Command:
    return Command(bytes([0x3D, 0x33, averaging, mode]), 4)


def with_serial(mode: int) -> int:
    """A unit that writes to its card goes on doing so."""
    return mode & CARD | SERIAL


def dipole_lengths_m(coefficients: bytes) -> tuple[int, ...]:
    return tuple(coefficients[-4:])


@dataclass(frozen=True)
class State:
    averaging: int
    mode: int
    recording: bool
    """Documented for the LEMI-025 only."""

    @classmethod
    def unpack(cls, body: bytes) -> Self:
        return cls(body[0], body[1], body[3] == 1)

    @property
    def audible(self) -> bool:
        """Whether a LEMI-417 that recorded so would send at least one frame a second."""
        return self.mode in (SERIAL, CARD | SERIAL) and 0 < self.averaging <= AV_1_HZ
