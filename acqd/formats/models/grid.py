"""Maps as tables, with one row for each point of an even grid."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from acqd.analysis.profile import metres_a_degree
from acqd.dsp.arrays import Reals
from acqd.errors import InputError
from acqd.formats.text.table import TextTable
from acqd.modelling.thin_sheet import MOST_CELLS, SEA_S_PER_M


@dataclass(frozen=True, eq=False)
class ConductanceMap:
    latitude_deg: Reals
    longitude_deg: Reals
    conductance_s: Reals
    """Latitudes × longitudes."""

    @property
    def cell_m(self) -> tuple[float, float]:
        north, east = metres_a_degree(float(self.latitude_deg.mean()))
        return north * np.diff(self.latitude_deg).mean(), east * np.diff(self.longitude_deg).mean()


def read_conductance(path: Path, land_s: float) -> ConductanceMap:
    """From `conductance_s`, or from `elevation_m`, which adds the sea to `land_s`."""
    table = TextTable(path)
    given = "conductance_s" if "conductance_s" in table.names else "elevation_m"
    if given not in table.names:
        raise InputError(f"{path}: a map needs a column named conductance_s or elevation_m")
    places = (
        table.column("latitude_deg", "latitude", "lat"),
        table.column("longitude_deg", "longitude", "lon"),
    )
    rows = table.read()[:, [*places, table.column(given)]]
    if not np.isfinite(rows).all() or (np.abs(rows[:, :2]) > [85, 360]).any():
        raise InputError(f"{path}: every row needs a latitude within 85°, a longitude and a value")
    (latitude, i), (longitude, j) = (np.unique(rows[:, k], return_inverse=True) for k in (0, 1))
    shape = len(latitude), len(longitude)
    if min(shape) < 4 or shape[0] * shape[1] > MOST_CELLS:
        raise InputError(
            f"{path}: {shape[0]} × {shape[1]} points are not between 4 × 4 and 512 × 512"
        )
    uneven = any(
        np.ptp(np.diff(each)) > 0.05 * np.diff(each).mean() for each in (latitude, longitude)
    )
    values = np.full(shape, np.nan)
    values[i, j] = (
        rows[:, 2] if given == "conductance_s" else land_s + SEA_S_PER_M * np.fmax(-rows[:, 2], 0)
    )
    if uneven or len(rows) != values.size or np.isnan(values).any():
        raise InputError(f"{path}: the points must fill an even grid, each of them once")
    if values.min() <= 0:
        raise InputError(f"{path}: every conductance must be above zero")
    return ConductanceMap(latitude, longitude, values)
