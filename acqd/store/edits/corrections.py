"""What a run's edits add up to, for each of its parts."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

from acqd.dsp.response import Response
from acqd.dsp.scheme import Scheme
from acqd.store.edits.edit import PROCESSING, Edit

_PLACE = ("name", "latitude_deg", "longitude_deg", "elevation_m")
_PRINTED = 1e-3
"""A period that was copied from a table is masked, although it was rounded there."""


@dataclass(kw_only=True)
class Corrections:
    """Times are in recorded seconds since the epoch, so that they stay with their samples."""

    start_s: float = -math.inf
    stop_s: float = math.inf
    site: dict[str, Any] = field(default_factory=dict)
    masked_periods_s: set[tuple[float, float]] = field(default_factory=set)
    swaps: list[tuple[str, str]] = field(default_factory=list)
    invert: set[str] = field(default_factory=set)
    dipoles_m: dict[str, float] = field(default_factory=dict)
    azimuths_deg: dict[str, float] = field(default_factory=dict)
    sensors: dict[str, Response] = field(default_factory=dict)
    assumed: dict[str, Response] = field(default_factory=dict)
    clock_ahead_s: float = 0.0
    masks_s: set[tuple[float, float]] = field(default_factory=set)
    references: tuple[str, ...] | None = None
    processing: dict[str, Any] = field(default_factory=dict)
    scheme: Scheme | None = None

    @property
    def of_the_engine(self) -> dict[str, str]:
        """Those that change what the engine gives, as text that is the same whenever they are."""
        blank = vars(Corrections())
        return {
            key: repr(_ordered(value))
            for key, value in vars(self).items()
            if value != blank[key] and key not in ("site", "masked_periods_s")
        }

    def kept_s(self) -> list[tuple[float, float]]:
        """The part's stretches between its masks."""
        kept, start_s = [], self.start_s
        for first_s, last_s in sorted(self.masks_s):
            kept.append((start_s, min(first_s, self.stop_s)))
            start_s = max(start_s, last_s)
        return [(a, b) for a, b in [*kept, (start_s, self.stop_s)] if a < b]

    def hides(self, period_s: float) -> bool:
        ends_s = self.masked_periods_s
        return any(
            low * (1 - _PRINTED) <= period_s <= high * (1 + _PRINTED) for low, high in ends_s
        )

    def concerns(self, edit: Edit) -> bool:
        start_s, stop_s = edit.part
        begun = start_s is None or start_s <= self.start_s
        return begun and (stop_s is None or self.stop_s <= stop_s)

    def _add(self, edit: Edit) -> None:
        # The station has moved on at a split, so a name or a position does not carry past one.
        first = self.start_s == (-math.inf if edit.part[0] is None else edit.part[0])
        self.site |= _given(edit, [*(_PLACE if first else ()), "declination_deg"])
        self.masked_periods_s |= {*edit.masked_periods_s}
        for one, other in edit.swaps:
            if not {(one, other), (other, one)} & {*self.swaps}:
                self.swaps.append((one, other))
        self.invert |= {*edit.invert}
        self.dipoles_m |= edit.dipoles_m
        self.azimuths_deg |= edit.azimuths_deg
        self.sensors |= {name: sensor.response for name, sensor in edit.sensors.items()}
        self.assumed |= {name: sensor.response for name, sensor in edit.assumed.items()}
        self.processing |= _given(edit, PROCESSING)
        self.scheme = edit.scheme or self.scheme
        if edit.references is not None:
            self.references = edit.references


def by_part(edits: Sequence[Edit]) -> list[Corrections]:
    """In order of time. The clock and the masked times belong to the whole run."""
    timed = list(_with_clock(edits))
    splits_s = {edit.part[0] for edit, _ in timed if edit.split and edit.part[0] is not None}
    bounds_s = pairwise([-math.inf, *sorted(splits_s), math.inf])
    parts = [Corrections(start_s=start_s, stop_s=stop_s) for start_s, stop_s in bounds_s]
    for edit, ahead_s in timed:
        for part in parts:
            if edit.clock_ahead_s is not None:
                part.clock_ahead_s = edit.clock_ahead_s
            for start, end in edit.masks:
                start_s, stop_s = start.timestamp() + ahead_s, end.timestamp() + ahead_s
                if start_s < part.stop_s and part.start_s < stop_s:
                    part.masks_s.add((start_s, stop_s))
            if part.concerns(edit):
                part._add(edit)
    return parts


def _with_clock(edits: Sequence[Edit]) -> Iterator[tuple[Edit, float]]:
    """Those in force, each with the clock's correction when it was made, even if undone since."""
    for number, edit in enumerate(edits):
        if not edit.undone:
            then = (
                earlier.clock_ahead_s
                for earlier in reversed(edits[:number])
                if earlier.clock_ahead_s is not None
                and not (earlier.undone and (not edit.made or earlier.undone <= edit.made))
            )
            yield edit, next(then, 0.0)


def _given(edit: Edit, keys: Sequence[str]) -> dict[str, Any]:
    return {key: value for key in keys if (value := getattr(edit, key)) is not None}


def _ordered(value: Any) -> Any:
    if isinstance(value, dict):
        return sorted(value.items())
    return sorted(value) if isinstance(value, set) else value
