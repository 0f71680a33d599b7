"""One station's controlled-source curve from a Zonge AVG file, in the old or the keyword layout."""

import cmath
import math
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path

from acqd.analysis.layered import OHMS_PER_FIELD_UNIT
from acqd.csamt.sounding import Curve, Point, Sources
from acqd.errors import InputError
from acqd.formats.soundings.avg_reader import Row, is_controlled, radians_in, read_rows
from acqd.formats.soundings.csamt import MOST_ROWS

_SIGNS = {"exhy": 1, "zxy": 1, "eyhx": -1, "zyx": -1}
"""So that the far field has a phase of +45°."""
_LISTED = 12


def is_controlled_source(path: Path) -> bool:
    return is_controlled(read_rows(path))


def stations_in(path: Path) -> dict[str, dict[str, list[Row]]]:
    """The rows by station and component."""
    stations: dict[str, dict[str, list[Row]]] = defaultdict(lambda: defaultdict(list))
    for keys, cells in read_rows(path):
        name = keys.get("rx.stn") or keys.get("rx.gdpstn") or path.stem
        name = f"{cells['station']:.10g}" if "station" in cells else name
        if 1e-6 <= cells["freq"] <= 1e6:
            stations[_plain(name)][keys.get("rx.cmp", "ExHy")].append((keys, cells))
    if not stations:
        raise InputError(f"{path}: no row has a frequency")
    return stations


def _plain(station: str) -> str:
    """150.0 and 150 are one station."""
    try:
        return f"{float(station):.10g}"
    except ValueError:
        return station.strip()


def _chosen(path: Path, choice: str | None, warn: Callable[[str], None]) -> tuple[int, list[Row]]:
    stations, (name, _, wanted) = stations_in(path), (choice or "").partition(",")
    names = list(stations)
    if (name := _plain(name) if name or len(names) > 1 else names[0]) not in stations:
        listed = names if len(names) <= _LISTED else [*names[: _LISTED - 2], "...", names[-1]]
        raise InputError(
            f"{path}: choose one of the stations {', '.join(listed)}, as in {path}#{names[0]}"
        )
    components = {key.lower(): rows for key, rows in stations[name].items()}
    usable = [key for key in _SIGNS if key in components and wanted.lower() in ("", key)]
    if not usable:
        raise InputError(
            f"{path}: station {name} has {', '.join(stations[name])}, and not {wanted or 'ExHy'}"
        )
    if not wanted and (others := [key for key in stations[name] if key.lower() != usable[0]]):
        warn(f"{', '.join(others)} is not used; choose a component as in {path}#{name},EyHx")
    return _SIGNS[usable[0]], components[usable[0]]


def read_avg_curve(
    path: Path, choice: str | None, sources: Sources, warn: Callable[[str], None]
) -> Curve:
    """`choice` is a station, perhaps with a comma and a component. Static shifts stay in."""
    sign, rows = _chosen(path, choice, warn)
    if len(rows) > MOST_ROWS:
        raise InputError(f"{path}: a curve has {MOST_ROWS} rows at most, not {len(rows)}")
    if not is_controlled(rows):
        warn(f"{path} does not say that it is of a controlled source")
    found = []
    for keys, cells in rows:
        rho, rho_percent, phase, phase_err = (
            cells.get(new, cells.get(old, math.nan))
            for new, old in (
                ("ares.mag", "resistivity"),
                ("ares.%err", "%rho"),
                ("z.phz", "phase"),
                ("z.perr", "sphz"),
            )
        )
        skipped = cells.get("skp", 2) < 2 or 0 in (cells.get("z.mwgt"), cells.get("z.pwgt"))
        if skipped or not (1e-9 < rho < 1e15 and math.isfinite(phase)):
            continue
        # The resistivity has one unit whatever those of E and B are.
        ohms, radians = (
            math.sqrt(5 * cells["freq"] * rho) * OHMS_PER_FIELD_UNIT,
            radians_in(path, keys),
        )
        errors = [x for x in (rho_percent / 200, radians * phase_err) if 0 <= x < 1e6]
        relative = math.sqrt(2 * sum(x * x for x in errors) / max(1, len(errors)))
        found.append((cells["freq"], sign * cmath.rect(ohms, radians * phase), ohms * relative))
    if not found:
        raise InputError(f"{path}: no row of this station has a usable resistivity and phase")
    if len(found) < len(rows):
        warn(f"{len(rows) - len(found)} of {len(rows)} rows are skipped or empty, and are left out")
    if sum(z.real < 0 for _, z, _ in found) > 0.8 * len(found):
        warn("the phases are 180° from those of any ground, so the dipole is taken as reversed")
        found = [(hertz, -z, error) for hertz, z, error in found]
    return Curve.of("xy", (Point.of(*row, sources, "xy") for row in found))
