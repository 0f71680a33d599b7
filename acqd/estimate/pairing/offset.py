"""A time offset between two stations, found in their magnetic fields.

One that is short against some window shows in the phase of the sounding: `time_offset`.
A longer one leaves the paired windows unrelated, and takes a search: `LagSearch`.
"""

import math
from typing import NamedTuple

import numpy as np

from acqd.dsp.arrays import Complexes, Reals
from acqd.dsp.coefficients import Band, Coefficients
from acqd.estimate.sounding import Sounding

GEOLOGY_RAD = math.radians(3)
"""The phase that the ground alone commonly gives the tensor, added to each period's error."""
EVIDENT_RAD = math.radians(15)
WORST_ERROR_RAD = 0.25
EVIDENT_SCORE = 25.0
"""Unrelated fields score about 1 at each lag, and this much at most once in 10⁹ lags."""
EVIDENT_HOPS, ERROR_HOPS = 0.3, 0.1


class TimeOffset(NamedTuple):
    ahead_s: float
    """How far the local clock is ahead of the reference's."""
    error_s: float

    def describe(self) -> str:
        side = "ahead of" if self.ahead_s > 0 else "behind"
        digits = max(0, 1 - math.floor(math.log10(self.error_s)))
        return (
            f"this station's clock is {abs(self.ahead_s):.{digits}f} ± {self.error_s:.{digits}f} s "
            f"{side} the reference's: check both time sources; `acqd reprocess "
            f"--clock-ahead={self.ahead_s:.{digits}f}` allows for it"
        )


def time_offset(sounding: Sounding) -> TimeOffset | None:
    """None unless the phase clearly grows in proportion to frequency.

    If the local clock is ahead by τ, every element of the inter-station tensor gains e^{−iωτ}.
    The determinant is used, because misaligned sensors leave its phase alone.
    """
    tensor, errors = sounding.interstation[::-1, :2], sounding.interstation_err[::-1, :2]
    with np.errstate(all="ignore"):
        determinant = tensor[:, 0, 0] * tensor[:, 1, 1] - tensor[:, 0, 1] * tensor[:, 1, 0]
        spread = np.sqrt((np.abs(tensor[:, ::-1, ::-1] * errors) ** 2).sum(axis=(1, 2)) / 2)
        error = np.hypot(spread / np.abs(determinant) / 2, GEOLOGY_RAD)
    usable = error < WORST_ERROR_RAD
    if usable.sum() < 4:
        return None
    omega = 2 * np.pi / sounding.period_s[::-1][usable]
    determinant, weight = determinant[usable], error[usable] ** -2
    # A reversed sensor turns the determinant's sign.
    misfit, ahead_s = min(_line(omega, sign * determinant, weight) for sign in (1, -1))
    information = float((weight * omega**2).sum())
    error_s = math.sqrt(max(1, misfit / (len(omega) - 1)) / information)
    # Geology bends the phase; a clock draws a straight line, which leaves little unexplained.
    straight = 3 * misfit < ahead_s**2 * information
    evident = abs(ahead_s) > 5 * error_s and abs(ahead_s) * omega[-1] > EVIDENT_RAD
    return TimeOffset(ahead_s, error_s) if straight and evident else None


def _line(omega: Reals, determinant: Complexes, weight: Reals) -> tuple[float, float]:
    """Misfit and offset. Each phase is unwrapped about the line through the longer periods."""
    phase = np.zeros(len(omega))
    ahead_s = moment = information = 0.0
    for i, (w, value) in enumerate(zip(omega, determinant, strict=True)):
        phase[i] = -w * ahead_s + np.angle(value * np.exp(2j * w * ahead_s)) / 2
        moment += weight[i] * w * phase[i]
        information += weight[i] * w**2
        ahead_s = -moment / information
    return float((weight * (phase + omega * ahead_s) ** 2).sum()), float(ahead_s)


class _Recent:
    """A ring of the newest windows of one band's Hx and Hy."""

    def __init__(self, size: int) -> None:
        self._windows = np.zeros(size, np.int64)
        self._values = np.zeros((2, size), np.complex64)
        self._newest = 0

    def add(self, coefficients: Coefficients) -> None:
        size = len(self._windows)
        windows = coefficients.windows[-size:]
        self._windows[windows % size], self._newest = windows, int(windows[-1])
        self._values[:, windows % size] = coefficients.select("hx", "hy").values[:, -size:, 0]

    def directions(self) -> tuple[int, Complexes]:
        """The first window's number, and unit vectors, so that no burst outweighs the rest."""
        size = len(self._windows)
        windows = np.arange(self._newest + 1 - size, self._newest + 1)
        values = self._values[:, windows % size].astype(complex)
        length = np.linalg.norm(values, axis=0)
        usable = (self._windows[windows % size] == windows) & np.isfinite(length) & (length > 0)
        units = np.divide(values, length, out=np.zeros_like(values), where=usable)
        skip = int(usable.argmax())
        return int(windows[skip]), units[:, skip:]


class LagSearch:
    """Correlates the two stations' newest windows at every lag, whatever their numbers say."""

    def __init__(self, windows: int = 2048) -> None:
        self._size = windows
        self._recent: dict[tuple[bool, Band], _Recent] = {}

    def add(self, coefficients: Coefficients, *, remote: bool) -> None:
        key = remote, coefficients.band
        if key not in self._recent:
            self._recent[key] = _Recent(self._size)
        self._recent[key].add(coefficients)

    def offset(self) -> TimeOffset | None:
        """By the shortest windows that match at some lag. None if that lag is about zero."""
        shared = (band for remote, band in self._recent if remote and (False, band) in self._recent)
        for band in sorted(shared, key=lambda band: band.hop_s):
            if (hops := _best_lag(self._recent[False, band], self._recent[True, band])) is not None:
                hop_s = float(band.hop_s)
                found = TimeOffset(hops * hop_s, ERROR_HOPS * hop_s)
                return found if abs(hops) > EVIDENT_HOPS else None
        return None


def _best_lag(local: _Recent, remote: _Recent) -> float | None:
    """In hops, by which the local windows are numbered higher than the same ones there."""
    (our_first, ours), (their_first, theirs) = local.directions(), remote.directions()
    size = 2 ** math.ceil(math.log2(ours.shape[1] + theirs.shape[1] + 2))

    def correlated(a: Complexes, b: Complexes) -> Complexes:
        product = np.fft.fft(a, size) * np.fft.fft(b, size).conj()
        return np.roll(np.fft.ifft(product), theirs.shape[1], axis=-1)

    overlap = correlated(*(np.linalg.norm(side, axis=0) for side in (ours, theirs))).real
    power = (np.abs(correlated(ours[:, None], theirs[None])) ** 2).sum(axis=(0, 1))
    score = power / np.maximum(overlap, 1)
    peak = int(score.argmax())
    # Mains or any other steady tone matches at every lag.
    elsewhere = score[np.abs(np.arange(size) - peak) > 2].max(initial=0)
    if score[peak] < max(EVIDENT_SCORE, 3 * elsewhere):
        return None
    # For half-overlapping Hann windows, the centroid of three lags is the true one.
    before, at, after = np.sqrt(np.maximum(score[peak - 1 : peak + 2] - 1, 0))
    whole = our_first - their_first + peak - theirs.shape[1]
    return float(whole + (after - before) / (before + at + after))
