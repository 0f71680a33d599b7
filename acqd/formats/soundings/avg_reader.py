"""Reads one natural-source site from a Zonge AVG file, as MTEdit writes it."""

import contextlib
import math
import re
from pathlib import Path

import numpy as np

from acqd.errors import InputError
from acqd.estimate.sounding import ELEMENTS, MISSING, Site, Sounding
from acqd.formats.site import possible
from acqd.formats.soundings.unset import without_unset
from acqd.formats.text.cells import number
from acqd.formats.text.encoding import read_text

_PAIRS = dict(zip(("exhx", "exhy", "eyhx", "eyhy", "hzhx", "hzhy"), ELEMENTS, strict=True))
_RADIANS = {"mrad": 1e-3, "rad": 1.0, "deg": math.pi / 180}
Row = tuple[dict[str, str], dict[str, float]]
"""The keywords in force, and the row's cells by their headings."""


def read_rows(path: Path) -> list[Row]:
    keys: dict[str, str] = {}
    rows: list[Row] = []
    header: list[str] = []
    for place, line in enumerate(map(str.strip, read_text(path).split("\n")), 1):
        cells = re.split(r"\s*[,;]\s*" if re.search("[,;]", line) else r"\s+", line.rstrip(",;"))
        if key := re.match(r"\$\s*([^=]*?)\s*=\s*(.*)", line):
            keys = keys | {key[1].lower(): key[2].strip('"')}
        elif not re.match(r"[\w*]", line):
            continue
        elif "freq" in map(str.lower, cells):
            header = [cell.lower() for cell in cells]
        elif header:
            if "comp" in header[: len(cells)]:  # the old layout names the component in each row
                at = header.index("comp")
                keys, cells[at] = keys | {"rx.cmp": cells[at]}, "*"
            try:
                values = [math.nan if cell.startswith("*") else number(cell) for cell in cells]
                rows.append((keys, dict(zip(header, values, strict=True))))
            except ValueError:
                raise InputError(
                    f"{path}, line {place}: needs {len(header)} numbers, but has {line[:60]!r}"
                ) from None
    if not rows or not ({"z.mag", "z.phz"} <= set(header) or is_controlled(rows)):
        raise InputError(f"{path}: an AVG file needs rows under the headings Freq, Z.mag and Z.phz")
    return rows


def is_controlled(rows: list[Row]) -> bool:
    keys, cells = rows[0]
    return "amps" in cells or keys.get("survey.type", "").upper().startswith("CS")


def radians_in(path: Path, keys: dict[str, str]) -> float:
    """The size of the phases' unit."""
    if (unit := keys.get("unit.phase", "mrad").lower()[:4].rstrip("ri")) not in _RADIANS:
        raise InputError(f"{path}: phases must be in mrad, rad or deg, not {unit!r}")
    return _RADIANS[unit]


def read_avg(path: Path) -> tuple[Sounding, Site]:
    if is_controlled(rows := read_rows(path)):
        raise InputError(
            f"{path}: this is a controlled-source survey, whose impedances are not those "
            "of a plane wave; use `acqd csamt`"
        )
    rows = [(keys, cells) for keys, cells in rows if cells.get("freq", 0) > 0]
    frequency = sorted({cells["freq"] for _, cells in rows})
    places = {hertz: place for place, hertz in enumerate(frequency)}
    value, error = np.full((len(places), 6), MISSING), np.full((len(places), 6), np.nan)
    skipped = np.zeros(len(places), dtype=bool)
    seen, warnings = set(), []
    for keys, cells in rows:
        name = keys.get("rx.cmp", "").lower()
        if (name := _PAIRS.get(name, name)) not in ELEMENTS:
            warnings.append(f"the component {keys.get('rx.cmp', '')!r} is not used")
            continue
        if (at := (places[cells["freq"]], ELEMENTS.index(name))) in seen:
            raise InputError(
                f"{path}: {name.title()} at {cells['freq']:g} Hz comes twice, as on a line of "
                "stations; save each station in a file of its own"
            )
        seen.add(at)
        radians = radians_in(path, keys)
        size = cells.get("z.mag", math.nan)
        # The resistivity has one unit whatever those of E and B are.
        if name[0] == "z" and (rho := cells.get("ares.mag", 0)) > 0:
            from_rho = math.sqrt(5 * cells["freq"] * rho)
            size = size if abs(size / from_rho - 1) < 0.01 else from_rho
        value[at] = size * np.exp(1j * radians * cells.get("z.phz", math.nan))
        relative = cells.get("ares.%err", math.nan) / 200 if name[0] == "z" else math.nan
        if math.isnan(relative):
            relative = radians * cells.get("z.perr", math.nan)
        # The file's errors are those of amplitude or phase alone, and not of the complex value.
        error[at] = math.sqrt(2) * size * relative
        if cells.get("skp", 2) < 2 or 0 in (cells.get("z.mwgt"), cells.get("z.pwgt")):
            skipped[at[0]] = True
    if skipped.any():
        warnings.append(
            f"at {skipped.sum()} of {len(skipped)} periods a value is marked as skipped, "
            "so they count as poor"
        )
    keys = rows[0][0] if rows else {}
    heading, _, roll = [*_numbers(keys.get("rx.hpr", "")), *[math.nan] * 3][:3]
    if not abs(heading) <= 360:
        heading = 0
        warnings.append("the axes' azimuth is unset, so x counts as north")
    if abs(roll) < 90:
        warnings.append("Rx.HPR says that z points up, but the values are taken as if it were down")
    latitude, longitude = ([*_numbers(keys.get(f"gps.{k}", "")), None][0] for k in ("lat", "lon"))
    name = keys.get("stn.name") or keys.get("rx.stn") or keys.get("rx.gdpstn") or path.stem
    site = possible(
        Site(name=name, latitude_deg=latitude, longitude_deg=longitude), warnings.append
    )
    sounding = Sounding.of(
        1 / np.array(frequency),
        z=value[:, :4].reshape(-1, 2, 2),
        z_err=error[:, :4].reshape(-1, 2, 2),
        tipper=value[:, 4:],
        tipper_err=error[:, 4:],
        rotation_deg=heading,
        ceiling=np.where(skipped, "poor", "good"),
        cause=np.where(skipped, "inconsistent", ""),
        warnings=tuple(warnings),
    )
    return without_unset(sounding), site


def _numbers(text: str) -> list[float]:
    with contextlib.suppress(ValueError):
        return [number(cell) for cell in re.findall(r"[^\s,;]+", text)]
    return [math.nan]
