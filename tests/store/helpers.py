"""Two stations over a 100 Ω·m half-space, and short ways to store and compare recordings."""

from fractions import Fraction

import numpy as np

from acqd.dsp.recording import Channel, Layout, SampleBlock
from acqd.dsp.response import Response
from acqd.dsp.scheme import Harmonics
from acqd.estimate.settings import Processing
from acqd.estimate.sounding import Site
from acqd.store.folder import StationFolder

START = 1_800_000_000
COUNTS = 1000
"""For one nT or mV/km."""
SHALLOW = Harmonics(levels=3)


def layout(names="hx hy hz ex ey", rate_hz=1, stream="main", scheme=SHALLOW):
    channels = tuple(Channel(name, Response(gain=COUNTS)) for name in names.split())
    return Layout(Fraction(rate_hz), channels, stream, scheme)


def survey(samples, noise=0.7, rate_hz=1, ahead_s=0.0):
    """Counts of (hx, hy, hz, ex, ey) at the site, with noisy H, and (hx, hy) at the reference."""
    random = np.random.default_rng(1)
    frequency = np.fft.rfftfreq(samples, 1 / rate_hz)
    h = random.normal(size=(2, samples))
    spectrum = np.fft.rfft(h) * np.exp(-2j * np.pi * frequency * ahead_s)
    z = np.sqrt(5j * 100 * frequency)
    hx, hy = np.fft.irfft(spectrum, samples)
    ex, ey = np.fft.irfft([z * spectrum[1], -z * spectrum[0]], samples)
    local = np.array([hx, hy, 0.2 * hx, ex, ey])
    local += np.array([[noise], [noise], [0.01], [0.01], [0.01]]) * random.normal(size=local.shape)
    remote = h + 0.05 * random.normal(size=h.shape)
    return tuple(np.round(COUNTS * field).astype(np.int32) for field in (local, remote))


def blocks(data, size, start=START, stream="main"):
    starts = range(0, data.shape[1], size)
    return [SampleBlock(start + i, data[:, i : i + size], stream) for i in starts]


def new_run(folder, settings=None):
    return folder.create_run(Site(name="hill"), settings or {}, Processing())


def stored(data_folder, station, items):
    with StationFolder(data_folder, station) as folder:
        writer = new_run(folder)
        for item in items:
            writer.append(item)
            writer.flush()
        writer.close()
    return writer.run


def abandon(writer):
    """Drop a writer as a crash would, with nothing flushed or packed."""
    writer._files.abandon()


def canonical(items):
    """What must survive storing: each sample of each stream, between the same other items."""
    result, samples = [], {}
    for item in items:
        if not isinstance(item, SampleBlock):
            result += [samples, item]
            samples = {}
            continue
        for i, column in enumerate(item.data.T):
            sample = (item.start + i, column.dtype.str, column.tobytes())
            samples.setdefault(item.stream, []).append(sample)
    return [*result, samples]


def assert_same_sounding(a, b, rtol=1e-6):
    assert len(a) > 0
    np.testing.assert_allclose(a.period_s, b.period_s, rtol=rtol)
    np.testing.assert_array_equal(a.windows, b.windows)
    np.testing.assert_array_equal(a.referenced, b.referenced)
    scale = np.nanmax(np.abs(a.z), axis=(1, 2), keepdims=True, initial=1e-30)
    np.testing.assert_allclose(a.z / scale, b.z / scale, atol=rtol)
    np.testing.assert_allclose(a.z_err / scale, b.z_err / scale, atol=rtol)
