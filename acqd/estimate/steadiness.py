"""How much of a band's power is in a spectral line.

The natural field forgets its phase from one window to the next that does not overlap it. A line,
from the mains or from any machine, advances its phase by the same angle every time.
"""

import numpy as np

from acqd.dsp.arrays import Reals
from acqd.estimate.rows import Kept

_LAG = 2
_SIGNIFICANT = 4.0
"""Standard errors. Chance goes this far once in ten million."""


class Steadiness:
    def __init__(self, rows: int, lines: int) -> None:
        self._last: Kept | None = None
        self._advance = np.zeros((rows, lines), dtype=complex)
        self._doubt = np.zeros((rows, lines))
        self._power = np.zeros(rows)

    def add(self, kept: Kept) -> None:
        numbers, values = kept.numbers, kept.values
        if self._last is not None:
            numbers = np.concatenate([self._last.numbers, numbers])
            values = np.concatenate([self._last.values, values], axis=1)
        self._last = Kept(numbers[-_LAG:].copy(), values[:, -_LAG:].copy(), kept.usable[:, :0])
        later, earlier = values[:, _LAG:].astype(complex), values[:, :-_LAG]
        later[:, numbers[_LAG:] - numbers[:-_LAG] != _LAG] = 0
        advance = later * earlier.conj()
        self._advance += advance.sum(axis=1)
        self._doubt += np.vecdot(advance, advance, axis=1).real
        self._power += np.vecdot(later, later, axis=1).real.sum(axis=1)

    def share(self, rows: slice) -> float:
        """Of the power in the row that has the greatest share in lines."""
        steady: Reals = np.abs(self._advance[rows])
        steady[steady < _SIGNIFICANT * np.sqrt(self._doubt[rows])] = 0
        return float((steady.sum(axis=1) / np.maximum(self._power[rows], 1e-300)).max(initial=0))
