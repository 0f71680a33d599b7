"""A run's own coefficients and those of its reference, on disk until and after they are joined."""

import sqlite3
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from acqd.dsp.coefficients import Band, Coefficients, concatenate

REMOTE = ""
"""The reference's coefficients are kept as a stream of this name."""
NO_WINDOW = -(2**62)
"""Lower than any window number."""
READ_BYTES = 2**19

SCHEMA = """
CREATE TABLE IF NOT EXISTS coefficients (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    stream TEXT NOT NULL, band TEXT NOT NULL, first INTEGER NOT NULL, last INTEGER NOT NULL,
    level INTEGER NOT NULL, channels TEXT NOT NULL, data BLOB NOT NULL,
    UNIQUE (stream, band, last)
);
CREATE TABLE IF NOT EXISTS held (number INTEGER PRIMARY KEY, payload BLOB NOT NULL);
CREATE TABLE IF NOT EXISTS progress (
    log INTEGER, next INTEGER NOT NULL, lost INTEGER NOT NULL, since_s REAL, until_s REAL
);
"""


def reference_file(run: Path, reference: str) -> Path:
    return run / f"reference-{reference}.db"


def received_references(run: Path) -> list[tuple[str, Path]]:
    """The name and file of each reference that the run has had, the latest last."""
    files = sorted(run.glob("reference-*.db"), key=lambda path: path.stat().st_mtime)
    return [(path.stem.removeprefix("reference-"), path) for path in files]


def is_wired(coefficients: Coefficients) -> bool:
    """The engine has paired such coefficients already, and must not get a second reference."""
    return {"rx", "ry"} <= set(coefficients.channels)


def consecutive(coefficients: Coefficients) -> Iterator[Coefficients]:
    """Split wherever a window is missing."""
    windows = coefficients.windows
    cuts = (np.flatnonzero(np.diff(windows) != 1) + 1).tolist()
    for start, stop in zip([0, *cuts], [*cuts, len(windows)], strict=True):
        if start < stop:
            yield coefficients.take(slice(start, stop))


class CoefficientTable:
    """Works inside the caller's transactions. Adding a window twice does no harm."""

    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db

    def last_windows(self) -> dict[tuple[str, str], int]:
        """By stream and band key."""
        query = "SELECT stream, band, max(last) FROM coefficients GROUP BY stream, band"
        return {(stream, key): last for stream, key, last in self._db.execute(query)}

    def add(self, coefficients: Coefficients) -> None:
        for c in consecutive(coefficients):
            place = (c.stream, c.band.key, int(c.windows[0]), int(c.windows[-1]))
            content = (c.level, ",".join(c.channels), c.values.astype("<c8").tobytes())
            self._db.execute(
                "INSERT OR IGNORE INTO coefficients VALUES (NULL,?,?,?,?,?,?,?)", place + content
            )

    def newest_row(self) -> int:
        return int(self._db.execute("SELECT coalesce(max(id), 0) FROM coefficients").fetchone()[0])

    def rewind(self, row: int) -> None:
        """Drop the local coefficients that were added after a `newest_row`."""
        self._db.execute("DELETE FROM coefficients WHERE id > ? AND stream != ?", (row, REMOTE))

    def first_window(self, stream: str, key: str, start: int) -> int | None:
        """The lowest window from `start` on."""
        row = self._db.execute(
            "SELECT first FROM coefficients WHERE stream = ? AND band = ? AND last >= ?"
            " ORDER BY last LIMIT 1",
            (stream, key, start),
        ).fetchone()
        return max(start, row[0]) if row else None

    def read(self, stream: str, key: str, start: int, last: int = 2**62) -> Coefficients | None:
        """Some of the windows from `start` to `last`, beginning with the lowest."""
        band, parts, size = Band.from_key(key), list[Coefficients](), 0
        rows = self._db.execute(
            "SELECT first, level, channels, data FROM coefficients"
            " WHERE stream = ? AND band = ? AND last >= ? ORDER BY last",
            (stream, key, start),
        )
        for first, level, names, data in rows:
            channels = tuple(names.split(","))
            alike = not parts or (level, channels) == (parts[0].level, parts[0].channels)
            if first > last or size > READ_BYTES or not alike:
                break
            values = np.frombuffer(data, "<c8").reshape(len(channels), -1, len(band.harmonics))
            windows = np.arange(first, first + values.shape[1])
            whole = Coefficients(stream, level, band, windows, channels, values)
            parts.append(whole.take(slice(max(0, start - first), last - first + 1)))
            start, size = first + len(windows), size + len(data) + 512
        rows.close()
        return concatenate(parts) if parts else None

    def remote_for(self, local: Coefficients) -> Iterator[Coefficients]:
        """The reference's coefficients over the span of `local`."""
        if not len(local.windows):
            return
        yield from self._remote(local.band.key, int(local.windows[0]), int(local.windows[-1]))

    def all_remote(self) -> Iterator[Coefficients]:
        for (stream, key), last in self.last_windows().items():
            if stream == REMOTE:
                yield from self._remote(key, NO_WINDOW, last)

    def _remote(self, key: str, start: int, last: int) -> Iterator[Coefficients]:
        while start <= last and (remote := self.read(REMOTE, key, start, last)):
            yield remote
            start = int(remote.windows[-1]) + 1

    def discard(self, stream: str, key: str, last: int) -> None:
        query = "DELETE FROM coefficients WHERE stream = ? AND band = ? AND last <= ?"
        self._db.execute(query, (stream, key, last))
