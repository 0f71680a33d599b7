"""What the drivers and the file reader both know of LEMI stations: filters, and lines of text."""

import math
import re
from collections.abc import Sequence

import numpy as np

from acqd.dsp.response import Response

LABELS = ("Bx", "By", "Bz", "E1", "E2", "E3", "E4")
COLUMNS = (6, 7, 8, 11, 12, 13, 14)
"""Where a line has them, in nT and µV/m. The date and time come first."""
ELECTRONICS_C, SENSOR_C, SUPPLY_V, FIX, CLOCK_OFFSET_S = 9, 10, 15, 22, 23
POSITION = slice(16, 21)
"""Elevation, latitude, N or S, longitude, E or W."""
CELLS_417, CELLS_424 = 15, (16, 24)
"""A LEMI-424 adds its supply, and eight more cells while it has GPS data."""


def is_line(cells: Sequence[str]) -> bool:
    """Whether they open with six cells of date and time, and are enough."""
    opening = " ".join(cells[:6])
    return len(cells) >= CELLS_417 and bool(
        re.fullmatch(r"(19|20)\d\d( \d\d?){5}([.,]\d+)?", opening)
    )


def _all_pole(poles: Sequence[complex]) -> Response:
    return Response(math.prod(map(abs, poles)), poles=tuple(map(complex, poles)))


def _filters_417() -> tuple[Response, Response]:
    """The manual gives orders and corners, but no family. Bessel's lies between the others."""
    corner = 2 * math.pi * 0.15
    # The polynomial's filter is 3 dB down at 2.1139 rad/s.
    bessel = np.roots([1, 10, 45, 105, 105]) * corner / 2.113918
    butterworth = corner * np.exp(1j * np.pi * np.array([5, 7, 9, 11]) / 8)
    real = [-corner / math.sqrt(2**0.25 - 1)] * 4
    name, low_pass = "the LEMI-417's filters", Response.low_pass
    return (
        low_pass(0.3).as_nominal(name, low_pass(0.27), low_pass(0.33)),
        _all_pole(bessel.tolist()).as_nominal(name, _all_pole(butterworth), _all_pole(real)),
    )


def _filters_424() -> tuple[Response, Response]:
    """Fitted to the maker's tables for unit 131. The magnetic delays of unit 147 are 31-34 ms."""
    null = 2 * math.pi * 1.13
    droop = Response(null**-2, zeros=(1j * null, -1j * null))

    def delayed(delay_s: float, doubt_s: float) -> Response:
        model, *others = (droop * Response(delay_s=delay_s + n * doubt_s) for n in (0, -1, 1))
        return model.as_nominal("the LEMI-424's filters", *others)

    return delayed(0.033, 0.004), delayed(-0.001, 0.001)


FILTERS_417, FILTERS_424 = ((b, b, b, e, e, e, e) for b, e in (_filters_417(), _filters_424()))
"""By input, in the order of `LABELS`."""
