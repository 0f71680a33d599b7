"""Automatic gain and buck-out."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np

from acqd.hal import BandSetup
from acqd.station.checkout.bench import SURVEY, Bench, Channels
from acqd.station.checkout.ranging import Ranging, applied, rebalanced
from acqd.station.checkout.trace import Trace, dc_gain, reach

LOOK_S, LOOK_SAMPLES = 2.0, 64
MOST_PASSES = 10
AIM = 0.6
"""Of the allowed peak, so that the next look, at other signals, still passes."""
WORTH_A_PASS = 2.5
AMPLE = 1000
"""A signal this far above the rounding noise gains nothing from more gain, and loses headroom."""
BUCK_OUT_STEP_MV = 0.001

Rangings = dict[str, Ranging]


@dataclass(frozen=True)
class ChannelGain:
    conditioner_gain: float
    buck_out_mv: float
    filter_gains: dict[str, float]
    """By band."""


@dataclass(frozen=True)
class Gains:
    channels: dict[str, ChannelGain]
    warnings: list[str]

    @property
    def summary(self) -> str:
        parts = [
            f"{name} ×{gain.conditioner_gain:g}"
            + "".join(f", ×{value:g} in {band}" for band, value in gain.filter_gains.items())
            + (f", buck-out {gain.buck_out_mv:g} mV" if gain.buck_out_mv else "")
            for name, gain in self.channels.items()
        ]
        return f"gains are set: {'; '.join(parts)}" if parts else "no gain is programmable"


def set_gains(
    bench: Bench, bands: Mapping[str, BandSetup], chosen: Collection[str], headroom: float
) -> tuple[Gains, dict[str, BandSetup]]:
    """Changes the conditioners, which all bands share, and gives the bands with their new gains.

    Bands that are not `chosen` are not measured, and keep their overall gain if they can.
    """
    with bench.borrowed() as channels:
        surveys = bench.offers(SURVEY)
        shared = lowest_gains(bench, SURVEY if surveys else bands[next(iter(chosen))], channels)
        names = [name for name, ranging in shared.items() if _is_programmable(ranging)]
        if names and surveys:
            shared = find_gains(bench, SURVEY, shared, headroom)[0]
            shared = {name: replace(r, ceiling=r.first) for name, r in shared.items()}
        totals: dict[str, dict[str, float]] = {name: {} for name in shared}
        warnings = []
        for band in chosen if names else ():
            found, traces = find_gains(bench, bands[band], shared, headroom)
            for name, last in found.items():
                totals[name][band] = last.gain
                shared[name] = replace(
                    last, total=max(shared[name].total, last.first), ceiling=last.first
                )
                if name in names and not _fits(traces[name], headroom):
                    warnings.append(_too_tight(name, band, last))
        gains, bands = {}, dict(bands)
        for name in names:
            ranging = shared[name]
            bands = rebalanced(bands, channels[name], ranging, totals[name])
            channels[name] = ranging.channel
            by_band = {band: s.gains[name] for band, s in bands.items() if name in s.gains}
            gains[name] = ChannelGain(ranging.first, ranging.buck_out_mv, by_band)
        return Gains(gains, warnings), bands


def lowest_gains(bench: Bench, band: BandSetup, channels: Channels) -> Rangings:
    """Where a search starts, since a saturated amplifier hides how large the signal is."""
    chains = bench.chains(band, channels)
    return {name: Ranging(channels[name], chain, 1, math.inf) for name, chain in chains.items()}


def look(
    bench: Bench, band: BandSetup, rangings: Rangings, seconds: float = LOOK_S
) -> tuple[Rangings, dict[str, Trace]]:
    """The rangings come back with the chains that they gave."""
    chains = bench.begin(*applied(band, rangings))
    traces = bench.capture(seconds, LOOK_SAMPLES)
    return {name: replace(r, chain=chains[name]) for name, r in rangings.items()}, traces


def find_gains(
    bench: Bench, band: BandSetup, rangings: Rangings, headroom: float
) -> tuple[Rangings, dict[str, Trace]]:
    """The settings for one band, and the last look at it."""
    for left in reversed(range(MOST_PASSES)):
        tried, traces = look(bench, band, rangings)
        rangings = {name: bettered(r, traces[name], headroom) for name, r in tried.items()}
        # Late in the search gains only fall, so that a restless signal cannot keep it going.
        if left < MOST_PASSES // 2:
            rangings |= {n: r for n, r in tried.items() if _fits(traces[n], headroom)}
        if all(r.setting == tried[name].setting for name, r in rangings.items()):
            break
    return rangings, traces


def bettered(ranging: Ranging, trace: Trace, headroom: float) -> Ranging:
    """What to try after this trace: the same setting, if it is good enough."""
    same = ranging.scaled(1)
    if reach(trace.chain) == math.inf:
        return same
    centred = ranging.recentred(float(trace.centred.mean()))
    if trace.saturated:
        better = centred.scaled(0.2 if trace.overloaded else 0.1, conditioner=trace.overloaded)
    else:
        # Rounding, in the converter and in the buck-out, hides a little of the peak.
        unseen = 2 + BUCK_OUT_STEP_MV * abs(dc_gain(trace.chain)) * ranging.can_buck_out
        peak = float(np.abs(trace.centred - ranging.moved_by(centred)).max()) + unseen
        useful = AMPLE / max(trace.over_rounding(3), 1)
        room = min(AIM * reach(trace.chain) / headroom / peak, useful)
        better = centred.scaled(room)
        near = 1 / WORTH_A_PASS < room < WORTH_A_PASS or better.gain == ranging.gain
        if near and _fits(trace, headroom):
            return same
    # At the lowest gain, only a buck-out that frees much of the range is worth another look.
    if better.gain == ranging.gain and abs(ranging.moved_by(better)) < 0.02 * reach(trace.chain):
        return same
    return better


def _fits(trace: Trace, headroom: float) -> bool:
    return trace.peak <= 1 / headroom and not trace.overloaded


def _is_programmable(ranging: Ranging) -> bool:
    return ranging.can_buck_out or not (ranging.is_lowest and ranging.is_highest)


def _too_tight(name: str, band: str, ranging: Ranging) -> str:
    why = "even at its lowest gain" if ranging.is_lowest else "since its signal keeps changing"
    return f"{name} has too little headroom in band {band}, {why}: run the self test"
