"""The role of a controlled source's transmitter."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

from acqd.hal.roles import Device

MOST_BURSTS = 64
"""The longest programme that a transmitter is given."""


@dataclass(frozen=True)
class Burst:
    """A square wave from one whole Unix second to another."""

    start_s: int
    stop_s: int
    frequency_hz: float
    source: int = 0
    """Which wire or loop: 0, or 1 for the second polarisation."""


@dataclass(frozen=True)
class Emission:
    """What a transmitter is sending at this moment."""

    frequency_hz: float | None
    """None between bursts."""
    source: int = 0
    current_a: float = 0.0
    """As measured: half of the square wave's swing."""
    fault: str | None = None


class Transmitter(Device):
    """Bursts are sent ahead of time, so that a slow link cannot move a step off the UTC grid."""

    @abstractmethod
    def program(self, bursts: Sequence[Burst]) -> None:
        """Replaces all earlier bursts; the first may have begun. An empty list switches it off."""

    @abstractmethod
    def emission(self) -> Emission:
        """It is asked several times a second for as long as there is a programme."""
