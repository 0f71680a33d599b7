"""What the cleaning stages hand on to each other."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from acqd.dsp.arrays import Bools, Reals

MISSING, CLIPPED, REPAIRED = 1, 2, 4
"""The bits of a sample's flags. A bridged sample is both missing and repaired."""


def lost(flags: NDArray[np.uint8]) -> Bools:
    """Missing, and not bridged."""
    return np.asarray(flags & (MISSING | REPAIRED) == MISSING)


def unknown(flags: NDArray[np.uint8]) -> Bools:
    """Lost or clipped."""
    return lost(flags) | (flags & CLIPPED > 0)


@dataclass(frozen=True, eq=False)
class Segment:
    """Consecutive samples, which a stage may change in place. A missing sample is zero."""

    start: int
    samples: Reals
    """Channels × samples, in recorded units."""
    flags: NDArray[np.uint8]
    within: "Segment | None" = None
    """A longer one in the same memory, whose samples before this one's are no longer needed."""

    def __len__(self) -> int:
        return int(self.samples.shape[1])

    @property
    def stop(self) -> int:
        return self.start + len(self)

    @property
    def flagged(self) -> bool:
        return bool(self.flags.max(initial=0))  # several times faster than `any`

    def between(self, start: int, stop: int) -> "Segment":
        """A view, by sample numbers."""
        part = slice(start - self.start, stop - self.start)
        return Segment(start, self.samples[:, part], self.flags[:, part])

    def handed_on(self, start: int, stop: int) -> "Segment":
        """The same, from a stage that keeps no view of the earlier samples."""
        part = self.between(start, stop)
        return Segment(start, part.samples, part.flags, self.within or self)

    def after(self, earlier: "Segment") -> "Segment":
        """Joined to those just before it. Where there is room, only they are copied."""
        if self.within is None or self.within.start > earlier.start:
            return joined([earlier, self])
        room = self.within.between(earlier.start, self.start)
        room.samples[:], room.flags[:] = earlier.samples, earlier.flags
        return self.within.handed_on(earlier.start, self.stop)


def joined(segments: Sequence[Segment]) -> Segment:
    """A copy of segments that follow each other."""
    samples = np.concatenate([each.samples for each in segments], axis=1)
    flags = np.concatenate([each.flags for each in segments], axis=1)
    return Segment(segments[0].start, samples, flags)


class Stage(Protocol):
    """Gives back every sample once and in order, and the same however the input is cut.

    The input may jump after a `flush`, and only then.
    """

    def push(self, segment: Segment) -> Iterator[Segment]: ...

    def flush(self) -> Iterator[Segment]:
        """Whatever is held back, since no sample will follow it."""
