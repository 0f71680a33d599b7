"""Which files are time series, and the reader for each."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import NamedTuple

from acqd.errors import InputError
from acqd.formats.series.ats import read_ats
from acqd.formats.series.columns import read_npy, read_text_columns
from acqd.formats.series.dataloggers import atss, lemi423, mtu5a, mtu5c, nims, pr624, z3d
from acqd.formats.series.dataloggers.sensors import without_unset_azimuths
from acqd.formats.series.loggers import is_iaga, is_lemi, read_iaga, read_lemi
from acqd.formats.series.setup import split_choice
from acqd.formats.series.source import Hints, Source, choose_station
from acqd.formats.text.encoding import open_binary
from acqd.formats.text.table import TextTable

MAX_FILES = 50_000
_MARK_BYTES = 1024

Reader = Callable[[Sequence[Path], Hints], list[Source]]


class Format(NamedTuple):
    name: str
    read: Reader
    names: str = ""
    """A pattern for the names of its files, by which a folder is searched."""
    mark: bytes = b""
    """A pattern for the start of its files, which counts for more than their names."""

    def is_name(self, path: Path) -> bool:
        return bool(re.fullmatch(self.names, path.name, re.IGNORECASE))


def _each(read: Callable[[Path, Hints], list[Source]]) -> Reader:
    return lambda paths, hints: [source for path in paths for source in read(path, hints)]


def _logger(read: Reader) -> Reader:
    def checked(paths: Sequence[Path], hints: Hints) -> list[Source]:
        sources = read(paths, hints)
        if hints.station and sources:
            names = sorted({source.site.name for source in sources if source.site})
            name = choose_station(paths[0].parent, names, hints.station)
            sources = [source for source in sources if source.site and source.site.name == name]
        if sources and not any(s.site and s.site.latitude_deg is not None for s in sources):
            hints.warn(f"{sources[0].path} has no possible position; had the logger a GPS fix?")
        return without_unset_azimuths(sources, hints.warn)

    return checked


def _read_mth5(path: Path, hints: Hints) -> list[Source]:
    from acqd.formats.series.mth5 import read_mth5

    return read_mth5(path, hints)


def _read_miniseed(paths: Sequence[Path], hints: Hints) -> list[Source]:
    from acqd.formats.series.miniseed_reader import read_miniseed
    from acqd.formats.series.stationxml import epochs_near

    near = cache(epochs_near)
    return [source for path in paths for source in read_miniseed(path, hints, near(path.parent))]


def _read_text(path: Path, hints: Hints) -> list[Source]:
    table = TextTable(path)
    reader = read_iaga if is_iaga(table) else read_lemi if is_lemi(table) else read_text_columns
    return [reader(table, hints)]


_TEXT = Format("text", _each(_read_text), r".*\.txt")
FORMATS = (
    Format("Metronix .ats", _logger(_each(read_ats)), r".*\.ats"),
    # Version 3's mark, or version 2's sequence number, quality code and name.
    Format(
        "miniSEED",
        _read_miniseed,
        r".*\.(mseed3?|miniseed|msd|ms[23]?)",
        rb"MS\x03|[\d \0]{6}[DRQM][ \0][\w \0]{12}.?[\x07\x08]",
    ),
    Format("Metronix .atss", _logger(atss.read_atss), r".*\.atss"),
    Format(
        "Phoenix MTU-5C",
        _logger(mtu5c.read_mtu5c),
        r".*\.td_\d+k?|\d+_[\da-f]{8}_[\da-f]+_[\da-f]{8}\.bin",
        rb"[\x01\x02].\x80\x00(MTU|RXU)-",
    ),
    Format("Phoenix MTU-5A", _logger(mtu5a.read_mtu5a), r".*\.(tbl|ts[\dhl])"),
    Format("Zonge Z3D", _logger(z3d.read_z3d), r".*\.z3d", rb"\s*GPS Brd"),
    Format("LEMI-423", _logger(lemi423.read_lemi423), r".*\.b423", rb"%LEMI\W?423"),
    Format("NIMS", _logger(nims.read_nims), r"data\.bin|.*\.bnn", rb"(?i).*<--[^\n]*WIRE LENGTH"),
    Format("Earth Data PR6-24", pr624.read_pr624, pr624.NAME.pattern),
    _TEXT._replace(names=r".*\.(sec|min)"),
    _TEXT,
    Format("MTH5", _each(_read_mth5), r".*\.(h5|mth5)", rb"\x89HDF"),
    Format("NumPy", _each(lambda path, hints: [read_npy(path, hints)]), mark=rb"\x93NUMPY"),
)
"""Of those in one folder, the first is read. Loggers keep their logs as text beside the series."""


def format_of(path: Path) -> Format:
    with open_binary(path) as file:
        head = file.read(_MARK_BYTES)
    marked = (f for f in FORMATS if f.mark and re.match(f.mark, head, re.DOTALL))
    named = (f for f in FORMATS if f.is_name(path) and f.name not in ("miniSEED", "MTH5"))
    return next(marked, None) or next(named, _TEXT)


def series_in(folder: Path, warn: Callable[[str], None] = lambda _: None) -> list[Path]:
    """The files of one kind of time series in a folder and below it, if there are any."""
    found = [path for path in sorted(folder.rglob("[!.]*")) if path.is_file()]
    typed = [path for path in found if path.suffix.lower() == ".bin"]
    renamed = {path for path in typed[:100] if format_of(path).name == "NIMS"}
    kinds = [
        (kind, paths)
        for kind in FORMATS
        if (
            paths := [p for p in found if kind.is_name(p) or (kind.name == "NIMS" and p in renamed)]
        )
    ]
    for kind, paths in kinds[1:]:
        if kind is not _TEXT and kind.name != "MTH5":
            warn(f"{folder}: the {kinds[0][0].name} files are read, and not {paths[0].name}")
    return kinds[0][1] if kinds else []


def read_sources(files: Sequence[str], hints: Hints) -> list[Source]:
    """Each entry is a file or a folder, perhaps followed by `#` and a station in it."""
    named: dict[tuple[Path, str | None], None] = {}
    for path, station in map(split_choice, files):
        if not (inside := series_in(path, hints.warn) if path.is_dir() else [path]):
            raise InputError(
                f"{path}: the folder holds no logger's files, and no .mseed, .sec, .min, .txt or "
                ".h5 files; name a file of another kind itself"
            )
        named |= dict.fromkeys((file, station) for file in inside)
    if len(named) > MAX_FILES:
        raise InputError(f"a replay takes at most {MAX_FILES} files, not {len(named)}")
    groups: dict[tuple[Reader, str | None], list[Path]] = defaultdict(list)
    for path, station in named:
        groups[format_of(path).read, station].append(path)
    return [
        source
        for (read, station), paths in groups.items()
        for source in read(paths, replace(hints, station=station))
    ]
