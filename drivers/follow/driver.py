"""One station's growing files as a converter."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from acqd import hal
from acqd.formats.series.playback import main_site
from acqd.formats.series.source import Source
from drivers.follow.files import KINDS, File, Folder, without_replay_options
from drivers.options import by_channel
from drivers.stored.aligner import KEPT, Piece
from drivers.stored.converter import StoredConverter, StoredOptions, utc_text
from drivers.stored.description import Description, Positive, describe

AHEAD = 1 << 17
"""Samples that are read beyond those passed on. The rest of a backlog stays in its files."""
READING_S = 0.2
"""The longest spell of reading, so that the station stays responsive."""
BUSY, LONGEST_REST_S = 0.1, 30.0
"""The share of time that reading may take. A text file is read whole whenever it has grown."""
TOLERATED_CLASH = 100
"""Samples. A logger's clock may step back between two files; more than this is a mix-up."""
_REMEDY = "put its StationXML file in the folder"
_ORDER = ("hx", "hy", "hz", "ex", "ey", "rx", "ry")


@dataclass(eq=False)
class _Cursor:
    """A source that is being read."""

    file: File
    source: Source
    blocks: Iterator[hal.SampleBlock]
    first: int
    delay_s: float
    seen_s: float
    position: int


class Follow(StoredConverter):
    """A folder that a logger or rsync is still filling."""

    class Options(StoredOptions):
        files: str | None = None
        columns: Annotated[dict[str, str], by_channel()] = Field(default_factory=dict)
        stored_lengths_m: Annotated[dict[str, Positive], by_channel()] = Field(default_factory=dict)
        poll_s: Annotated[float, Field(ge=0.01, le=3600)] = 1.0

    options: Options

    def __init__(self, address: str, options: Any, clock: hal.Clock) -> None:
        super().__init__(address, options, clock)
        if "://" in address or not address or "\0" in address:
            raise hal.InputError(f"{address!r} is no folder; mount it, or copy it with rsync")
        if astray := set(options.stored_lengths_m) - {"ex", "ey"}:
            raise hal.InputError(f"stored_lengths_m is for ex and ey, not {min(astray)}")
        columns = [f"{name}={label}" for name, label in options.columns.items()]
        self._folder = Folder(Path(address).expanduser().absolute(), options.files, columns)
        self._latest: dict[tuple[Fraction, str], Source] = {}
        """The newest source of each channel at each rate."""
        self._cursors: list[_Cursor] = []
        self._look_s = 0.0
        self._first_placed: Source | None = None
        self._clash: tuple[Path, Path] | None = None

    def open(self) -> None:
        folder, self._latest = self._folder, {}
        if self._clash and all(path.exists() for path in self._clash):
            raise self._mix_up()
        folder.files, self._clash = {}, None
        self._look()
        if self._latest:
            return
        if failure := next((f.failure for f in folder.files.values() if f.failure), None):
            raise hal.DeviceError(without_replay_options(failure))
        if folder.too_old:
            raise hal.DeviceError(
                f"no file in {folder.path} has changed since {utc_text(self._position_s)}; "
                "for a finished recording, use acqd replay"
            )
        if self.options.files:
            raise hal.DeviceError(f"{folder.path} has no samples in files {self.options.files!r}")
        raise hal.DeviceError(
            f"{folder.path} has no samples yet. It may hold {KINDS}; if their names have no "
            "usual ending, give a pattern in the option files"
        )

    def close(self) -> None:
        self._cursors = []
        self._aligner.note_break()

    def inputs(self) -> Sequence[hal.Input]:
        found = {name: source for (_, name), source in self._latest.items()}
        return [
            (self._descriptions.get(name) or self._describe(found[name], name)).input
            for name in _ORDER
            if name in found
        ]

    def _choose(self, names: list[str], rate_hz: Fraction | None) -> Fraction:
        rates = sorted({r for r, _ in self._latest if all((r, n) in self._latest for n in names)})
        fitting = [rate for rate in rates if rate_hz is None or abs(rate / rate_hz - 1) < 1e-6]
        if len(fitting) != 1:
            held = " and ".join(f"{float(rate):.9g} Hz" for rate in rates) or "no common rate"
            raise hal.InputError(
                f"{self._folder.path} has {', '.join(names)} at {held}; set rate_hz to suit"
            )
        for name in (name for name in names if name not in self._descriptions):
            self._descriptions[name] = self._describe(self._latest[fitting[0], name], name)
        return fitting[0]

    def _request(self, afresh: bool) -> None:
        if afresh:  # other channels, or an earlier time, may be wanted of files that were read
            self._cursors, self._folder.files = [], {}
        self._look_s = 0.0

    def _fetch(self, timeout_s: float) -> None:
        began_s = self.clock.monotonic()
        if due := began_s >= self._look_s:
            self._look()
            self._queue()
        pulled = False
        while self.clock.monotonic() - began_s < READING_S and (cursor := self._wanted()):
            self._pull(cursor)
            pulled = True
        self._before = min((cursor.position for cursor in self._cursors), default=math.inf)
        now_s = self.clock.monotonic()
        if due:
            self._folder.report(now_s, self._warn_once)
            self._look_s = began_s + self.options.poll_s
            self._report_nothing_new()
        if due or pulled:
            rested_s = min(self._look_s + (now_s - began_s) / BUSY, now_s + LONGEST_REST_S)
            self._look_s = max(self._look_s, rested_s)
        else:
            self._sleep(min(timeout_s, max(self._look_s - now_s, 0)))

    def _look(self) -> None:
        needed_from_s = self._position_s - KEPT / max(self._rate_hz, Fraction(1))
        busy = {cursor.file.path for cursor in self._cursors}
        for file in self._folder.changed(needed_from_s):
            if file.path in busy:
                continue
            self._folder.read(file, needed_from_s)
            for source in file.sources:
                for key in ((source.rate_hz, channel.name) for channel in source.channels):
                    if source.start_s >= self._latest.setdefault(key, source).start_s:
                        self._latest[key] = source

    def _queue(self) -> None:
        now_s = self.clock.monotonic()
        fresh = [(file, source) for file in self._folder.files.values() for source in file.sources]
        for file, source in sorted(fresh, key=lambda pair: pair[1].start_s):
            file.sources = []
            names = [c.name for c in source.channels if c.name in self._names]
            if names and source.rate_hz == self._rate_hz:
                first, delay_s = self._place(names[0], source.start_s)
                cursor = _Cursor(file, source, source.blocks(), first, delay_s, now_s, first)
                self._cursors.append(cursor)
                self._aligner.note_activity(now_s)
            elif names and source.start_s > self._position_s:
                self._warn_once(f"files at {float(source.rate_hz):.9g} Hz are not used")

    def _wanted(self) -> _Cursor | None:
        """The one that is furthest behind, unless it is too far ahead of what is held."""
        pending = dict(zip(self._names, self._aligner.pending(), strict=True))
        held = min((piece.first for piece in pending.values() if piece), default=math.inf)
        limit = max(held, self._aligner.next) + AHEAD
        wanted = (
            cursor
            for cursor in self._cursors
            if cursor.position < limit
            or not any(pending.get(channel.name) for channel in cursor.source.channels)
        )
        return min(wanted, key=lambda cursor: cursor.position, default=None)

    def _pull(self, cursor: _Cursor) -> None:
        block, source = None, cursor.source
        with cursor.file.reading():
            block = next(cursor.blocks, None)
        if block is None:
            self._cursors.remove(cursor)
            return
        first, cursor.position = cursor.first + block.start, cursor.first + block.stop
        if not self._aligner.begun and cursor.position <= self._aligner.next:
            return
        if cursor.position > self._aligner.next:
            self._check_place(source)
        for channel, values in zip(source.channels, block.data, strict=True):
            if channel.name in self._names:
                try:
                    description = self._describe(source, channel.name).delayed(cursor.delay_s)
                except hal.InputError as error:
                    raise hal.DeviceError(str(error)) from None
                piece = Piece(first, values, description, str(source.path), cursor.seen_s)
                added = self._add(channel.name, piece)
                if added.differing > TOLERATED_CLASH and Path(added.rival).exists():
                    self._clash = Path(added.rival), source.path
                    self._resume_s = self._position_s  # what is held may be the other station's
                    raise self._mix_up()

    def _describe(self, source: Source, name: str) -> Description:
        channel = next(channel for channel in source.channels if channel.name == name)
        raw = source.raw.get(name)
        if length_m := self.options.stored_lengths_m.get(name):
            if raw:
                raise hal.InputError(f"{source.path} has {name} in {raw}: remove stored_lengths_m")
            # The logger has divided the voltage by its stored length, and that is undone.
            channel, raw = replace(channel, response=channel.response * (1 / length_m)), "µV"
        elif name.startswith("e") and channel.response.nominal and not raw:
            self._warn_once(
                "the logger has divided E by the dipole lengths that are stored in it, often 1 m, "
                "and length_m is only recorded. To apply it, give the option stored_lengths_m"
            )
        if source.lacks:
            self._warn_once(f"{name}: {source.lacks}")
        return describe(channel, raw, source.rate_hz, self.options, _REMEDY)

    def _check_place(self, source: Source) -> None:
        """A logger that is carried to the next site goes on writing to the same folder."""
        if source.site and source.site.latitude_deg is not None:
            self._first_placed = self._first_placed or source
            sources = [replace(self._first_placed, samples=2), replace(source, samples=1)]
            main_site(sources, lambda text: self._warn_once(text, "another place"))

    def _report_nothing_new(self) -> None:
        if not (self._aligner.begun or self._cursors or any(self._aligner.pending())):
            self._warn_once(
                f"{self._folder.path} has no samples after {utc_text(self._position_s)} yet; to "
                "begin earlier, raise backlog_s"
            )

    def _mix_up(self) -> hal.DeviceError:
        assert self._clash
        return hal.DeviceError(
            f"{self._clash[0]} and {self._clash[1]} hold different samples for the same time; "
            "follow one station's folder, or choose with the option files"
        )
