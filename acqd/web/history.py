"""The newest messages of one station, within a fixed size."""

from collections import Counter
from dataclasses import dataclass

from acqd.bus import topics
from acqd.errors import InputError

MESSAGE_BYTES = 1 << 20
STATION_BYTES = 2 << 20
MOST_ENTRIES = 400
KEPT = {topics.TRACE: 60, topics.EVENTS: 20}
"""For each stream. Of any other kind, only the newest is kept."""


@dataclass(frozen=True)
class Entry:
    number: int
    kind: str
    stream: str
    payload: bytes


class History:
    """Entries are numbered, so that a page fetches only those that it lacks."""

    def __init__(self) -> None:
        self.entries: list[Entry] = []
        self._count = 0

    def add(self, kind: str, payload: bytes, stream: str = "") -> None:
        check_size(payload)
        self._count += 1
        same = [e for e in self.entries if (e.kind, e.stream) == (kind, stream)]
        if len(same) >= KEPT.get(kind, 1):
            self.entries.remove(same[0])
        self.entries.append(Entry(self._count, kind, stream, payload))
        while len(self.entries) > MOST_ENTRIES or self.size > STATION_BYTES:
            # A flood of one kind must not push out the sounding.
            ((commonest, _),) = Counter(e.kind for e in self.entries).most_common(1)
            self.entries.remove(self.of_kind(commonest)[0])

    @property
    def size(self) -> int:
        return sum(len(entry.payload) for entry in self.entries)

    def of_kind(self, kind: str) -> list[Entry]:
        return [entry for entry in self.entries if entry.kind == kind]

    def discard(self, kind: str) -> None:
        self.entries = [entry for entry in self.entries if entry.kind != kind]


def check_size(payload: bytes) -> None:
    if len(payload) > MESSAGE_BYTES:
        raise InputError(f"the live page takes no message of over {MESSAGE_BYTES} bytes")
