"""Curves that no Earth gives under a distant source."""

from collections.abc import Iterator
from statistics import median

import numpy as np

from acqd.dsp.arrays import Bools
from acqd.estimate import neighbours
from acqd.estimate.checks.finding import CERTAIN, MATERIAL, Finding, span
from acqd.estimate.solve import off_axis_deg
from acqd.estimate.sounding import Sounding

_ROCKS_OHM_M = 0.02, 1e6
"""Saturated brine and dry granite. A whole curve is never beyond them."""
_UNITS = {
    1e-12: "E is in V/m",
    1e-6: "E is in mV/m (V/km), or H in pT",
    1e6: "H is in µT or A/m, or E in µV/km",
    1e12: "H is in mT",
    1e18: "H is in T",
}
"""By the factor that each mistake puts on the resistivity."""
_NEAR_DEG, _TRANSITION_DEG = 10, 30
"""Close to a grounded source, E is in phase with H. The phase recovers over about two octaves."""
_CLEAR = 0.1
"""The relative error that leaves a phase known to 4°."""


def impossible(sounding: Sounding) -> Iterator[Finding]:
    for row, name in enumerate(("ex", "ey")):
        rho = sounding.rho[:, row].sum(axis=1)
        rho = rho[rho > 0]
        if len(rho) and not _ROCKS_OHM_M[0] <= (typical := median(rho.tolist())) <= _ROCKS_OHM_M[1]:
            likely = min(_UNITS, key=lambda factor: abs(np.log(typical / factor / 100)))
            warning = (
                f"{name} gives about {typical:.2g} Ω·m, which no rock has: acqd takes mV/km and "
                f"nT, and perhaps {_UNITS[likely]}, or a calibration is missing"
            )
            yield Finding("impossible resistivity", "poor", sounding.period_s.tolist(), warning)


def near_field(sounding: Sounding, unvouched: Bools) -> Iterator[Finding]:
    """Over a resistive basement the natural field looks alike; only a reference can tell."""
    z, error = sounding.z[:, [0, 1], [1, 0]], sounding.z_err[:, [0, 1], [1, 0]]
    near = ((off_axis_deg(z) < _NEAR_DEG) & (error < _CLEAR * np.abs(z))).any(axis=1) & unvouched
    if near.sum() < 2:
        return
    low = (off_axis_deg(z) < _TRANSITION_DEG).any(axis=1)
    run = np.cumsum(~low)
    found = sounding.period_s[low & np.isin(run, run[near]) & unvouched].tolist()
    warning = (
        f"E is nearly in phase with H at {span(found)}, as it is near a grounded source: only a "
        "distant reference can show whether this is the Earth"
    )
    yield Finding("near field", "fair", found, warning)


def inconsistent(sounding: Sounding) -> Iterator[Finding]:
    """Periods that leave the smooth curve through their neighbours, the worst one first."""
    values = np.hstack([sounding.z, sounding.tipper[:, None]])
    variance = np.hstack([sounding.z_err, sounding.tipper_err[:, None]]) ** 2
    found = []
    for _ in range(len(sounding)):
        expected, doubt = neighbours.expected(1 / sounding.period_s, values, variance)
        off = (np.abs(values - expected) ** 2).sum(axis=2)
        material = off > MATERIAL**2 * (np.abs(values) ** 2).sum(axis=2)
        score = np.where(material, off / (variance.sum(axis=2) + doubt), 0)[:, :2].max(axis=1)
        if not score.max() > CERTAIN:
            break
        found.append(float(sounding.period_s[score.argmax()]))
        values[score.argmax()] = variance[score.argmax()] = np.nan
    yield Finding("inconsistent", "fair", found)
