"""A recording: what instruments, files and run folders all yield, and the engine consumes.

Time is an integer sample number: sample n of a stream was taken n / rate seconds after the
Unix epoch, UTC. A gap is a jump in that number.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass, field
from fractions import Fraction
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from acqd.dsp.response import Response
from acqd.dsp.scheme import Harmonics, Scheme, scheme_from_json
from acqd.dsp.stepped import Stepped
from acqd.errors import InputError

FIELDS = ("hx", "hy", "hz", "ex", "ey", "rx", "ry")
"""The channels that the engine uses; rx and ry are the reference's. Others are only stored."""
DATED_FROM_S = 1_420_070_400
"""2015. A station's clock that is earlier has not been set: most start in 1970, 2000 or 2010."""


def is_dated(time_s: float) -> bool:
    """Whether a live station's time can be a real date."""
    return time_s >= DATED_FROM_S


@dataclass(frozen=True)
class Channel:
    name: str
    response: Response = field(default_factory=Response)
    """From the field (nT or mV/km) to the recorded values."""
    azimuth_deg: float | None = None
    """Clockwise from the station's x axis. None is 0 for an x channel and 90 for a y channel."""
    rails: tuple[float, float] | None = None
    """Recorded values at or beyond these are clipped."""
    length_m: float | None = None
    """Dipole length, for the record only: `response` already includes it."""
    serial: str | None = None
    """The sensor's serial number."""
    contact_ohms: float | None = None
    """A dipole's contact resistance, where it was measured."""

    @property
    def bearing_deg(self) -> float:
        if self.azimuth_deg is not None:
            return self.azimuth_deg
        return 90.0 if self.name.endswith("y") else 0.0

    def mid_band_gain(self, rate_hz: float) -> float:
        """At a sixteenth of the rate, or as near to that as a calibration table reaches."""
        gains = np.abs(self.response(rate_hz / np.array([16, 8, 4, 64, 1024])))
        usable = gains[np.isfinite(gains) & (gains > 0)]
        return math.copysign(usable[0], self.response.gain) if len(usable) else math.nan


def unit_of(channel: str) -> str:
    return "" if channel not in FIELDS else "mV/km" if channel.startswith("e") else "nT"


@dataclass(frozen=True)
class Layout:
    """Describes the blocks of one stream from here on. No filter or window spans a layout."""

    rate_hz: Fraction
    channels: tuple[Channel, ...]
    stream: str = "main"
    """Tells apart signal paths that run at the same time."""
    scheme: Scheme = field(default_factory=Harmonics)

    def __post_init__(self) -> None:
        if self.rate_hz <= 0:
            raise InputError(f"the sampling rate must be above zero, not {self.rate_hz}")
        if len(set(self.names)) != len(self.names):
            raise InputError(f"a channel is named twice in {', '.join(self.names)}")

    @property
    def natural(self) -> bool:
        """Whether it listens to the natural field, and not to a transmitter."""
        return not isinstance(self.scheme, Stepped)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(channel.name for channel in self.channels)

    def to_json(self) -> dict[str, Any]:
        return {
            "stream": self.stream,
            "rate_hz": str(self.rate_hz),
            "scheme": asdict(self.scheme),
            "channels": [vars(c) | {"response": c.response.to_json()} for c in self.channels],
        }

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> Self:
        channels = tuple(
            Channel(
                c["name"],
                Response.from_json(c["response"]),
                c["azimuth_deg"],
                None if c["rails"] is None else tuple(c["rails"]),
                c["length_m"],
                c.get("serial"),
                c.get("contact_ohms"),
            )
            for c in data["channels"]
        )
        scheme = scheme_from_json(data["scheme"])
        return cls(Fraction(data["rate_hz"]), channels, data["stream"], scheme)


@dataclass(frozen=True, eq=False)
class SampleBlock:
    """Consecutive samples, channels × samples, as integers or floats. NaN is a missing value."""

    start: int
    data: NDArray[Any]
    stream: str = "main"

    @property
    def stop(self) -> int:
        return self.start + int(self.data.shape[1])


PIECE = 1 << 17
"""Samples that the engine takes at once, which bounds its memory."""


def pieces(block: SampleBlock, samples: int = PIECE) -> Iterator[SampleBlock]:
    """The block in parts of at most this length."""
    for at in range(0, block.stop - block.start, samples):
        yield SampleBlock(block.start + at, block.data[:, at : at + samples], block.stream)


@dataclass(frozen=True)
class ClockFix:
    """How late the stream's samples really were, from `sample` until the next fix or layout.

    Sample n was taken `offset_s + drift × (n − sample) / rate` seconds after its nominal time.
    The engine resamples onto UTC. A fix must come before the block that holds its sample.
    """

    sample: int
    offset_s: float
    drift: float = 0.0
    stream: str = "main"


Item = Layout | SampleBlock | ClockFix
Recording = Iterable[Item]
"""Items in order of time; a stream's first item is its layout."""
