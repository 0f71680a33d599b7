"""Controlled-source curves as CSV."""

import csv
import math
from pathlib import Path
from typing import TextIO

from acqd.csamt.geometry import Component
from acqd.csamt.sounding import Curve, Point, Sources
from acqd.errors import InputError
from acqd.formats.text.table import TextTable

MOST_ROWS = 2000


def write_curve(file: TextIO, curve: Curve) -> None:
    writer = csv.DictWriter(file, list(Point.model_fields), lineterminator="\n")
    writer.writeheader()
    for point in curve.points:
        writer.writerow({k: f"{v:.9g}" if isinstance(v, float) else v for k, v in point})


def read_curve(path: Path, sources: Sources, component: Component = "xy") -> Curve:
    """From `frequency_hz, z_re, z_im, z_err`. Rows without Z are skipped; no z_err is 0."""
    table = TextTable(path)
    columns = [table.column(name) for name in ("frequency_hz", "z_re", "z_im", "z_err")]
    rows, points = table.rows(), []
    if len(rows.lines) > MOST_ROWS:
        raise InputError(f"{path}: a curve has {MOST_ROWS} rows at most, not {len(rows.lines)}")
    for line, cells in zip(rows.lines.tolist(), rows.values[:, columns].tolist(), strict=True):
        frequency_hz, real, imaginary, error = cells
        if math.isnan(real) and math.isnan(imaginary):
            continue
        if not 1e-6 <= frequency_hz <= 1e6:
            raise table.fault(line, "frequency_hz must be a plain number from 1e-6 to 1e6")
        if not 1e-12 <= math.hypot(real, imaginary) <= 1e12:
            raise table.fault(line, "z_re and z_im must both be given, in ohms, and not be 0")
        if error < 0 or error > 1e12:
            raise table.fault(line, "z_err must be a size in ohms, or empty")
        z, z_err = complex(real, imaginary), 0.0 if math.isnan(error) else error
        points.append(Point.of(frequency_hz, z, z_err, sources, component))
    if not points:
        raise InputError(f"{path}: no row has an impedance")
    return Curve.of(component, points)
