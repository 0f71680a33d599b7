"""Missing, clipped and constant samples: which windows they spoil, and what to tell the user."""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from acqd.dsp.arrays import Bools, Ints
from acqd.dsp.bands import Grid
from acqd.dsp.cascade import REACH
from acqd.dsp.cleaning.mains import MainsReport
from acqd.dsp.cleaning.segment import CLIPPED, MISSING, REPAIRED, Segment, lost

CLIPPED_SHARE = 0.002
"""Clipping this share of a Gaussian signal lowers it by the same share, so a long window may
hold that much. Without the allowance, every lightning stroke would cost hours of long periods."""
_REPAIRED_SHARE = 0.01
"""The share of a window of the top level that may be repaired or bridged. A repair loses little
at periods far longer than itself, so the share doubles with each level."""
_MOST_REPAIRED_SHARE = 0.15
"""At any level. What is filled in must never decide a result."""
_MOST_WAITING = 16
"""Segments whose flaws a deep level keeps uncounted."""


class Runs(NamedTuple):
    """Of samples in one channel that have the same flags."""

    flags: Ints
    channel: Ints
    start: Ints
    stop: Ints


def flawed_runs(segment: Segment) -> Runs:
    flags, changes = segment.flags, np.empty(segment.flags.shape, dtype=bool)
    changes[:, 0] = True
    np.not_equal(flags[:, 1:], flags[:, :-1], out=changes[:, 1:])
    places = np.flatnonzero(changes)
    channel, start = np.divmod(places, len(segment))
    stop = start + np.diff(places, append=flags.size)
    runs = np.array([flags[channel, start], channel, segment.start + start, segment.start + stop])
    return Runs(*runs[:, runs[0] > 0])


class Taint:
    """Counts the flawed raw samples that reach each coming window, through all filters."""

    def __init__(self, grid: Grid) -> None:
        factor = 2**grid.level
        self._step = grid.points // 2 * factor
        self._lead = factor + REACH * (factor - 1)
        self._span = grid.points * factor + 2 * REACH * (factor - 1) + 1
        repaired_share = min(_MOST_REPAIRED_SHARE, _REPAIRED_SHARE * factor)
        self._allowed = np.array([0, CLIPPED_SHARE, repaired_share]) * self._span
        self._runs: list[Runs] = []
        """That have yet to be counted."""
        self._keys, self._counts = np.zeros((2, 0), dtype=np.int64)
        """A key has the window, three bits for the channel and two for the kind of flaw."""

    def add(self, runs: Runs) -> None:
        self._runs.append(runs)
        if len(self._runs) > _MOST_WAITING:
            self._count()

    def _count(self) -> None:
        flags, *columns = np.hstack(self._runs)
        kind, run = np.nonzero([lost(flags), flags & CLIPPED, flags & REPAIRED])
        channel, start, stop = (each[run] for each in columns)
        first = (start + self._lead - self._span) // self._step + 1
        reached = (stop - 1 + self._lead) // self._step + 1 - first
        run = np.arange(len(first)).repeat(reached)
        window = np.arange(len(run)) + (first - reached.cumsum() + reached)[run]
        begin = window * self._step - self._lead
        inside = np.minimum(stop[run], begin + self._span) - np.maximum(start[run], begin)
        keys = np.concatenate([self._keys, window << 5 | (channel << 2 | kind)[run]])
        self._keys, places = np.unique(keys, return_inverse=True)
        self._counts = np.bincount(places, np.concatenate([self._counts, inside]))
        self._runs = []

    def spoil(self, first: int, unusable: Bools) -> None:
        """Mark the spoilt ones among channels × windows from window `first`."""
        if self._runs:
            self._count()
        if len(self._keys):
            low, high = self._keys.searchsorted([first << 5, first + unusable.shape[1] << 5])
            keys = self._keys[low:high]
            keys = keys[self._counts[low:high] > self._allowed[keys & 3]]
            unusable[keys >> 2 & 7, (keys >> 5) - first] = True
            self._keys, self._counts = self._keys[high:].copy(), self._counts[high:].copy()


@dataclass
class Health:
    """Totals by channel name over a whole recording."""

    samples: Counter[str] = field(default_factory=Counter)
    missing: Counter[str] = field(default_factory=Counter)
    clipped: Counter[str] = field(default_factory=Counter)
    repaired: Counter[str] = field(default_factory=Counter)
    bridged: Counter[str] = field(default_factory=Counter)
    """Counted among both the missing and the repaired."""
    windows: Counter[str] = field(default_factory=Counter)
    constant: Counter[str] = field(default_factory=Counter)
    uncalibrated_s: dict[str, set[float]] = field(default_factory=dict)
    askew: set[str] = field(default_factory=set)
    mains: MainsReport = field(default_factory=MainsReport)

    def count(self, names: list[str], runs: Runs) -> None:
        for counter, flags in (
            (self.missing, MISSING),
            (self.bridged, MISSING | REPAIRED),
            (self.clipped, CLIPPED),
            (self.repaired, REPAIRED),
        ):
            lengths = (runs.stop - runs.start) * (runs.flags & flags == flags)
            counts = np.bincount(runs.channel, lengths, len(names)).astype(int)
            counter.update(dict(zip(names, counts.tolist(), strict=True)))

    def repaired_shares(self) -> dict[str, float]:
        """Of each channel's samples, for the channels that had any repaired."""
        return {name: count / self.samples[name] for name, count in (+self.repaired).items()}

    def warnings(self) -> list[str]:
        found = []
        for name, samples in self.samples.items():
            for flaw, count, bridged in (
                ("missing or NaN", self.missing[name], self.bridged[name]),
                ("clipped", self.clipped[name], 0),
            ):
                if count:
                    found.append(
                        f"{name} is {flaw} in {count} samples ({100 * count / samples:.3g} %); "
                        "the windows affected are left out"
                        + (
                            f", but {bridged} samples are bridged in long windows"
                            if bridged
                            else ""
                        )
                    )
            if self.constant[name] > 0.01 * self.windows[name]:
                found.append(
                    f"{name} is dead (constant) in "
                    f"{100 * self.constant[name] / self.windows[name]:.3g} % of the windows, "
                    "which are left out: inspect its sensor and cable"
                )
            if periods := self.uncalibrated_s.get(name):
                found.append(
                    f"{name} has no calibration at {len(periods)} periods between "
                    f"{min(periods):.4g} and {max(periods):.4g} s, which are left out: they lie "
                    "beyond its response table or on a notch, or a heterodyne band needs a higher q"
                )
            if name in self.askew:
                found.append(f"{name} has no partner, so it is reported along its own azimuth")
        return found
