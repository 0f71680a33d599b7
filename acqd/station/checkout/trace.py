"""One channel's samples, and what can be read from them."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from acqd.dsp.arrays import Reals
from acqd.hal import Chain


@dataclass(frozen=True, eq=False)
class Trace:
    """Unbroken recorded values, from sample number `start` on."""

    chain: Chain
    values: Reals
    start: int
    rate_hz: float
    overloaded: bool = False

    @cached_property
    def centred(self) -> Reals:
        return self.values - self.chain.zero

    @property
    def peak(self) -> float:
        """As a share of the range; 0 if the range is unknown."""
        return min(float(np.abs(self.centred).max()) / reach(self.chain), 1.0)

    @property
    def clipped(self) -> float:
        """The share of the samples."""
        low, high = self.chain.channel.rails or (-math.inf, math.inf)
        return float(np.mean((self.values <= low) | (self.values >= high)))

    @property
    def saturated(self) -> bool:
        return self.overloaded or self.clipped > 0

    @cached_property
    def spectrum(self) -> tuple[Reals, Reals]:
        """Frequencies in Hz, and power in recorded values² / Hz."""
        time = np.linspace(-1, 1, len(self.values))
        wiggles = self.values - np.polyval(np.polyfit(time, self.values, 1), time)
        taper = np.hanning(len(time))
        power = np.abs(np.fft.rfft(wiggles * taper)) ** 2 * 2 / (self.rate_hz * (taper**2).sum())
        return np.fft.rfftfreq(len(time), 1 / self.rate_hz), power

    def density(self, frequency_hz: float) -> float:
        """Recorded values / √Hz in the octave around a frequency, whatever lines stand in it."""
        frequencies, power = self.spectrum
        inside = np.abs(np.log2(frequencies[1:] / frequency_hz)) <= 0.5
        return math.sqrt(np.median(power[1:][inside]) / math.log(2))

    def over_rounding(self, octaves: int) -> float:
        """The weakest of the band's top octaves, over the noise of rounding to counts."""
        weakest = min(self.density(self.rate_hz / 2 ** (2.5 + octave)) for octave in range(octaves))
        return weakest * math.sqrt(6 * self.rate_hz)

    def in_field_units(self, value: float, frequency_hz: float) -> float | None:
        """None where the sensor's calibration does not reach."""
        gain = abs(complex(self.chain.channel.response(frequency_hz)))
        return value / gain if gain > 0 else None


def reach(chain: Chain) -> float:
    """From zero to the nearer rail, in recorded values."""
    low, high = chain.channel.rails or (-math.inf, math.inf)
    return min(chain.zero - low, high - chain.zero)


def dc_gain(chain: Chain) -> float:
    """Recorded values for a steady unit at the terminals; 0 behind a high-pass."""
    gain = float(chain.electronics(0.0).real)
    return gain if math.isfinite(gain) else 0.0


def is_dipole(chain: Chain) -> bool:
    return chain.channel.name.startswith("e") and chain.unit == "mV"
