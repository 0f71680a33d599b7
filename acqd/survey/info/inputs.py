"""Finds out what a file or folder is."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from acqd.errors import InputError
from acqd.formats.series import stationxml
from acqd.formats.series.files import format_of, series_in
from acqd.formats.series.setup import split_choice
from acqd.formats.series.source import Hints
from acqd.formats.soundings.csamt_avg import is_controlled_source
from acqd.formats.soundings.files import READERS
from acqd.store.edits import EditedRun, is_part, parts_at
from acqd.store.verify import find_runs
from acqd.survey.info.documents import (
    of_calibration,
    of_csamt,
    of_mtu_table,
    of_sounding,
    of_stationxml,
)
from acqd.survey.info.lines import (
    Description,
)
from acqd.survey.info.recordings import of_run, of_series

_MAX_FILES_SHOWN = 200


def describe(name: str, hints: Hints) -> Iterator[Description]:
    """One for each station, run or file. `name` may end in `#` and a station or table."""
    path, choice = split_choice(name)
    if not path.exists():
        raise InputError(f"{path}: there is no such file or folder")
    if not path.is_dir():
        yield from _file(name, path, choice, hints)
    elif runs := _runs_in(path):
        yield from map(of_run, runs)
    else:
        kind = format_of(series[0]).name if (series := series_in(path)) else ""
        if kind in ("", "text", "MTH5"):
            yield from _mixed_folder(name, path, kind == "text", hints)
        else:
            yield from _folder_of_series(name, series, hints)


def _runs_in(folder: Path) -> list[EditedRun]:
    try:
        runs = [folder] if is_part(folder) else find_runs(folder)
    except InputError:
        return []
    return [part for run in runs for part in parts_at(run)]


def _folder_of_series(name: str, series: Sequence[Path], hints: Hints) -> Iterator[Description]:
    tables_only = all(path.suffix.lower() == ".tbl" for path in series)
    yield from map(of_mtu_table, series) if tables_only else of_series(name, hints)


def _mixed_folder(name: str, folder: Path, series: bool, hints: Hints) -> Iterator[Description]:
    """Text files are one station's if they all are series. Otherwise each file stands alone."""
    files = [path for path in sorted(folder.rglob("[!.]*")) if path.is_file()]
    if not files:
        raise InputError(f"{folder}: the folder is empty")
    if series and (found := _attempt(lambda own: of_series(name, own), hints, [])):
        yield from found
        return
    for path in files[:_MAX_FILES_SHOWN]:
        try:
            yield from _file(str(path), path, None, replace(hints, labels={}))
        except InputError as error:
            yield Description(str(path), "not understood", str(error).split("\n"))
    if len(files) > _MAX_FILES_SHOWN:
        hints.warn(f"{folder}: only the first {_MAX_FILES_SHOWN} of {len(files)} files are shown")


def _attempt(
    read: Callable[[Hints], Iterable[Description]], hints: Hints, faults: list[str]
) -> list[Description]:
    """A reading that fails adds its fault, and leaves no warnings."""
    warnings: list[str] = []
    try:
        found = list(read(replace(hints, warn=warnings.append, labels={})))
    except InputError as error:
        faults.append(str(error))
        return []
    for warning in warnings:
        hints.warn(warning)
    return found


def _file(name: str, path: Path, choice: str | None, hints: Hints) -> Iterable[Description]:
    suffix = path.suffix.lower()
    if suffix == ".tbl":
        return [of_mtu_table(path)]
    if format_of(path).name != "text":
        return of_series(name, hints)
    if suffix == ".xml" and stationxml.is_stationxml(path):
        return [of_stationxml(path, hints)]
    if suffix == ".avg" and is_controlled_source(path):
        return [of_csamt(path)]
    if suffix in READERS and suffix != ".csv":
        return [of_sounding(path, hints)]
    readings: dict[str, Callable[[Hints], Iterable[Description]]] = {
        "a sounding": lambda own: [of_sounding(path, own)],
        "a time series": lambda own: of_series(name, own),
        "a calibration": lambda own: [of_calibration(path, choice, own)],
    }
    faults: dict[str, list[str]] = {}
    for kind, read in readings.items():
        if kind == "a sounding" and suffix != ".csv":
            continue
        if found := _attempt(read, hints, faults.setdefault(kind, [])):
            return found
    causes = {kind: fault.removeprefix(str(path)) for kind, (fault,) in faults.items()}
    if len(set(causes.values())) == 1:
        raise InputError(faults["a time series"][0])
    lines = (f"as {kind}{cause}" for kind, cause in causes.items())
    raise InputError("\n  ".join([f"{path} cannot be read", *lines]))
