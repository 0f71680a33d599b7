"""A known Earth, and short ways to replay it."""

import shlex
from fractions import Fraction

import numpy as np

from acqd.dsp.recording import Layout, SampleBlock
from acqd.dsp.response import Response
from acqd.estimate.settings import Processing
from acqd.formats.series.playback import Playback
from acqd.formats.series.setup import Setup
from acqd.survey.replay import Replay
from tests.paths import ROOT

NAMES = ("hx", "hy", "hz", "ex", "ey")
START = 1_700_000_040
"""2023-11-14 22:14:00 UTC."""
SHAPE = np.array([[0.2, 1.0], [-0.6, -0.3]])
TIPPER = np.array([0.25, -0.1])


def true_z(period_s):
    """Four different elements, so that no swap or change of sign can hide."""
    return np.sqrt(500j / np.asarray(period_s))[:, None, None] * SHAPE


def fields(samples, rate_hz=1, *, responses=None, late_s=0.0, below_hz=np.inf):
    """hx, hy, hz, ex, ey × samples. One length of record holds the same signal at any rate."""
    frequency = np.fft.rfftfreq(samples, 1 / rate_hz)[1:]
    source = np.random.default_rng(3).normal(size=(len(frequency), 2, 2)) @ [1, 1j]
    source *= (np.exp(2j * np.pi * frequency * late_s) * (frequency < below_hz))[:, None]
    e = np.einsum("fij,fj->fi", true_z(1 / frequency), source)
    spectra = np.column_stack([source, source @ TIPPER, e]).T
    for name, response in (responses or {}).items():
        spectra[NAMES.index(name)] *= response(frequency)
    data = np.fft.irfft(np.pad(spectra, ((0, 0), (1, 0))), samples) * samples / 100
    return data * (1 + 1e-4 * np.random.default_rng(4).normal(size=data.shape))


def assert_true_earth(sounding, periods=4, tolerance=0.03):
    """The shortest periods, which have the most windows."""
    assert len(sounding) >= periods
    best = sounding.take(slice(periods))
    truth = true_z(best.period_s)
    np.testing.assert_allclose(best.z / truth[:, :1, 1:], truth / truth[:, :1, 1:], atol=tolerance)
    np.testing.assert_allclose(best.tipper, np.tile(TIPPER, (periods, 1)), atol=tolerance)


def replayed(*files, remote=(), rate_hz=None, **setup):
    setup = Setup(rate_hz=rate_hz and Fraction(rate_hz), **setup)
    job = Replay([str(f) for f in files], [str(f) for f in remote], setup, Processing())
    for _ in job.run():
        pass
    return job.result()


def examples(page):
    """The arguments of each command in the first block of a page of the manual."""
    text = (ROOT / "docs" / page).read_text()
    return [shlex.split(line)[1:] for line in text.split("```")[1].splitlines()[1:]]


class Read:
    """All that a set of files yields, at one rate."""

    def __init__(self, *files, rate_hz=None, **setup):
        self.warnings = []
        setup = Setup(rate_hz=rate_hz and Fraction(rate_hz), **setup)
        playback = Playback([str(file) for file in files], setup, self.warnings.append)
        items = list(playback)
        self.site = playback.site
        self.layouts = [item for item in items if isinstance(item, Layout)]
        self.blocks = [item for item in items if isinstance(item, SampleBlock)]
        self.channels = {channel.name: channel for channel in self.layouts[-1].channels}
        self.data = np.hstack([block.data for block in self.blocks])
        self.numbers = np.hstack([np.arange(block.start, block.stop) for block in self.blocks])


def stamps(count, step_s=1, start=START):
    times = np.datetime64(start, "s") + (np.arange(count) * step_s * 1000).astype("timedelta64[ms]")
    return times.astype(str)


def write_stamped(path, header, data, step_s=1, start=START):
    rows = zip(stamps(data.shape[1], step_s, start), data.T.tolist(), strict=True)
    lines = [f"time,{header}", *(f"{time}Z,{','.join(map(str, row))}" for time, row in rows)]
    path.write_text("\n".join(lines) + "\n")
    return path


def coil(chopper):
    """An MFS-06e at low frequencies, in mV/nT."""
    return Response.high_pass(4) * 800 * (1 if chopper == "on" else Response.high_pass(0.72))


def metronix_text():
    lines = ["Magnetometer: MFS06e#1", "Hz V/(nT*Hz) deg"]
    for chopper in ("on", "off"):
        lines.append(f"Chopper {chopper.title()}")
        for f in np.geomspace(0.1, 1000, 41):
            value = coil(chopper)(f) / 1000 / f
            lines.append(f"{f:+.4E}  {abs(value):+.4E}  {np.angle(value, deg=True):+.4E}")
    return "\n".join(lines) + "\n"
