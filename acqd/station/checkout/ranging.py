"""A channel's two gains and its buck-out.

Gain goes into the conditioner first, where it adds least noise, but only up to a ceiling: the
conditioner also carries the mains and the offset that a band's filter hides.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Self

from acqd.hal import BandSetup, Chain, ChannelSettings
from acqd.station.checkout.bench import adjusted, with_gains
from acqd.station.checkout.trace import dc_gain

STEP_SLACK = 1.25
"""Gains go 1, 2, 5: rounding down at every change would wear a band's total away."""


@dataclass(frozen=True)
class Ranging:
    settings: ChannelSettings
    chain: Chain
    total: float
    """The product of both gain settings that is wanted."""
    ceiling: float
    """For the conditioner's."""

    @classmethod
    def as_set(cls, settings: ChannelSettings, chain: Chain, band: BandSetup) -> Self:
        first = settings.conditioner.gain
        second = band.gains.get(chain.channel.name, settings.filter.gain)
        return cls(settings, chain, first * second, first)

    @property
    def first(self) -> float:
        choices = self.chain.conditioner.gains if self.chain.conditioner else ()
        return _within(choices or [self.settings.conditioner.gain], min(self.total, self.ceiling))

    @property
    def second(self) -> float:
        choices = self.chain.filter.gains if self.chain.filter else ()
        return _within(choices or [self.settings.filter.gain], self.total / self.first)

    @property
    def gain(self) -> float:
        return self.first * self.second

    @property
    def buck_out_mv(self) -> float:
        return self.settings.conditioner.buck_out_mv

    @property
    def can_buck_out(self) -> bool:
        stage = self.chain.conditioner
        return bool(stage and stage.buck_out_range_mv and dc_gain(self.chain))

    @property
    def is_lowest(self) -> bool:
        return self.gain == replace(self, total=0).gain

    @property
    def is_highest(self) -> bool:
        return self.gain == replace(self, total=1e30, ceiling=1e30).gain

    @property
    def channel(self) -> ChannelSettings:
        return adjusted(self.settings, "conditioner", gain=self.first)

    @property
    def setting(self) -> tuple[float, float, float]:
        return self.first, self.second, self.buck_out_mv

    def scaled(self, factor: float, *, conditioner: bool = False) -> Self:
        """With `conditioner`, that stage's own gain is held to the factor too."""
        ceiling = self.first * factor if conditioner else self.ceiling
        return replace(self, total=self.gain * factor, ceiling=ceiling)

    def recentred(self, level: float) -> Self:
        """With the buck-out that cancels a level of recorded values, as far as there is one."""
        if not (self.chain.conditioner and self.can_buck_out):
            return self
        most_mv = self.chain.conditioner.buck_out_range_mv
        wanted_mv = self.buck_out_mv + level / dc_gain(self.chain)
        buck_out_mv = round(min(max(wanted_mv, -most_mv), most_mv), 3)
        return replace(
            self, settings=adjusted(self.settings, "conditioner", buck_out_mv=buck_out_mv)
        )

    def moved_by(self, other: "Ranging") -> float:
        """How far another's buck-out lowers the recorded values."""
        return (other.buck_out_mv - self.buck_out_mv) * dc_gain(self.chain)


def applied(
    band: BandSetup, rangings: Mapping[str, Ranging]
) -> tuple[BandSetup, dict[str, ChannelSettings]]:
    gains = {name: r.second for name, r in rangings.items() if r.chain.filter}
    return with_gains(band, gains), {name: r.channel for name, r in rangings.items()}


def rebalanced(
    bands: Mapping[str, BandSetup], old: ChannelSettings, new: Ranging, totals: Mapping[str, float]
) -> dict[str, BandSetup]:
    """With the filter gains that give these totals behind the new conditioner's gain.

    A band that has no total keeps the one that it had with the `old` settings.
    """
    if not new.chain.filter:
        return dict(bands)
    found = {}
    for band, setup in bands.items():
        total = totals.get(band, STEP_SLACK * Ranging.as_set(old, new.chain, setup).total)
        second = replace(new, total=max(total, new.first), ceiling=new.first).second
        found[band] = with_gains(setup, {new.chain.channel.name: second})
    return found


def _within(choices: Collection[float], most: float) -> float:
    """The highest that is not above `most`, or else the lowest."""
    return float(max((gain for gain in choices if gain <= most * 1.0001), default=min(choices)))
