"""Finds the next innovation that stands out from those before it."""

import numpy as np

from acqd.compiled import twin
from acqd.dsp.arrays import Reals
from acqd.dsp.cleaning.autoregression import chi_squared, robust_scale
from acqd.dsp.cleaning.judge import OUTSTANDING

LOCAL = 128
"""Samples from which the innovations' present size is taken, and for which it then holds."""


@twin
def first_outstanding(innovations: Reals, scale: Reals, until: int) -> tuple[int, int]:
    """Its place after the first `LOCAL`, or else the length, and the new `until`.

    The field or the noise may have grown since the model was fitted. So a sample counts only if
    it also stands out against `scale`, which holds up to `until` and is then renewed in place.
    """
    at, count = LOCAL, innovations.shape[1]
    for suspect in np.flatnonzero(chi_squared(innovations) > OUTSTANDING).tolist():
        if suspect < at:
            continue
        if suspect >= until:
            scale[:] = np.maximum(1, robust_scale(innovations[:, suspect - LOCAL : suspect]))
            until = suspect + LOCAL
        loud = chi_squared(innovations[:, suspect:until] / scale[:, None]) > OUTSTANDING
        if loud.any():
            return suspect + int(loud.argmax()), until
        at = until
    return count, until
