"""Knows a source that switches often, such as a railway, by the ratios between its channels.

A source in a fixed place reaches all channels in fixed ratios. Once these are known, a step has
one unknown where it had one for each channel, and its first sample gives that. So steps can be
taken however closely they follow each other, and they take hardly any signal with them.
"""

import math

import numpy as np

from acqd.dsp.arrays import Reals
from acqd.dsp.cleaning.autoregression import chi_squared
from acqd.dsp.cleaning.transients import Transient

_REMEMBERED = 128
"""Repaired bursts. The ratios' own error is then a tenth of that of a single step."""
_LEAST = 8
"""Earlier steps in the same ratios that make a source."""
_ASTRAY = 25.0
"""The χ² by which a step may miss its source's ratios. Chance exceeds it once in 20,000."""


class Sources:
    def __init__(self, channels: int) -> None:
        self._jumps = np.zeros((channels, _REMEMBERED))
        """The first outstanding sample of each burst, less its prediction, in recorded units."""
        self._were_steps = np.zeros(_REMEMBERED, dtype=bool)
        self._count = 0

    def remember(self, first: Reals, whitening: Reals, repair: Transient) -> None:
        """Takes the innovations of a burst's first outstanding sample, and the filter's lag 0."""
        at = self._count % _REMEMBERED
        self._jumps[:, at] = np.linalg.solve(whitening, first)
        self._were_steps[at] = repair.is_step and len(repair.channels) > 1
        self._count += 1

    def step(self, first: Reals, whitening: Reals, lead: int) -> Transient | None:
        """That of a known source, `lead` samples after the onset, if one explains `first`."""
        if self._were_steps.sum() < _LEAST:
            return None
        earlier = whitening @ self._jumps[:, : self._count]
        along, sizes, own = first @ earlier, chi_squared(earlier), first @ first
        # What a common direction leaves of the two: nearly their products' lesser eigenvalue.
        alike = (own * sizes - along**2) / (own + sizes) < _ASTRAY
        steps = alike & self._were_steps[: self._count]
        if steps.sum() < max(_LEAST, alike.sum() / 2):
            return None
        direction = earlier[:, steps] @ along[steps]
        explained = direction * (direction @ first) / (direction @ direction)
        if (left := float(own - explained @ explained)) > _ASTRAY:
            return None
        jump = np.linalg.solve(whitening, explained)
        return Transient(np.arange(len(jump)), -np.tile(jump[:, None], lead), jump, math.inf, left)
