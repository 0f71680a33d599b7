"""The files of a folder as they grow, through the readers of a replay."""

import os
import struct
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from fnmatch import fnmatch
from fractions import Fraction
from pathlib import Path

from acqd import hal
from acqd.formats.series.dataloggers.atss import read_atss
from acqd.formats.series.dataloggers.mtu5c import read_mtu5c
from acqd.formats.series.files import FORMATS, MAX_FILES, Reader, format_of
from acqd.formats.series.loggers import is_iaga, is_lemi, read_iaga, read_lemi
from acqd.formats.series.source import BURSTS, Hints, Source
from acqd.formats.text.table import TextTable

SETTLED_S = 10.0
"""What is wrong with a file for less than this is a write or a copy in progress."""
OLDER_S = 86_400
"""A file last changed this long before the samples that are wanted cannot hold them, even if its
time is that of another zone."""
_JUST_BEGUN = ("holds no complete row", "one row is no time series")
KINDS = ".atss, LEMI text, miniSEED, IAGA-2002 and Phoenix MTU-5C"


def _read_text(paths: Sequence[Path], hints: Hints) -> list[Source]:
    """Other tables are not read, since a last row that is half written cannot be told in them."""
    if is_iaga(table := TextTable(paths[0])):
        return [read_iaga(table, hints)]
    if is_lemi(table):
        return [read_lemi(table, hints)]
    raise hal.InputError(f"{paths[0]} is neither LEMI text nor IAGA-2002")


_READERS: dict[str, Reader] = {
    "Metronix .atss": read_atss,
    "Phoenix MTU-5C": read_mtu5c,
    "miniSEED": next(kind.read for kind in FORMATS if kind.name == "miniSEED"),
    "text": _read_text,
}


@dataclass
class File:
    path: Path
    stamp: tuple[int, ...] = ()
    """Changes whenever the file grows or is replaced."""
    sources: list[Source] = field(default_factory=list)
    """From its last reading, until they are taken."""
    failure: str = ""
    remarks: list[str] = field(default_factory=list)
    remarked_s: dict[str, float] = field(default_factory=dict)
    """Since when each remark has stood, by its cause."""

    @contextmanager
    def reading(self) -> Iterator[None]:
        """A file may be cut off anywhere, or vanish. It is then tried again."""
        try:
            yield
        except hal.InputError as error:
            if not str(error).endswith(_JUST_BEGUN):
                self.failure = str(error)
        except (OSError, struct.error) as error:
            self.failure = f"{self.path}: {getattr(error, 'strerror', 'the header is cut off')}"


class Folder:
    def __init__(self, path: Path, pattern: str | None, columns: Sequence[str]) -> None:
        self.path, self._pattern, self._columns = path, pattern, columns
        self.files: dict[Path, File] = {}
        self._stamps: dict[Path, tuple[int, ...]] = {}
        self.too_old = 0
        """How many files the last look passed over for their age."""

    def changed(self, needed_from_s: Fraction) -> list[File]:
        """Those that are new or differ from their last reading, or that could not be read."""
        stamps, self.too_old = dict[Path, tuple[int, ...]](), 0
        for path, status in self._listed():
            if max(status.st_mtime, status.st_ctime) < needed_from_s - OLDER_S:
                self.too_old += 1
            elif status.st_size:
                stamps[path] = status.st_ino, status.st_size, status.st_mtime_ns
        if len(stamps) > MAX_FILES:
            raise hal.DeviceError(f"{self.path} has over {MAX_FILES} recent files; set `files`")
        self.files = {path: self.files.get(path) or File(path) for path in sorted(stamps)}
        self._stamps = stamps
        return [f for path, f in self.files.items() if f.stamp != stamps[path] or f.failure]

    def read(self, file: File, needed_from_s: Fraction) -> None:
        """Reads what describes the samples. They themselves are read as they are needed."""
        file.stamp, file.sources = self._stamps[file.path], []
        file.failure, file.remarks = "", []
        hints = Hints(columns=self._columns, warn=file.remarks.append, needed_from_s=needed_from_s)
        with file.reading():
            kind = format_of(file.path).name
            if kind not in _READERS:
                raise hal.InputError(f"{file.path} is {kind}, but only {KINDS} can be followed")
            sources = _READERS[kind]([file.path], hints)
            file.sources = [source for source in sources if source.stream != BURSTS]
            if len(file.sources) < len(sources):
                file.remarks.append(f"{file.path}: bursts are left to acqd replay")

    def report(self, now_s: float, warn_once: Callable[[str, str], None]) -> None:
        """Passes on the remarks that have settled. One that all files share is made once."""
        for file in self.files.values():
            texts = {text.partition(";")[0]: text for text in [*file.remarks, file.failure] if text}
            file.remarked_s = {cause: file.remarked_s.get(cause, now_s) for cause in texts}
            for cause, text in texts.items():
                if now_s - file.remarked_s[cause] >= SETTLED_S:
                    key = cause if text == file.failure else cause.replace(str(file.path), "")
                    warn_once(without_replay_options(text), key)

    def _listed(self) -> Iterator[tuple[Path, os.stat_result]]:
        """Hidden files and folders are where rsync and Syncthing keep what is unfinished."""
        try:
            next(self.path.iterdir(), None)
        except OSError as error:
            raise hal.DeviceError(f"{self.path}: {error.strerror}") from None
        for folder, inner, names in os.walk(self.path):
            inner[:] = [name for name in inner if not name.startswith(".")]
            for path in (Path(folder, name) for name in names if not name.startswith(".")):
                if self._is_wanted(path):
                    with suppress(OSError):  # it has just been renamed
                        yield path, path.stat()

    def _is_wanted(self, path: Path) -> bool:
        if self._pattern is None:
            return any(kind.is_name(path) for kind in FORMATS)
        described = path.suffix.lower() in (".json", ".xml")
        names = path.name, path.relative_to(self.path).as_posix()
        return not described and any(fnmatch(name, self._pattern) for name in names)


def without_replay_options(text: str) -> str:
    """The readers' advice names options of `acqd replay`, of which this driver has only one."""
    text = text.replace("--columns ", "the option columns=")
    cause, _, advice = text.rpartition("; ")
    return cause if cause and "--" in advice else text
