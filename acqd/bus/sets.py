"""Finished sets on their way into numbered `spectra` messages."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from acqd.bus.spectra import Spectra
from acqd.estimate.products import Sets

SETS_A_MESSAGE = 128


def in_messages(finished: Iterable[Sets]) -> Iterator[list[Sets]]:
    """Groups of a bounded size, however many sets a catch-up finishes at once."""
    group: list[Sets] = []
    room = SETS_A_MESSAGE
    for sets in finished:
        while count := min(room, len(sets.last_window)):
            group.append(_part(sets, slice(count)))
            sets, room = _part(sets, slice(count, None)), room - count
            if not room:
                yield group
                group, room = [], SETS_A_MESSAGE
    if group:
        yield group


class Published:
    """After a restart the engine finishes some sets again, which must not be numbered twice."""

    def __init__(self, payloads: Iterable[bytes] = ()) -> None:
        self._until = {
            (sets.stream, sets.band, sets.referenced): sets.last_window[-1]
            for payload in payloads
            for sets in Spectra.decode(payload).bands
        }

    @property
    def ahead(self) -> bool:
        """Whether some published set has yet to be finished again."""
        return bool(self._until)

    def without(self, sets: Sets) -> Sets:
        key = sets.stream, sets.band.key, sets.referenced
        if key not in self._until:
            return sets
        repeats = int((sets.last_window <= self._until[key]).sum())
        if sets.last_window[-1] >= self._until[key]:
            del self._until[key]
        return _part(sets, slice(repeats, None))


def _part(sets: Sets, which: slice) -> Sets:
    return replace(
        sets,
        first_window=sets.first_window[which],
        last_window=sets.last_window[which],
        cross_power=sets.cross_power[which],
        coherence=sets.coherence[which],
    )
