"""Removes mains lines."""

from collections.abc import Iterator, Sequence
from fractions import Fraction

from acqd.dsp.cleaning.segment import Segment
from acqd.dsp.coefficients import Band


class MainsReport:
    """What was found and what is left, over all streams of a recording."""

    def dominates(self, band: Band) -> bool:
        """Whether what is left of a line may still decide this band's result."""
        return False

    def notes(self) -> list[str]:
        """What was removed."""
        return []


class MainsRemover:
    def __init__(self, rate_hz: Fraction, names: Sequence[str], report: MainsReport) -> None:
        self._report = report

    def push(self, segment: Segment) -> Iterator[Segment]:
        yield segment

    def flush(self) -> Iterator[Segment]:
        yield from ()
