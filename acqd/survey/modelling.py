"""From files to a model's soundings, and from soundings to a section's files."""

import hashlib
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from acqd.analysis.profile import Profile
from acqd.analysis.rotation import rotate_to
from acqd.analysis.tensors import ERROR_FLOOR
from acqd.dsp.arrays import Complexes
from acqd.errors import InputError
from acqd.formats.atomic import make_folder
from acqd.formats.models.grid import ConductanceMap
from acqd.formats.models.model_file import read_model
from acqd.formats.models.section import read_start, write_section
from acqd.formats.soundings.files import write_sounding
from acqd.modelling.earth import Block
from acqd.modelling.fit import Fit
from acqd.modelling.forward_3d import Model3d
from acqd.modelling.inversion import Inversion, mesh_for
from acqd.modelling.survey_line import Line, line_of
from acqd.modelling.synthetic import Model
from acqd.survey.soundings import load_profile

CONVERGED = 0.03


def write_model(
    path: Path, out: Path, progress: Callable[[float], object]
) -> tuple[int, list[str]]:
    """One EDI file a site. Gives their number, and warnings."""
    model = read_model(path, Model, Model3d, key="boxes")
    make_folder(out)
    transfer, warnings = model.transfer(progress), []
    if isinstance(model, Model3d):
        ends = {0, len(transfer) - 1}
        change = max(model.convergence(float(model.period_s[k]), transfer[k]) for k in ends)
        if change > CONVERGED:
            warnings.append(
                f"the mesh has not converged: on coarser cells Z differs by up to "
                f"{100 * change:.0f} %, so raise `refine`"
            )
    written = set()
    for sounding, site in model.soundings(transfer):
        write_sounding(file := out / f"{site.name}.edi", sounding, site)
        written.add(file)
    if others := sorted(file.name for file in set(out.glob("*.edi")) - written):
        warnings.append(f"{out} also holds {len(others)} older EDI files, such as {others[0]}")
    return len(written), warnings


@dataclass(frozen=True, kw_only=True)
class Options:
    target: float = 1.0
    static_shift: bool = False
    topography: bool = False
    start: Path | None = None
    alter: Sequence[Block] = ()
    most_steps: int = 25


def invert(
    line: Line, out: Path, options: Options, progress: Callable[[Fit], object]
) -> tuple[Fit, list[Fit]]:
    """Gives the section, and the fit after each alteration."""
    mesh = mesh_for(line, options.topography)
    inversion = Inversion(line, mesh, options.static_shift)
    start = read_start(options.start, line, mesh) if options.start else None
    for block in options.alter:  # before the work, in case one of them is misplaced
        inversion.cells_in(block)
    make_folder(out)
    fit = inversion.run(options.target, start, options.most_steps, progress)
    altered = [inversion.altered(fit, block) for block in options.alter]
    tests: list[dict[str, Any]] = [
        block.model_dump() | {"misfit": each.misfit}
        for block, each in zip(options.alter, altered, strict=True)
    ]
    write_section(out, fit, {"alterations": tests})
    return fit, altered


def keep_current(files: Sequence[Path], out: Path, progress: Callable[[Fit], object]) -> Fit | None:
    """Inverts with the usual options, from the last section. None if the files have not changed.

    Sites that allow no section raise `InputError`, and the last one is then removed.
    """
    digest = hashlib.sha256(b"".join(file.read_bytes() for file in sorted(files))).hexdigest()
    made_from = out / ".made-from"
    is_whole = made_from.exists() and (out / "section.png").exists()
    if is_whole and made_from.read_bytes() == digest.encode():
        return None
    for name in (made_from.name, "section.png", "fit.pdf"):
        (out / name).unlink(missing_ok=True)
    try:
        if not files:
            raise InputError("no site has a sounding")
        line = line_of(load_profile(files, (0, math.inf), ERROR_FLOOR, lambda warnings: None))
    except InputError:
        for name in ("section.csv", "response.csv", "fit.json"):
            (out / name).unlink(missing_ok=True)
        raise
    try:
        fit, _ = invert(line, out, Options(start=out), progress)
    except InputError:  # there is no last section, or none of these sites
        fit, _ = invert(line, out, Options(), progress)
    made_from.write_bytes(digest.encode())
    return fit


def arrows_at(
    profile: Profile, sheet: ConductanceMap, tipper: Complexes, period_s: float
) -> list[tuple[str, float, float, Complexes, Complexes]]:
    """Each site's name and position, its measured tipper, and the sheet's in its cell."""
    found = []
    for one in profile.sites:
        latitude, longitude = one.site.latitude_deg, one.site.longitude_deg
        if latitude is None or longitude is None:
            raise InputError(f"{one.site.name} has no position, so it cannot be put on the map")
        longitude = sheet.longitude_deg[0] + (longitude - sheet.longitude_deg[0]) % 360
        axes = (sheet.latitude_deg, latitude), (sheet.longitude_deg, longitude)
        if not all(axis[0] <= at <= axis[-1] for axis, at in axes):
            raise InputError(f"{one.site.name} lies outside the map")
        turned, nan = rotate_to(one.sounding, one.site), np.nan
        at, own = np.log(period_s), np.log(turned.period_s)
        measured = np.array([np.interp(at, own, each, nan, nan) for each in turned.tipper.T])
        cell = tuple(int(np.abs(axis - at).argmin()) for axis, at in axes)
        found.append((one.site.name, latitude, longitude, measured, tipper[cell]))
    return found
