"""A controlled source's curves as a sounding, which EDI and EMTF XML can hold."""

from dataclasses import replace

import numpy as np

from acqd.analysis.layered import OHMS_PER_FIELD_UNIT
from acqd.csamt.sounding import CsamtSounding, doubts
from acqd.estimate.sounding import QUALITIES, Sounding

_CEILINGS = {"far": "good", "transition": "fair"}


def as_sounding(controlled: CsamtSounding) -> Sounding:
    """The measured impedances. A plane-wave program misreads those outside the far zone, so they
    are never `good`.
    """
    points = [(curve.component, point) for curve in controlled.curves for point in curve.points]
    frequencies_hz = sorted({point.frequency_hz for _, point in points}, reverse=True)
    ceiling = ["good"] * len(frequencies_hz)
    found = Sounding.of(1 / np.array(frequencies_hz))
    for component, point in points:
        at, (e, h) = frequencies_hz.index(point.frequency_hz), map("xy".index, component)
        # A curve holds −Zyx, so that its phase is +45° too.
        found.z[at, e, h] = (-point.z if e else point.z) / OHMS_PER_FIELD_UNIT
        found.z_err[at, e, h] = point.z_err / OHMS_PER_FIELD_UNIT
        if point.diagonal_re is not None and point.diagonal_im is not None:
            found.z[at, e, e] = complex(point.diagonal_re, point.diagonal_im) / OHMS_PER_FIELD_UNIT
            found.z_err[at, e, e] = (point.diagonal_err or np.nan) / OHMS_PER_FIELD_UNIT
        # With one source, Hz over one component of H is no element of the tipper.
        tipped = point.tipper_re is not None and point.tipper_im is not None
        if tipped and controlled.survey == "tensor":
            found.tipper[at, h] = complex(point.tipper_re or 0, point.tipper_im or 0)
            found.tipper_err[at, h] = point.tipper_err or np.nan
        found.windows[at] = max(found.windows[at], point.windows or 0)
        ceiling[at] = max(ceiling[at], _CEILINGS.get(point.zone or "", "poor"), key=QUALITIES.index)
    warnings = doubts(controlled)
    if near := sum(each != "good" for each in ceiling):
        warnings.append(
            f"{near} of {len(ceiling)} frequencies are not in the source's far zone, where a "
            "program for natural fields gives wrong resistivities"
        )
    notes = [f"controlled source, {controlled.survey} survey, not corrected for the near field"]
    notes += [f"the source is {source}" for source in controlled.sources]
    return replace(
        found,
        ceiling=np.array(ceiling),
        cause=np.array(["" if each == "good" else "near field" for each in ceiling]),
        estimator="csamt",
        warnings=tuple(warnings),
        notes=tuple(notes),
    )
