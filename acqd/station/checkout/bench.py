"""Short measurements with an instrument that is taken out of service for them."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from acqd.dsp.arrays import Reals
from acqd.dsp.recording import Layout, SampleBlock
from acqd.errors import InputError
from acqd.hal import BandSetup, Chain, ChannelSettings, DeviceError, Instrument, Notice

SURVEY = BandSetup(rate_hz=512)
"""A wide view from DC to above the mains: most of what a conditioner has to carry."""
STREAM = "checkout"
READ_S = 0.02
MOST_BREAKS = 20


@dataclass(frozen=True, eq=False)
class Trace:
    """One channel's unbroken samples."""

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
        """As a share of the range."""
        return min(float(np.abs(self.centred).max()) / reach_of(self.chain), 1.0)

    @property
    def clipped(self) -> float:
        """The share of the samples."""
        low, high = self.chain.channel.rails or (-math.inf, math.inf)
        return float(np.mean((self.values <= low) | (self.values >= high)))

    @property
    def dc_gain(self) -> float:
        """Recorded values for a steady unit at the terminals; 0 behind a high-pass."""
        return float(self.chain.electronics(0.0).real)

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


class Bench:
    """`alive` is called at every read, and may raise to cancel a measurement."""

    def __init__(self, instrument: Instrument, alive: Callable[[], object] = lambda: None) -> None:
        self.instrument, self._alive = instrument, alive
        self.troubles: list[str] = []
        """What the instrument has complained of since it was borrowed."""

    @contextmanager
    def borrowed(self) -> Iterator[dict[str, ChannelSettings]]:
        """Afterwards the streams run as before, with whatever the given settings then hold."""
        instrument = self.instrument
        bands, channels = dict(instrument.bands), dict(instrument.channels)
        self.troubles = []
        self.halt()
        try:
            instrument.open()
            yield channels
        finally:
            self.halt()
            instrument.inject({})
            instrument.change(channels)
            instrument.start(bands)

    def halt(self) -> None:
        self.instrument.stop()
        self.instrument.read(0)

    def begin(self, band: BandSetup, channels: Mapping[str, ChannelSettings]) -> dict[str, Chain]:
        self.halt()
        self.instrument.change(channels)
        self.instrument.start({STREAM: band})
        self._early = []
        while not (layouts := [event for event in self._early if isinstance(event, Layout)]):
            self._early = self._read(0)  # raises the fault, if it did not start
        self.layout = layouts[0]
        return self.instrument.chains[STREAM]

    def can_inject(self, name: str) -> bool:
        try:
            self.halt()
            self.instrument.inject({name: SHORT_CIRCUIT})
            self.instrument.start({STREAM: self._band})
        except InputError:
            return False
        finally:
            self.halt()
            self.instrument.inject({})
        return True

    def offers(self, band: BandSetup) -> bool:
        try:
            self.begin(band, {})
        except InputError:
            return False
        return True

    def capture(self, seconds: float, least: int, settle_s: float = 0.0) -> dict[str, Trace]:
        """At least this long and this many samples, straight after `begin`."""
        chains, blocks = self.instrument.chains[STREAM], list[SampleBlock]()
        overloaded: set[str | None] = set()
        rate_hz, skip, count, breaks = 1.0, 0, least, 0
        while not blocks or blocks[-1].stop - blocks[0].start < skip + count:
            for event in self._read():
                if isinstance(event, Layout):
                    rate_hz = float(event.rate_hz)
                    skip, count = round(settle_s * rate_hz), max(least, round(seconds * rate_hz))
                elif isinstance(event, SampleBlock):
                    if blocks and blocks[-1].stop != event.start:
                        blocks, breaks, skip = [], breaks + 1, 0
                    blocks.append(event)
                elif isinstance(event, Notice) and event.kind == "overload":
                    overloaded.add(event.channel)
                elif isinstance(event, Notice):
                    lost = event.kind == "gap"
                    self.troubles.append("samples were lost" if lost else event.message)
            if breaks > MOST_BREAKS:
                raise DeviceError("samples keep being lost: inspect the link to the converter")
        data = np.hstack([block.data for block in blocks])[:, skip : skip + count].astype(float)
        return {
            name: Trace(chain, values, blocks[0].start + skip, rate_hz, name in overloaded)
            for (name, chain), values in zip(chains.items(), data, strict=True)
        }

    def _read(self) -> Collection[object]:
        self._alive()
        events = self.instrument.read(READ_S)
        for event in events:
            if isinstance(event, Notice) and event.kind == "fault":
                raise DeviceError(event.message)
        return events


def adjusted(channel: ChannelSettings, stage: str, **keys: Any) -> ChannelSettings:
    """With these keys of its `conditioner` or `filter` replaced."""
    return channel.model_copy(update={stage: getattr(channel, stage).model_copy(update=keys)})


def with_gains(band: BandSetup, gains: Mapping[str, float]) -> BandSetup:
    return band.model_copy(update={"gains": {**band.gains, **gains}})


def gain_within(choices: Collection[float], most: float) -> float:
    """The highest that is not above `most`, or else the lowest."""
    return max((gain for gain in choices if gain <= most * 1.0001), default=min(choices, default=1))


def reach_of(chain: Chain) -> float:
    """From zero to the nearer rail, in recorded values."""
    low, high = chain.channel.rails or (-math.inf, math.inf)
    return min(chain.zero - low, high - chain.zero)


def is_dipole(name: str, chain: Chain) -> bool:
    return name.startswith("e") and chain.unit == "mV"
