"""A station's folder of runs, which one daemon at a time may hold."""

import json
import os
import re
import shutil
import sqlite3
import threading
from contextlib import suppress
from datetime import UTC, datetime
from itertools import count
from pathlib import Path
from typing import Any, BinaryIO, Self

from acqd import __version__
from acqd.errors import AcqdError, InputError
from acqd.estimate.settings import Processing
from acqd.estimate.sounding import Site
from acqd.formats.atomic import replacing, sync
from acqd.store import files, index, journal
from acqd.store.absence import Absence, Opened
from acqd.store.audit import DAMAGE
from acqd.store.policy import DiskPolicy
from acqd.store.reader import Run
from acqd.store.secrets import scrubbed
from acqd.store.writer import RunWriter

LARGEST_READ = 2**20
LOCK = ".lock"
CURRENT = ".current"
"""Names the newest run, which its name cannot tell after the clock has stepped back."""


def checked_name(name: str, what: str) -> str:
    """A name that is safe as one part of a path."""
    if not re.fullmatch(r"[A-Za-z0-9_-][A-Za-z0-9_.-]{0,127}", name):
        raise InputError(
            f"{name[:80]!r} cannot be the name of a {what}: use letters, digits, '_', '-' and '.'"
        )
    return name


class StationFolder:
    """`data/station`. The kernel drops the lock when its holder dies, so it is never stale."""

    def __init__(self, data: Path, station: str, policy: DiskPolicy | None = None) -> None:
        self.station = checked_name(station, "station")
        self.path = Path(data) / station
        self._policy = policy or DiskPolicy()
        self._locking = threading.Lock()
        self._absence: Absence | None = None
        self._lock = self._locked()
        self._opened = Opened(self.path / LOCK)

    @property
    def away(self) -> bool:
        """Whether `look` has missed the folder, and has not yet seen it back and at rest."""
        return self._absence is not None

    def look(self, now_s: float, written: Path | None) -> bool:
        """Let go of a folder that has gone. Returns True at the moment when it is held again.

        `written` is the run that is being written, and so will never lie still.
        """
        with self._locking:
            if self._lock.closed or self._opened.moved:
                self._absence = self._absence or Absence(now_s)
                self.close()  # so that the disk can be unmounted
        if self._absence is None or self._opened.disk_away or not self.path.exists():
            return False
        others = (path for path in self.path.rglob("[!.]*") if written not in path.parents)
        if not self._absence.settled(others, now_s):
            return False
        self._hold()
        self._absence = None
        return True

    def _locked(self) -> BinaryIO:
        import fcntl  # Windows lacks it, and still loads this module for `acqd check`

        self.path.mkdir(parents=True, exist_ok=True)
        lock = (self.path / LOCK).open("a+b", buffering=0)
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            with lock:
                holder = os.pread(lock.fileno(), 20, 0).decode(errors="replace")
            raise AcqdError(
                f"{self.path} is locked by another acqd (process {holder or 'unknown'}): "
                "stop that one, or use another station name or data folder"
            ) from None
        with suppress(OSError):  # only a courtesy, for which a full disk has no room
            lock.truncate(0)
            lock.write(str(os.getpid()).encode())
        return lock

    def _hold(self) -> None:
        """Lock the folder again if it was replaced, or its disk was mounted anew."""
        with self._locking:
            if self._opened.disk_away:
                raise AcqdError(f"the disk of {self.path} is not mounted")
            if self._lock.closed or self._opened.moved:
                self.close()
                self._lock = self._locked()
                self._opened = Opened(self.path / LOCK)

    def _name_current(self, name: str) -> None:
        with replacing(self.path / CURRENT) as file:
            file.write_text(name)

    def _writer(self, path: Path) -> RunWriter:
        def reopened() -> None:
            self._hold()
            self._name_current(path.name)

        writer = RunWriter(path, self._policy)
        writer.on_reopen = reopened
        return writer

    def close(self) -> None:
        with suppress(OSError):
            self._lock.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def create_run(
        self,
        site: Site,
        settings: dict[str, Any],
        processing: Processing,
        now: datetime | None = None,
    ) -> RunWriter:
        """Begin a run that is named after the time. Its folder appears whole or not at all."""
        now = (now or datetime.now(UTC)).astimezone(UTC)
        names = (f"{now:%Y%m%dT%H%M%SZ}" + (f"-{n}" if n > 1 else "") for n in count(1))
        path = next(self.path / name for name in names if not (self.path / name).exists())
        manifest = {
            "format": index.FORMAT,
            "version": index.VERSION,
            "acqd": __version__,
            "station": self.station,
            "run": path.name,
            "created": now.isoformat(),
            "settings": scrubbed(settings),
        }
        draft = self.path / ".new-run"
        shutil.rmtree(draft, ignore_errors=True)
        try:
            self._hold()
            (draft / "raw").mkdir(parents=True)
            with replacing(draft / index.MANIFEST) as file:
                file.write_text(json.dumps(manifest, indent=2))
            files.create(draft, manifest)
            writer = RunWriter(draft, self._policy)
            writer.set_site(site)
            writer.append(processing)
            writer.close(finished=False)
            if writer.status.error:
                raise OSError(writer.status.error)
            self._name_current(path.name)
            draft.rename(path)
            sync(self.path)
            return self._writer(path)
        except (OSError, sqlite3.Error) as error:
            raise AcqdError(f"cannot begin a run in {self.path}: {error}") from error

    def resume_run(self) -> RunWriter | None:
        """The newest run, repaired, unless it was finished.

        Raises `AcqdError` if that run is beyond repair; a new one can still be created.
        """
        if (path := self._newest_run()) is None:
            return None
        with suppress(*DAMAGE, OSError):
            if Run(path).finished:
                return None
        try:
            writer = self._writer(path)
            if not writer.run.finished:
                return writer
            writer.close(finished=False)
        except (*DAMAGE, OSError) as error:
            raise AcqdError(f"cannot resume {path}: {error}") from error
        return None

    def _newest_run(self) -> Path | None:
        """The one that `CURRENT` names or, if that names none, the last by its name."""
        runs = {path.name: path for path in self.path.glob("[!.]*/") if index.is_run(path)}
        named = ""
        with suppress(OSError):
            named = (self.path / CURRENT).read_text(errors="replace").strip("\0")
        return runs.get(named) or max(runs.values(), default=None)

    def runs(self) -> list[dict[str, Any]]:
        """A summary of each run, oldest first."""
        return [_summary(path) for path in sorted(self.path.glob("[!.]*/")) if index.is_run(path)]

    def files(self, run: str) -> dict[str, int]:
        """The names and sizes of a run's files, to `read`.

        Raw files only grow, but the others cannot be copied piece by piece while they change.
        Those of an open run are frozen now, and `read` serves them so until the next call.
        """
        folder = self._run_folder(run)
        _take_snapshots(folder)
        names = [path.relative_to(folder).as_posix() for path in sorted(folder.rglob("*"))]
        served = {name: _served(folder, name) for name in names}
        return {name: path.stat().st_size for name, path in served.items() if path}

    def read(self, run: str, name: str, offset: int, size: int) -> bytes:
        if not (0 <= offset < 2**62 and 0 < size <= LARGEST_READ):
            raise InputError(f"reading needs an offset from 0 and a size up to {LARGEST_READ}")
        path = _served(self._run_folder(run), name)
        if path is None:
            raise InputError(f"run {run} has no file {name[:80]!r}")
        with path.open("rb") as file:
            return os.pread(file.fileno(), size, offset)

    def _run_folder(self, run: str) -> Path:
        folder = self.path / checked_name(run, "run")
        if not (folder / index.MANIFEST).is_file():
            raise InputError(f"station {self.station} has no run {run}")
        return folder


def _summary(path: Path) -> dict[str, Any]:
    try:
        run = Run(path)
        site = run.site
        return {
            "run": path.name,
            "recorded_as": run.name,
            "site": site.name,
            "start": site.start and site.start.isoformat(),
            "end": site.end and site.end.isoformat(),
            "finished": run.finished,
            "bytes": sum(file.stat().st_size for file in path.rglob("[!.]*") if file.is_file()),
        }
    except (*DAMAGE, OSError) as error:
        return {"run": path.name, "error": str(error)}


def _snapshot_of(path: Path) -> Path:
    return path.with_name(f".snapshot-{path.name}")


def _take_snapshots(folder: Path) -> None:
    for old in (*folder.glob(".snapshot-*"), *folder.glob("raw/.snapshot-*")):
        old.unlink()
    if not any(folder.glob("*.db-wal")):
        return
    # In the order that leaves no row out, if the writer moves some into the index meanwhile.
    first = filter(None, (journal.newest_journal(folder), _served(folder, journal.PENDING)))
    others = (path for path in folder.iterdir() if _served(folder, path.name))
    paths = list(dict.fromkeys([*first, *others]))
    # The copies must not take the room that recording needs.
    if shutil.disk_usage(folder).free < 3 * sum(path.stat().st_size for path in paths):
        raise AcqdError(f"the disk has no room for a snapshot of {folder.name}: stop the run first")
    for path in paths:
        if path.suffix == ".db" and not path.name.startswith("damaged-"):
            index.copy(path, _snapshot_of(path))
        else:
            shutil.copyfile(path, _snapshot_of(path))


def _served(folder: Path, name: str) -> Path | None:
    """The file that holds `name`, if that is a visible file truly inside the folder."""
    visible = re.fullmatch(r"([\w-][\w.-]{0,127}/){0,4}[\w-][\w.-]{0,127}", name, re.ASCII)
    if not visible or name.endswith(("-wal", "-shm", "-journal")):
        return None
    path = folder / name
    if not path.is_file() or not path.resolve().is_relative_to(folder.resolve()):
        return None
    return _snapshot_of(path) if _snapshot_of(path).exists() else path
