"""Soundings with known answers, built without the code under test."""

import numpy as np

from acqd.analysis.layered import Layers
from acqd.estimate.sounding import Site, Sounding

PERIODS = np.logspace(-2, 3, 26)
SITE = Site(name="hill")
ALONG, ACROSS = "100:1000,5:2000,300", "100:1000,1000:20000,30"


def unit(azimuth_deg):
    return np.array([np.cos(np.radians(azimuth_deg)), np.sin(np.radians(azimuth_deg))])


def tensor(te, tm, strike=0, twist=0, shear=0, gains=(1, 1)):
    """Groom and Bailey's product, written out as in their paper."""
    te, tm = np.atleast_1d(te, tm)
    t, e = np.tan(np.radians([twist, shear]))
    distortion = np.array([[1, -t], [t, 1]]) @ [[1, e], [e, 1]] / np.hypot(1, t) / np.hypot(1, e)
    regional = np.moveaxis([[0 * te, te], [-tm, 0 * te]], -1, 0)
    axes = np.column_stack([unit(strike), unit(strike + 90)])
    return axes @ distortion @ np.diag(gains) @ regional @ axes.T


def earth(along=ALONG, across=ACROSS, **geometry):
    return tensor(*(Layers.parse(x).impedance(1 / PERIODS) for x in (along, across)), **geometry)


def line_current(towards_deg, period_s=10.0, peak=0.4):
    """The tipper beside a conductor. Hz, positive down, grows as H points away from it."""
    root = np.sqrt(1j * period_s / PERIODS)
    return np.outer(peak * (2 + np.sqrt(2)) * root / (1 + root) ** 2, -unit(towards_deg))


def noisy(values, error, seed):
    real, imaginary = np.random.default_rng(seed).normal(size=(2, *np.shape(values)))
    return values + error * (real + 1j * imaginary) / np.sqrt(2)


def measured(z=None, tipper=None, error=0.02, seed=0, **known):
    """With noise of the stated error: relative for Z, absolute for the tipper."""
    if z is not None:
        z_err = error * np.linalg.norm(z, axis=(1, 2), keepdims=True) * np.full((2, 2), 0.5**0.5)
        known |= {"z": noisy(z, z_err, seed), "z_err": z_err}
    if tipper is not None:
        known |= {"tipper": noisy(tipper, error, seed), "tipper_err": np.full(tipper.shape, error)}
    return Sounding.of(PERIODS, **known)


def apart(a_deg, b_deg, turn=180):
    return np.abs((np.subtract(a_deg, b_deg) + turn / 2) % turn - turn / 2)
