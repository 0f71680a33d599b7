"""The sensors and cards as circuits, and how a circuit is run on samples.

Nothing here comes from the driver: a response shared with it would cancel its own mistakes.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.signal import sosfilt

from drivers.mt_boards.messages import ConditionerState, FilterState
from firmware_sim.earth import Complexes, Reals
from firmware_sim.scenario import Input

BANDWIDTH_HZ = {
    "dipole": 60e3,
    "coil": 80e3,
    "vertical_coil": 80e3,
    "squid": 50e3,
    "fluxgate": 500.0,
}
TAPS = 11
"""NumPy convolves several times faster up to this length than beyond it."""
LAG = 4
"""The samples by which a running circuit's output is late."""


@dataclass(frozen=True)
class Section:
    """A ratio of polynomials in p = i f / corner, highest power first, of order two at most."""

    corner_hz: float
    above: tuple[float, ...]
    below: tuple[float, ...]


@dataclass(frozen=True)
class Circuit:
    gain: float
    sections: tuple[Section, ...]

    def __call__(self, frequency_hz: Reals) -> Complexes:
        response = np.full(len(frequency_hz), complex(self.gain))
        for section in self.sections:
            p = 1j * frequency_hz / section.corner_hz
            response *= np.polyval(section.above, p) / np.polyval(section.below, p)
        return response


def sensor_circuit(input: Input) -> Circuit:
    """From nT or mV/km to mV."""
    sign = 0 if input.open else -1 if input.reversed else 1
    if input.sensor in ("coil", "vertical_coil"):
        peak = 140 if input.sensor == "coil" else 60
        return Circuit(sign * peak, (Section(100, (2, 0), (1, 2, 1)),))
    flat = {"dipole": input.length_m / 1000, "squid": 100, "fluxgate": 0.1}
    return Circuit(sign * flat[input.sensor], ())


def conditioner_circuit(input: Input, state: ConditionerState) -> Circuit:
    sections = [Section(BANDWIDTH_HZ[input.sensor], (1,), (1, 1))]
    if state.boost:
        sections.append(Section(4, (10,), (1, 1)))
    if state.high_pass_millihertz:
        sections.append(Section(state.high_pass_millihertz / 1000, (1, 0), (1, 1)))
    if state.low_pass_millihertz:
        sections.append(Section(state.low_pass_millihertz / 1000, (1,), (1, 1)))
    gain = state.gain * (1 + input.gain_error)
    return Circuit(gain, (*sections, *_notches(state.notch_millihertz)))


def filter_circuit(input: Input, state: FilterState) -> Circuit:
    knee_hz = state.knee_millihertz / 1000 * (1 + input.knee_error)
    sections = [Section(knee_hz, (1,), (1, damping, 1)) for damping in (0.765367, 1.847759)]
    if state.high_pass_millihertz:
        sections.append(Section(state.high_pass_millihertz / 1000, (1, 0, 0), (1, 1.414214, 1)))
    if state.prewhiten:
        sections.append(Section(knee_hz, (1, 0.0625), (1, 1)))
    return Circuit(state.gain, (*sections, *_notches(state.notch_millihertz)))


def _notches(millihertz: int) -> list[Section]:
    centres_hz = (millihertz / 1000, 3 * millihertz / 1000) if millihertz else ()
    return [Section(centre_hz, (1, 0, 1), (1, 0.5, 1)) for centre_hz in centres_hz]


class Running:
    """A circuit on samples, true to its analog response up to a quarter of the rate.

    The bilinear transform would bend the response by percents. Instead the poles and zeros that
    the rate can resolve are mapped exactly, and a short fitted FIR filter supplies the rest.
    """

    def __init__(self, circuit: Circuit, rate_hz: float) -> None:
        taps, self._sos = _fit(circuit.sections, rate_hz)
        self._taps = circuit.gain * taps
        self._state = np.zeros((len(self._sos), 2))
        self._history = np.zeros(TAPS - 1)
        self._at_rest = circuit(np.zeros(1))[0].real
        self._level: float | None = None

    def __call__(self, samples: Reals) -> Reals:
        if self._level is None:
            self._level = samples[0]  # as if the input had always stood there
        joined = np.concatenate([self._history, samples - self._level])
        self._history = joined[1 - TAPS :]
        output: Reals = np.convolve(joined, self._taps, "valid")
        if len(self._sos):
            output, self._state = sosfilt(self._sos, output, zi=self._state)
        output += self._at_rest * self._level
        return output


@lru_cache(maxsize=256)
def _fit(sections: tuple[Section, ...], rate_hz: float) -> tuple[Reals, Reals]:
    """FIR taps and second-order sections, at unit gain because that of an open sensor is zero."""
    angles = np.linspace(0.0031, np.pi, 200)  # radians a sample; off any notch's centre
    rest = Circuit(1, sections)(angles * rate_hz / (2 * np.pi))
    sos = []
    for section in sections:
        scale = 2 * np.pi * section.corner_hz / rate_hz
        if scale < 2.5:
            zeros, poles = np.roots(section.above) * scale, np.roots(section.below) * scale
            sos.append([*_mapped(zeros), *_mapped(poles)])
            rest *= np.expm1(poles[:, None] - 1j * angles).prod(axis=0) * (-1) ** len(poles)
            rest /= np.expm1(zeros[:, None] - 1j * angles).prod(axis=0) * (-1) ** len(zeros)
    # Relative error counts up to a quarter of the rate; above it, only large errors do.
    weights = np.where(angles <= np.pi / 2, 1 / abs(rest), 1e-6 / abs(rest).max())
    basis = np.exp(-1j * np.outer(angles, np.arange(TAPS) - LAG)) * weights[:, None]
    wanted = rest * weights
    system = np.vstack([basis.real, basis.imag]), np.hstack([wanted.real, wanted.imag])
    return np.linalg.lstsq(*system)[0], np.array(sos)


def _mapped(roots: Complexes) -> Reals:
    """1 + a/z + b/z², with each root r at z = e^r."""
    coefficients = np.atleast_1d(np.poly(np.exp(roots))).real
    return np.pad(coefficients, (0, 3 - len(coefficients)))
