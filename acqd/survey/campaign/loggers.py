"""The records among loggers' files: one for each place in a folder."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from acqd.analysis.distance import distance_m
from acqd.errors import InputError
from acqd.estimate.sounding import Site
from acqd.formats.series.files import FORMATS, read_sources
from acqd.formats.series.setup import Setup
from acqd.formats.series.source import Hints, Source
from acqd.survey.campaign.records import LeftOut, Record, digest, label_of, stamps
from acqd.survey.campaign.sheet import setup_of
from acqd.survey.campaign.sites import SAME_PLACE_M
from acqd.survey.campaign.times import union

_NOTE_BYTES = 100_000
"""A text file below this size that is no time series is a note, and not a damaged record."""
_LOGGERS_OWN = re.compile(r"(meas|run)_\d.*|data\d*|\d{4}-?\d\d-?\d\d.*", re.IGNORECASE)
"""Folders that a logger names, and not the crew."""


def series_among(paths: Sequence[Path]) -> list[Path]:
    """Those of the first kind, as in a replay."""
    kinds = ([path for path in paths if kind.is_name(path)] for kind in FORMATS)
    return next(filter(None, kinds), [])


def records_of_files(folder: Path, files: Sequence[Path], root: Path) -> list[Record | LeftOut]:
    setup, used = setup_of(folder, root)
    found: list[Record | LeftOut] = []
    sources = []
    texts = files[0].suffix.lower() == ".txt"
    taken = set(files)
    rest = [path for path in sorted(folder.glob("[!.]*")) if path not in taken]
    for path in series_among([path for path in rest if path.suffix.lower() != ".txt"])[:1]:
        why = f"only one kind of file in a folder is read, here that of {files[0].name}"
        found.append(LeftOut(label_of(path, root), why))
    for paths in [[path] for path in files] if texts else [list(files)]:
        hints = Hints(rate_hz=setup.rate_hz, columns=setup.columns, warn=lambda _: None)
        try:
            sources += read_sources(list(map(str, paths)), hints)
        except InputError as error:
            if not texts:
                raise
            failed = paths[0].stat().st_size > _NOTE_BYTES
            why = str(error) if failed else f"it is not read as a time series: {error}"
            found.append(LeftOut(label_of(paths[0], root), why, failed=failed))
    if not (sources or texts):
        raise InputError(f"{folder}: there are no magnetic or electric samples")
    places = _by_place(sources, loose=folder == root)
    for group in places:
        stems = {source.path.stem for source in group}
        if texts:
            own = sorted({source.path for source in group})
        else:
            own = [path for path in files if len(places) == 1 or path.stem in stems]
        whole = len(places) == 1 and folder != root
        label = label_of(folder if whole else own[0], root)
        if not (setup.start or all(source.dated for source in group)):
            why = "the files tell no date: give `start` in a site.toml beside them"
            found.append(LeftOut(label, why, failed=True))
            continue
        name = _stated_name(group[0]) or (_crews_name(folder, root) if whole else own[0].stem)
        # A logger keeps its calibration and its settings beside the series.
        beside = [path for path in folder.iterdir() if path.is_file()] if whole else []
        found.append(_record(label, folder, name, group, own, setup, {*used, *own, *beside}))
    return found


def _record(
    label: str,
    folder: Path,
    name: str,
    sources: Sequence[Source],
    files: Sequence[Path],
    setup: Setup,
    used: set[Path],
) -> Record:
    stated = max((s for s in sources if s.site), key=lambda s: s.samples, default=sources[0]).site
    site = replace(stated or Site(name=name), **{"name": name, **setup.site})
    shift_s = setup.start.timestamp() if setup.start else 0
    starts_s = [float(source.start_s) + (0 if source.dated else shift_s) for source in sources]
    lengths_s = [float(source.samples / source.rate_hz) for source in sources]
    with files[0].open("rb") as file:
        opening = file.read(1 << 16)
    return Record(
        label=label,
        folder=folder,
        site=site,
        times=union((s, s + length) for s, length in zip(starts_s, lengths_s, strict=True)),
        channels=frozenset(channel.name for source in sources for channel in source.channels),
        rates_hz=tuple(sorted({source.rate_hz for source in sources})),
        identity=digest(files[0].name, opening, starts_s[0]),
        fingerprint=digest(label, stamps(used)),
        stored=sum(path.stat().st_size for path in files),
        referenced_live=any(c.name == "rx" for source in sources for c in source.channels),
        files=tuple(map(str, files)),
        setup=setup,
    )


def _stated_name(source: Source) -> str:
    """Where a file names no station, its reader falls back on the file's or its folder's name."""
    name = source.site.name if source.site else ""
    return "" if name in (source.path.stem, source.path.resolve().parent.name) else name


def _crews_name(folder: Path, root: Path) -> str:
    while folder.parent != root and _LOGGERS_OWN.fullmatch(folder.name):
        folder = folder.parent
    return folder.name


def _by_place(sources: Sequence[Source], loose: bool) -> list[list[Source]]:
    """`loose` files have no folder of their own, so those that tell no site are one site each."""

    def alike(one: Source, other: Source) -> bool:
        if not (one.site and other.site):
            return not loose or one.path == other.path
        apart_m = distance_m(one.site, other.site) or 0
        return _stated_name(one) == _stated_name(other) and apart_m <= SAME_PLACE_M

    places: list[list[Source]] = []
    for source in sorted(sources, key=lambda source: (source.site is None, source.start_s)):
        if home := next((place for place in places if alike(source, place[0])), None):
            home.append(source)
        else:
            places.append([source])
    return places
