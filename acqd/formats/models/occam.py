"""The data files of Occam2D (de Groot-Hedlin and Constable, 1990) and MARE2DEM (Key, 2016).

Both take log₁₀ of the apparent resistivity, and both modes' phases in the first quadrant. Their
tipper is Hz / Hy under acqd's own conventions: exp(+iωt), x along the strike, and z down.
"""

from collections.abc import Iterator

import numpy as np

from acqd.formats.models.codes import distinct_identifiers
from acqd.modelling.survey_line import Line

_LOG10_RHO = 2 / np.log(10)
"""For each unit of ln |Z|."""


def _data(
    line: Line, types: tuple[tuple[int, int], ...]
) -> Iterator[tuple[int, int, int, float, float]]:
    """Site, frequency and type, counted from 1; the datum and its error."""
    for site, period, kind in np.argwhere(line.used.T):
        value, error = line.values[kind, period, site], line.errors[kind, period, site]
        parts = [(value.real, error), (value.imag, error)]
        if kind < 2:
            rho = np.log10(line.apparent_resistivity[kind, period, site])
            parts = [(rho, _LOG10_RHO * error), (np.degrees(value.imag), np.degrees(error))]
        for code, (datum, doubt) in zip(types[kind], parts, strict=True):
            yield site + 1, period + 1, code, datum, doubt


def occam_2d(line: Line) -> str:
    data = list(_data(line, ((1, 2), (5, 6), (3, 4))))
    lines = [
        f"{'FORMAT:':18}OCCAM2MTDATA_1.0",
        f"{'TITLE:':18}acqd, Profile={line.strike_deg + 90:g} deg, Strike={line.strike_deg:g} deg",
        f"{'SITES:':18}{len(line.names)}",
        *(f"   {name}" for name in distinct_identifiers(line.names, 32)),
        f"{'OFFSETS (M):':18}",
        *(f"   {metres:.1f}" for metres in line.distance_m),
        f"{'FREQUENCIES:':18}{len(line.period_s)}",
        *(f"   {1 / period_s:.6e}" for period_s in line.period_s),
        f"{'DATA BLOCKS:':18}{len(data)}",
        "SITE  FREQ  TYPE   DATUM    ERROR",
        *("{:5} {:5} {:5} {:11.5f} {:10.5f}".format(*row) for row in data),
    ]
    return "\n".join(lines) + "\n"


def mare2dem(line: Line) -> str:
    """Receivers lie 0.1 m below a level surface at z = 0, as the program advises on land."""
    data = list(_data(line, ((123, 104), (125, 106), (133, 134))))
    names = distinct_identifiers(line.names, 32)
    lines = [
        "Format:  EMData_2.2",
        "! Written by acqd",
        f"UTM of x,y origin (UTM zone, N, E, 2D strike): 0 N 0.0 0.0 {line.strike_deg:g}",
        f"# MT Frequencies: {len(line.period_s)}",
        *(f"{1 / period_s:.6e}" for period_s in line.period_s),
        f"# MT Receivers: {len(names)}",
        "! X Y Z Theta Alpha Beta Length SolveStatic Name",
        *(f"0 {y:.2f} 0.1 0 0 0 0 0 {n}" for y, n in zip(line.distance_m, names, strict=True)),
        f"# Data: {len(data)}",
        "! Type Freq# Tx# Rx# Data StdErr",
        *(
            f"{code} {f} {site} {site} {datum:.6g} {doubt:.6g}"
            for site, f, code, datum, doubt in data
        ),
    ]
    return "\n".join(lines) + "\n"
