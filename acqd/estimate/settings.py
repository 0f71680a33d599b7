"""What an operator can change about the estimate, also during a run."""

import math
from dataclasses import dataclass, field
from typing import Literal

from acqd.dsp.analyzer import Cleaning
from acqd.dsp.coefficients import Band
from acqd.errors import InputError

Estimator = Literal["robust", "bins", "best", "mean"]


@dataclass(frozen=True, kw_only=True)
class Cutoffs:
    """Limits on a window's |Ex| + |Ey| in (mV/km)/√Hz and |Hx| + |Hy| in nT/√Hz."""

    e_min: float | None = None
    e_max: float | None = None
    h_min: float | None = None
    h_max: float | None = None

    def __post_init__(self) -> None:
        for name, low, high in (("e", self.e_min, self.e_max), ("h", self.h_min, self.h_max)):
            if not 0 <= (low or 0) < (math.inf if high is None else high):
                raise InputError(f"cutoffs must satisfy 0 <= {name}_min < {name}_max")


@dataclass(frozen=True, kw_only=True)
class Processing:
    estimator: Estimator = "robust"
    smooth: bool = True
    """Whether a noisy period of the robust estimate may borrow from its two neighbours."""
    remove_mains: bool = True
    """Whether mains lines are found and subtracted before the cascade."""
    repair: bool = True
    """Whether spikes, steps, pulses and short gaps are repaired before the cascade."""
    cutoffs: Cutoffs = Cutoffs()
    level_cutoffs: dict[int, Cutoffs] = field(default_factory=dict)
    """Replaces `cutoffs` at the given levels; level 0 is the sampling rate."""
    set_windows: int | None = None
    """Kept windows a set. None is 8, or as many more as make a set last a second."""
    level_set_windows: dict[int, int] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for size in (self.set_windows, *self.level_set_windows.values()):
            if size is not None and not 4 <= size <= 16384:
                raise InputError(f"a set needs between 4 and 16384 windows, not {size}")

    @property
    def cleaning(self) -> Cleaning:
        return Cleaning(self.remove_mains, self.repair)

    def cutoffs_at(self, level: int) -> Cutoffs:
        return self.level_cutoffs.get(level, self.cutoffs)

    def set_size(self, level: int, band: Band) -> int:
        chosen = self.level_set_windows.get(level, self.set_windows)
        return chosen or max(8, band.windows_a_second)
