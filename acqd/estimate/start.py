"""Where the robust fit starts: the short set whose solution best fits a quarter of the page.

Natural signal goes on while a local source is on, so the source's windows can never be fitted as
closely as the clean ones. The start therefore holds even if most of the page is spoilt.
"""

import numpy as np

from acqd.dsp.arrays import Complexes, Reals
from acqd.estimate.rows import inverse
from acqd.estimate.split_complex import Planes, in_sets, mixed, power, products

_CANDIDATES = 24
_JUDGES = 192
TRUSTED = 0.3
"""Windows with less of a prior weight have no say in the start."""


def start(y: Planes, x: Planes, r: Planes, prior: Reals, lines: int) -> tuple[Complexes, Reals]:
    """Pages × outputs × 2 transfer functions, and pages × outputs × 1 noise powers."""
    pages, outputs, count = prior.shape
    size = min(count, (8 if count >= 96 else 4) * min(lines, 2))
    every = -(-(count // size) // _CANDIDATES)
    ys, xs, rs, trust = (in_sets(a, size)[:, ::every].copy() for a in (y, x, r, prior))
    weighted = trust[..., None, None, :] * rs[:, :, None]
    gain = inverse(products(xs[:, :, None], weighted))
    mixes = (products(ys[:, :, :, None], weighted).swapaxes(3, 4) * gain).sum(axis=3)
    # A set whose H is all noise gives nearly zero, and zero fits the times without signal.
    predicted = mixed(mixes, xs)
    explained, left = (np.einsum("psoab,psoab->pos", a, a) for a in (predicted, ys - predicted))
    share = explained / (explained + left + 1e-20)
    eligible = share >= np.minimum(np.sort(share)[..., share.shape[2] // 2, None], 0.8)

    mixes = mixes.swapaxes(1, 2)
    y, x, prior = (a[..., :: 1 + count // _JUDGES].copy() for a in (y, x, prior))
    trusted = prior > TRUSTED
    missed = mixed(mixes, x[:, None])
    missed -= y[:, :, None]
    misfit = power(missed)
    misfit += np.float32(1e30) * ~trusted[:, :, None]
    misfit.sort()
    # A set fits itself too well, so a short page needs a larger share.
    total = trusted.sum(axis=2)
    rank = np.minimum(total // 2, np.maximum(total // 4, 2 * size))
    page, output = np.arange(pages)[:, None], np.arange(outputs)
    scores = misfit[page, output, :, rank]
    best = page, output, np.where(eligible, scores, np.inf).argmin(axis=2)
    noise = scores[best] / -np.log1p(-(rank + 1) / (total + 2)) * (1 + 8 / (total + 1))
    return mixes[best], np.where(total > 0, noise, 1).astype(np.float32)[..., None]
