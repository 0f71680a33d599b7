"""Jobs, as commands and station files give them: what to record when, in Unix seconds."""

import math
from collections.abc import Mapping
from itertools import accumulate
from typing import Annotated, Self

import numpy as np
from pydantic import AwareDatetime, Field, model_validator

from acqd.dsp.recording import is_dated
from acqd.estimate.sounding import Sounding
from acqd.hal.settings import Settings

Seconds = Annotated[float, Field(gt=0, le=1e9)]

# The cascade gives two periods an octave, so one always lies this near any wanted period.
_PERIOD_SPACING = 1.5


class Target(Settings):
    """A relative error of Z that every period in a range must reach."""

    error: float = Field(default=0.05, gt=0, lt=1)
    shortest_period_s: float = Field(default=0, ge=0, le=1e9)
    longest_period_s: Seconds

    @model_validator(mode="after")
    def _ascends(self) -> Self:
        if self.longest_period_s < _PERIOD_SPACING * self.shortest_period_s:
            raise ValueError(
                f"longest_period_s must be at least {_PERIOD_SPACING} times shortest_period_s"
            )
        return self

    def within(self, sounding: Sounding) -> Sounding:
        period = sounding.period_s
        return sounding.take((period >= self.shortest_period_s) & (period <= self.longest_period_s))

    def remaining_s(self, sounding: Sounding) -> float | None:
        """Further recording needed; None while part of the range has no estimate."""
        inside = self.within(sounding)
        if not len(inside) or inside.period_s[-1] * _PERIOD_SPACING < self.longest_period_s:
            return None
        remaining = inside.remaining_s(self.error)
        return float(remaining.max()) if np.isfinite(remaining).all() else None


class Job(Settings):
    """Record one band, or several in turn, until the first of its ends is reached."""

    bands: tuple[str, ...] = Field(min_length=1, max_length=64)
    """Names from `[bands]`; `mid+low` runs two at once."""
    dwell_s: Seconds | tuple[Seconds, ...] = 60
    """Time in each band, as one number or one for each."""
    grid_s: float = Field(default=0, ge=0, le=86400)
    """Start at a whole multiple of this since the Unix epoch; 0 starts at once."""
    start: AwareDatetime | None = None
    end: AwareDatetime | None = None
    duration_s: Seconds | None = None
    target: Target | None = None

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if isinstance(self.dwell_s, tuple) and len(self.dwell_s) != len(self.bands):
            raise ValueError(
                f"dwell_s needs one number, or one for each of {len(self.bands)} bands"
            )
        if self.start and self.end and self.end <= self.start:
            raise ValueError("end must come after start")
        return self

    def span(self, ready_s: float) -> tuple[float, float]:
        """When the job starts and, at the latest, ends if it is free to start at `ready_s`."""
        start = max(ready_s, self.start.timestamp()) if self.start else ready_s
        if is_dated(start) and not is_dated(ready_s):  # or it would wait for decades
            start = ready_s
        if self.grid_s:
            start = math.ceil(start / self.grid_s) * self.grid_s
        end = self.end.timestamp() if self.end else math.inf
        return start, min(end, start + (self.duration_s or math.inf))

    def improves(self, sounding: Sounding, periods_s: Mapping[str, list[float]]) -> Sounding:
        """Without the periods of other jobs' bands, whose errors no waiting would lower."""
        own = [p for band in self.bands for s in streams_of(band) for p in periods_s.get(s, ())]
        alike = np.isclose(sounding.period_s[:, None], own, rtol=0.02, atol=0)
        return sounding.take(np.flatnonzero(alike.any(axis=1)))

    def band_at(self, time_s: float) -> str:
        """The turns hang on the epoch, so stations agree on the band whenever they started."""
        dwell = self.dwell_s
        ends = list(accumulate(dwell if isinstance(dwell, tuple) else [dwell] * len(self.bands)))
        phase = time_s % ends[-1]
        return next(band for band, end in zip(self.bands, ends, strict=True) if phase < end)


def streams_of(band: str) -> list[str]:
    """`mid+low` names two bands that run at once. Each is a stream of its own name."""
    return [name.strip() for name in band.split("+")]
