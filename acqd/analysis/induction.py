"""What the magnetic field alone tells: arrows, events, conductance and anomalous fields.

Every function takes transfer functions in geographic axes.
"""

from dataclasses import dataclass

import numpy as np

from acqd.analysis.rotation import rotation_matrix
from acqd.analysis.tensors import SIGMAS, exceeds, major_axis_deg, quietly
from acqd.dsp.arrays import Bools, Complexes, Reals
from acqd.estimate.sounding import MISSING

SHORTEST = 0.05
"""A shorter arrow counts as none."""
_VAGUE, _ABSURD = 0.15, 1e3


@dataclass(frozen=True, eq=False)
class Arrows:
    """Both arrows are reversed (Parkinson), so that the real one points at the conductor."""

    real: Reals
    """n × 2: north and east."""
    quadrature: Reals
    error: Reals
    """Of one component of one arrow."""

    @classmethod
    def of(cls, tipper: Complexes, tipper_err: Reals) -> "Arrows":
        """A tipper or error that no Earth could give is some program's fill value."""
        tipper = np.where(np.abs(tipper) < _ABSURD, tipper, MISSING)
        error = np.linalg.norm(np.minimum(tipper_err, _ABSURD), axis=1) / 2
        # A program that states its errors, but not this one, has failed at this period.
        if 2 * np.isfinite(error).sum() > len(error):
            error = np.nan_to_num(error, nan=_ABSURD)
        return cls(-tipper.real, -tipper.imag, error)

    @property
    def known(self) -> Bools:
        """Where there is an arrow, and its error is small enough to tell anything."""
        return np.asarray(np.isfinite(self.real).all(axis=1) & ~(SIGMAS * self.error > _VAGUE))

    @property
    def _axes(self) -> Reals:
        """2 × n: the semi-axes of the ellipse that the two arrows span."""
        both = np.nan_to_num(np.stack([self.real, self.quadrature], axis=1))
        return np.asarray(np.linalg.svd(both, compute_uv=False).T)

    @property
    def dimensions(self) -> list[str | None]:
        """1D without arrows, 2D where the two lie on one line, else 3D; None if too noisy."""
        # The longer semi-axis gathers the noise of all four components.
        count = exceeds(self._axes, np.outer([1.5, 1], self.error), SHORTEST).sum(axis=0)
        return [f"{n + 1}D" if known else None for n, known in zip(count, self.known, strict=True)]

    @property
    def strike_deg(self) -> float | None:
        """Across the arrows of all periods, 0° to 180°; None unless they keep to one line."""
        long = [dimension in ("2D", "3D") for dimension in self.dimensions]
        if sum(long) <= self.known.sum() / 5:
            return None
        doubled = np.concatenate([self.real[long], self.quadrature[long]]).dot([1, 1j]) ** 2
        if abs(doubled.sum()) < np.abs(doubled).sum() / 2:
            return None
        return float((np.angle(doubled.sum(), deg=True) / 2 + 90) % 180)

    def event(self, azimuth_deg: float) -> Complexes:
        """The hypothetical event: Hz for a unit horizontal field towards the azimuth."""
        return np.asarray(-(self.real + 1j * self.quadrature) @ rotation_matrix(azimuth_deg)[0])

    def characteristic_period_s(self, period_s: Reals) -> float | None:
        """Where the quadrature arrow flips, if the real one peaks within a factor of 4 of that."""
        known = self.known
        length = np.where(known, np.linalg.norm(self.real, axis=1), 0)
        if not length.max(initial=0) > 2 * SHORTEST:
            return None
        peak = length.argmax()
        if not (known[:peak].any() and known[peak + 1 :].any()):
            return None
        near = known & (np.abs(np.log10(period_s / period_s[peak])) <= 1.5)
        along = self.quadrature[near] @ self.real[peak] / length[peak]
        # Noise adds flips. The true one parts the periods most cleanly into two signs.
        flips = np.flatnonzero(np.diff(along > 0)) + 1
        if not len(flips):
            return None
        k = max(flips, key=lambda k: abs(along[:k].sum() - along[k:].sum()))
        for side in (slice(k), slice(k, None)):
            error = np.linalg.norm(self.error[near][side]) / len(along[side])
            if not exceeds(along[side].mean(), error, SHORTEST / 5):
                return None
        before, after = period_s[near][k - 1 : k + 1]
        flip_s = before * (after / before) ** (along[k - 1] / (along[k - 1] - along[k]))
        opposed = along[:k].mean() * along[k:].mean() < 0
        return float(flip_s) if opposed and 1 / 4 < flip_s / period_s[peak] < 4 else None


@dataclass(frozen=True)
class Conductor:
    """An elongated conductor near the site, by Rokityansky's rule of thumb."""

    period_s: float
    """At which the real arrow peaks and the quadrature arrow flips."""

    @property
    def conductance_s_m(self) -> float:
        """Longitudinal: conductivity times cross-section, in S·m."""
        return float(5e4 * self.period_s**1.2)


@dataclass(frozen=True, eq=False)
class Interstation:
    tensor: Complexes
    """n × 3 × 2: local (north, east, down) against the reference's (north, east)."""
    anomaly: Reals
    """The largest horizontal field beyond the reference's own, for a unit field there."""
    azimuth_deg: Reals
    """Of that anomalous field, 0° to 180°. Its current flows across it."""


@quietly()
def interstation(tensor: Complexes) -> Interstation:
    extra = tensor[:, :2] - np.eye(2)
    missing = np.where(np.isfinite(extra).all(axis=(1, 2)), 0, np.nan)
    fields, gains, _ = np.linalg.svd(np.nan_to_num(extra))
    azimuth_deg = major_axis_deg(fields[:, 0, 0], fields[:, 1, 0]) % 180
    return Interstation(tensor, gains[:, 0] + missing, azimuth_deg + missing)
