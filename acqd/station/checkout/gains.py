"""Automatic gain and buck-out.

Gain goes into the conditioner first, where it adds least noise, but no more of it than the wide
view allows: the conditioner also carries the mains that a band's filter hides.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from acqd.hal import BandSetup, Chain, ChannelSettings
from acqd.station.checkout.bench import SURVEY, Bench, Trace, adjusted, gain_within, with_gains

LOOK_S, LOOK_SAMPLES = 2.0, 64
MOST_PASSES = 8
LARGEST_STEP = 100
AIM = 0.6
"""Of the allowed peak, so that the next look, at other signals, still passes."""
WORTH_A_PASS = 2.5
AMPLE = 100
"""A signal this far above the rounding noise gains nothing from more gain, and loses headroom."""
BUCK_OUT_STEP_MV = 0.001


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
        done = f"gains are set: {'; '.join(parts)}" if parts else "no gain is programmable"
        return ". ".join([done, *self.warnings])

    def applied_to(self, bands: Mapping[str, BandSetup]) -> dict[str, BandSetup]:
        gains = [(name, gain.filter_gains) for name, gain in self.channels.items()]
        return {
            band: with_gains(setup, {name: by[band] for name, by in gains if band in by})
            for band, setup in bands.items()
        }


@dataclass(frozen=True)
class Ranging:
    """One channel's search for its gain."""

    settings: ChannelSettings
    chain: Chain
    total: float = 1.0
    """The product of both gain settings that is wanted."""
    ceiling: float = math.inf
    """For the conditioner's."""

    @property
    def first(self) -> float:
        stage = self.chain.conditioner
        return gain_within(stage.gains if stage else (), min(self.total, self.ceiling))

    @property
    def second(self) -> float:
        stage = self.chain.filter
        return gain_within(stage.gains if stage else (), self.total / self.first)

    @property
    def channel(self) -> ChannelSettings:
        return adjusted(self.settings, "conditioner", gain=self.first)

    def after(self, trace: Trace, headroom: float) -> "Ranging":
        """What to try next: itself, if it cannot be bettered."""
        gain = self.first * self.second
        if trace.reach == math.inf:
            return self
        settings = recentred(self.settings, trace)
        moved_mv = settings.conditioner.buck_out_mv - self.settings.conditioner.buck_out_mv
        if trace.overloaded:
            ceiling = self.first / 5
            better = replace(self, settings=settings, total=gain / 5, ceiling=ceiling)
        elif trace.clipped:
            better = replace(self, settings=settings, total=gain / 10)
        else:
            peak = float(np.abs(trace.centred - moved_mv * trace.dc_gain).max())
            peak += 2 + BUCK_OUT_STEP_MV * abs(trace.dc_gain) * can_buck_out(trace)
            room = min(AIM * trace.reach / headroom / peak, _useful_step(trace), LARGEST_STEP)
            if trace.peak <= 1 / headroom and room < WORTH_A_PASS:
                return replace(self, total=gain)
            better = replace(self, settings=settings, total=gain * room)
        return better

    def sets_the_same_as(self, other: "Ranging") -> bool:
        return (self.channel, self.second) == (other.channel, other.second)


def set_gains(bench: Bench, bands: Mapping[str, BandSetup], headroom: float) -> Gains:
    """Changes the conditioners, which all bands share, and gives the filter gains for each band."""
    with bench.borrowed() as channels:
        found, warnings = {}, []
        now = start_ranging(bench, next(iter(bands.values())), channels)
        if bench.offers(SURVEY):
            now, _ = find_gains(bench, SURVEY, now, headroom)
            now = {name: replace(r, ceiling=r.first) for name, r in now.items()}
        for band, setup in bands.items():
            now, traces = find_gains(bench, setup, now, headroom)
            found[band] = now
            now = {name: replace(r, ceiling=r.first) for name, r in now.items()}
            warnings += [
                f"{name} has too little headroom in band {band}, even at its lowest gain"
                for name, trace in traces.items()
                if trace.overloaded or (trace.peak > 1 / headroom and _is_lowest(now[name]))
            ]
        gains = {}
        for name, last in now.items():
            channels[name] = last.channel
            filter_gains = {
                band: replace(rangings[name], ceiling=last.first).second
                for band, rangings in found.items()
                if last.chain.filter
            }
            if last.chain.conditioner or last.chain.filter:
                buck_out_mv = last.settings.conditioner.buck_out_mv
                gains[name] = ChannelGain(last.first, buck_out_mv, filter_gains)
        return Gains(gains, warnings)


def start_ranging(
    bench: Bench, band: BandSetup, channels: Mapping[str, ChannelSettings]
) -> dict[str, Ranging]:
    """From the lowest gains, since a saturated amplifier hides how large the signal is."""
    chains = bench.begin(band, channels)
    return {name: Ranging(channels[name], chain) for name, chain in chains.items()}


def begin_with(bench: Bench, band: BandSetup, rangings: Mapping[str, Ranging]) -> dict[str, Chain]:
    gains = {name: r.second for name, r in rangings.items() if r.chain.filter}
    return bench.begin(with_gains(band, gains), {n: r.channel for n, r in rangings.items()})


def find_gains(
    bench: Bench, band: BandSetup, rangings: dict[str, Ranging], headroom: float
) -> tuple[dict[str, Ranging], dict[str, Trace]]:
    """The settings for one band, and the last look at it."""
    for left in reversed(range(MOST_PASSES)):
        begin_with(bench, band, rangings)
        traces = bench.capture(LOOK_S, LOOK_SAMPLES)
        tried = rangings
        rangings = {name: r.after(traces[name], headroom) for name, r in tried.items()}
        for name, trace in traces.items():
            # Late in the search gains only fall, so that a restless signal cannot keep it going.
            if left < MOST_PASSES // 2 and trace.peak <= 1 / headroom and not trace.overloaded:
                rangings[name] = tried[name]
        if all(r.sets_the_same_as(tried[name]) for name, r in rangings.items()):
            break
    return rangings, traces


def can_buck_out(trace: Trace) -> bool:
    stage = trace.chain.conditioner
    return bool(stage and stage.buck_out_range_mv and trace.dc_gain)


def recentred(channel: ChannelSettings, trace: Trace) -> ChannelSettings:
    """With the buck-out that cancels the trace's mean, as far as there is one."""
    if not (trace.chain.conditioner and can_buck_out(trace)):
        return channel
    most_mv = trace.chain.conditioner.buck_out_range_mv
    wanted_mv = channel.conditioner.buck_out_mv + float(trace.centred.mean()) / trace.dc_gain
    buck_out_mv = round(min(max(wanted_mv, -most_mv), most_mv), 3)
    return adjusted(channel, "conditioner", buck_out_mv=buck_out_mv)


def _useful_step(trace: Trace) -> float:
    """The further gain that lifts the weakest of the top octaves well above rounding."""
    rounding = math.sqrt(1 / (6 * trace.rate_hz))
    weakest = min(trace.density(trace.rate_hz / 5.66 / 2**octave) for octave in range(3))
    return AMPLE * rounding / max(weakest, rounding)


def _is_lowest(ranging: Ranging) -> bool:
    return ranging.sets_the_same_as(replace(ranging, total=0))
