"""What is learnt only after a run: a reversed dipole, a wrong length or bearing, a wrong clock."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace

from acqd.dsp.recording import Channel, ClockFix, Item, Layout, SampleBlock
from acqd.errors import InputError
from acqd.estimate.settings import Processing

RENUMBER_S = 60.0
"""Samples that are further than this from UTC get new numbers."""


@dataclass(frozen=True, kw_only=True)
class Corrections:
    """Channels are keyed by name. The run folder itself is never changed."""

    invert: Collection[str] = ()
    dipoles_m: Mapping[str, float] = field(default_factory=dict)
    """True lengths, in place of the recorded ones."""
    azimuths_deg: Mapping[str, float] = field(default_factory=dict)
    clock_ahead_s: float = 0.0
    """How far the run's clock was ahead of its reference's."""

    def check(self, channels: Collection[Channel]) -> None:
        lengths = {channel.name: channel.length_m for channel in channels}
        for name in sorted({*self.invert, *self.dipoles_m, *self.azimuths_deg} - set(lengths)):
            raise InputError(f"the run has no channel {name}, only {', '.join(lengths)}")
        for name in (name for name in self.dipoles_m if not lengths[name]):
            raise InputError(f"--dipole: the run records no length for {name}")

    def channel(self, channel: Channel) -> Channel:
        name, factor = channel.name, -1.0 if channel.name in self.invert else 1.0
        length_m = self.dipoles_m.get(name, channel.length_m)
        if length_m and channel.length_m:
            factor *= length_m / channel.length_m
        azimuth_deg = self.azimuths_deg.get(name, channel.azimuth_deg)
        response = channel.response * factor
        return replace(channel, response=response, azimuth_deg=azimuth_deg, length_m=length_m)

    def applied(self, history: Iterable[Item | Processing]) -> Iterator[Item | Processing]:
        """Also renumbers samples taken under a wrong date, so that two runs are read in step."""
        clocks: dict[str, _Numbering] = {}
        for item in history:
            if isinstance(item, Layout):
                clocks[item.stream] = _Numbering(item, self.clock_ahead_s)
                yield replace(item, channels=tuple(map(self.channel, item.channels)))
            elif isinstance(item, Processing):
                yield item
            else:
                yield from clocks[item.stream].moved(item)


class _Numbering:
    def __init__(self, layout: Layout, ahead_s: float) -> None:
        self._rate_hz, self._ahead_s = layout.rate_hz, ahead_s
        self._shift = 0
        self._needs_fix = bool(ahead_s)

    def moved(self, item: ClockFix | SampleBlock) -> Iterator[Item]:
        if isinstance(item, ClockFix):
            yield self._fix(item)
            return
        if self._needs_fix:
            yield self._fix(ClockFix(item.start, 0.0, stream=item.stream))
        yield replace(item, start=item.start + self._shift)

    def _fix(self, fix: ClockFix) -> ClockFix:
        self._needs_fix, offset_s = False, fix.offset_s - self._ahead_s
        if abs(offset_s - self._shift / self._rate_hz) > RENUMBER_S:
            self._shift = round(offset_s * self._rate_hz)
        rest_s = offset_s - self._shift / self._rate_hz
        return replace(fix, sample=fix.sample + self._shift, offset_s=rest_s)
