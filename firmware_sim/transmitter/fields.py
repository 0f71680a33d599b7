"""The transmitter's square wave along each sensor, in nT or mV/km."""

import math
from functools import lru_cache

import numpy as np

from acqd.analysis.layered import MU0, Layers
from firmware_sim.antenna import Antenna
from firmware_sim.scenario import Earth, Scenario
from firmware_sim.transmitter.earth import Complexes, Reals, surface_field

HARMONICS = np.arange(1, 22, 2)
_WIRE_PIECES = 5


def per_ampere(earth: Earth, antenna: Antenna, frequency_hz: Reals) -> tuple[Complexes, Complexes]:
    """E and B, each (north, east, down) × frequencies."""
    layers, kind = Layers.parse(earth.layers), antenna.kind
    bearing, azimuth = np.radians([antenna.bearing_deg, antenna.azimuth_deg])
    places, moments = np.zeros(1), np.array([antenna.area_m2])
    if kind == "hed":
        places, moments = np.array(np.polynomial.legendre.leggauss(_WIRE_PIECES))
        places, moments = places * antenna.length_m / 2, moments * antenna.length_m / 2
    north = -antenna.offset_m * np.cos(bearing) - places * np.cos(azimuth)
    east = -antenna.offset_m * np.sin(bearing) - places * np.sin(azimuth)
    metres, outward = np.hypot(north, east), np.arctan2(east, north)
    cos, sin = np.cos(outward), np.sin(outward)
    inline, broadside = np.cos(outward - azimuth), np.sin(outward - azimuth)

    def field(name: str, pattern: Reals) -> Complexes:
        shares = moments * (pattern if kind == "hed" else 1)
        return np.asarray(surface_field(layers, frequency_hz, kind, name, metres) * shares)

    def resolved(radial: Complexes, tangential: Complexes) -> list[Complexes]:
        return [radial @ cos - tangential @ sin, radial @ sin + tangential @ cos]

    e = np.array(earth.distortion) @ resolved(field("e_r", inline), field("e_phi", broadside))
    h = resolved(field("h_r", broadside), field("h_phi", inline))
    h_z = field("h_z", broadside).sum(axis=1)
    return np.asarray(1e6 * np.array([*e, 0 * h_z])), np.asarray(1e9 * MU0 * np.array([*h, h_z]))


def along_sensors(scenario: Scenario, axes: Reals, source: int, frequency_hz: Reals) -> Complexes:
    """Inputs × frequencies, for one ampere. A wired reference is out of its reach."""
    assert scenario.transmitter
    e, b = per_ampere(scenario.earth, scenario.transmitter.sources[source], frequency_hz)
    fields = {"e": e, "h": b, "r": 0 * b}
    return np.array([axis @ fields[n[0]] for n, axis in zip(scenario.inputs, axes, strict=True)])


def peaks(scenario: Scenario, axes: Reals, frequency_hz: Reals) -> Reals:
    """Inputs × frequencies: a bound on each field when a square wave of that frequency is sent."""
    assert scenario.transmitter
    sources = range(len(scenario.transmitter.sources))
    sizes = [np.abs(along_sensors(scenario, axes, n, frequency_hz)) for n in sources]
    # A filter that differentiates doubles each edge.
    return np.asarray(2 * scenario.transmitter.current_a * np.max(sizes, axis=0))


class ControlledSource:
    def __init__(self, scenario: Scenario, axes: Reals, rate_hz: int) -> None:
        assert scenario.transmitter
        self._scenario, self._transmitter = scenario, scenario.transmitter
        self._axes, self._rate_hz = axes, rate_hz
        self._series = lru_cache(maxsize=128)(self._make_series)

    def samples(self, start: int, stop: int) -> Reals:
        """Inputs × samples."""
        transmitter, rate_hz = self._transmitter, self._rate_hz
        transmitter.output.time_s = start / rate_hz
        fields = np.zeros((len(self._axes), stop - start))
        pace = 1 + transmitter.drift_ppm / 1e6
        for burst in transmitter.bursts(start / rate_hz, stop / rate_hz):
            series = self._series(burst.source, burst.microhertz)
            if transmitter.open_circuit or not series.size:
                continue
            first = max(start, burst.start_s * rate_hz)
            count = min(stop, (burst.start_s + burst.seconds) * rate_hz) - first
            since_s = (first - burst.start_s * rate_hz + np.arange(count)) / rate_hz
            turn = np.exp(2j * np.pi * burst.microhertz / 1e6 * pace * since_s)
            turns = np.cumprod([turn, *[turn**2] * (series.shape[1] - 1)], axis=0)
            wave = burst.milliamperes / 1000 * (series @ turns).real
            fields[:, first - start : first - start + count] += wave
        return fields

    def _make_series(self, source: int, microhertz: int) -> Complexes:
        """Inputs × the odd harmonics that the analog rate can carry."""
        hertz = HARMONICS * microhertz / 1e6
        hertz = hertz[hertz <= self._rate_hz / 4]
        square = 4 / (1j * math.pi * HARMONICS[: len(hertz)])
        return square * along_sensors(self._scenario, self._axes, source, hertz)
