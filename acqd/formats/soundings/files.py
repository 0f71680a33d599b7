"""Soundings to and from files, in the format that the suffix names."""

import csv
import io
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from acqd.dsp.recording import Channel
from acqd.errors import InputError
from acqd.estimate.sounding import COLUMNS, QUALITIES, Site, Sounding
from acqd.formats.atomic import replacing
from acqd.formats.site import possible
from acqd.formats.soundings.avg_reader import read_avg
from acqd.formats.soundings.edi_reader import read_edi
from acqd.formats.soundings.edi_writer import edi_text
from acqd.formats.soundings.emtf_xml import read_xml, xml_text
from acqd.formats.soundings.j_reader import read_j
from acqd.formats.soundings.unset import doubts, without_unset
from acqd.formats.soundings.z_reader import read_z
from acqd.formats.text.table import TextTable

SUFFIXES = (".csv", ".edi", ".xml")
"""Those that are written. `READERS` has those that are read."""


def _suffix(path: Path, known: Collection[str] = SUFFIXES) -> str:
    if path.suffix.lower() not in known:
        raise InputError(f"{path}: a sounding's file must end in one of {', '.join(known)}")
    return path.suffix.lower()


def write_sounding(
    path: Path | str,
    sounding: Sounding,
    site: Site,
    channels: Sequence[Channel] = (),
    spectra: bool = False,
) -> None:
    """Replaces the file in one step. The sounding keeps its axes.

    `channels` give the sensors' azimuths and dipole lengths; `spectra` adds a section of
    cross-powers to an EDI file.
    """
    site = possible(site, lambda _: None)
    match _suffix(path := Path(path)):
        case ".edi":
            text = edi_text(sounding, site, channels, spectra)
        case ".xml":
            text = xml_text(sounding, site, channels)
        case _:
            text = _csv_text(sounding)
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8")


def read_sounding(path: Path | str) -> tuple[Sounding, Site]:
    """A sounding from this or another program, by ascending period, in the file's axes."""
    path = Path(path)
    sounding, site = READERS[_suffix(path, READERS)](path)
    if np.isnan(sounding.z).all() and np.isnan(sounding.tipper).all():
        raise InputError(f"{path}: the file holds no impedance and no tipper")
    if not (np.isfinite(sounding.period_s) & (sounding.period_s > 0)).all():
        raise InputError(f"{path}: every period must be a number above zero")
    warnings = [*sounding.warnings, *doubts(sounding)]
    site = possible(site, warnings.append)
    sounding = replace(sounding, warnings=tuple(dict.fromkeys(warnings)))
    return sounding.take(sounding.period_s.argsort(kind="stable")), site


def _csv_text(sounding: Sounding) -> str:
    text = io.StringIO()
    writer = csv.DictWriter(text, COLUMNS, lineterminator="\n")
    writer.writeheader()
    writer.writerows(row | {"referenced": int(row["referenced"])} for row in sounding.rows())
    return text.getvalue()


def _read_csv(path: Path) -> tuple[Sounding, Site]:
    table = TextTable(path)
    quality, reason = table.words("quality"), table.words("reason")
    place, found = table.column("period_s"), table.rows()
    for line in found.lines[~(found.values[:, place] > 0)]:
        raise table.fault(line, "the period must be a number above zero")
    rows = [
        {name: value for name, value in zip(table.names, row, strict=False) if np.isfinite(value)}
        for row in found.values
    ]
    unknown = []
    for row, line in zip(rows, found.lines.tolist(), strict=True):
        row.update(quality=quality.get(line, "").lower(), reason=reason.get(line, ""))
        if row["quality"] not in ("", *QUALITIES):
            unknown.append(f"line {line}: the quality {row.pop('quality')[:40]!r}")
    warnings = [f"{each} is not good, fair or poor, so such cells are ignored" for each in unknown]
    sounding = Sounding.from_rows(rows, warnings=tuple(warnings[:1]))
    # Every run's file is called sounding.csv, so its folder is the better name.
    name = path.resolve().parent.name if path.stem == "sounding" else path.stem
    return without_unset(sounding), Site(name=name)


READERS = {
    ".csv": _read_csv,
    ".edi": read_edi,
    ".xml": read_xml,
    ".j": read_j,
    **dict.fromkeys((".zmm", ".zrr", ".zss"), read_z),
    ".avg": read_avg,
}
