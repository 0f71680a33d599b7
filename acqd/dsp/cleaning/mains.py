"""Removes mains lines: harmonic subtraction (Butler and Russell, 1993) in overlapping frames.

Each frame's lines are fitted anew, so the subtraction follows their wander. All channels lose
the same bins, so E and H lose the same part of the natural signal and Z keeps its value.
"""

from collections.abc import Iterator, Sequence
from fractions import Fraction

import numpy as np

from acqd.dsp.arrays import Ints, Reals
from acqd.dsp.cleaning.mains_fit import OVERLAP, fit_frame, fit_frames, shape_of, subtract_lines
from acqd.dsp.cleaning.mains_grids import Grids
from acqd.dsp.cleaning.mains_lines import LineFinder
from acqd.dsp.cleaning.mains_report import MainsReport
from acqd.dsp.cleaning.segment import MISSING, Segment, joined

__all__ = ["MainsRemover", "MainsReport"]

_FRAME_S = 4.0
"""Gives notches of about ± 1 Hz. Longer frames add delay, and the wander fills the bins anyway."""
_LOWEST_RATE_HZ = 40
"""Slower streams hold no line, not even a railway's."""
_HALVINGS = 3
"""Of the frame, to fit a burst. In less than half a second the harmonics run together."""
_EAGER_FRAMES, _EAGER_SAMPLES = 32, 2**19
"""While no line is known, every frame is searched until either is reached, and later one in
`_SPARING`."""
_SPARING = 4


class MainsRemover:
    """Holds back the first frame of a stretch, and after that one frame only if it has lines."""

    def __init__(self, rate_hz: Fraction, names: Sequence[str], report: MainsReport) -> None:
        self._rate_hz, self._channels = rate_hz, len(names)
        self._report = report.stream(rate_hz)
        quick_sizes = (odd << shift for odd in (1, 3, 5) for shift in range(5, 30))
        self._size = min(quick_sizes, key=lambda size: abs(size - _FRAME_S * rate_hz))
        self._finders: dict[int, tuple[LineFinder, Grids]] = {}
        """By the size of their frames."""
        self._searches = 0
        self._held: list[Segment] = []
        """The samples that have yet to be given back, or that a coming frame needs."""
        self._lines: Reals | None = None
        """While lines are removed: what earlier frames gave for the samples of the next one."""
        self._due: int | None = None
        """Where the next frame ends. None between stretches."""
        self._opening = True
        self._given = self._ready = self._stop = self._clear = 0
        """How far samples have gone out, are ready to, have come in, and have been searched."""

    def push(self, segment: Segment) -> Iterator[Segment]:
        if self._rate_hz < _LOWEST_RATE_HZ:
            yield segment
            return
        if self._due is None:
            self._opening, self._due = True, segment.start + self._size
            self._given = self._ready = self._clear = segment.start
        self._held.append(segment)
        self._stop = segment.stop
        while self._due <= self._stop:
            if self._lines is None:
                self._search(self._due, self._size)
            else:
                self._subtract(self._due, self._lines)
        if self._lines is None and not self._opening:
            self._release(self._stop)
        yield from self._give(keep_from=min(self._ready, self._due - self._size))

    def flush(self) -> Iterator[Segment]:
        if self._due is None:
            return
        if self._opening:
            size, length = self._size, self._stop - self._ready
            while size > length:
                size //= 2
            if size >= self._size >> _HALVINGS:
                self._search(self._ready + size, size)
            else:
                for finder, _ in self._finders.values():
                    self._report.tally(finder.size).missed(finder, length)
        while self._lines is not None and self._ready < self._stop:
            self._subtract(self._due, self._lines)
        self._release(self._stop)
        self._lines = self._due = None
        yield from self._give(keep_from=self._stop)
        self._held = []

    def _release(self, stop: int) -> int:
        """Gives the number of samples that this makes ready."""
        count = max(0, min(stop, self._stop) - self._ready)
        self._ready += count
        self._report.samples += count
        return count

    def _give(self, keep_from: int) -> Iterator[Segment]:
        if not self._held:
            return
        last = (
            self._joined()
            if self._given < min(self._ready, self._held[-1].start)
            else self._held[-1]
        )
        given, self._given = self._given, self._ready
        self._held.pop()
        if keep_from < last.stop:  # a copy, since later stages may change what they are given
            self._held.append(joined([last.between(max(keep_from, last.start), last.stop)]))
        if given < self._ready:
            yield last.handed_on(given, self._ready)

    def _joined(self) -> Segment:
        if len(self._held) > 1:
            *earlier, last = self._held
            self._held = [last.after(*earlier) if len(earlier) == 1 else joined(self._held)]
        return self._held[0]

    def _finder(self, size: int) -> tuple[LineFinder, Grids]:
        if size not in self._finders:
            finder = LineFinder(float(self._rate_hz), size, self._channels)
            self._finders[size] = finder, Grids(finder)
        return self._finders[size]

    def _copy(self, stop: int, size: int) -> Segment:
        """Of a frame. Samples beyond the ends of the stretch are missing."""
        shape, held = (self._channels, size), self._joined()
        frame = Segment(stop - size, np.zeros(shape), np.full(shape, MISSING, dtype=np.uint8))
        known = max(held.start, frame.start), min(held.stop, stop)
        part, room = held.between(*known), frame.between(*known)
        room.samples[:], room.flags[:] = part.samples, part.flags
        return frame

    def _search(self, stop: int, size: int) -> None:
        """Look for lines in the frame that ends here, and start to remove them if there are any."""
        self._searches += 1
        if later := not self._opening:
            self._release(stop)
        self._opening, (finder, grids) = False, self._finder(size)
        lines = np.zeros((self._channels, size), dtype=np.float32)
        grids.follow(_fit(self._copy(stop, size), finder, lines)[0])
        if not finder.bins.any():
            self._rest(stop)
            return
        # Without the frames before, the subtraction fades in. An edge would be repaired as a step.
        hop, fading = size // OVERLAP, size // 2 if later else 0
        if grids.weak or later:
            unseen = self._report.samples - self._report.treated
            passed = unseen if grids.weak else self._ready - self._clear
            self._report.tally(size).missed(finder, passed + fading)
        self._lines = np.zeros_like(lines)
        self._due = self._ready + size if later else (self._ready // hop + 1) * hop

    def _rest(self, searched: int) -> None:
        """Pass samples straight on until the next search."""
        self._release(searched)
        eager = self._searches < min(_EAGER_FRAMES, _EAGER_SAMPLES // self._size)
        every = self._size * (1 if eager else _SPARING)
        self._due = -(-(self._ready + self._size) // every) * every
        self._lines, self._clear = None, self._ready

    def _subtract(self, due: int, lines: Reals) -> None:
        """Fit the frames that are due, each of which completes the lines of its first hop."""
        size = lines.shape[1]
        (finder, grids), held, hop = self._finder(size), self._joined(), size // OVERLAP
        start = due - size
        if self._ready <= start and due <= self._stop:
            stop = min(self._stop, due + (grids.look_in - 1) * hop)
            count, notched = _fit(held.between(start, stop), finder, lines)
        else:  # at the ends of a stretch
            count, notched = _fit(frame := self._copy(due, size), finder, lines)
            if self._ready < (stop := min(start + hop, self._stop)):
                cleaned = frame.between(self._ready, stop).samples
                held.between(self._ready, stop).samples[:] = cleaned
        treated = self._release(start + count * hop)
        self._report.treated += treated
        self._report.tally(size).removed(notched * (treated // count), grids.hz)
        self._due = due + count * hop
        grids.follow(count)
        if not grids.hz:
            self._fade_out(self._due - size, lines[:, :-hop])
            self._rest(self._due - hop)

    def _fade_out(self, start: int, lines: Reals) -> None:
        """Subtracts what the last frames gave for the samples from `start` on."""
        first, stop = max(start, self._ready), min(start + lines.shape[1], self._stop)
        if first < stop:
            part = self._joined().between(first, stop)
            subtract_lines(part, lines[:, first - start : stop - start])


def _fit(frames: Segment, finder: LineFinder, lines: Reals) -> tuple[int, Ints]:
    """Cleans the first hop of one frame or more. Gives their number, also for each notched bin."""
    shape, notched = shape_of(finder.size), np.zeros(len(finder.bins), dtype=np.int64)
    if count := fit_frames(frames, finder, shape, lines, notched):
        return count, notched
    fit_frame(frames.between(frames.start, frames.start + finder.size), finder, shape, lines)
    return 1, notched + finder.bins
