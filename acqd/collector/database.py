"""The collector's database: every spectra message, and which numbers are still missing."""

import sqlite3
from dataclasses import dataclass
from pathlib import Path

from acqd.errors import InputError

VERSION = 1
_TABLES = f"""
PRAGMA journal_mode = WAL;
PRAGMA synchronous = NORMAL;
CREATE TABLE IF NOT EXISTS spectra (
    station TEXT, run TEXT, number INTEGER, payload TEXT NOT NULL,
    PRIMARY KEY (station, run, number)
);
CREATE TABLE IF NOT EXISTS runs (
    station TEXT, run TEXT,
    newest INTEGER NOT NULL DEFAULT 0,  -- the highest number known to exist
    settled INTEGER NOT NULL DEFAULT 0, -- every number up to here is held or lost
    lost INTEGER NOT NULL DEFAULT 0,    -- how many the station no longer had
    ended INTEGER NOT NULL DEFAULT 0,   -- whether newest is final
    PRIMARY KEY (station, run)
);
PRAGMA user_version = {VERSION};
"""
_RUN = "station = ? AND run = ?"


@dataclass(frozen=True)
class Gap:
    station: str
    run: str
    first: int
    last: int
    trailing: bool
    """Nothing later has arrived, so these may still be on their way."""


class SpectraDatabase:
    """A power cut may undo the last commits; their numbers are then simply missing again."""

    def __init__(self, path: Path) -> None:
        try:
            self._db = sqlite3.connect(path)
            try:
                if self._db.execute("PRAGMA user_version").fetchone()[0] > VERSION:
                    raise InputError(f"{path} was written by a newer acqd: upgrade")
                self._db.executescript(_TABLES)
            except BaseException:
                self._db.close()
                raise
        except sqlite3.Error as error:
            raise InputError(f"{path}: {error}; move it away or choose another folder") from None

    def close(self) -> None:
        self._db.close()

    def add(self, station: str, run: str, number: int, payload: bytes) -> None:
        with self._db:
            self._db.execute(
                "INSERT OR IGNORE INTO spectra VALUES (?, ?, ?, ?)",
                (station, run, number, payload.decode()),
            )
            self._raise_newest(station, run, number)
            self._settle(station, run)

    def expect(self, station: str, run: str, newest: int, *, ended: bool = False) -> None:
        with self._db:
            self._raise_newest(station, run, newest)
            if ended:
                self._db.execute(f"UPDATE runs SET ended = 1 WHERE {_RUN}", (station, run))

    def give_up(self, gap: Gap, last: int) -> int:
        """Stop asking for the gap's numbers up to `last`. Returns how many were missing."""
        key = gap.station, gap.run
        held: int = self._db.execute(
            f"SELECT count(*) FROM spectra WHERE {_RUN} AND number BETWEEN ? AND ?",
            (*key, gap.first, last),
        ).fetchone()[0]
        lost = last - gap.first + 1 - held
        with self._db:
            self._db.execute(
                f"UPDATE runs SET settled = max(settled, ?), lost = lost + ? WHERE {_RUN}",
                (last, lost, *key),
            )
            self._settle(*key)
        return lost

    def holds(self, station: str, run: str, number: int) -> bool:
        query = f"SELECT 1 FROM spectra WHERE {_RUN} AND number = ?"
        return self._db.execute(query, (station, run, number)).fetchone() is not None

    def ended_runs(self, station: str) -> set[str]:
        rows = self._db.execute("SELECT run FROM runs WHERE station = ? AND ended", (station,))
        return {run for (run,) in rows}

    def gaps(self, station: str) -> list[Gap]:
        """The first gap of each run, newest run first."""
        rows = self._db.execute(
            """SELECT run, settled + 1, newest, (
                   SELECT min(number) FROM spectra
                   WHERE station = runs.station AND run = runs.run AND number > runs.settled)
               FROM runs WHERE station = ? AND settled < newest ORDER BY run DESC""",
            (station,),
        )
        return [
            Gap(station, run, first, newest if held is None else held - 1, held is None)
            for run, first, newest, held in rows
        ]

    def _raise_newest(self, station: str, run: str, number: int) -> None:
        self._db.execute(
            """INSERT INTO runs (station, run, newest) VALUES (?, ?, ?) ON CONFLICT (station, run)
               DO UPDATE SET newest = excluded.newest WHERE excluded.newest > newest""",
            (station, run, number),
        )

    def _settle(self, station: str, run: str) -> None:
        step = f"""UPDATE runs SET settled = settled + 1 WHERE {_RUN} AND EXISTS (
                       SELECT 1 FROM spectra WHERE station = runs.station AND run = runs.run
                       AND number = runs.settled + 1)"""
        while self._db.execute(step, (station, run)).rowcount:
            pass
