"""Re-ranging during a run: relief when clipping persists, and the way back when it is over.

Every change breaks the record, which costs the longest periods most. So a passing spike changes
nothing, and a gain that has to be lowered again waits longer for its next return.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

from pydantic import Field

from acqd.hal import BandSetup, ChannelSettings, Settings
from acqd.station.checkout.bench import Channels
from acqd.station.checkout.intervals import INTERVAL_S, Intervals
from acqd.station.checkout.ranging import Ranging, rebalanced
from acqd.station.checkout.trace import reach

TROUBLED, OF_THE_LAST = 3, 4
"""Intervals with clipping."""
BUCK_OUT_LASTS_S = 3600
"""If moving the buck-out helps for less, the range is too small for this drift."""
FIRST_CALM_S, LONGEST_CALM_S = 600, 86_400
RETURN_SHARE = 0.15
"""Of the range. It is small, or a steady drift would soon undo the return."""


class OriginalGain(Settings):
    """The gains of one channel in one band before they were lowered."""

    total: float
    conditioner: float
    lowered_to: float
    """If the total is anything else, someone has set it since."""
    calm_s: float


class OriginalGains(Settings):
    """A run's `ranging` records hold it, so that a restart forgets no way back."""

    version: Literal[1] = 1
    homes: dict[str, OriginalGain] = Field(default_factory=dict)
    """By STREAM/CHANNEL. The key is part of the stored format."""
    """By `BAND/CHANNEL`."""


@dataclass(frozen=True)
class Change:
    stream: str
    channel: str
    old: Ranging
    new: Ranging
    why: str

    @property
    def message(self) -> str:
        old, new = self.old, self.new
        steps = (
            (f"conditioner gain ×{old.first:g} → ×{new.first:g}", old.first != new.first),
            (f"filter gain ×{old.second:g} → ×{new.second:g}", old.second != new.second),
            (f"buck-out {old.buck_out_mv:g} → {new.buck_out_mv:g} mV", old.moved_by(new) != 0),
        )
        done = ", ".join(text for text, changed in steps if changed)
        return f"{self.channel} {self.why} in band {self.stream}: {done}"


@dataclass
class _Track:
    """One channel of one band, since its setting last changed."""

    latest: Intervals
    clipped: list[bool] = field(default_factory=list)
    overloaded: list[bool] = field(default_factory=list)
    calm_s: float = 0.0
    low: float = math.inf
    high: float = -math.inf

    def add(self, intervals: Intervals) -> None:
        self.latest = intervals
        self.clipped = [*self.clipped, *intervals.clipped[-OF_THE_LAST:]][-OF_THE_LAST:]
        self.overloaded = [*self.overloaded, *intervals.overloaded[-OF_THE_LAST:]][-OF_THE_LAST:]
        self.calm_s += INTERVAL_S * len(intervals.time_s)
        self.low, self.high = (
            min(self.low, intervals.low.min()),
            max(self.high, intervals.high.max()),
        )
        if intervals.clipped.any() or intervals.overloaded.any():
            self.forget_calm()

    def forget_calm(self) -> None:
        self.calm_s, self.low, self.high = 0.0, math.inf, -math.inf

    @property
    def persists(self) -> bool:
        return sum(map(any, zip(self.clipped, self.overloaded, strict=True))) >= TROUBLED


class Reranger:
    def __init__(self, originals: OriginalGains | None = None) -> None:
        self._originals = dict(originals.homes) if originals else {}
        self._tracks: dict[str, _Track] = {}
        self._relieved_s: dict[str, float] = {}

    @property
    def originals(self) -> OriginalGains:
        return OriginalGains(homes=self._originals)

    def take(
        self, fresh: Iterable[Intervals], bands: Mapping[str, BandSetup], channels: Channels
    ) -> list[Change]:
        """The changes to make now, to the settings in force; one at most for each channel."""
        tracks = {}
        for intervals in fresh:
            key, ranging = f"{intervals.stream}/{intervals.name}", intervals.ranging
            in_force = Ranging.as_set(
                channels[intervals.name], ranging.chain, bands[intervals.stream]
            )
            if in_force != ranging:
                continue
            track = self._tracks.get(key)
            if track is None or track.latest.ranging.setting != ranging.setting:
                track = self._tracks[key] = _Track(intervals)
            track.add(intervals)
            tracks[key] = track
        changes: dict[str, Change] = {}
        for key, track in tracks.items():
            intervals = track.latest
            if intervals.name not in changes and (change := self._decide(key, track)):
                changes[intervals.name] = change
                del self._tracks[key]
        return list(changes.values())

    def _decide(self, key: str, track: _Track) -> Change | None:
        intervals, old = track.latest, track.latest.ranging
        original = self._originals.get(key)
        if original is None or original.lowered_to != old.gain:
            self._originals.pop(key, None)
            original = None
        if track.persists:
            new, why = self._relieved(key, track), "kept clipping"
            calm_s = FIRST_CALM_S if original is None else original.calm_s
        elif original and original.total > old.gain and track.calm_s >= original.calm_s:
            new, why = _returned(track, original), "is calm again"
            calm_s = min(4 * original.calm_s, LONGEST_CALM_S)
            track.forget_calm()
        else:
            return None
        if new.setting == old.setting:
            return None
        total, first = (original.total, original.conditioner) if original else (old.gain, old.first)
        self._originals[key] = OriginalGain(
            total=total, conditioner=first, lowered_to=new.gain, calm_s=calm_s
        )
        return Change(intervals.stream, intervals.name, old, new, why)

    def _relieved(self, key: str, track: _Track) -> Ranging:
        intervals, old = track.latest, track.latest.ranging
        level, now_s, rail = (
            float(intervals.mean[-1]),
            float(intervals.time_s[-1]),
            reach(old.chain),
        )
        again = abs(now_s - self._relieved_s.get(key, -math.inf)) < BUCK_OUT_LASTS_S
        self._relieved_s[key] = now_s
        new = old.recentred(level)
        off_centre = abs(old.moved_by(new)) > rail / 2
        if off_centre and not again and intervals.high[-1] - intervals.low[-1] < rail:
            return new
        if not off_centre:
            new = old
        if any(track.overloaded):
            new = replace(new, ceiling=old.first / 4)
        if any(track.clipped):
            new = replace(new, total=old.gain / (10 if abs(level) > 0.9 * rail else 4))
        return new


def _returned(track: _Track, original: OriginalGain) -> Ranging:
    """As far toward the original gain as the calm stretch would have allowed."""
    old = track.latest.ranging
    new = old.recentred((track.low + track.high) / 2)
    moved = old.moved_by(new)
    room = RETURN_SHARE * reach(old.chain) / (max(track.high - moved, moved - track.low) + 2)
    new = replace(new, total=min(original.total, old.gain * room), ceiling=original.conditioner)
    return new if new.gain > old.gain else old


def settings_after(
    changes: Iterable[Change], bands: Mapping[str, BandSetup]
) -> tuple[dict[str, BandSetup], dict[str, ChannelSettings]]:
    bands, channels = dict(bands), {}
    for change in changes:
        bands = rebalanced(bands, change.old.settings, change.new, {change.stream: change.new.gain})
        channels[change.channel] = change.new.channel
    return bands, channels
