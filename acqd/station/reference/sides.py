"""Keeps the sender's and the receiver's files open, through damage, swaps and failing disks."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from acqd.station.config.settings import ReferenceSettings
from acqd.station.reference.receiver import NEWEST_ROW, Receiver
from acqd.station.reference.sender import Sender
from acqd.store.absence import Absence
from acqd.store.coefficients import reference_file
from acqd.store.folder import StationFolder
from acqd.store.replaceable import FAULTS, is_damage, open_or_replace, set_aside
from acqd.store.writer import RunWriter

LOG_FILE = "reference-log.db"
MOST_REPLACED = 3
"""Files in one run. A disk that damages more is not helped by new ones."""

Side = Sender | Receiver


class Sides:
    """Either is None while the station does not have that role, or its file cannot be used."""

    def __init__(
        self,
        settings: ReferenceSettings,
        folder: StationFolder,
        announce: Callable[[str], None],
        on_sender: Callable[[Sender], None],
    ) -> None:
        """`on_sender` is called whenever the log has been opened."""
        self._settings, self._folder = settings, folder
        self._announce, self._on_sender = announce, on_sender
        self.writer: RunWriter | None = None
        self.sender: Sender | None = None
        self.receiver: Receiver | None = None
        self.abandoned: list[Side] = []
        """Those whose files have gone. They gather windows for their successors."""
        self.errors: dict[type, str] = {}
        self._log_file, self._absence, self._replaced = folder.path / LOG_FILE, Absence(0.0), 0

    @property
    def open(self) -> list[Side]:
        return [side for side in (self.sender, self.receiver) if side]

    def begin(self, writer: RunWriter) -> None:
        self.writer, self._replaced, self.errors, self.abandoned = writer, 0, {}, []

    def end(self) -> None:
        """The sender outlives the run."""
        if self.receiver:
            self.receiver.close()
        self.writer = self.receiver = None
        self.abandoned = [side for side in self.abandoned if isinstance(side, Sender)]

    def close(self) -> None:
        if self.sender:
            self.sender.close()
            self.sender = None

    def open_sender(self) -> None:
        self.sender, keep_bytes = None, self._settings.keep_mb * 1e6
        with self.guarded():
            self.sender = open_or_replace(
                self._log_file, lambda path: Sender(path, keep_bytes), self._announce
            )
            self._on_sender(self.sender)

    def open_receiver(self, counters: dict[str, int]) -> None:
        self.receiver = None
        with self.guarded():
            self.receiver = open_or_replace(
                self._received_file, lambda p: Receiver(p, counters, self._announce), self._announce
            )

    def follow_files(self, now_s: float) -> None:
        """Let go of files that were removed or replaced, and open what comes back."""
        away = self._folder.away or bool(self.writer and self.writer.away)
        if self.open and (away or any(side.opened.moved for side in self.open)):
            for side in self.open:
                side.abandon()
                self.abandoned.append(side)
            self.sender, self.receiver, self._absence = None, None, Absence(now_s)
        paths = [side.opened.path for side in self.abandoned]
        if paths and not away and self._absence.settled(paths, now_s):
            self.abandoned = [old for old in self.abandoned if not self._reopen(old)]

    @contextmanager
    def guarded(self, side: Side | None = None) -> Iterator[None]:
        """`side` is the one whose file is in use."""
        try:
            try:
                yield
            except FAULTS as error:
                if not (side and self._replace(side, error)):
                    raise
        except (*FAULTS, OSError) as error:
            if not self.errors:
                self._announce(f"cannot keep reference coefficients on disk: {error}")
            self.errors[type(side)] = str(error)
        else:
            self.errors.pop(type(side), None)

    def _reopen(self, old: Side) -> bool:
        if isinstance(old, Sender):
            self.open_sender()
            if self.sender:
                self.sender.take_over(old)
            return self.sender is not None
        self.open_receiver(old.paired | {NEWEST_ROW: 2**62})  # the engine repeats no window
        if self.receiver:
            self.receiver.take_over(old)
        return self.receiver is not None

    @property
    def _received_file(self) -> Path:
        assert self.writer
        assert self._settings.station
        return reference_file(self.writer.path, self._settings.station)

    def _replace(self, side: Side, cause: Exception) -> bool:
        """A damaged file is set aside. What it held can be had again, or has a new log."""
        path = self._log_file if isinstance(side, Sender) else self._received_file
        if self._replaced >= MOST_REPLACED or not is_damage(cause, path):
            return False
        self._replaced += 1
        side.close()
        if isinstance(side, Receiver):
            self.receiver = None
            self._announce(set_aside(path, cause))
            self.open_receiver(side.paired)
        else:
            self.sender = None
            self._announce(set_aside(path, cause))
            self.open_sender()
            if self.sender and self.writer:
                self.sender.begin(self.writer.name)
        return True
