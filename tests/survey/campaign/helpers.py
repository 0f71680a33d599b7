"""Sites over half-spaces under one sky, as run folders or as column files."""

import csv
from functools import cache

import numpy as np

from acqd.dsp.recording import SampleBlock
from acqd.estimate.settings import Processing
from acqd.estimate.sounding import Site
from acqd.formats.soundings.files import read_sounding
from acqd.store.folder import StationFolder
from acqd.survey.campaign.evening import process_survey
from acqd.survey.campaign.workers import Workers
from tests.store.helpers import COUNTS, SHALLOW, START, layout

LENGTH = 8000


@cache
def sky(length=4 * LENGTH):
    return np.random.default_rng(1).normal(size=(2, length))


def fields(rho=100, first=0, length=LENGTH, noise=0.3, seed=0, h=None):
    """hx, hy, hz, ex and ey at 1 Hz. The noise in H biases a single-site ρ by 16 %."""
    h = (sky() if h is None else h)[:, first : first + length]
    z = np.sqrt(5j * rho * np.fft.rfftfreq(length))
    ey, ex = np.fft.irfft(z * np.fft.rfft(h), length) * [[-1], [1]]
    levels = np.array([noise, noise, 0.01, 0.01, 0.01])[:, None]
    random = np.random.default_rng([seed, first, round(rho)])
    return np.array([*h, 0.2 * h[0], ex, ey]) + levels * random.normal(size=(5, length))


def record(
    folder, name, km=0.0, first=0, data=None, station="rover", scheme=SHALLOW, rate_hz=1, **how
):
    """A run that lies `km` north of 40° N, 116° W."""
    data = fields(first=first, **how) if data is None else data
    site = Site(name=name, latitude_deg=round(40 + km / 111.195, 6), longitude_deg=-116.0)
    with StationFolder(folder, station) as held:
        writer = held.create_run(site, {}, Processing())
        writer.append(layout("hx hy hz ex ey"[: 3 * len(data)], rate_hz, scheme=scheme))
        writer.append(
            SampleBlock((START + first) * rate_hz, np.round(COUNTS * data).astype(np.int32))
        )
        writer.close()
    return writer.run.path


def reference(folder, name="base", km=50, noise=0.02, length=4 * LENGTH, **how):
    data = fields(noise=noise, length=length, seed=round(km), **how)[:2]
    return record(folder, name, km, data=data, station=name)


def surveyed(folder, **options):
    with Workers(1) as workers:
        done = process_survey(folder / "data", folder / "out", workers, **options)
    return done, {each.site.stem: each for each in done.outcomes}


def rho_of(path):
    return np.nanmedian(read_sounding(path)[0].rho[:, [0, 1], [1, 0]])


def rows_of(out):
    with (out / "sites.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))
