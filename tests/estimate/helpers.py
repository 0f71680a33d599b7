from fractions import Fraction
from functools import cache
from itertools import pairwise

import numpy as np

from acqd.dsp.recording import Channel, Layout, SampleBlock
from benchmarks.sites import NAMES, Maker, truth


def layout(names=NAMES, rate=1, **options):
    channels = tuple(name if isinstance(name, Channel) else Channel(name) for name in names)
    return Layout(Fraction(rate), channels, **options)


@cache
def _site(samples, noise):
    return Maker(7, samples).site(noise, noise, noise)


def quiet_data(samples=16384, noise=0.02):
    """Fresh copies of one site's local and remote samples."""
    site = _site(samples, noise)
    return site.local.copy(), site.remote.copy()


def recording(data, start=0, cuts=(), **options):
    edges = [0, *sorted(cuts), data.shape[1]]
    blocks = [SampleBlock(start + a, data[:, a:b]) for a, b in pairwise(edges)]
    return [layout(**{"names": NAMES[: len(data)]} | options), *blocks]


def misfit(sounding, longest_s=40):
    """The worst ‖Ẑ − Z‖ / ‖Z‖ up to a period."""
    sounding = sounding.take(sounding.period_s <= longest_s)
    true = truth(1 / sounding.period_s)[:, :2]
    return (
        np.linalg.norm(sounding.z - true, axis=(1, 2)) / np.linalg.norm(true, axis=(1, 2))
    ).max()


def assert_same(a, b):
    for name in ("period_s", "windows", "referenced", "z", "z_err", "tipper", "tipper_err"):
        np.testing.assert_allclose(getattr(a, name), getattr(b, name), rtol=1e-6, err_msg=name)
