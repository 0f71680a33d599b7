"""Repairs spikes, steps, pulses and short gaps."""

from collections.abc import Iterator, Sequence

from acqd.dsp.cleaning.segment import Segment


class Repairer:
    def __init__(self, names: Sequence[str]) -> None:
        self._names = names

    def push(self, segment: Segment) -> Iterator[Segment]:
        yield segment

    def flush(self) -> Iterator[Segment]:
        yield from ()
