"""Injected tones through the electronics, against the nominal response."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from acqd.dsp.arrays import Complexes, Reals
from acqd.errors import InputError
from acqd.hal import BandSetup, Chain, Tone
from acqd.station.checkout.bench import Bench, Channels
from acqd.station.checkout.ranging import Ranging, applied
from acqd.station.checkout.trace import Trace, reach

TONE_SHARE = 0.25
HIGHEST_GAIN = 10_000
"""Above it, a tone that fits the range would be too near the amplifier's noise."""
SHORTEST_S, LEAST_SAMPLES = 1.0, 16
SETTLED = 9
"""Time constants after which a transient is gone."""
LONGEST_SETTLING_S = 20.0
SWALLOWED = 0.02
"""A tone that the nominal filters pass more weakly than this says little."""


@dataclass(frozen=True, eq=False)
class Measured:
    chain: Chain
    frequency_hz: Reals
    ratio: Complexes
    """Measured over nominal."""
    knee_hz: float

    @property
    def in_band(self) -> Complexes:
        return self.ratio[self.frequency_hz <= self.knee_hz]


def sweep(
    bench: Bench, band: BandSetup, channels: Channels, sixteenths: Sequence[int]
) -> dict[str, Measured]:
    """Tones at these sixteenths of the knee, on every channel that can take them."""
    rangings = {}
    for name, chain in bench.chains(band, channels).items():
        ranging = Ranging.as_set(channels[name], chain, band)
        rangings[name] = replace(ranging, total=min(ranging.total, HIGHEST_GAIN))
    band, channels = applied(band, rangings)
    rate_hz = bench.layout.rate_hz
    knee_hz = min(rate_hz / 4, Fraction(band.knee_hz or rate_hz)).limit_denominator(10_000)
    # A separate conditioner has a clock of its own, so the phase of its tones is unknown.
    names = [
        name
        for name, ranging in rangings.items()
        if ranging.chain.conditioner and channels[name].conditioner.device is None
    ]
    silence = Tone(knee_hz, 0.0)
    if names and not bench.offers(band, channels, dict.fromkeys(names, silence)):
        names = [name for name in names if bench.offers(band, channels, {name: silence})]
    if not names:
        return {}
    chains = {name: c for name, c in bench.chains(band, channels).items() if name in names}
    found: dict[str, dict[float, complex]] = {name: {} for name in chains}
    for frequency_hz in (knee_hz * k / 16 for k in sixteenths):
        for name, ratio in _ratios(bench, band, chains, frequency_hz).items():
            if abs(shape(chains[name], [float(frequency_hz)])[0]) > SWALLOWED:
                found[name][float(frequency_hz)] = ratio
    return {
        name: Measured(chains[name], np.array(list(by)), np.array([*by.values()]), float(knee_hz))
        for name, by in found.items()
    }


def shape(chain: Chain, frequency_hz: Sequence[float] | Reals) -> Complexes:
    """The nominal response of the electronics, without their gain."""
    return chain.electronics(frequency_hz) / chain.per_unit


def _tone(chain: Chain, frequency_hz: Fraction) -> Tone:
    most_mv = min(reach(chain) / abs(chain.per_unit), 10_000)
    return Tone(frequency_hz, round(TONE_SHARE * most_mv, 6))


def _ratios(
    bench: Bench, band: BandSetup, chains: dict[str, Chain], frequency_hz: Fraction
) -> dict[str, complex]:
    tones = {name: _tone(chain, frequency_hz) for name, chain in chains.items()}
    try:
        bench.begin(band.model_copy(update={"settle_s": 0}), {}, tones)
    except InputError:
        return {}  # beyond the generator's range
    rate_hz, hertz = bench.layout.rate_hz, float(frequency_hz)
    seconds = max(1 / hertz, SHORTEST_S, LEAST_SAMPLES / float(rate_hz))
    decays_s = [-1 / p.real for chain in chains.values() for p in chain.electronics.poles if p.real]
    # A transient that is slow beside the measurement is fitted rather than waited for.
    slowest_s = max((decay_s for decay_s in decays_s if decay_s < 20 * seconds), default=0)
    settle_s = max(min(SETTLED * slowest_s, LONGEST_SETTLING_S), LEAST_SAMPLES / float(rate_hz))
    traces = bench.capture(seconds, LEAST_SAMPLES, settle_s)
    return {
        name: _phasor(traces[name], frequency_hz / rate_hz, settle_s)
        / (tone.amplitude_mv * complex(chains[name].electronics(hertz)))
        for name, tone in tones.items()
    }


def _phasor(trace: Trace, cycles_a_sample: Fraction, settled_s: float) -> complex:
    """Of a cosine whose phase is zero at the epoch."""
    steps = np.arange(len(trace.values))
    turns = float(trace.start * cycles_a_sample % 1) + float(cycles_a_sample) * steps
    basis = [np.cos(2 * math.pi * turns), -np.sin(2 * math.pi * turns), np.ones(len(steps))]
    for pole in trace.chain.electronics.poles:
        if -pole.real * settled_s < SETTLED - 1:
            transient = np.exp(pole * steps / trace.rate_hz)
            basis.append(transient.imag if pole.imag > 0 else transient.real)
    return complex(*np.linalg.lstsq(np.column_stack(basis), trace.centred)[0][:2])
