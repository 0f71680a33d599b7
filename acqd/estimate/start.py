"""Where the robust fit starts: the short set whose solution best fits a quarter of the page.

Natural signal goes on while a local source is on, so the source's windows can never be fitted as
closely as the clean ones. The start therefore holds even if most of the page is spoilt.
"""

import numpy as np

from acqd.dsp.arrays import Complexes, Reals
from acqd.estimate.rows import in_sets, inverse, power

_CANDIDATES = 24
_JUDGES = 192


def start(
    y: Complexes, x: Complexes, r: Complexes, prior: Reals, lines: int
) -> tuple[Complexes, Reals]:
    """Outputs × 2 transfer functions, and outputs × 1 noise powers."""
    count = y.shape[1]
    size = min(count, (8 if count >= 96 else 4) * min(lines, 2))
    every = -(-(count // size) // _CANDIDATES)
    ys, xs, rs, trust = (in_sets(a, size)[::every] for a in (y, x, r, prior))
    weighted = (trust[:, :, None] * rs.conj()[:, None]).swapaxes(2, 3)
    mixes = (ys[:, :, None] @ weighted @ inverse(xs[:, None] @ weighted))[:, :, 0].swapaxes(0, 1)

    judges = slice(None, None, 1 + count // _JUDGES)
    trusted = prior[:, judges] > 0.05
    misfit = power(y[:, None, judges] - mixes @ x[:, judges])
    misfit = np.sort(np.where(trusted[:, None], misfit, np.float32(1e30)))
    # A set fits itself too well, so a short page needs a larger share.
    total = trusted.sum(axis=1)
    rank = np.minimum(total // 2, np.maximum(total // 4, 2 * size))
    outputs = np.arange(len(y))
    scores = misfit[outputs, :, rank]
    # A set whose H is all noise gives nearly zero, and zero fits the times without signal.
    predicted = mixes.swapaxes(0, 1) @ xs
    explained, left = power(predicted).sum(axis=2).T, power(ys - predicted).sum(axis=2).T
    share = explained / (explained + left + 1e-20)
    eligible = share >= np.minimum(np.sort(share)[:, share.shape[1] // 2], 0.8)[:, None]
    best = np.where(eligible, scores, np.inf).argmin(axis=1)
    noise = scores[outputs, best] / -np.log1p(-(rank + 1) / (total + 2)) * (1 + 8 / (total + 1))
    return mixes[outputs, best], np.where(total > 0, noise, 1).astype(np.float32)[:, None]
