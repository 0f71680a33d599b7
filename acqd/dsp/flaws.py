"""Missing, clipped and constant samples: which windows they spoil, and what to tell the user."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from acqd.dsp.arrays import Bools, Ints
from acqd.dsp.bands import Grid
from acqd.dsp.cascade import REACH
from acqd.dsp.cleaning.mains import MainsReport

CLIPPED_SHARE = 0.002
"""Clipping this share of a Gaussian signal lowers it by the same share, so a long window may
hold that much. Without the allowance, every lightning stroke would cost hours of long periods."""
_REPAIRED_SHARE = 0.01
"""The share of a window of the top level that may be repaired or bridged. A repair loses little
at periods far longer than itself, so the share doubles with each level."""
_MOST_REPAIRED_SHARE = 0.15
"""At any level. What is filled in must never decide a result."""


class Taint:
    """Counts the flawed raw samples that reach each coming window, through all filters."""

    def __init__(self, grid: Grid) -> None:
        factor = 2**grid.level
        self._step = grid.points // 2 * factor
        self._lead = factor + REACH * (factor - 1)
        self._span = grid.points * factor + 2 * REACH * (factor - 1) + 1
        self._repaired_share = min(_MOST_REPAIRED_SHARE, _REPAIRED_SHARE * factor)
        self._first = 0
        self._counts: Ints = np.zeros((3, 1, 0), dtype=np.int64)
        """Missing, clipped and repaired × channels × windows."""

    def add(self, start: int, shape: tuple[int, ...], flaws: list[Ints]) -> None:
        """Take the flat places of the missing, clipped and repaired among channels × samples."""
        channels, length = shape
        first = (start + self._lead - self._span) // self._step + 1
        count = (start + length - 1 + self._lead) // self._step + 1 - first
        begin = np.arange(count) * self._step + (first * self._step - self._lead - start)
        begin, end = np.clip([begin, begin + self._span], 0, length)
        rows = length * np.arange(channels)[:, None]
        counts = np.zeros((len(flaws), channels, count), dtype=np.int64)
        for kind, places in enumerate(flaws):
            if len(places):
                counts[kind] = places.searchsorted(rows + end) - places.searchsorted(rows + begin)
        # Earlier windows were finished by earlier blocks.
        pending = self._counts[:, :, max(0, first - self._first) :]
        counts[:, :, : pending.shape[2]] += pending
        self._first, self._counts = first, counts

    def spoil(self, first: int, unusable: Bools) -> None:
        """Mark the spoilt ones among channels × windows from window `first`."""
        if first < self._first + self._counts.shape[2]:
            counts = self._counts[:, :, first - self._first :][:, :, : unusable.shape[1]]
            allowed = np.array([0, CLIPPED_SHARE, self._repaired_share]) * self._span
            unusable[:, : counts.shape[2]] |= (counts > allowed[:, None, None]).any(axis=0)
            stop = first + unusable.shape[1]
            self._first, self._counts = stop, self._counts[:, :, stop - self._first :].copy()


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
