"""A transmitter's schedule, as the scheme of a stream. Times are Unix seconds."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise
from typing import Any, Literal, Self

from acqd.errors import InputError

OCTAVES_HZ = tuple(2.0**n for n in range(12, -4, -1))
LEAST_CYCLES = 24
"""Ten half-overlapping windows of four cycles fit into this, wherever their grid falls."""
_WINDOWS_A_STEP = 40
_MOST_Q = 256
_SAME = 1.01
_MAINS_WANDER = 0.003
_MAINS_HARMONICS = range(1, 22, 2)


@dataclass(frozen=True)
class Step:
    start_s: int
    stop_s: int
    frequency_hz: float
    source: int
    """0, or 1 for the second polarisation."""


@dataclass(frozen=True)
class Line:
    """One odd harmonic of one step's square wave, in heterodyne windows of 2 q cycles."""

    fundamental_hz: float
    harmonic: int
    q: int

    @property
    def frequency_hz(self) -> float:
        return self.fundamental_hz * self.harmonic


@dataclass(frozen=True, kw_only=True)
class Stepped:
    """Heterodyne detection of a transmitter that sends each frequency from each source in turn.

    A pass begins `delay_s` after every whole multiple of `cycle_s` since the Unix epoch.
    """

    kind: Literal["csamt"] = "csamt"
    frequencies_hz: tuple[float, ...]
    dwell_s: tuple[int, ...]
    cycle_s: int
    delay_s: int = 0
    sources: int = 1
    settle_s: float = 1.0
    """Left out at the start of each step."""
    harmonics: int = 5
    """The highest that is used."""
    mains_hz: float | None = None
    """None keeps clear of both 50 and 60 Hz."""

    def __post_init__(self) -> None:
        if not self.frequencies_hz or min(self.frequencies_hz) <= 0 or self.sources < 1:
            raise InputError("a schedule needs a source, and frequencies above zero")
        if len(self.dwell_s) != len(self.frequencies_hz):
            raise InputError(
                f"dwell_s needs one number, or one for each of {len(self.frequencies_hz)} "
                "frequencies"
            )
        for low, high in pairwise(sorted(self.frequencies_hz)):
            if high < low * _SAME:
                raise InputError(f"frequencies_hz has {low:g} Hz twice: lengthen dwell_s instead")
        for frequency_hz, dwell_s in zip(self.frequencies_hz, self.dwell_s, strict=True):
            if dwell_s < (least_s := math.ceil(self.settle_s + LEAST_CYCLES / frequency_hz)):
                raise InputError(
                    f"{frequency_hz:g} Hz needs a dwell_s of at least {least_s}, not {dwell_s}"
                )
            if self._on_mains(frequency_hz):
                raise InputError(
                    f"{frequency_hz:g} Hz cannot be told from the mains: move it by 1 %"
                    + ("" if self.mains_hz else ", or set mains_hz")
                )
        if self.cycle_s < (pass_s := self.sources * sum(self.dwell_s)):
            raise InputError(f"the steps take {pass_s} s, more than cycle_s = {self.cycle_s}")

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> Self:
        lists: dict[str, Any] = {key: tuple(data[key]) for key in ("frequencies_hz", "dwell_s")}
        return cls(**data | lists)

    def steps(self, from_s: float, until_s: float) -> Iterator[Step]:
        """Those that overlap this stretch of time, in order."""
        first_s = math.floor((from_s - self.delay_s) / self.cycle_s) * self.cycle_s + self.delay_s
        for start_s in range(first_s, math.ceil(until_s), self.cycle_s):
            for frequency_hz, dwell_s in zip(self.frequencies_hz, self.dwell_s, strict=True):
                for source in range(self.sources):
                    if start_s < until_s and start_s + dwell_s > from_s:
                        yield Step(start_s, start_s + dwell_s, frequency_hz, source)
                    start_s += dwell_s

    def lines(self, rate_hz: Fraction) -> list[Line]:
        """Those up to a quarter of the rate. Harmonics yield to the mains and to earlier lines."""
        lines: list[Line] = []
        for harmonic in range(1, self.harmonics + 1, 2):
            for frequency_hz, dwell_s in zip(self.frequencies_hz, self.dwell_s, strict=True):
                # Whole cycles of the fundamental put the other harmonics on the window's nulls.
                q = math.floor((dwell_s - self.settle_s) * frequency_hz / _WINDOWS_A_STEP)
                line = Line(frequency_hz, harmonic, harmonic * min(max(q, 2), _MOST_Q))
                ratios = (line.frequency_hz / other.frequency_hz for other in lines)
                taken = any(1 / _SAME < ratio < _SAME for ratio in ratios)
                if not (taken or self._on_mains(line.frequency_hz)):
                    lines.append(line)
        if not (lines := [line for line in lines if line.frequency_hz <= rate_hz / 4]):
            raise InputError(
                f"a rate of {float(rate_hz):g} Hz carries none of the transmitter's frequencies: "
                "it must be four times as high as they are"
            )
        return lines

    def _on_mains(self, frequency_hz: float) -> bool:
        return any(
            abs(frequency_hz / (harmonic * mains_hz) - 1) < _MAINS_WANDER
            for mains_hz in ((self.mains_hz,) if self.mains_hz else (50, 60))
            for harmonic in _MAINS_HARMONICS
        )
