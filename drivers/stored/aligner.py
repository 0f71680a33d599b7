"""Joins channels that arrive apart, out of order or twice into scans. No I/O and no clock."""

from bisect import bisect_right, insort
from collections import deque
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from drivers.stored.description import Description

KEPT = 4096
"""Samples that stay after they have been passed on, for comparison with their repeats."""
MOST_HELD = 1 << 22
"""Samples of one channel. Beyond them, no other is waited for."""

_stop = attrgetter("stop")


@dataclass(frozen=True, eq=False)
class Piece:
    """Consecutive samples of one channel, numbered from the Unix epoch."""

    first: int
    values: NDArray[Any]
    description: Description
    origin: str
    """The file or stream that gave them."""
    seen_s: float
    locked: bool = False
    """Whether the logger's clock was locked to UTC."""

    @property
    def stop(self) -> int:
        return self.first + len(self.values)

    def between(self, first: int, stop: int) -> NDArray[Any]:
        return self.values[first - self.first : stop - self.first]


class Span(NamedTuple):
    """Scans within which no channel begins, ends or changes. None is a channel that is missing."""

    first: int
    stop: int
    pieces: list[Piece | None]

    def data(self) -> NDArray[Any]:
        blank = np.full(self.stop - self.first, np.nan)
        return np.stack([p.between(self.first, self.stop) if p else blank for p in self.pieces])


class Added(NamedTuple):
    late: int
    """Samples whose time had been passed on without them."""
    differing: int
    """Samples that another origin gave otherwise. The first to come are kept."""
    rival: str


class Aligner:
    """Passes on each sample once and in order, from number `first` on.

    A channel that has nothing yet is waited for until the source has gone on for `wait_s` without
    it. A hole that later samples follow is kept open for `reorder_s`.
    """

    def __init__(self, rows: int, first: int, wait_s: float, reorder_s: float, begun: bool) -> None:
        self.next, self.begun = first, begun
        self._wait_s, self._reorder_s = wait_s, reorder_s
        self._rows: list[list[Piece]] = [[] for _ in range(rows)]
        self._holes = [deque[tuple[int, int]](maxlen=100) for _ in range(rows)]
        self._newest = [0] * rows
        self._awaited_s = [0.0] * rows
        self._active_s: float | None = None

    def pending(self) -> list[Piece | None]:
        """Each channel's first piece that is still to be passed on."""
        places = ((row, bisect_right(row, self.next, key=_stop)) for row in self._rows)
        return [row[place] if place < len(row) else None for row, place in places]

    def note_activity(self, now_s: float) -> None:
        """The source has news. Only that counts as waiting, since a dead link delays all alike."""
        step_s = 0.0 if self._active_s is None else min(now_s - self._active_s, self._wait_s / 4)
        self._active_s = now_s
        if any(pending := self.pending()):
            for row, piece in enumerate(pending):
                self._awaited_s[row] += 0 if piece else step_s

    def note_break(self) -> None:
        """The link was lost, so the time until the next activity is not counted."""
        self._active_s = None

    def add(self, row: int, piece: Piece) -> Added:
        if piece.stop > self._newest[row]:
            self._newest[row], self._awaited_s[row] = piece.stop, 0.0
        held, at = self._rows[row], max(piece.first, self.next)
        fresh, differing, rival = [], 0, ""
        for other in held[bisect_right(held, piece.first, key=_stop) :]:
            if other.first >= piece.stop:
                break
            fresh.append((at, other.first))
            at = max(at, other.stop)
            if other.origin != piece.origin:
                both = max(piece.first, other.first), min(piece.stop, other.stop)
                if count := int(np.count_nonzero(piece.between(*both) != other.between(*both))):
                    differing, rival = differing + count, other.origin
        for first, stop in [*fresh, (at, piece.stop)]:
            if first < stop:
                values = piece.between(first, stop).copy()  # a view would keep its whole block
                insort(held, replace(piece, first=first, values=values), key=_stop)
        return Added(self._late(row, piece), differing, rival)

    def ready(self, now_s: float, most: int, before: float) -> Span | None:
        """The next scans: `most` of them at most, and none from number `before` on."""
        pending = self.pending()
        if not (present := [piece for piece in pending if piece]):
            return None
        first = max(self.next, min(piece.first for piece in present))
        for row, piece in enumerate(pending):
            if piece is None:
                if self._awaited_s[row] < self._wait_s and not self._full():
                    return None
            elif piece.first > self.next and self.begun and now_s - piece.seen_s < self._reorder_s:
                return None
        edges = (piece.first if piece.first > first else piece.stop for piece in present)
        stop = int(min(first + most, before, *edges))
        pieces = [piece if piece and piece.first <= first else None for piece in pending]
        return Span(first, stop, pieces) if first < stop else None

    def advance(self, span: Span) -> None:
        """Once the span has been passed on."""
        for held, holes, piece in zip(self._rows, self._holes, span.pieces, strict=True):
            first, stop = (
                self.next if self.begun else span.first,
                span.first if piece else span.stop,
            )
            if first < stop:
                holes.append((holes.pop()[0] if holes and holes[-1][1] == first else first, stop))
            del held[: bisect_right(held, span.stop - KEPT, key=_stop)]
        self.next, self.begun = span.stop, True

    def _full(self) -> bool:
        newest = max(self._newest)
        return newest - self.next > MOST_HELD and any(
            sum(len(piece.values) for piece in row) > MOST_HELD for row in self._rows
        )

    def _late(self, row: int, piece: Piece) -> int:
        """Each hole is reported once."""
        holes = self._holes[row]
        filled = [hole for hole in holes if hole[0] < piece.stop and piece.first < hole[1]]
        for hole in filled:
            holes.remove(hole)
        return sum(min(stop, piece.stop) - max(first, piece.first) for first, stop in filled)
