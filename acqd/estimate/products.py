"""What the engine hands out besides soundings.

A cross-power matrix is ⟨a b*⟩ over `channels`, in field units squared per Hz, with NaN for a
channel that was unusable. Coherence is the squared multiple coherence with (Hx, Hy).
"""

from dataclasses import dataclass

from acqd.dsp.arrays import Complexes, Ints, Reals
from acqd.dsp.coefficients import Band, Coefficients

OUTPUTS = ("ex", "ey", "hz")
BINS = 10
BEST = 10


@dataclass(frozen=True, kw_only=True, eq=False)
class Sets:
    """The n sets of one band that were finished by one push."""

    stream: str
    level: int
    band: Band
    referenced: bool
    channels: tuple[str, ...]
    first_window: Ints
    last_window: Ints
    windows: int
    """Kept windows in each set."""
    cross_power: Complexes
    """n × channels × channels."""
    coherence: Reals
    """n × 3, for `OUTPUTS`."""
    bin_counts: Ints
    """3 × 10: the sets in each coherence bin, these included."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Archives:
    """Both archives of one band. The first axis of every array runs over `OUTPUTS`."""

    stream: str
    level: int
    band: Band
    referenced: bool
    channels: tuple[str, ...]
    bin_sets: Ints
    """3 × 10; bin k holds coherences in [k / 10, (k + 1) / 10)."""
    bin_windows: Ints
    bin_power: Complexes
    """3 × 10 × channels × channels, summed over windows."""
    best_coherence: Reals
    """3 × 10, descending; −1 marks an empty place."""
    best_first_window: Ints
    best_windows: Ints
    best_power: Complexes
    """3 × 10 × channels × channels, summed over windows."""


@dataclass(frozen=True, kw_only=True)
class LevelReport:
    stream: str
    level: int
    rate_hz: float
    windows: int
    kept_share: float
    """Of the level's windows, the share that was usable and passed the cutoffs."""
    bin_counts: dict[str, list[int]]
    """For each output, the sets in each coherence bin, over the level's bands."""


@dataclass(frozen=True)
class Output:
    """What one push produced."""

    coefficients: list[Coefficients]
    sets: list[Sets]
