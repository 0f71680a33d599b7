"""The run that people read: the recorded one, seen through its edits."""

import copy
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from itertools import chain
from pathlib import Path
from typing import Any, Self

import numpy as np

from acqd.dsp.axes import Axes
from acqd.dsp.recording import Channel, Item
from acqd.errors import AcqdError, InputError
from acqd.estimate.products import Archives
from acqd.estimate.settings import Processing
from acqd.estimate.sounding import Site, Sounding
from acqd.store import index
from acqd.store.edits import file
from acqd.store.edits.channels import Wiring
from acqd.store.edits.corrections import Corrections, by_part
from acqd.store.edits.edit import Edit, utc
from acqd.store.edits.flat_filters import FlatFilters
from acqd.store.edits.history import corrected, corrected_spans
from acqd.store.edits.results import Results
from acqd.store.index import Position
from acqd.store.reader import Run, Span

PARTS = "parts"
_SENSOR_KEYS = ("sensor", "sensitivity_mv_per_nt")


def is_part(path: Path) -> bool:
    """Whether this is `RUN/parts/N`."""
    path = path.resolve()
    return path.name.isdecimal() and path.parent.name == PARTS and index.is_run(path.parent.parent)


def parts_at(path: Path) -> list["EditedRun"]:
    """All the parts of a run, or the one that `RUN/parts/N` names."""
    return [EditedRun(path)] if is_part(path) else EditedRun(path).parts()


class EditedRun(Run):
    """A run folder, read-only, as corrected by the edits that it had when it was opened.

    Once a run is split, its folder stands for the first part, and `RUN/parts/N` for the others.
    """

    def __init__(self, path: Path | str) -> None:
        path, part = Path(path), 1
        if is_part(path):
            path = path if path.parent.name == PARTS else path.resolve()
            path, part = path.parent.parent, int(path.name)
        super().__init__(path)
        self._flat = FlatFilters(self.settings)
        self._see(file.load(self.path), part)

    def _see(self, log: Sequence[Edit], part: int) -> None:
        self.log = tuple(log)
        """Every edit of the run, oldest first, with those that were undone."""
        self._parts = by_part(log)
        if not 1 <= part <= len(self._parts):
            raise InputError(f"{self.path} has no part {part}: see acqd edit {self.path} --list")
        self.part = part
        self.corrections: Corrections = self._parts[part - 1]
        self._wiring = Wiring(self.corrections, self.settings.get("channels", {}))

    def under(self, log: Sequence[Edit], part: int | None = None) -> Self:
        """The same run under other edits, which are not stored."""
        other = copy.copy(self)
        other.damage = []
        other._see(log, part or self.part)
        return other

    def trying(self, edit: Edit) -> Self:
        """With one more edit, which is checked but not stored. A split gives its new part."""
        bounds_s, part = (self.corrections.start_s, self.corrections.stop_s), self.part
        self._check_times(edit)
        if edit.split:
            split_s = edit.split.timestamp() + self.corrections.clock_ahead_s
            part = 1 + sum(each.start_s <= split_s for each in self._parts)
            if self._parts[part - 2].start_s == split_s:
                raise InputError(f"the run is split at {utc(edit.split)} UTC already")
            bounds_s = split_s, self._parts[part - 2].stop_s
        bounds = tuple(each if math.isfinite(each) else None for each in bounds_s)
        other = self.under([*self.log, edit.model_copy(update={"part": bounds})], part)
        other.check()
        return other

    def check(self) -> None:
        """Raises `InputError` if the edits do not fit the channels."""
        recorded = super().channels
        self._wiring.check(recorded)
        Axes(self._wiring.corrected(recorded), ())
        known = self.corrections
        for name in {*known.sensors, *chain(*known.swaps)} - {*known.assumed}:
            if any(len({*self._values(name, key)}) > 1 for key in _SENSOR_KEYS):
                raise InputError(
                    f"the sensor of {name} was changed by a command during the run: --split it "
                    f"there, and say with --assumed {name}=SENSOR what each part was recorded as"
                )

    def _values(self, channel: str, key: str) -> list[Any]:
        """Of one of a channel's settings, from the station file and then after each change."""
        tables = [self.settings, *(record.data for record in self.records("state"))]
        found = (table.get("channels", {}).get(channel, {}) for table in tables)
        return [settings[key] for settings in found if key in settings]

    def _check_times(self, edit: Edit) -> None:
        if not (edit.masks or edit.split):
            return
        start, end = self._times(super().site, -math.inf, math.inf)
        if not (start and end):
            raise InputError(f"{self.path} holds no samples")
        covered = f"the run covers {utc(start)} to {utc(end)} UTC"
        if edit.split and not start < edit.split < end:
            raise InputError(f"cannot split at {utc(edit.split)} UTC: {covered}")
        for first, last in edit.masks:
            if last <= start or (first >= end and self.finished):
                raise InputError(f"nothing to mask from {utc(first)} to {utc(last)} UTC: {covered}")

    @property
    def edits(self) -> tuple[Edit, ...]:
        """Those in force in the whole run, oldest first."""
        return tuple(edit for edit in self.log if not edit.undone)

    @property
    def fingerprint(self) -> str:
        """Changes when the edits in force do, but not when the run grows."""
        return file.digest([self.part, file.plain(self.edits)])

    @property
    def folder(self) -> Path:
        """The path that opens this part, and holds its `sounding.edi`."""
        return self.path if self.part == 1 else self.path / PARTS / str(self.part)

    @property
    def label(self) -> str:
        """Tells it from other runs, wherever their folders lie."""
        return f"{self.station}/{self.name}" + (f"/{PARTS}/{self.part}" if self.part > 1 else "")

    def parts(self) -> list[Self]:
        """In order of time, each with its own site. Without a split there is one."""
        return [self.under(self.log, part) for part in range(1, len(self._parts) + 1)]

    @property
    def masks(self) -> list[tuple[datetime, datetime]]:
        """The masked times, by the corrected clock."""
        return [(self._time(a), self._time(b)) for a, b in sorted(self.corrections.masks_s)]

    def unmasked(self) -> Self:
        """For looking at what the masks hide."""
        return self.under([edit.model_copy(update={"masks": ()}) for edit in self.log])

    @property
    def site(self) -> Site:
        """A part after a split has no position until it is given one."""
        site, known = super().site, self.corrections
        if self.part > 1:
            name = f"{self._parts[0].site.get('name', site.name)}-part{self.part}"
            site = replace(site, name=name, latitude_deg=None, longitude_deg=None, elevation_m=None)
        start, end = self._times(site, known.start_s, known.stop_s)
        return replace(site, start=start, end=end, **known.site)

    def _times(self, site: Site, start_s: float, stop_s: float) -> tuple[datetime | None, ...]:
        if not (site.start and site.end):
            return None, None
        ahead = timedelta(seconds=self.corrections.clock_ahead_s)
        return (
            self._time(start_s) if math.isfinite(start_s) else site.start - ahead,
            self._time(stop_s) if math.isfinite(stop_s) else site.end - ahead,
        )

    def _time(self, recorded_s: float) -> datetime:
        since = timedelta(seconds=recorded_s - self.corrections.clock_ahead_s)
        return datetime.fromtimestamp(0, UTC) + since

    @property
    def processing(self) -> Processing:
        return replace(super().processing, **self.corrections.processing)

    @property
    def channels(self) -> list[Channel]:
        # The run's last layout may be that of a later part.
        if self.part < len(self._parts) and (made := self.results.made()) and made.channels:
            return made.channels
        recorded = self._flat.channels(super().channels)
        channels, known = self._wiring.corrected(recorded), self.corrections
        tested_s = [test.time.timestamp() for test in self.records("selftest")[-1:]]
        if all(known.start_s <= time_s < known.stop_s for time_s in tested_s):
            return list(channels)
        return [replace(channel, contact_ohms=None) for channel in channels]

    def spans(self) -> list[Span]:
        """Without the masked times and the other parts."""
        spans = super().spans()
        if not (spans and self.corrections.of_the_engine):
            return spans
        return list(corrected_spans(spans, super().site, self.corrections))

    def history(
        self, after: Position | None = None, until: Position | None = None
    ) -> Iterator[Item | Processing]:
        if not self.corrections.of_the_engine:
            return self._recorded(after, until)
        if not after:
            return corrected(self._recorded(None, until), self.corrections, self._wiring)
        return self._resumed(self._recorded(None, after), self._recorded(after, until))

    def _recorded(
        self, after: Position | None, until: Position | None
    ) -> Iterator[Item | Processing]:
        items = super().history(after, until)
        return self._flat.history(items) if self._flat.possible else items

    def _resumed(
        self, before: Iterator[Item | Processing], rest: Iterator[Item | Processing]
    ) -> Iterator[Item | Processing]:
        """Samples cannot be corrected without the layouts and clock fixes before them."""
        reached = False

        def wanted() -> Iterator[Item | Processing]:
            nonlocal reached
            reached = True
            yield from rest

        items = corrected(chain(before, wanted()), self.corrections, self._wiring)
        return (item for item in items if reached)

    @property
    def results(self) -> Results:
        return Results(self.folder, file.digest(self.corrections.of_the_engine))

    def sounding(self, name: str = "sounding") -> Sounding | None:
        """`acqd.survey.corrections.up_to_date` makes it again for a run that has grown since."""
        if name == "sounding" and self.corrections.of_the_engine:
            return self.annotated(self._current().sounding(sum(self.end.samples.values())))
        found = super().sounding(name)
        if name == "sounding" and found is not None and self._flat.possible:
            found = self._flat.warned(found, super().channels)
        return self.annotated(found) if name == "sounding" and found is not None else found

    def archives(self) -> list[Archives]:
        return self._current().archives() if self.corrections.of_the_engine else super().archives()

    def _current(self) -> Results:
        if not self.results.made():
            remedy = f"run acqd edit {self.path} --update"
            raise AcqdError(f"the sounding of {self.folder} is older than its edits: {remedy}")
        return self.results

    def annotated(self, sounding: Sounding, prefix: str = "") -> Sounding:
        """Without the masked periods, and with the edits among its notes."""
        masked = np.array([self.corrections.hides(each) for each in sounding.period_s], dtype=bool)
        return replace(
            sounding.take(~masked),
            notes=(*sounding.notes, *(prefix + line for line in self.listed())),
            warnings=(*sounding.warnings, *(prefix + text for text in self._changed_lengths())),
        )

    def numbered(self) -> dict[int, Edit]:
        """The edits in force that bear on this part, by their places in the log."""
        return {n: e for n, e in enumerate(self.log, 1) if not e.undone and self._bears(e)}

    def listed(self) -> list[str]:
        """The same, a line for each."""
        lines = [
            f"edit {number} ({edit.made:%Y-%m-%d}) {edit}" if edit.made else f"trial with {edit}"
            for number, edit in self.numbered().items()
            if str(edit)
        ]
        if len(self._parts) > 1:
            lines.append(f"part {self.part} of {len(self._parts)} of run {self.name}")
        return lines

    def _bears(self, edit: Edit) -> bool:
        of_the_run = edit.masks or edit.clock_ahead_s is not None
        return bool(of_the_run) or self.corrections.concerns(edit)

    def _changed_lengths(self) -> Iterator[str]:
        """The station cannot know whether a new length is a new dipole or a better measurement."""
        if len(self._parts) > 1:
            return
        for name in self.settings.get("channels", ()):
            seen = self._values(name, "length_m") if name.startswith("e") else []
            if seen and seen[0] != seen[-1] and name not in self.corrections.dipoles_m:
                yield (
                    f"the length of {name} went from {seen[0]:g} to {seen[-1]:g} m during the run. "
                    f"Was that a correction? Then `acqd edit RUN --dipole {name}={seen[-1]:g}` "
                    "applies it from the start; if the dipole was laid anew, nothing is wrong"
                )
