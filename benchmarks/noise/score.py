"""How a kind of site fares over many seeds. A withheld period counts as a miss."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import numpy as np

from acqd.estimate.engine import process
from acqd.estimate.sounding import Sounding
from benchmarks.sites import Site

OCTAVES = 6
"""From 8 to 512 samples, each with two periods."""
INSIDE_95 = -np.log(0.05)
"""|error|² / err² is exponential for a complex Gaussian error."""


@dataclass
class Score:
    octaves: list[int] = field(default_factory=list)
    """By seed: those with a period whose ‖Ẑ − Z‖ / ‖Z‖ is within 5 %."""
    errors: list[float] = field(default_factory=list)
    """‖Ẑ − Z‖ / ‖Z‖ of each period in the six octaves; infinite if it is withheld."""
    inside: list[bool] = field(default_factory=list)
    """By element: whether its 95 % region holds the truth."""
    good: int = 0
    wrong: int = 0
    """Periods called good, with Zxy or Zyx both four standard errors and 10 % off."""

    def add(self, site: Site, sounding: Sounding) -> None:
        true = site.true_z(sounding.period_s)
        off = np.abs(sounding.z - true)
        wrong = ((off > 4 * sounding.z_err) & (off > 0.1 * np.abs(true)))[:, [0, 1], [1, 0]]
        good = np.array(sounding.quality, dtype=str) == "good"
        self.good += int(good.sum())
        self.wrong += int((good & wrong.any(axis=1)).sum())
        self.inside += ((off / sounding.z_err)[np.isfinite(off)] ** 2 < INSIDE_95).tolist()

        relative = np.linalg.norm(off, axis=(1, 2)) / np.linalg.norm(true, axis=(1, 2))
        places = np.rint(2 * np.log2(sounding.period_s * site.rate_hz / 8)).astype(int)
        scored = (places >= 0) & (places < 2 * OCTAVES) & np.isfinite(relative)
        errors = np.full(2 * OCTAVES, np.inf)
        errors[places[scored]] = relative[scored]
        self.errors += errors.tolist()
        self.octaves.append(int((errors.reshape(OCTAVES, 2) < 0.05).any(axis=1).sum()))

    def row(self) -> str:
        errors = np.array(self.errors)
        return (
            f"{min(self.octaves)} | {100 * np.mean(errors < 0.05):.0f} | "
            f"{100 * np.median(errors):.1f} | {100 * np.mean(self.inside):.1f} | "
            f"{self.good} | {self.wrong}"
        )


HEADING = "fewest octaves | within 5 % | median error % | coverage % | good | wrong and good"


def score(
    make: Callable[[int, int], Site], seeds: Iterable[int], samples: int, referenced: bool = True
) -> Score:
    total = Score()
    for seed in seeds:
        site = make(seed, samples)
        local, remote = site.recordings()
        total.add(site, process(local, remote if referenced else None).sounding())
    return total
