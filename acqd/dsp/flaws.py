"""Missing, clipped and constant samples: which windows they spoil, and what to tell the user."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from acqd.dsp.arrays import Bools, Ints, Reals
from acqd.dsp.bands import Grid
from acqd.dsp.cascade import REACH
from acqd.dsp.cleaning.mains import MainsReport

CLIPPED_SHARE = 0.002
"""Clipping this share of a Gaussian signal lowers it by the same share, so a long window may
hold that much. Without the allowance, every lightning stroke would cost hours of long periods."""


class Taint:
    """Counts the flawed raw samples that reach each coming window, through all filters."""

    def __init__(self, grid: Grid) -> None:
        factor = 2**grid.level
        self._step = grid.points // 2 * factor
        self._lead = factor + REACH * (factor - 1)
        self._span = grid.points * factor + 2 * REACH * (factor - 1) + 1
        self._first = 0
        self._counts: Reals = np.zeros((1, 0))

    def add(self, start: int, missing: Ints, clipped: Ints) -> None:
        """Take running totals, channels × (samples + 1), for a block from `start`."""
        length = missing.shape[1] - 1
        first = (start + self._lead - self._span) // self._step + 1
        count = (start + length - 1 + self._lead) // self._step + 1 - first
        begin = np.arange(count) * self._step + (first * self._step - self._lead - start)
        begin, end = np.clip([begin, begin + self._span], 0, length)
        counts = np.where(
            missing[:, end] > missing[:, begin], np.inf, clipped[:, end] - clipped[:, begin]
        )
        # Earlier windows were finished by earlier blocks.
        pending = self._counts[:, max(0, first - self._first) :]
        counts[:, : pending.shape[1]] += pending
        self._first, self._counts = first, counts

    def spoil(self, first: int, unusable: Bools) -> None:
        """Mark the spoilt ones among channels × windows from window `first`."""
        if first < self._first + self._counts.shape[1]:
            counts = self._counts[:, first - self._first :][:, : unusable.shape[1]]
            unusable[:, : counts.shape[1]] |= counts > CLIPPED_SHARE * self._span


@dataclass
class Health:
    """Totals by channel name over a whole recording."""

    samples: Counter[str] = field(default_factory=Counter)
    missing: Counter[str] = field(default_factory=Counter)
    clipped: Counter[str] = field(default_factory=Counter)
    repaired: Counter[str] = field(default_factory=Counter)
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
            for flaw, count in (("missing or NaN", self.missing), ("clipped", self.clipped)):
                if count[name]:
                    found.append(
                        f"{name} is {flaw} in {count[name]} samples "
                        f"({100 * count[name] / samples:.3g} %); the windows affected are left out"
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
