"""SQLite files whose content can be had again, so that damage must never stop their user."""

import itertools
import os
import sqlite3
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import TypeVar

CHECKED_BYTES = 64 << 20
"""A larger file would delay the start. Its damage shows when the page is read."""
HEADER_BYTES = 100
FAULTS = (sqlite3.Error, ValueError, TypeError, ArithmeticError)
"""A flipped bit can leave a sound page that holds any value of any type."""
_NOT_THE_FILE = ("BUSY", "LOCKED", "FULL", "IOERR", "CANTOPEN", "PERM", "NOMEM", "PROTOCOL")

T = TypeVar("T")


def is_damage(error: Exception, path: Path) -> bool:
    """As opposed to a lack of room or rights, or a failing disk, under a file that may be sound."""
    name = getattr(error, "sqlite_errorname", None) or ""
    if "READONLY" in name:  # which a changed byte of the header also makes it
        return name == "SQLITE_READONLY" and os.access(path, os.W_OK)
    return isinstance(error, FAULTS) and not any(word in name for word in _NOT_THE_FILE)


def check(db: sqlite3.Connection, schema: str) -> None:
    """Raises DatabaseError unless the pages are sound and the tables begin as in `schema`."""
    with closing(sqlite3.connect(":memory:")) as model:
        model.executescript(schema)
        for (table,) in model.execute("SELECT name FROM sqlite_master WHERE type = 'table'"):
            wanted, found = (
                x.execute(f"PRAGMA table_info({table})").fetchall() for x in (model, db)
            )
            if found[: len(wanted)] != wanted:
                raise sqlite3.DatabaseError(f"its table {table} has changed")
    size = "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size"
    if db.execute(size).fetchone()[0] <= CHECKED_BYTES:
        (verdict,) = db.execute("PRAGMA integrity_check(1)").fetchone()
        if verdict != "ok":
            raise sqlite3.DatabaseError(verdict.splitlines()[-1])


def add_column(db: sqlite3.Connection, table: str, column: str) -> None:
    """Gives a table of an earlier release an integer column, which is null in its rows."""
    if column not in [row[1] for row in db.execute(f"PRAGMA table_info({table})")]:
        db.execute(f"ALTER TABLE {table} ADD COLUMN {column} INTEGER")


def open_or_replace(path: Path, make: Callable[[Path], T], announce: Callable[[str], None]) -> T:
    """`make` must close the file when it fails."""
    try:
        # SQLite would take it for a new file, write over it, and delete its log.
        cut = path.is_file() and path.stat().st_size < HEADER_BYTES
        if cut and (path.stat().st_size or Path(f"{path}-wal").exists()):
            raise sqlite3.DatabaseError("it is cut short")
        return make(path)
    except FAULTS as error:
        if not is_damage(error, path):
            raise
        announce(set_aside(path, error))
    return make(path)


def set_aside(path: Path, cause: Exception) -> str:
    """Renames a closed file, never onto an earlier one, and says so in a sentence."""
    prefixes = (f"damaged-{n}-" if n > 1 else "damaged-" for n in itertools.count(1))
    names = [path.name + end for end in ("-wal", "-shm", "-journal", "")]
    prefix = next(p for p in prefixes if not any(path.with_name(p + n).exists() for n in names))
    for name in names:
        if path.with_name(name).exists():
            path.with_name(name).rename(path.with_name(prefix + name))
    return f"{path} is damaged ({cause}): it is kept as {prefix}{path.name}, and a new one is begun"
