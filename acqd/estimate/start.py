"""Where the robust fit starts: the short set whose solution best fits a quarter of the page.

Natural signal goes on while a local source is on, so the source's windows can never be fitted as
closely as the clean ones. The start therefore holds even if most of the page is spoilt.
"""

import math

import numpy as np

from acqd.dsp.arrays import Complexes, Reals
from acqd.estimate.rows import in_sets, inverse, power, products

_CANDIDATES = 24
_JUDGES = 192
TRUSTED = 0.3
"""Windows with less of a prior weight have no say in the start."""


def start(
    y: Complexes, x: Complexes, r: Complexes, prior: Reals, lines: int
) -> tuple[Complexes, float]:
    """The transfer function from the two rows of x to y, and the noise power."""
    size = min(len(y), (8 if len(y) >= 96 else 4) * min(lines, 2))
    every = math.ceil(len(y) // size / _CANDIDATES)
    ys, xs, rs, trust = (in_sets(a, size)[::every] for a in (y[None], x, r, prior[None]))
    mixes = products(ys, trust * rs) @ inverse(products(xs, trust * rs))
    # A set whose H is all noise gives nearly zero, and zero fits the times without signal.
    explained, left = (power(a).sum(axis=(1, 2)) for a in (mixes @ xs, ys - mixes @ xs))
    share = explained / (explained + left + 1e-20)
    mixes = mixes[share >= min(np.sort(share)[len(share) // 2], 0.8), 0]

    judges = np.arange(0, len(y), 1 + len(y) // _JUDGES)
    judges = judges[prior[judges] > TRUSTED]
    if not (total := len(judges)):
        return mixes[0], 1.0
    # A set fits itself too well, so a short page needs a larger share.
    rank = min(total // 2, max(total // 4, 2 * size))
    scores = np.sort(power(y[judges] - mixes @ x[:, judges]))[:, rank]
    noise = scores.min() / -math.log1p(-(rank + 1) / (total + 2)) * (1 + 8 / (total + 1))
    return mixes[scores.argmin()], float(noise)
