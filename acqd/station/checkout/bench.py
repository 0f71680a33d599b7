"""Short measurements with an instrument that is taken out of service for them."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from acqd.dsp.arrays import Reals
from acqd.dsp.recording import Layout, SampleBlock
from acqd.errors import InputError
from acqd.hal import (
    BandSetup,
    Chain,
    ChannelSettings,
    DeviceError,
    Event,
    Instrument,
    Notice,
    TimeMark,
    Tone,
)
from acqd.station.checkout.trace import Trace

SURVEY = BandSetup(rate_hz=512)
"""A wide view from DC to above the mains: most of what a conditioner has to carry."""
STREAM = "checkout"
READ_S = 0.02
MOST_BREAKS = 20

Channels = Mapping[str, ChannelSettings]


@dataclass
class Heard:
    """What an instrument said beside its samples."""

    complaints: list[str] = field(default_factory=list)
    pulses: list[tuple[float, float]] = field(default_factory=list)
    """The time of each GPS pulse, and how late the sample clock was then, in seconds."""


class Bench:
    """`alive` is called at every read, and may raise to cancel a measurement."""

    layout: Layout
    """Of the band that was last begun."""

    def __init__(self, instrument: Instrument, alive: Callable[[], object] = lambda: None) -> None:
        self.instrument, self._alive = instrument, alive
        self.heard = Heard()

    @contextmanager
    def borrowed(self) -> Iterator[dict[str, ChannelSettings]]:
        """Gives the channels. It leaves the instrument stopped, and set as they then are."""
        channels, self.heard = dict(self.instrument.channels), Heard()
        self.halt()
        try:
            self.instrument.open()
            yield channels
        finally:
            self.halt()
            self.instrument.change(channels)

    def halt(self) -> None:
        """Stops the converter, and puts the sensors back."""
        self.instrument.stop()
        self.instrument.inject({})
        self.instrument.read(0)

    def begin(
        self, band: BandSetup, channels: Channels, tones: Mapping[str, Tone] | None = None
    ) -> dict[str, Chain]:
        self.halt()
        self.instrument.change(channels)
        self.instrument.inject(tones or {})
        self.instrument.start({STREAM: band})
        layouts: list[Layout] = []
        while not layouts:
            layouts = [event for event in self._read(0) if isinstance(event, Layout)]
        self.layout = layouts[0]
        return self.instrument.chains[STREAM]

    def chains(self, band: BandSetup, channels: Channels) -> dict[str, Chain]:
        """What these settings give. It spares the devices a restart if they are in force."""
        instrument = self.instrument
        in_force = (instrument.bands, instrument.channels) == ({STREAM: band}, channels)
        return (in_force and instrument.chains.get(STREAM)) or self.begin(band, channels)

    def offers(
        self,
        band: BandSetup,
        channels: Channels | None = None,
        tones: Mapping[str, Tone] | None = None,
    ) -> bool:
        try:
            self.begin(band, channels or {}, tones)
        except InputError:
            return False
        return True

    def capture(self, seconds: float, least: int, settle_s: float = 0.0) -> dict[str, Trace]:
        """This long, and at least this many samples, straight after `begin`.

        A link that keeps losing samples gives its longest unbroken stretch instead.
        """
        chains, rate_hz = self.instrument.chains[STREAM], float(self.layout.rate_hz)
        count = max(least, round(seconds * rate_hz))
        overloaded: set[str | None] = set()
        stretch = _Stretch(round(settle_s * rate_hz))
        while not stretch.holds(count, least):
            for event in self._read(READ_S):
                if isinstance(event, SampleBlock):
                    stretch.add(event)
                elif isinstance(event, Notice) and event.kind == "overload":
                    overloaded.add(event.channel)
            if stretch.breaks > MOST_BREAKS and stretch.length < least:
                raise DeviceError("samples keep being lost: inspect the link to the converter")
        data = np.hstack([block.data for block in stretch.longest])[:, :count].astype(float)
        return {
            name: Trace(
                chain, _filled(values), stretch.longest[0].start, rate_hz, name in overloaded
            )
            for (name, chain), values in zip(chains.items(), data, strict=True)
        }

    def _read(self, wait_s: float) -> list[Event]:
        self._alive()
        events = self.instrument.read(wait_s)
        for event in events:
            if isinstance(event, Notice) and event.kind == "fault":
                raise DeviceError(event.message)
            if isinstance(event, Notice) and event.kind != "overload":
                lost = event.kind == "gap"
                self.heard.complaints.append("samples were lost" if lost else event.message)
            elif isinstance(event, TimeMark) and event.source == "pps":
                self.heard.pulses.append((float(event.sample / self.layout.rate_hz), event.late_s))
        return events


class _Stretch:
    """Finds the longest run of consecutive blocks, after the first `skip` samples."""

    def __init__(self, skip: int) -> None:
        self.longest: list[SampleBlock] = []
        self.breaks = 0
        self._run: list[SampleBlock] = []
        self._skip, self._seen = skip, 0

    @property
    def length(self) -> int:
        return self.longest[-1].stop - self.longest[0].start if self.longest else 0

    def holds(self, count: int, least: int) -> bool:
        return self.length >= (least if self._seen > 3 * count else count)

    def add(self, block: SampleBlock) -> None:
        skipped = min(self._skip, block.stop - block.start)
        self._skip -= skipped
        block = SampleBlock(block.start + skipped, block.data[:, skipped:])
        if block.stop == block.start:
            return
        if self._run and self._run[-1].stop != block.start:
            self._run, self.breaks = [], self.breaks + 1
        self._run.append(block)
        self._seen += block.stop - block.start
        if block.stop - self._run[0].start > self.length:
            self.longest = self._run


def adjusted(channel: ChannelSettings, stage: str, **keys: Any) -> ChannelSettings:
    """With these keys of its `conditioner` or `filter` replaced."""
    return channel.model_copy(update={stage: getattr(channel, stage).model_copy(update=keys)})


def dc_coupled(channels: Channels) -> dict[str, ChannelSettings]:
    """Without the conditioners' high-passes, which hide offsets and are slow to settle."""
    return {name: adjusted(c, "conditioner", high_pass_hz=None) for name, c in channels.items()}


def with_gains(band: BandSetup, gains: Mapping[str, float]) -> BandSetup:
    return band.model_copy(update={"gains": {**band.gains, **gains}})


def _filled(values: Reals) -> Reals:
    """Missing values are bridged; a channel that has no others reads as constant."""
    known = np.flatnonzero(np.isfinite(values))
    if not len(known):
        return np.zeros(len(values))
    return np.asarray(np.interp(np.arange(len(values)), known, values[known]))
