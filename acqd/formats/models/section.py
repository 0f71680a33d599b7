"""What an inversion leaves in its folder: `section.csv`, `response.csv` and `fit.json`."""

import csv
import json
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from acqd.analysis.descriptions import spreadsheet_text
from acqd.dsp.arrays import Reals
from acqd.errors import InputError
from acqd.formats.atomic import replacing
from acqd.formats.text.encoding import read_text
from acqd.formats.text.table import TextTable
from acqd.modelling.fit import Fit
from acqd.modelling.forward import KINDS
from acqd.modelling.mesh import Mesh
from acqd.modelling.survey_line import Line


def write_csv(path: Path, heading: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(heading)
        writer.writerows(
            [spreadsheet_text(c) if isinstance(c, str) else f"{c:.7g}" for c in row] for row in rows
        )


def write_section(folder: Path, fit: Fit, more: dict[str, Any]) -> None:
    """`more` goes into fit.json."""
    line, (y_m, z_m) = fit.line, fit.mesh.points()
    cells = {"distance_m": y_m, "depth_m": fit.mesh.below_ground_m, "resistivity": fit.resistivity}
    if fit.sensitivity is not None:
        cells["sensitivity"] = fit.sensitivity
    if fit.mesh.elevation_m.any():
        cells["elevation_m"] = -z_m
    write_csv(
        folder / "section.csv", list(cells), zip(*(c.ravel() for c in cells.values()), strict=True)
    )
    heading = (
        "site",
        "kind",
        "period_s",
        "measured_re",
        "measured_im",
        "model_re",
        "model_im",
        "error",
    )
    rows = []
    for site, kind, period in np.argwhere(line.used.transpose(2, 0, 1)):
        at = kind, period, site
        parts = np.array([line.values[at], fit.response[at]]).view(float)
        rows.append((line.names[site], KINDS[kind], line.period_s[period], *parts, line.errors[at]))
    write_csv(folder / "response.csv", heading, rows)
    with replacing(folder / "fit.json") as draft:
        text = json.dumps(_summary(fit) | more, indent=1, ensure_ascii=False, allow_nan=False)
        draft.write_text(text + "\n", encoding="utf-8")


def _summary(fit: Fit) -> dict[str, Any]:
    line = fit.line
    sites = zip(line.names, line.distance_m, fit.site_misfits, np.exp(2 * fit.shift.T), strict=True)
    return {
        "misfit": fit.misfit,
        "target": fit.target,
        "fits": fit.fits,
        "roughness": fit.roughness,
        "strike_deg": line.strike_deg,
        "modes": [kind for kind, used in zip(KINDS, line.used, strict=True) if used.any()],
        "data": 2 * int(line.used.sum()),
        "cautions": fit.cautions,
        "left_out": line.left_out,
        "sites": [
            {
                "name": name,
                "distance_m": distance_m,
                "misfit": None if np.isnan(misfit) else misfit,
                "shift_te": te,
                "shift_tm": tm,
            }
            for name, distance_m, misfit, (te, tm) in sites
        ],
        "steps": [{"misfit": m, "roughness": r} for m, r in fit.history],
        "l_curve": [{"weight": w, "misfit": m, "roughness": r} for w, m, r in fit.l_curve],
    }


def read_start(folder: Path, line: Line, mesh: Mesh) -> Reals:
    """An earlier section on this mesh. A site that both have ties their distances together."""
    if not (folder / "section.csv").is_file() or not (folder / "fit.json").is_file():
        raise InputError(f"{folder} is not the folder of an earlier `acqd invert`")
    try:
        earlier = json.loads(read_text(folder / "fit.json"))
        placed = {site["name"]: float(site["distance_m"]) for site in earlier["sites"]}
        turned = abs((float(earlier["strike_deg"]) - line.strike_deg + 180) % 360 - 180) > 90
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(f"{folder / 'fit.json'} is damaged") from None
    sign = -1 if turned else 1
    shifts = [
        placed[n] - sign * d
        for n, d in zip(line.names, line.distance_m, strict=True)
        if n in placed
    ]
    if not shifts:
        raise InputError(f"the section in {folder} has none of these sites")
    table = TextTable(folder / "section.csv")
    columns = [table.column(name) for name in ("distance_m", "depth_m", "resistivity")]
    y_m, depth_m, rho = table.read()[:, columns].T
    if not (np.isfinite([y_m, depth_m, rho]).all() and (rho > 0).all()):
        raise InputError(f"{folder / 'section.csv'}: every cell needs a place and a resistivity")
    places = np.unique(y_m)
    wanted_m = sign * mesh.points()[0][0] + np.median(shifts)
    start = np.empty(mesh.shape)
    for column, place in enumerate(places[np.abs(places - wanted_m[:, None]).argmin(axis=1)]):
        own = np.flatnonzero(y_m == place)
        own = own[depth_m[own].argsort()]
        start[:, column] = np.interp(mesh.below_ground_m[:, column], depth_m[own], np.log(rho[own]))
    return np.exp(start)
