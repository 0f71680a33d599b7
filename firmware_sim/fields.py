"""The field along each sensor, in nT or mV/km: the sky through the Earth, and interference."""

import math

import numpy as np

from firmware_sim.earth import Complexes, Reals, transfer_functions
from firmware_sim.interference import Interference, cycle
from firmware_sim.scenario import Input, LocalSource, Scenario, Sky, Storm
from firmware_sim.synthesis import (
    BEYOND_HARMONIC,
    Harmonics,
    Singles,
    Synthesizer,
    gaussian,
    generator,
    taper,
)
from firmware_sim.transmitter.fields import ControlledSource

SKY, SFERICS, SITE_NOISE, LOCAL_SOURCE, ELECTRONICS, CONVERTER, LINK = range(7)
"""Keeps apart the random numbers drawn from one seed."""
MAIN_FIELD_NT = (20_000.0, 1_000.0, 45_000.0)
LONGEST_SFERIC_EXPONENT = 4
"""Sferics are left out of the bands below 16 Hz."""


def sky_density(sky: Sky, frequency_hz: Reals) -> Reals:
    """nT/√Hz in each horizontal component: red, but level below 0.1 mHz and at the top."""
    red = np.hypot(np.hypot(frequency_hz, 1e-4) ** -sky.slope, 0.01)
    dip = 1 - sky.dead_band * np.exp(-2 * np.log10(frequency_hz / 0.3) ** 2)
    return np.asarray(sky.amplitude_nt * red * dip)


def local_density(sky: Sky, source: LocalSource, frequency_hz: Reals) -> Reals:
    """A source that keeps stopping gains no power toward periods longer than its own."""
    return source.strength * sky_density(sky, np.maximum(frequency_hz, 10 / source.period_s))


def direction(name: str, input: Input) -> Reals:
    """The sensor's axis: north, east, down."""
    azimuth = math.radians(input.azimuth_deg)
    axis = (0, 0, 1) if "z" in name else (math.cos(azimuth), math.sin(azimuth), 0)
    return np.array(axis, dtype=float)


def coupling(scenario: Scenario, frequency_hz: Reals) -> tuple[Complexes, Reals]:
    """Per unit of sky: inputs × (Hx, Hy) × frequencies, and the site's noise, without that axis."""
    impedance, tipper = transfer_functions(scenario.earth, frequency_hz)
    signal = np.empty((len(scenario.inputs), 2, len(frequency_hz)), complex)
    noise = np.empty((len(scenario.inputs), len(frequency_hz)))
    for row, (name, input) in enumerate(scenario.inputs.items()):
        axis = direction(name, input)
        if input.sensor == "dipole":
            signal[row] = (axis[:2] @ impedance).T
            noise[row] = scenario.noise.electric * np.linalg.norm(signal[row], axis=0)
        else:
            signal[row] = axis[:2, None] + axis[2] * tipper.T
            noise[row] = scenario.noise.reference if name[0] == "r" else scenario.noise.magnetic
    return signal, noise


class Fields:
    def __init__(self, scenario: Scenario, rate_hz: int) -> None:
        self._scenario, self._rate_hz = scenario, rate_hz
        self._natural = Synthesizer(self._natural_band, rate_hz)
        self._local = Synthesizer(self._local_band, rate_hz) if scenario.local_source else None
        inputs = scenario.inputs.items()
        self._axes = np.array([direction(name, input) for name, input in inputs])
        self._electric = np.array([input.sensor == "dipole" for _, input in inputs])
        self._near = np.array([name[0] != "r" for name, _ in inputs])
        fluxgates = np.array([input.sensor == "fluxgate" for _, input in inputs])
        self._main_field = (self._axes @ MAIN_FIELD_NT * fluxgates)[:, None]
        self._interference = Interference(scenario, self._axes, rate_hz)
        self._controlled = scenario.transmitter and ControlledSource(scenario, self._axes, rate_hz)

    def samples(self, start: int, stop: int) -> Reals:
        """Inputs × samples."""
        scenario = self._scenario
        fields = self._natural.samples(start, stop)
        fields += self._main_field
        for added in self._interference.samples(start, stop):
            fields += added
        if self._controlled:
            fields += self._controlled.samples(start, stop)
        if scenario.local_source and self._local:
            gate = self._gate(scenario.local_source, start, stop)
            fields += self._pickup(scenario.local_source) @ self._local.samples(start, stop) * gate
        return fields

    def _natural_band(self, exponent: int, frequency_hz: Reals) -> Harmonics:
        sky, count = self._scenario.sky, len(frequency_hz)
        density = sky_density(sky, frequency_hz)
        signal, noise = coupling(self._scenario, frequency_hz)
        noisy = np.flatnonzero(noise.any(axis=1))
        shaped = (signal * density).astype(np.complex64)
        added = (noise[noisy] * density).astype(np.float32)

        def harmonics(segment: int) -> Singles:
            rng = generator(sky.seed, SKY, exponent, segment)
            activity = np.exp(sky.variability * rng.uniform(-2, 2, (2, 1)), dtype=np.float32)
            source = gaussian(rng, 2, count, exponent) * activity
            if sky.storm:
                source = _in_storm(sky.storm, exponent, segment, source)
            if sky.sferics_per_s and exponent <= LONGEST_SFERIC_EXPONENT:
                source += _sferics(sky, exponent, segment, frequency_hz) / density
            fields: Singles = shaped[:, 0] * source[0] + shaped[:, 1] * source[1]
            if len(noisy):
                rng = generator(self._scenario.seed, SITE_NOISE, exponent, segment)
                fields[noisy] += added * gaussian(rng, len(noisy), count, exponent)
            return fields

        return harmonics

    def _local_band(self, exponent: int, frequency_hz: Reals) -> Harmonics:
        seed, source = self._scenario.seed, self._scenario.local_source
        assert source is not None
        density = local_density(self._scenario.sky, source, frequency_hz).astype(np.float32)

        def harmonics(segment: int) -> Singles:
            rng = generator(seed, LOCAL_SOURCE, exponent, segment)
            return np.asarray(density * gaussian(rng, 2, len(density), exponent))

        return harmonics

    def _pickup(self, source: LocalSource) -> Reals:
        """Inputs × (Hx, Hy) of the local source, whose E is in phase with its H."""
        horizontal = self._axes[:, :2] * self._near[:, None]
        electric = source.impedance * horizontal @ [[0, 1], [-1, 0]]
        return np.asarray(np.where(self._electric[:, None], electric, horizontal))

    def _gate(self, source: LocalSource, start: int, stop: int) -> Reals:
        share = cycle(source.period_s, start, stop, self._rate_hz) / source.period_s
        return np.asarray(np.clip(100 * np.minimum(share, source.duty - share), 0, 1))


def _in_storm(storm: Storm, exponent: int, segment: int, source: Singles) -> Singles:
    """The source swells before it meets the Earth, so the response stays exact."""
    seconds, points = 2.0**exponent, 2 * BEYOND_HARMONIC
    times_s = (segment * seconds / 2) % storm.period_s + np.arange(points) * seconds / points
    into = np.minimum(times_s % storm.period_s / (storm.duty * storm.period_s), 1)
    envelope = 1 + (storm.strength - 1) * np.sin(np.pi * into) ** 2
    swollen = np.fft.fft(np.fft.ifft(source, points) * envelope)
    return swollen[:, : source.shape[1]].astype(np.complex64)


def _sferics(sky: Sky, exponent: int, segment: int, frequency_hz: Reals) -> Complexes:
    """The coefficients, (Hx, Hy) × frequencies, of the lightning pulses within a segment."""
    seconds = 2.0**exponent
    begin = segment * seconds / 2
    total = np.zeros((2, len(frequency_hz)), complex)
    for second in range(math.floor(begin), math.ceil(begin + seconds)):
        rng = generator(sky.seed, SFERICS, second)
        count = rng.poisson(sky.sferics_per_s)
        times = second - begin + rng.random(count)
        peaks = sky.sferic_nt * rng.standard_normal((2, count)) * rng.lognormal(0, 0.5, count)
        inside = (times >= 0) & (times < seconds)
        # Tapered here and again by the synthesizer, the two segments' shares add up to the whole.
        shares = peaks[:, inside] * taper(times[inside] / seconds)
        total += shares @ np.exp(-2j * np.pi * np.outer(times[inside], frequency_hz))
    decay_s, s = 1e-4, 2j * np.pi * frequency_hz
    pulse = decay_s / (1 + s * decay_s) * s / (s + 2 * np.pi * 100)
    return np.asarray(total * pulse / seconds)
