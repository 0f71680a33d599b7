"""Removes mains lines: harmonic subtraction (Butler and Russell, 1993) in overlapping frames.

Each frame's lines are fitted anew, so the subtraction follows their wander. All channels lose
the same bins, so E and H lose the same part of the natural signal and Z keeps its value.
"""

from collections.abc import Iterator, Sequence
from fractions import Fraction

import numpy as np

from acqd.dsp.arrays import Reals
from acqd.dsp.cleaning.mains_fit import OVERLAP, Frame
from acqd.dsp.cleaning.mains_lines import LineFinder
from acqd.dsp.cleaning.mains_report import MainsReport
from acqd.dsp.cleaning.segment import CLIPPED, MISSING, Segment, joined

__all__ = ["MainsRemover", "MainsReport"]

_FRAME_S = 4.0
"""Gives notches of about ± 1 Hz. Longer frames add delay, and the wander fills the bins anyway."""
_LOWEST_RATE_HZ = 40
"""Slower streams hold no line, not even a railway's."""
_HALVINGS = 3
"""Of the frame, to fit a burst. In less than half a second the harmonics run together."""
_EAGER_FRAMES = 32
"""While no line is known, every frame is searched at first, and later one in `_SPARING`."""
_SPARING = 4


class MainsRemover:
    """Holds back the first frame of a stretch, and after that one frame only if it has lines."""

    def __init__(self, rate_hz: Fraction, names: Sequence[str], report: MainsReport) -> None:
        self._rate_hz, self._channels = rate_hz, len(names)
        self._report = report.stream(rate_hz)
        quick_sizes = (odd << shift for odd in (1, 3, 5) for shift in range(5, 30))
        self._size = min(quick_sizes, key=lambda size: abs(size - _FRAME_S * rate_hz))
        self._finders: dict[int, LineFinder] = {}
        self._searches = 0
        self._held: list[Segment] = []
        """The samples that a coming frame needs, as they were recorded."""
        self._lines: Reals | None = None
        """While lines are removed: what earlier frames gave for the samples of the next one."""
        self._due: int | None = None
        """Where the next frame ends. None between stretches."""
        self._opening = True
        self._sent = self._stop = self._clear = 0
        """How far samples have gone out, have come in, and have been searched."""

    def push(self, segment: Segment) -> Iterator[Segment]:
        if self._rate_hz < _LOWEST_RATE_HZ:
            yield segment
            return
        if self._due is None:
            self._opening, self._due = True, segment.start + self._size
            self._sent = self._stop = self._clear = segment.start
        done = []
        while self._stop < segment.stop:
            part = segment.between(self._stop, min(segment.stop, self._due))
            self._stop = part.stop
            if part.stop > self._due - self._size:
                self._held.append(joined([part]))
            if not self._opening and self._lines is None:
                done.append(self._send(part))
            if self._stop == self._due:
                finder = self._finder(self._size)
                if self._lines is None:
                    done += self._search(finder)
                while self._lines is not None and self._due <= self._stop:
                    done += self._subtract(finder)
        # Few long segments cost the later stages much less than many short ones.
        if len(done) > 1:
            done = [joined(done)]
        yield from filter(len, done)

    def flush(self) -> Iterator[Segment]:
        size, done = self._size, []
        if self._held and self._opening:
            while size > self._stop - self._sent:
                size //= 2
            if size >= self._size >> _HALVINGS:
                done += self._search(self._finder(size))
            else:
                for finder in self._finders.values():
                    self._report.tally(finder.size).missed(finder, self._stop - self._sent)
                done.append(self._send(joined(self._held)))
        while self._lines is not None and self._sent < self._stop:
            done += self._subtract(self._finder(size))
        self._held, self._lines, self._due = [], None, None
        if done:
            yield joined(done)

    def _finder(self, size: int) -> LineFinder:
        if size not in self._finders:
            self._finders[size] = LineFinder(float(self._rate_hz), size, self._channels)
        return self._finders[size]

    def _send(self, segment: Segment) -> Segment:
        self._sent = segment.stop
        self._report.samples += len(segment)
        return segment

    def _frame(self, stop: int, size: int) -> Frame:
        """Samples beyond the ends of the stretch are unknown."""
        if len(self._held) > 1:
            self._held = [joined(self._held)]
        held = self._held[0]
        part = held.between(max(held.start, stop - size), min(held.stop, stop))
        samples, unknown = part.samples, part.flags & (MISSING | CLIPPED) > 0
        if len(part) < size:
            room = (0, 0), (part.start - (stop - size), stop - part.stop)
            samples, unknown = np.pad(samples, room), np.pad(unknown, room, constant_values=True)
        return Frame(samples, unknown)

    def _search(self, finder: LineFinder) -> list[Segment]:
        """Look for lines in the latest samples, and start to remove them if there are any."""
        self._searches += 1
        end = self._sent + finder.size if self._opening else self._stop
        self._frame(end, finder.size).search(finder)
        self._opening = False
        if not finder.bins.any():
            return self._rest()
        if finder.weak or self._sent > self._clear:
            unseen = self._report.samples - self._report.treated
            missed = unseen if finder.weak else self._sent - self._clear
            self._report.tally(finder.size).missed(finder, missed)
        hop = finder.size // OVERLAP
        self._lines = np.zeros((self._channels, finder.size))
        self._due = (self._sent // hop + 1) * hop
        return []

    def _rest(self) -> list[Segment]:
        """Let go of what is held, and pass samples straight on until the next search."""
        unsent = self._held[0].between(self._sent, self._stop)
        every = self._size * (1 if self._searches < _EAGER_FRAMES else _SPARING)
        self._due = -(-(self._stop + self._size) // every) * every
        self._held, self._lines, self._clear = [], None, self._stop
        return [self._send(unsent)]

    def _subtract(self, finder: LineFinder) -> list[Segment]:
        """Fit the frame that is due, which completes the lines of its first hop."""
        assert self._lines is not None
        assert self._due is not None
        frame = self._frame(self._due, finder.size)
        frame.search(finder)
        if not finder.grids_hz:
            return self._rest()
        start, hop = self._due - finder.size, finder.size // OVERLAP
        lines = self._lines + frame.lines(finder)
        self._lines = np.concatenate([lines[:, hop:], np.zeros((self._channels, hop))], axis=1)
        self._due += hop
        stop, held = min(start + hop, self._stop), self._held[0]
        if stop <= self._sent:
            return []
        self._held = [held.between(stop, held.stop)]
        part = held.between(self._sent, stop)
        samples = part.samples - lines[:, part.start - start : stop - start]
        samples[part.flags & MISSING > 0] = 0
        self._report.treated += len(part)
        self._report.tally(finder.size).removed(finder, len(part))
        return [self._send(Segment(part.start, samples, part.flags.copy()))]
