"""The collector's database: every spectra message, and which numbers are still missing."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from operator import index
from pathlib import Path

import structlog
from pydantic import TypeAdapter

from acqd.bus.topics import Instance, check_name
from acqd.errors import InputError
from acqd.store.replaceable import FAULTS, check, is_damage, open_or_replace, set_aside

LARGEST_NUMBER = 2**53 - 1
MOST_REPLACEMENTS = 10
"""A disk that damages more files is not helped by new ones."""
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
CREATE TABLE IF NOT EXISTS instances (station TEXT, instance TEXT, twin INTEGER NOT NULL);
PRAGMA user_version = {VERSION};
"""
_RUN = "station = ? AND run = ?"
_INSTANCE: TypeAdapter[str] = TypeAdapter(Instance)

log = structlog.get_logger()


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
        self._path = path
        self.replacements = 0
        """How often damage has made it begin an empty file since it was opened."""
        try:
            self._db = open_or_replace(path, _open, log.warning)
        except _NewerError:
            raise InputError(f"{path} was written by a newer acqd: upgrade") from None
        except (sqlite3.Error, OSError) as error:
            raise InputError(f"{path}: {error}; choose another folder") from None

    @contextmanager
    def _using(self) -> Iterator[None]:
        """One transaction. Whatever goes wrong with it is an `sqlite3.Error`."""
        try:
            with self._db:
                yield
        except FAULTS as error:
            if is_damage(error, self._path) and self.replacements < MOST_REPLACEMENTS:
                self.replacements += 1
                self._db.close()
                with suppress(OSError):
                    log.warning(set_aside(self._path, error))
                self._db = _open(self._path)
            raise sqlite3.DatabaseError(error) from None

    def close(self) -> None:
        self._db.close()

    def add(self, station: str, run: str, number: int, payload: bytes) -> None:
        row = station, run, number, payload.decode()
        with self._using():
            self._db.execute("INSERT OR IGNORE INTO spectra VALUES (?, ?, ?, ?)", row)
            self._raise_newest(station, run, number)
            self._settle(station, run)

    def expect(self, station: str, run: str, newest: int, *, ended: bool = False) -> None:
        if not 0 <= newest <= LARGEST_NUMBER:
            raise InputError("its number of spectra is out of range")
        with self._using():
            self._raise_newest(station, run, newest)
            if ended:
                self._db.execute(f"UPDATE runs SET ended = 1 WHERE {_RUN}", (station, run))

    def retract(self, gap: Gap) -> None:
        """The station has not yet made the trailing gap's numbers, whatever was claimed."""
        with self._using():
            self._db.execute(
                f"UPDATE runs SET newest = max(settled, ?) WHERE {_RUN} AND newest = ?",
                (gap.first - 1, gap.station, gap.run, gap.last),
            )

    def give_up(self, gap: Gap, last: int) -> int:
        """Stop asking for the gap's numbers up to `last`. Returns how many were missing."""
        key = gap.station, gap.run
        with self._using():
            held: int = self._db.execute(
                f"SELECT count(*) FROM spectra WHERE {_RUN} AND number BETWEEN ? AND ?",
                (*key, gap.first, last),
            ).fetchone()[0]
            lost = last - gap.first + 1 - held
            self._db.execute(
                f"UPDATE runs SET settled = max(settled, ?), lost = lost + ? WHERE {_RUN}",
                (last, lost, *key),
            )
            self._settle(*key)
        return lost

    def holds(self, station: str, run: str, number: int) -> bool:
        query = f"SELECT 1 FROM spectra WHERE {_RUN} AND number = ?"
        with self._using():
            return self._db.execute(query, (station, run, number)).fetchone() is not None

    def ended_runs(self, station: str) -> set[str]:
        with self._using():
            rows = self._db.execute("SELECT run FROM runs WHERE station = ? AND ended", (station,))
            return {run for (run,) in rows}

    def gaps(self, station: str) -> list[Gap]:
        """The first gap of each run, newest run first."""
        query = """
            SELECT run, settled + 1, newest, (
                SELECT min(number) FROM spectra
                WHERE station = runs.station AND run = runs.run AND number > runs.settled)
            FROM runs WHERE station = ? AND settled < newest ORDER BY run DESC"""
        with self._using():
            return [
                Gap(
                    station,
                    check_name(run),
                    index(first),
                    index(held - 1 if held else newest),
                    not held,
                )
                for run, first, newest, held in self._db.execute(query, (station,))
            ]

    def instances(self, station: str) -> list[tuple[str, bool]]:
        """Those that have used the name, and whether each is a twin. The holder is the last."""
        query = "SELECT instance, twin FROM instances WHERE station = ? ORDER BY rowid"
        with self._using():
            rows = self._db.execute(query, (station,))
            return [(_INSTANCE.validate_python(instance), bool(twin)) for instance, twin in rows]

    def keep_instances(self, station: str, instances: list[tuple[str, bool]]) -> None:
        with self._using():
            self._db.execute("DELETE FROM instances WHERE station = ?", (station,))
            rows = [(station, *each) for each in instances]
            self._db.executemany("INSERT INTO instances VALUES (?, ?, ?)", rows)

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


class _NewerError(Exception):
    pass


def _open(path: Path) -> sqlite3.Connection:
    db = sqlite3.connect(path)
    try:
        (version,) = db.execute("PRAGMA user_version").fetchone()
        if version > VERSION:
            if (version ^ VERSION).bit_count() == 1:
                raise sqlite3.DatabaseError("its version is one bit off")
            raise _NewerError
        db.executescript(_TABLES)
        check(db, _TABLES)
    except BaseException:
        db.close()
        raise
    return db
