"""The engine's queue. What does not fit in memory is read back from the run folder."""

import threading
from collections import deque
from collections.abc import Iterator

import numpy as np

from acqd.dsp.recording import Item, SampleBlock
from acqd.estimate.settings import Processing
from acqd.store.index import Position
from acqd.store.writer import RunWriter

MEMORY_BYTES = 16 << 20
JOINED_SAMPLES = 1 << 15
_OVERHEAD_BYTES = 1024

Entry = Item | Processing


class Backlog:
    """One thread puts, which stores the entry and never waits; another takes."""

    def __init__(self, writer: RunWriter, limit_bytes: int = MEMORY_BYTES) -> None:
        self.position: Position | None = None
        """After the last entry taken; None in the midst of reading back, or before `seek`."""
        self._writer, self._limit_bytes = writer, limit_bytes
        self._lock = threading.Lock()
        self._queue: deque[tuple[Entry, Position]] = deque()
        self._bytes = 0
        self.samples = 0
        """That wait in memory."""
        self._end = writer.run.end
        self._overflowed = False
        self._stored: Iterator[Entry] | None = None
        self._stored_end = self._end

    def put(self, entry: Entry) -> None:
        with self._lock:
            self._end = self._writer.append(entry)
            if self._overflowed:
                return
            self._queue.append((entry, self._end))
            self._count(entry, 1)
            if self._bytes > self._limit_bytes:
                self._overflow()

    def seek(self, position: Position) -> None:
        """Take entries from this position on."""
        with self._lock:
            self.position, self._stored = position, None
            self._overflow()

    def _count(self, entry: Entry, sign: int) -> None:
        self._bytes += sign * _OVERHEAD_BYTES
        if isinstance(entry, SampleBlock):
            self._bytes += sign * entry.data.nbytes
            self.samples += sign * entry.data.shape[1]

    def _overflow(self) -> None:
        self._overflowed, self._bytes, self.samples = True, 0, 0
        self._queue.clear()

    @property
    def empty(self) -> bool:
        return not (self._queue or self.reading_back)

    @property
    def reading_back(self) -> bool:
        return self._overflowed or self._stored is not None

    def take(self) -> Entry | None:
        """The next entry, with waiting blocks joined; None if there is none for now."""
        if self._overflowed and self._stored is None:
            self._read_back()
        if self._stored is not None:
            if (entry := next(self._stored, None)) is not None:
                return entry
            self.position, self._stored = self._stored_end, None
        return self._take_queued()

    def _read_back(self) -> None:
        with self._lock:
            # A generator, so it reads nothing before the flush.
            self._stored = self._writer.run.history(self.position, self._end)
            self._stored_end, self._overflowed = self._end, False
        if self._writer.flush().error and self.position:
            self.seek(self.position)
        else:
            self.position = None

    def _take_queued(self) -> Entry | None:
        taken: list[Entry] = []
        with self._lock:
            while self._queue and (not taken or _continues(taken, self._queue[0][0])):
                entry, self.position = self._queue.popleft()
                self._count(entry, -1)
                taken.append(entry)
        blocks = [entry for entry in taken if isinstance(entry, SampleBlock)]
        if len(blocks) < 2:
            return taken[0] if taken else None
        data = np.hstack([block.data for block in blocks])
        return SampleBlock(blocks[0].start, data, blocks[0].stream)


def _continues(taken: list[Entry], entry: Entry) -> bool:
    first, last = taken[0], taken[-1]
    return (
        isinstance(first, SampleBlock)
        and isinstance(last, SampleBlock)
        and isinstance(entry, SampleBlock)
        and (entry.stream, entry.start) == (last.stream, last.stop)
        and entry.stop - first.start <= JOINED_SAMPLES
    )
