"""The ways in which a stream can be cut into windows and frequencies."""

import math
from dataclasses import dataclass
from typing import Any, Literal

from acqd.dsp.stepped import Stepped
from acqd.errors import InputError


@dataclass(frozen=True, kw_only=True)
class _Cascade:
    levels: int | None = None
    """Depth of the cascade; 1 means no decimation, as for bursts. None follows the periods."""
    shortest_period_s: float = 0.0
    longest_period_s: float = 100_000.0

    def __post_init__(self) -> None:
        if self.levels is not None and not 1 <= self.levels <= 40:
            raise InputError(f"levels must lie between 1 and 40, not {self.levels}")
        if not 0 <= self.shortest_period_s < self.longest_period_s <= 1e9:
            raise InputError(
                "periods must satisfy 0 <= shortest_period_s < longest_period_s <= 1e9"
            )


@dataclass(frozen=True, kw_only=True)
class Harmonics(_Cascade):
    """Two Hann-weighted harmonics a level, at 3/16 and 1/4 of its rate: the 6th and 8th of 32."""

    kind: Literal["harmonics"] = "harmonics"
    points: Literal[32, 64, 128] = 32


@dataclass(frozen=True, kw_only=True)
class Fft(_Cascade):
    """The octave below a quarter of each level's rate, averaged in bands without mains lines."""

    kind: Literal["fft"] = "fft"
    points: Literal[64, 128, 256, 512] = 128
    bands_per_octave: Literal[1, 2, 3, 4, 6, 8] = 3
    mains_hz: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.mains_hz is not None and not 10 <= self.mains_hz <= 400:
            raise InputError(f"mains_hz must lie between 10 and 400, not {self.mains_hz}")


@dataclass(frozen=True, kw_only=True)
class Heterodyne:
    """Chosen frequencies, each in a Hann window of 2 q cycles, whose −6 dB width is f / q."""

    kind: Literal["heterodyne"] = "heterodyne"
    frequencies_hz: tuple[float, ...]
    q: float = 8.0

    def __post_init__(self) -> None:
        if not 1 <= self.q <= 2000:
            raise InputError(f"q must lie between 1 and 2000, not {self.q}")
        if not self.frequencies_hz or not all(0 < f < math.inf for f in self.frequencies_hz):
            raise InputError("frequencies_hz needs at least one frequency, and all above zero")


Scheme = Harmonics | Fft | Heterodyne | Stepped


def scheme_from_json(data: dict[str, Any]) -> Scheme:
    """The inverse of `dataclasses.asdict`."""
    if data["kind"] == "csamt":
        return Stepped.from_json(data)
    if data["kind"] == "heterodyne":
        return Heterodyne(frequencies_hz=tuple(data["frequencies_hz"]), q=data["q"])
    return Fft(**data) if data["kind"] == "fft" else Harmonics(**data)
